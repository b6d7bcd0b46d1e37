"""A sampled posterior, laid out for people and for ArviZ."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._chains.export import to_arviz
from .._chains.summary import Summary, chain_table, describe_run
from .._memory import require_memory
from .._model.model import Network
from .._model.perceptron import Perceptron
from ..diagnostics import Criterion
from .posterior import PosteriorFit

# The cost of importances grows as the square of the columns. With more, a rough estimate serves.
_MOST_COLUMNS = 200


def _mixing_table(fit: PosteriorFit) -> pd.DataFrame:
    ess, rhat = fit.ess_and_rhat
    weights = replace(fit.health, ess=ess, rhat=rhat)
    return pd.DataFrame(
        [
            [np.min(health.ess), np.median(health.ess), health.high_rhat, np.max(health.rhat)]
            for health in (fit.health, weights)
        ],
        index=["predictions", "parameters"],
        columns=["min ESS", "median ESS", "90% R-hat", "max R-hat"],
    )


def _criteria_table(fit: PosteriorFit) -> pd.DataFrame:
    return pd.DataFrame(
        [
            [c.deviance, c.standard_error, c.effective_parameters, c.unreliable.sum()]
            for c in (fit.waic, fit.loo)
        ],
        index=["WAIC", "LOO"],
        columns=["deviance", "standard error", "effective parameters", "unreliable rows"],
    )


def _column_table(fit: PosteriorFit) -> pd.DataFrame:
    """The ten that move the predictions most. A learned scale misses what the skip path does."""
    names = fit.setup.encoder.column_names
    if fit.findings or len(names) <= _MOST_COLUMNS:
        importances = fit.importances
    else:
        importances = fit.predictor.importances(fit.kept, n_rows=32, n_draws=8)
    table = pd.DataFrame({"importance": importances}, names)
    for label, role in (("learned scale", "input"), ("inclusion probability", "gate")):
        if (means := fit.mean_multipliers(role)) is not None and len(means) == len(table):
            table[label] = means
    return table.sort_values("importance", ascending=False).head(10)


def _flagged_rows(loo: Criterion) -> list[str]:
    """Pareto k judges a tail's shape, however small the tail is. This says what is at stake."""
    if not (flagged := loo.unreliable).any():
        return []
    # If leaving those rows out had twice the effect that LOO finds, it would be off by this much.
    doubt = 2 * (loo.weights * loo.penalty)[flagged].sum()
    if doubt < loo.standard_error:
        advice = "less than its standard error, so it can still be used to compare models"
    else:
        advice = "more than its standard error, so compare models by cross-validation"
    return [
        f"LOO estimates how well each row would be predicted if it were left out of the fit. For "
        f"{flagged.sum():,} of the rows that estimate is unsure (see pareto_k_), as the fit leans "
        f"on them. The deviance could be off by about {doubt:.3g} on that account. That is "
        f"{advice}. Predictions are not affected."
    ]


def _adjustments(fit: PosteriorFit) -> list[str]:
    notes = []
    words = {
        "power": "raises probabilities to the power",
        "noise": "multiplies the noise by",
        "noise_floor": "multiplies the least noise by",
    }
    done = [
        [f"{words[key]} {value:.3g}" for key, value in each.items() if key in words and value != 1]
        for each in fit.calibrations
    ]
    if any(done):
        listed = fit.setup.by_target([[" and ".join(each)] * bool(each) for each in done])
        heading = "Calibration:" if fit.setup.target_names else "Calibration"
        notes.append(f"{heading} {'; '.join(listed)}. WAIC and LOO are from before it.")
    if (discounts := fit.setup.discounts) and discounts.correlation:
        notes.append(
            f"Rows with identical inputs share about {discounts.correlation:.0%} of their noise, "
            "so they count for less than independent ones."
        )
    if discounts and discounts.held_out is not None:
        notes.append(f"{len(discounts.held_out):,} rows were kept out of the fit, to check it on.")
    if fit.setup.weight_factor != 1:
        notes.append(
            f"The weights are uneven, so they count for {fit.setup.weight_factor:.0%} of their sum."
        )
    return notes


def _sets(fit: PosteriorFit) -> list[str]:
    model, encoder, notes = fit.setup.model, fit.setup.encoder, []
    scales = model.set_scales(fit.run.draws).mean(axis=(0, 2))
    for sets, scale in zip(model.network.sets, scales, strict=True):
        names = encoder.names_of(sets.cells)
        shared = "all their inputs" if len(names) == len(encoder.names) else ", ".join(names)
        notes.append(
            f"Rows that agree in {shared} share an intercept. There are {len(sets):,} such sets, "
            f"and their intercepts have a learned deviation of {scale:.2g}."
        )
        if encoder.cell_signs[sets.cells].any():
            notes[-1] += (
                " Predictions take each for new, as its intercept could break a constraint."
            )
        elif len(sets.keys) < len(sets):
            notes[-1] += (
                f" This compact model takes {len(sets) - len(sets.keys):,} of them for new."
            )
    if known := fit.setup.one_valued:
        notes.append(
            f"Rows that agree in {', '.join(encoder.names_of(known.sets.cells))} have the same y. "
            f"So each of the {len(known.sets):,} such sets counts as one observation."
        )
        if not encoder.cell_signs[known.sets.cells].any():
            notes[-1] += " A further row of a known set is predicted to have its y."
    return notes


def _constraints(fit: PosteriorFit) -> list[str]:
    encoder, notes = fit.setup.encoder, []
    for sign, word in ((1, "rise"), (-1, "fall")):
        pairs = zip(encoder.column_names, encoder.signs, strict=False)
        if names := [name for name, own in pairs if own == sign]:
            notes.append(f"By monotonic_cst, predictions may only {word} with {', '.join(names)}.")
    return notes


def _minibatches(fit: PosteriorFit) -> list[str]:
    if not fit.setup.plan.is_minibatch:
        return []
    note = (
        "The chains of this minibatch sampler each keep near a network of their own, so R-hat is "
        "high and ESS is low, and more draws would not change that. "
    )
    if np.isfinite(movement := fit.mixing.seed_movement):
        note += f"Another seed would move a prediction by about {movement:.1%} of the spread of y. "
    return [f"{note}WAIC and LOO are estimated from {np.count_nonzero(fit.loo.weights):,} rows."]


def _describe_network(network: Network, is_monotone: bool) -> str:
    """It names the parts that are off too, as a prior or a sampler may have left them out."""
    if not isinstance(network, Perceptron):
        return "your own module"
    basis, hidden = network.basis, network.widths[1:-1]
    parts = {
        "robust inputs": bool(basis and basis.is_robust),
        "curves": bool(basis and len(basis.curve_inputs)),
        "skip path": network.skips,
    }
    layers = f"{' + '.join(map(str, hidden))} {network.activation} units"
    listed = [f"{name} {'on' if is_on else 'off'}" for name, is_on in parts.items()]
    if basis and len(basis.curve_inputs):
        pieces = "ramps" if is_monotone else "bins"  # A constrained column's ramps overlap.
        listed.append(f"up to {np.bincount(basis.curve_inputs).max()} {pieces} a curve")
    return ", ".join([layers if hidden else "no hidden layers", *listed])


def summarize(fit: PosteriorFit, title: str) -> Summary:
    health = fit.health
    tables = {
        "Mixing (judge by the predictions: weights are not identified)": _mixing_table(fit),
        "Chains": chain_table(health),
        "Information criteria (lower is better)": _criteria_table(fit),
    }
    if figures := fit.check.figures:
        tables["Predictions for left-out rows"] = pd.DataFrame(
            figures, index=["found", "expected", "standard error"]
        ).T
    tables["Leading columns"] = _column_table(fit)
    notes = (
        health.notes()
        + _flagged_rows(fit.loo)
        + _constraints(fit)
        + _sets(fit)
        + _adjustments(fit)
        + _minibatches(fit)
    )
    heading = f"{title}: {describe_run(fit.run, fit.setup.plan.sampler)}"
    network = _describe_network(fit.setup.model.network, bool(fit.setup.encoder.signs))
    heading += f". Network: {network}"
    likelihoods, by_target = fit.setup.model.likelihoods, fit.setup.by_target
    if likelihoods[0].describe():
        heading += (
            f". Likelihood: {'; '.join(by_target([[each.describe()] for each in likelihoods]))}"
        )
    for note in by_target([likelihood.notes() for likelihood in likelihoods]):
        notes.append(note[0].upper() + note[1:] if fit.setup.target_names else note)
    if fit.target_correlation is not None:
        names = fit.setup.target_names
        tables["Correlations of the targets' noise"] = pd.DataFrame(
            fit.target_correlation, names, names
        )
    if fit.findings:
        heading += f". Compacted to {fit.run.draws[..., 0].size} draws"
    return Summary(heading, tables, notes, fit.verdict())


def export(fit: PosteriorFit) -> Any:
    fit.require_whole("to_arviz")
    draws = fit.run.draws
    groups = {"posterior": fit.named_draws(), "sample_stats": fit.run.statistics}
    if len(fit.kept) < len(fit.waic.pointwise):
        warnings.warn(
            "The training data was too large to keep, so the log likelihood is left out. "
            "waic_ and loo_ still stand for every row.",
            UserWarning,
            stacklevel=3,
        )
    else:
        size = 16 * draws[..., 0].size * len(fit.kept)
        require_memory(size, "The log likelihood", "Use waic_ and loo_, or fewer draws.")
        values = fit.setup.model.log_likelihood(fit.kept, draws)
        groups["log_likelihood"] = {"y": values.reshape(*draws.shape[:2], -1)}
        if reason := _why_loo_differs(fit):
            warnings.warn(
                f"ArviZ's loo and waic will not reproduce loo_ and waic_, because {reason}. "
                "It takes each row for one observation. Use the estimator's own figures.",
                UserWarning,
                stacklevel=3,
            )
        groups["observed_data"] = _observed(fit)
    return to_arviz(groups, {name: ["row"] for name in ["y", *groups.get("observed_data", {})]})


def _observed(fit: PosteriorFit) -> dict[str, np.ndarray]:
    observed, is_lone = {}, len(fit.kept.responses) == 1
    for head, response in zip(fit.setup.model.heads, fit.kept.responses, strict=True):
        names = ("lower", "upper", "entry") if response.is_censored else ("y",)
        for name, values in zip(names, response.fields, strict=False):
            observed[name + head.suffix] = np.where(is_lone | (response.count > 0), values, np.nan)
    return observed


def _why_loo_differs(fit: PosteriorFit) -> str:
    discounts = fit.setup.discounts
    if (fit.kept.counts != 1).any():
        return "the rows have weights"
    if (
        len(fit.kept.responses) == 1
        and fit.setup.model.likelihood.row_emphasis(fit.kept.response) is not None
    ):
        return "the classes have weights"
    if discounts and (discounts.correlation or discounts.held_out is not None):
        return "the release that began this fit discounted some rows, or held them out"
    if fit.setup.one_valued:
        return "rows that share their traits and their y count as one observation"
    if not fit.loo.weights.all():
        return "a minibatch fit estimates those from a sample of the rows"
    return ""
