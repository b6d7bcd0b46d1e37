"""A sampled posterior."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._chains.health import Health, cure_for_poor_mixing
from .._chains.mixing import Mixing, mixing_of_parameters
from .._chains.run import Run
from .._model.criticism.check import Check
from .._model.criticism.dispersion import overdispersion
from .._model.data import Data
from .._model.model import flatten
from ..diagnostics import Criterion
from ..exceptions import MisfitWarning
from .predictor import Predictor
from .setup import Setup
from .unseen import Unseen


@dataclass(frozen=True)
class Findings:
    """What a compact fit remembers of the rows that it has dropped."""

    importances: np.ndarray
    overdispersion: str


@dataclass(frozen=True)
class PosteriorFit:
    setup: Setup
    kept: Data  # the training rows, or a sample of them
    run: Run
    mixing: Mixing
    waic: Criterion
    loo: Criterion
    unseen: Unseen | None
    calibrations: tuple[dict[str, Any], ...] = ()  # each head's, once it has been calibrated
    check: Check = field(default_factory=Check)
    findings: Findings | None = None  # only if it is compact
    noise_correlation: float = 0.0  # of rows with identical inputs
    target_correlation: np.ndarray | None = None  # of the noise in several quantities
    target_moments: np.ndarray | None = None  # of quantities, as `moments_of_targets` gives them

    def compact(self, n_draws: int) -> Self:
        """Evenly spaced draws, in their chains if those can have equal shares."""
        run, flat = self.run, flatten(self.run.draws)
        n_kept, n_chains = min(n_draws, len(flat)), len(run.draws)
        draws = flat[((np.arange(n_kept) + 0.5) * len(flat) / n_kept).astype(int)]
        draws = draws.reshape(1 if n_kept % n_chains else n_chains, -1, flat.shape[1])
        run = replace(
            run, chains=[chain.emptied() for chain in run.chains], draws=draws, shear=None
        )
        findings = Findings(self.importances, self.overdispersion())
        setup, model = self.setup, self.setup.model
        setup = replace(setup, model=replace(model, network=model.network.without_rows()))
        setup = replace(setup, one_valued=setup.one_valued and setup.one_valued.anonymous())
        kept = self.kept.take(np.arange(0))
        mixing = replace(self.mixing, of_parameters=self.ess_and_rhat)
        return replace(self, setup=setup, kept=kept, run=run, mixing=mixing, findings=findings)

    def require_whole(self, what: str) -> None:
        if self.findings:
            raise ValueError(
                f"{what} needs the training rows and the chains, which compact() drops. Use the "
                "estimator that this one was made from, or fit afresh."
            )

    @cached_property
    def ess_and_rhat(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each parameter."""
        return self.mixing.of_parameters or mixing_of_parameters(self.setup.model, self.run.draws)

    @cached_property
    def importances(self) -> np.ndarray:
        return self.findings.importances if self.findings else self.predictor.importances(self.kept)

    @cached_property
    def predictor(self) -> Predictor:
        encoder, model = self.setup.encoder, self.setup.model
        pairs = zip(model.heads, self.calibrations or [{}] * len(model.heads), strict=True)
        heads = tuple(
            replace(head, likelihood=head.likelihood.adjusted(own)) for head, own in pairs
        )
        draws, scales = flatten(self.run.draws), model.set_scales(self.run.draws)
        return Predictor(
            encoder, model.network, heads, draws, self.unseen, scales, self.setup.one_valued
        )

    @property
    def health(self) -> Health:
        plan, run, mixing = self.setup.plan, self.run, self.mixing
        return Health(
            *(run.draws, run.statistics, mixing.predictive_ess, mixing.predictive_rhat),
            subject="predictive ",
            further_problems=plan.sampler._problems(run.statistics),
            cure=cure_for_poor_mixing(self.setup.model),
            seed_movement=mixing.seed_movement,
            should_mix=not plan.is_minibatch,
        )

    def overdispersion(self) -> str:
        """What shows that y varies more than its likelihood can, with the cure; or ""."""
        if self.findings:
            return self.findings.overdispersion
        # A minibatch fit has scored only some rows, and several targets share one score. Their
        # checks show it directly.
        has_scores = not (self.setup.plan.is_minibatch or self.setup.target_names)
        if not (has_scores and self.setup.model.likelihood.has_fixed_dispersion):
            return ""
        rows, logs = self.kept.sample(1000), self.loo.pointwise
        if len(self.kept) < len(logs):
            logs = logs[self.kept.sample(1000, self.loo.weights)]
        means = self.predictor.thinned(100).means_of(self.kept.cells(rows))[0, :, 0]
        return overdispersion(self.kept.response.take(rows), means, logs[rows])

    def problems(self) -> list[str]:
        """Those of the model, as opposed to the run."""
        if found := self.overdispersion():
            return [f"y is overdispersed: {found}", *self.check.problems]
        return self.check.problems

    def verdict(self) -> str:
        passed = "Left-out rows show no sign of a misfit." if self.check.figures else ""
        if self.setup.plan.is_minibatch:
            passed += " The credible bands are approximate."
        return self.health.verdict(self.problems(), passed)

    def warn_if_poor(self, signature: str) -> None:
        self.health.warn_if_poor(4, signature)
        if problems := self.problems():
            message = "".join(f"\n- {problem}." for problem in problems)
            warnings.warn(
                f"The model does not suit the data:{message}{signature}",
                MisfitWarning,
                stacklevel=3,
            )

    def named_draws(self) -> dict[str, np.ndarray]:
        model, draws = self.setup.model, self.run.draws
        return model.named(draws) | model.named_parameters(draws)

    def mean_multipliers(self, role: str) -> np.ndarray | None:
        """The posterior means of the first layer's multipliers in this role, if it has any."""
        layout = self.setup.model.layout
        for factor in layout.hyperparameters:
            if factor.offset == layout.blocks[0].links.get(role):
                return flatten(self.run.draws)[:, factor.span].mean(axis=0, dtype=float)
        return None
