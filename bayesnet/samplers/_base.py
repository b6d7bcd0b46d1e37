"""What every sampler does with a chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._densities.base import Target
from .._options import Options, check_choice
from ._chain import Chain
from ._metrics import METRICS, Metric, check_dense_fits
from ._trajectories import Trajectories
from ._warmup import Warmup

if TYPE_CHECKING:
    from .._core import Density

Statistics = dict[str, Any]
_START_ATTEMPTS = 20


@dataclass(frozen=True)
class Context:
    """What a chain runs on."""

    target: Target
    density: Density
    metric: str
    warmup: Warmup
    trajectories: Trajectories
    thinning: int = 1  # transitions in an iteration


class Sampler(Options):
    """The base class of the samplers. It is for ``isinstance``, not for subclassing."""

    _metrics: ClassVar[tuple[str, ...]] = METRICS
    _has_noisy_gradients: ClassVar[bool] = False
    _can_shear: ClassVar[bool] = True  # whether warm-up may change its coordinates
    _moves_discrete: ClassVar[bool] = False

    def _for_table(self, n_rows: int) -> Sampler:
        """The sampler that does this one's work on a table of this length."""
        return self

    def _needs_gradient(self, target: Target) -> bool:
        return True

    def _learns_full_matrix(self, metric: str) -> bool:
        return metric == "dense"

    def _sets_own_effort(self) -> bool:
        """Whether the user has left the work of an iteration to the sampler."""
        return False

    def _cost(self, tree_size: int) -> float:
        """Full passes over the data in an iteration, if a tree would take `tree_size` steps."""
        return self.get_params().get("steps_per_draw") or tree_size

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _check(self, target: Target, metric: str, n_chains: int) -> None:
        """Refuse, before sampling, what this sampler cannot do."""
        check_choice("metric", metric, METRICS)
        check_choice(f"With {self._name}, metric", metric, self._metrics)
        if metric == "dense":
            check_dense_fits(target.n_free, n_chains)

    def _prepare(self, chain: Chain, context: Context) -> None:
        """Set up the step size and memory of a chain that has its first point."""

    def _transition(self, chain: Chain, context: Context) -> Statistics:
        raise NotImplementedError

    def _adapt(self, chain: Chain, context: Context, statistics: Statistics) -> None:
        """Learn from a warm-up iteration."""

    def _regroup(
        self, chains: list[Chain], trajectories: Trajectories, scales: np.ndarray | None
    ) -> None:
        """Take up new coordinates during warm-up, and a diagonal metric if one was gathered."""
        for chain in chains:
            if tuner := chain.memory.pop("tuner", None):
                chain.step_size = math.exp(tuner.log_average)
            chain.memory.pop("n_tuned", None)
            if scales is not None:
                chain.metric = Metric(scales.astype(chain.metric.scale.dtype))
        self._confer(chains, trajectories)

    def _confer(self, chains: list[Chain], trajectories: Trajectories) -> None:
        """Let the chains share what they have learned, when they meet and when warm-up ends."""

    def _review(self, chain: Chain, statistics: Statistics) -> bool:
        """Learn from a chain's stored draws before a poor run goes on. Say if it was stuck."""
        return False

    def _lengthen(self, chains: list[Chain], trajectories: Trajectories, n_steps: float) -> bool:
        """Double the `n_steps` of a poor run's transitions, if that beats thinning, and say so."""
        return False

    def _problems(self, statistics: Statistics) -> list[str]:
        """What (chain, draw) statistics show to be wrong that only this sampler can tell."""
        return []

    def _move_to(self, position: np.ndarray, chain: Chain, context: Context) -> None:
        position = position.astype(context.target.dtype)
        if self._needs_gradient(context.target):
            log_density, gradient = context.density(position)
        else:
            log_density, gradient = context.density(position, gradient=False)[0], 0 * position
        chain.point = position, gradient, log_density

    def _start(self, chain: Chain, context: Context) -> None:
        target = context.target
        for attempt in range(_START_ATTEMPTS):
            self._move_to(target.initial_position(chain.index, attempt, chain.rng), chain, context)
            if np.isfinite(chain.log_density) and np.isfinite(chain.gradient).all():
                return self._prepare(chain, context)
        raise ValueError(
            f"Found no finite starting point in {_START_ATTEMPTS} attempts: the log density or its "
            f"gradient was infinite or NaN at each. {target.start_advice}"
        )

    def _iterate(self, chain: Chain, context: Context) -> Statistics:
        """Advance `chain` by one iteration, in place."""
        if chain.iteration == 0:
            self._start(chain, context)
        for _ in range(context.thinning):
            statistics = self._update(chain, context)
        chain.iteration += 1
        return {**statistics, "lp": chain.log_density}

    def _update(self, chain: Chain, context: Context) -> Statistics:
        statistics = {"step_size": chain.step_size, **self._transition(chain, context)}
        if chain.iteration < context.warmup.length:
            self._adapt(chain, context, statistics)
        target = context.target
        if target.n_free < target.dimension:
            # An input switched off before the network has learned to use it would rarely return.
            discrete = not self._moves_discrete and chain.iteration >= context.warmup.length // 3
            position = target.update_held(chain.position, context.density, chain.rng, discrete)
            self._move_to(position, chain, context)
        return statistics
