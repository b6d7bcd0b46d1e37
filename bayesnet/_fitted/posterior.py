"""A sampled posterior."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._chains.health import Health
from .._chains.run import Run
from .._model.data import Data
from .._model.model import flatten
from .._model.perceptron import Perceptron
from ..diagnostics import Criterion
from ..exceptions import MisfitWarning
from .advice import cure_for_poor_mixing
from .check import Check
from .misfit import overdispersion
from .mixing import mixing_of_weights
from .predictor import Predictor
from .setup import Setup
from .unseen import Unseen


@dataclass(frozen=True)
class Diagnosis:
    ess: np.ndarray | None  # A fit leaves these two until they are asked for.
    rhat: np.ndarray | None
    predictive_ess: np.ndarray
    predictive_rhat: np.ndarray
    waic: Criterion
    loo: Criterion


@dataclass(frozen=True)
class Findings:
    """What a compact fit remembers of the rows that it has dropped."""

    importances: np.ndarray
    misfit: str


@dataclass(frozen=True)
class PosteriorFit:
    setup: Setup
    kept: Data  # the training rows, or some that are evenly spaced
    run: Run
    diagnosis: Diagnosis
    unseen: Unseen | None
    calibration: dict[str, float] = field(default_factory=dict)
    check: Check = field(default_factory=Check)
    findings: Findings | None = None  # only if it is compact

    def compact(self, n_draws: int) -> Self:
        """Evenly spaced draws, in their chains if those can have equal shares."""
        run, flat = self.run, flatten(self.run.draws)
        n_kept, n_chains = min(n_draws, len(flat)), len(run.draws)
        draws = flat[((np.arange(n_kept) + 0.5) * len(flat) / n_kept).astype(int)]
        draws = draws.reshape(1 if n_kept % n_chains else n_chains, -1, flat.shape[1])
        run = replace(
            run, chains=[chain.emptied() for chain in run.chains], draws=draws, shear=None
        )
        findings = Findings(self.importances, self.misfit())
        setup, model = self.setup, self.setup.model
        if not isinstance(model.network, Perceptron):
            setup = replace(setup, model=replace(model, network=model.network.without_rows()))
        kept = self.kept.take(np.arange(0))
        diagnosis = replace(self.diagnosis, ess=self.mixing[0], rhat=self.mixing[1])
        return replace(
            self, setup=setup, kept=kept, run=run, diagnosis=diagnosis, findings=findings
        )

    def require_whole(self, what: str) -> None:
        if self.findings:
            raise ValueError(
                f"{what} needs the training rows and the chains, which compact() drops. Use the "
                "estimator that this one was made from, or fit afresh."
            )

    @cached_property
    def mixing(self) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's ESS and R-hat."""
        if self.diagnosis.ess is None or self.diagnosis.rhat is None:
            return mixing_of_weights(self.setup.model, self.run.draws)
        return self.diagnosis.ess, self.diagnosis.rhat

    @cached_property
    def importances(self) -> np.ndarray:
        return self.findings.importances if self.findings else self.predictor.importances(self.kept)

    @cached_property
    def predictor(self) -> Predictor:
        encoder, model = self.setup.encoder, self.setup.model
        likelihood = replace(model.likelihood, adjustments=self.calibration)
        return Predictor(encoder, model.network, likelihood, flatten(self.run.draws), self.unseen)

    @property
    def health(self) -> Health:
        mixing = self.diagnosis.predictive_ess, self.diagnosis.predictive_rhat
        found = self.setup.sampler._problems(self.run.statistics)
        cure = cure_for_poor_mixing(self.setup.model)
        health = Health(self.run.draws, self.run.statistics, *mixing, "predictive ", found, cure)
        if self.setup.sampler._should_mix:
            return health
        return replace(health, further_problems=self.check.unsteadiness(), should_mix=False)

    def misfit(self) -> str:
        """What shows that y is not of the likelihood's kind, with the cure; or ""."""
        if self.findings:
            return self.findings.misfit
        if self.setup.held_out is not None:  # Those rows show it directly.
            return ""
        return overdispersion(self.predictor, self.kept, self.diagnosis.loo)

    def problems(self) -> list[str]:
        """Those of the model, as opposed to the run."""
        misfit = self.misfit()
        return [f"y is overdispersed: {misfit}"] * bool(misfit) + self.check.problems

    def verdict(self) -> str:
        passed = "Left-out rows show no sign of a misfit." * bool(self.check.figures)
        if not self.setup.sampler._should_mix:
            passed += " The credible bands are approximate."
        return self.health.verdict(self.problems(), passed)

    def warn_if_poor(self) -> None:
        self.health.warn_if_poor(stacklevel=4)
        if problems := self.problems():
            message = "".join(f"\n- {problem}." for problem in problems)
            warnings.warn(
                f"The model does not suit the data:{message}", MisfitWarning, stacklevel=3
            )

    def named_draws(self) -> dict[str, np.ndarray]:
        model, draws = self.setup.model, self.run.draws
        parameters = model.likelihood.named(model.parameters(draws))
        lead = draws.shape[:2]
        by_chain = {key: v.reshape(lead + v.shape[1:]) for key, v in parameters.items()}
        return model.named(draws) | by_chain

    def mean_multipliers(self, role: str) -> np.ndarray | None:
        """The posterior means of the first layer's multipliers in this role, if it has any."""
        layout = self.setup.model.layout
        for factor in layout.hyperparameters:
            if factor.offset == layout.blocks[0].links.get(role):
                return flatten(self.run.draws)[:, factor.span].mean(axis=0, dtype=float)
        return None
