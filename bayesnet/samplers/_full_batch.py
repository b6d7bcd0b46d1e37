"""What SGHMC and SGLD become on a table so small that minibatches would only add noise."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import _core
from ._base import Context, Statistics
from ._chain import Chain
from ._hamiltonian import Hamiltonian

_PROBE_STEPS = 4
# Steps have met too stiff a place if their squared gradients are this many times those that
# warm-up came to. They are then taken again at half the rate, up to so many times.
_MOST_GROWTH, _MOST_RETAKES = 3, 3
# The same for a single gradient, which varies more. Warm-up has only that at the start to go by.
_MOST_OF_ONE = 10
# From a random start, an unstable step can throw a chain to some far, flat place, which it takes
# all of warm-up to leave. So the first iterations are short exact trajectories.
_EXACT_ITERATIONS, _EXACT_DEPTH = 6, 5
# Friction turns a straight path into a random walk. A draw takes this share of the steps in which
# such a walk would reach the horizon, as warm-up and every draw cost as many.
_SHARE_OF_A_WALK = 0.35
_FEWEST_STEPS, _MOST_STEPS = 8, 256


@dataclass(repr=False, eq=False, kw_only=True)
class FullBatchLangevin(Hamiltonian):
    """Langevin dynamics in the coordinates and the metric of an exact sampler.

    The chain's step size is that of a leapfrog integrator which is as near to instability. Warm-up
    tunes it by how often a short leapfrog trajectory would be accepted.
    """

    name: str  # of the sampler that the user chose
    friction: float
    steps_per_draw: int | None
    decay: float = 0.0
    decay_draws: float = 1.0

    _metrics: ClassVar[tuple[str, ...]] = ("unit", "diag")

    @property
    def _name(self) -> str:
        return self.name

    def _sets_own_effort(self) -> bool:
        return self.steps_per_draw is None

    def _cost(self, tree_size: int) -> float:
        return self.steps_per_draw or tree_size * (1 + 3 * self.friction)

    def _review(self, chain: Chain, statistics: Statistics) -> bool:
        if statistics["diverging"].mean() > 0.01:
            chain.step_size *= 0.7
        return False

    def _transition(self, chain: Chain, context: Context) -> Statistics:
        n_drawn = chain.iteration - context.warmup.length
        if n_drawn < 0 and chain.iteration < _EXACT_ITERATIONS:
            launch = self._launch(chain, context)
            chain.point, _, statistics = _core.tree(
                *launch, chain.seed(), max_depth=_EXACT_DEPTH, termination="no_u_turn"
            )
            return statistics
        learning_rate = chain.step_size**2 * (1 - self.friction / 2)
        learning_rate *= (1 + max(n_drawn, 0) / self.decay_draws) ** -self.decay
        n_steps = self.steps_per_draw or self._count_steps(chain, context)
        is_stable = any(
            self._run(chain, context, learning_rate / 2**retake, n_steps)
            for retake in range(1 + _MOST_RETAKES * (n_drawn >= 0))
        )
        return {
            "step_size": learning_rate,
            "n_steps": n_steps,
            "n_undone": int(not is_stable),
            "diverging": not is_stable,
        }

    def _run(self, chain: Chain, context: Context, learning_rate: float, n_steps: int) -> bool:
        """Take some steps, and say whether they stayed stable. If not, they are undone."""
        memory, variances = chain.memory, chain.metric.scale.astype(float) ** 2
        rate = learning_rate * variances
        if "velocity" not in memory:  # It is kept in units that outlast a change of the rate.
            memory.update(velocity=chain.normal(), last_draw=chain.normal())
        point, velocity, last_draw, squares, is_finite = _core.langevin(
            context.density,
            chain.point,
            velocity=np.sqrt(rate) * memory.pop("velocity"),
            rate=rate,
            noise_scale=np.sqrt(2 * self.friction * rate),
            friction=self.friction,
            batch_size=context.target.n_rows,
            n_steps=n_steps,
            seed=chain.seed(),
            last_draw=memory.pop("last_draw"),
        )
        if not is_finite:
            return False
        found = float(variances @ squares) / n_steps
        at_start, at_end = (
            variances @ each[: len(rate)].astype(float) ** 2 for each in (chain.gradient, point[1])
        )
        # With few coordinates, chance alone moves the squares by up to one over the rate.
        limit = _MOST_OF_ONE * (at_start + 1 / learning_rate)
        is_tuning = chain.iteration < context.warmup.length or "usual_square" not in memory
        if not is_tuning:  # A chain must always be able to leave a steep place.
            limit = max(_MOST_GROWTH * memory["usual_square"] + 1 / learning_rate, at_start)
        if not (found < limit and at_end < _MOST_OF_ONE * limit):
            return False
        if is_tuning:
            memory["usual_square"] = memory.get("usual_square", found) ** 0.8 * found**0.2
        chain.point = point
        memory.update(velocity=velocity / np.sqrt(rate), last_draw=last_draw)
        return True

    def _count_steps(self, chain: Chain, context: Context) -> int:
        """Enough to get as far as a trajectory would: straight on at first, and then by chance."""
        straight = (context.target.horizon or 1) / (
            chain.step_size * context.trajectories.unit(chain)
        )
        n_steps = max(straight, _SHARE_OF_A_WALK * self.friction * straight**2)
        return math.ceil(min(max(n_steps, _FEWEST_STEPS), _MOST_STEPS))

    def _adapt(self, chain: Chain, context: Context, statistics: Statistics) -> None:
        error = _core.leapfrog(*self._launch(chain, context), _PROBE_STEPS)[2]  # type: ignore[call-arg]
        is_lost = statistics["diverging"] or math.isnan(error)
        acceptance = 0.0 if is_lost else math.exp(-max(error, 0))
        super()._adapt(chain, context, {"acceptance_rate": acceptance})
