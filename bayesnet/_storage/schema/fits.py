"""Whole fits, and the setup that a checkpoint shares with them."""

from collections.abc import Sequence

import numpy as np

from ..._chains.mixing import Mixing
from ..._fitted.common_row import CommonRow
from ..._fitted.ensemble import EnsembleFit
from ..._fitted.plan import Plan
from ..._fitted.posterior import Findings, PosteriorFit
from ..._fitted.predictor import Predictor
from ..._fitted.setup import Discounts, Given, Setup
from ..._fitted.unseen import Unseen
from ..._model.criticism.check import Check
from ..._model.data import Data
from ..._model.heads import heads_of
from ..._model.likelihoods import Likelihood
from ..._model.model import Model, count_weights
from ..._model.sets import OneValuedSets
from ..._tables.encoder import Encoder
from ...diagnostics import Criterion
from . import parts
from .runs import Document, build_run, describe_run


def describe_setup(setup: Setup) -> Document:
    given, model = setup.given, setup.model
    return {
        "given": {
            "table": given.table_digest,
            "table_form": given.table_form,
            "targets": given.targets_digest,
            "arguments": given.arguments,
            "defaults": list(given.defaults),
        },
        "encoder": parts.describe_encoder(setup.encoder),
        "network": parts.describe_network(model.network),
        "likelihoods": list(map(parts.describe_likelihood, model.likelihoods)),
        "target_names": list(setup.target_names),
        "prior": parts.describe_prior(model.layout),
        "dtype": model.dtype.name,
        "sampler": setup.plan.sampler,
        "metric": setup.plan.metric,
        "n_chains": setup.plan.n_chains,
        "standardize": setup.standardize,
        "row_weights": setup.row_weights,
        "weight_factor": setup.weight_factor,
        "one_valued": setup.one_valued
        and {"sets": parts.describe_sets(setup.one_valued.sets), "y": setup.one_valued.y},
        "discounts": setup.discounts
        and {"correlation": setup.discounts.correlation, "held_out": setup.discounts.held_out},
        "most_gradients": setup.plan.most_gradients,
        "shortens_trajectories": setup.plan.shortens_trajectories,
    }


def build_setup(setup: Document) -> Setup:
    given, known, discounts = setup["given"], setup["one_valued"], setup["discounts"]
    return Setup(
        given=Given(
            given["table"],
            given["targets"],
            given["arguments"],
            tuple(given["defaults"]),
            given["table_form"],
        ),
        encoder=parts.build_encoder(setup["encoder"]),
        model=Model(
            network=parts.build_network(setup["network"]),
            likelihoods=tuple(map(parts.build_likelihood, setup["likelihoods"])),
            layout=parts.build_prior(setup["prior"]),
            dtype=np.dtype(setup["dtype"]),
        ),
        plan=Plan(
            setup["sampler"],
            setup["metric"],
            setup["n_chains"],
            setup["most_gradients"],
            setup["shortens_trajectories"],
        ),
        standardize=setup["standardize"],
        row_weights=setup["row_weights"],
        weight_factor=setup["weight_factor"],
        one_valued=known and OneValuedSets(parts.build_sets(known["sets"]), known["y"]),
        discounts=discounts and Discounts(discounts["correlation"], discounts["held_out"]),
        target_names=tuple(setup["target_names"]),
    )


def describe_fit(fit: PosteriorFit | EnsembleFit) -> Document:
    rows = {
        "values": fit.kept.values,
        "responses": list(map(parts.describe_response, fit.kept.responses)),
        "samples_evenly": fit.kept.samples_evenly,
    }
    if isinstance(fit, EnsembleFit):
        return {
            "kind": "ensemble",
            "encoder": parts.describe_encoder(fit.predictor.encoder),
            "network": parts.describe_network(fit.predictor.network),
            "likelihoods": list(map(parts.describe_likelihood, fit.predictor.likelihoods)),
            "rows": rows,
            "members": fit.predictor.draws,
            "best_epochs": fit.best_epochs,
            "validation_losses": fit.validation_losses,
        }
    ess, rhat = fit.mixing.of_parameters or (None, None)
    return {
        "kind": "posterior",
        **describe_setup(fit.setup),
        "rows": rows,
        "run": describe_run(fit.run),
        "ess": ess,
        "rhat": rhat,
        "predictive_ess": fit.mixing.predictive_ess,
        "predictive_rhat": fit.mixing.predictive_rhat,
        # The attributes of a Criterion are public.
        "waic": dict(vars(fit.waic)),
        "loo": dict(vars(fit.loo)),
        "unseen": fit.unseen
        and {
            "cells": fit.unseen.cells,
            "quantiles": fit.unseen.quantiles,
            "precision": fit.unseen.precision,
            "n_gaps": fit.unseen.n_gaps,
            "common": fit.unseen.common and vars(fit.unseen.common),
        },
        "calibrations": list(fit.calibrations),
        "target_correlation": fit.target_correlation,
        "target_moments": fit.target_moments,
        "noise_correlation": fit.noise_correlation,
        "check": {
            "figures": list(map(list, fit.check.figures.items())),
            "problems": fit.check.problems,
            "movement": fit.mixing.seed_movement,
        },
        "findings": fit.findings
        and {"importances": fit.findings.importances, "misfit": fit.findings.overdispersion},
    }


def build_fit(fit: Document) -> PosteriorFit | EnsembleFit:
    if fit["kind"] == "ensemble":
        network = parts.build_network(fit["network"])
        heads = heads_of(
            list(map(parts.build_likelihood, fit["likelihoods"])), count_weights(network)
        )
        predictor = Predictor(parts.build_encoder(fit["encoder"]), network, heads, fit["members"])
        kept = _build_rows(fit["rows"], predictor.encoder, predictor.likelihoods)
        return EnsembleFit(predictor, kept, fit["best_epochs"], fit["validation_losses"])
    setup = build_setup(fit)
    mixing = Mixing(
        predictive_ess=fit["predictive_ess"],
        predictive_rhat=fit["predictive_rhat"],
        seed_movement=fit["check"]["movement"],
        of_parameters=None if fit["ess"] is None else (fit["ess"], fit["rhat"]),
    )
    criteria = Criterion(**fit["waic"]), Criterion(**fit["loo"])
    kept = _build_rows(fit["rows"], setup.encoder, setup.model.likelihoods)
    findings = fit["findings"] and Findings(
        fit["findings"]["importances"], fit["findings"]["misfit"]
    )
    unseen = fit["unseen"] and _build_unseen(fit["unseen"])
    check = Check(dict(fit["check"]["figures"]), fit["check"]["problems"])
    run = build_run(fit["run"])
    return PosteriorFit(
        setup,
        kept,
        run,
        mixing,
        *criteria,
        unseen,
        tuple(fit["calibrations"]),
        check,
        findings,
        fit["noise_correlation"],
        fit["target_correlation"],
        fit["target_moments"],
    )


def _build_rows(rows: Document, encoder: Encoder, likelihoods: Sequence[Likelihood]) -> Data:
    pairs = zip(rows["responses"], likelihoods, strict=True)
    responses = tuple(parts.build_response(*pair) for pair in pairs)
    return Data(rows["values"], encoder.coding, responses, rows["samples_evenly"])


def _build_unseen(unseen: Document) -> Unseen:
    common = unseen["common"] and CommonRow(**unseen["common"])
    return Unseen(
        unseen["cells"], unseen["quantiles"], unseen["precision"], unseen["n_gaps"], common
    )
