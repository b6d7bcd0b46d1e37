"""The sampler for large tables."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import _core
from .._densities.base import Target
from .._densities.batched import BatchedPosterior
from ._base import Context, Sampler, Statistics
from ._chain import Chain

_MEAN_GAIN, _SQUARE_GAIN = 0.4, 0.01  # of Adam's two averages
# For the weights of a rare category, which move only when a batch holds it. The gain is that
# of its first visit.
_MOST_SLOT_RATE, _SLOT_SQUARE_GAIN = 0.25, 0.1
# Steps in an iteration on a noisy table of this many rows, and the power by which they grow.
_USUAL_STEPS, _USUAL_ROWS, _GROWTH = 18, 20_000, 0.35
_USUAL_BATCH = 512  # Larger batches need fewer.
# Up to this many rows, "auto" takes NUTS. Just beyond, it takes this many steps to be as accurate.
MOST_EXACT_ROWS, _STEPS_ON_FEW = 5000, 45
# The less noise there is, the more a poor fit shows. So in these iterations of warm-up a chain
# measures how much of y it explains, and takes up to this many times the usual steps from then on.
_REVIEWS, _MOST_BOOST = (4, 10, 20), 6
# Log loss goes on falling for longer than a squared error does, so classes that separate may take
# this many steps however few the rows are.
_MOST_STEPS_FOR_CLASSES = 200
_RARE_PASSES = 0.3  # in an iteration, if there are rare categories, which move once in a pass


@dataclass(repr=False, eq=False, kw_only=True)
class AdamLangevin(Sampler):
    """Langevin dynamics on minibatches, with Adam's scaling; ``sampler="adam_langevin"``.

    It is what ``sampler="auto"`` takes for a large table. Each chain finds a good network of its
    own, and then wanders near it. So the chains do not agree, and the draws are only an
    approximation to the posterior. It needs the built-in network and the compiled core.

    Parameters
    ----------
    batch_size : int, optional
        Rows in a minibatch. By default it grows with the table.
    steps_per_draw : int, optional
        Steps in an iteration. By default it grows with the table, and with how precisely the inputs
        determine y.
    first_step_size, step_size : float, default=0.015 and 0.006
        The learning rate falls from the first to the second during warm-up.

    References
    ----------
    Li, Chen, Carlson and Carin (2016), "Preconditioned stochastic gradient Langevin dynamics for
    deep neural networks". Kingma and Ba (2015), "Adam: a method for stochastic optimization".
    """

    batch_size: int | None = None
    steps_per_draw: int | None = None
    first_step_size: float = 0.015
    step_size: float = 0.006

    _metrics: ClassVar[tuple[str, ...]] = ("diag",)
    _has_noisy_gradients: ClassVar[bool] = True
    _can_shear: ClassVar[bool] = False

    def _validate(self) -> None:
        self._check_counts("batch_size", "steps_per_draw", optional=True)
        self._check_numbers("first_step_size", "step_size")

    def _check(self, target: Target, metric: str, n_chains: int) -> None:
        super()._check(target, metric, n_chains)
        if not isinstance(target, BatchedPosterior) or target.n_free < target.dimension:
            raise ValueError(
                "AdamLangevin needs an estimator's built-in network in the compiled core, and a "
                "prior without switches or Gibbs updates. For other minibatches, use 'sghmc'."
            )

    def _start(self, chain: Chain, context: Context) -> None:
        position = context.target.initial_position(chain.index, 0, chain.rng)
        chain.position = position.astype(context.target.dtype)
        averages = np.zeros((2, len(position)), context.target.dtype)
        chain.memory.update(averages=averages, order=np.empty(0, int), caution=1.0)

    def _choose_steps(self, chain: Chain, target: BatchedPosterior) -> int:
        n_rows, n_batches = len(target.dealing.order), target.dealing.n_batches
        usual = _USUAL_STEPS * (n_rows / _USUAL_ROWS) ** _GROWTH
        usual *= min(_USUAL_BATCH * n_batches / n_rows, 1) ** 0.5
        usual = max(usual, _STEPS_ON_FEW * min(MOST_EXACT_ROWS / n_rows, 1) ** 2)
        boost = _RARE_PASSES * n_batches / usual if target.narrowing.has_categories else 0
        signal = 0.0  # over the noise
        if chain.iteration:
            signal = max(1 / max(target.unexplained(chain.position), 1e-6) - 1, 0)
        steps = usual * min(max(boost, 1.3 * math.sqrt(signal), 1), _MOST_BOOST)
        if target.can_separate:
            steps = max(steps, min(usual * signal, _MOST_STEPS_FOR_CLASSES))
        return round(steps)

    def _next_batches(self, chain: Chain, batches: np.ndarray, n_steps: int) -> np.ndarray:
        """Each pass takes every batch once, so that their errors cancel."""
        order = chain.memory["order"]
        n_passes = math.ceil((n_steps - len(order)) / len(batches))
        order = np.concatenate([order, *(chain.rng.permutation(batches) for _ in range(n_passes))])
        chain.memory["order"] = order[n_steps:]
        return order[:n_steps]

    def _transition(self, chain: Chain, context: Context) -> Statistics:
        target, memory = context.target, chain.memory
        assert isinstance(target, BatchedPosterior)
        if chain.iteration == 0 or (
            chain.iteration in _REVIEWS and chain.iteration < context.warmup.length
        ):
            memory["n_steps"] = self.steps_per_draw or self._choose_steps(chain, target)
        done = min((chain.iteration + 1) / max(context.warmup.length, 1), 1)
        fall = (self.first_step_size - self.step_size) * math.cos(math.pi / 2 * done) ** 2
        chain.step_size = memory["caution"] * (self.step_size + fall)
        # A scale that follows the position would widen the draws, so after warm-up it settles.
        n_settled = max(chain.iteration - context.warmup.length, 0) * memory["n_steps"]
        square_gain = 1 / (1 / _SQUARE_GAIN + n_settled)
        n_past_steps = chain.iteration * memory["n_steps"]
        state, log_density = _core.adam(
            *(context.density, target.narrowing, np.vstack([chain.position, memory["averages"]])),
            self._next_batches(chain, target.dealing.batches_for(chain.index), memory["n_steps"]),
            *(chain.step_size, _MEAN_GAIN, square_gain),
            *(_MOST_SLOT_RATE, _SLOT_SQUARE_GAIN, n_past_steps, chain.seed()),
        )
        if is_stable := bool(np.isfinite(log_density) and np.isfinite(state).all()):
            chain.position, memory["averages"] = state[0].copy(), state[1:]
            chain.log_density = log_density
        if done < 1:
            memory["caution"] = min(memory["caution"] * (1.1 if is_stable else 0.5), 1.0)
        return {
            "step_size": chain.step_size,
            "n_steps": memory["n_steps"],
            "diverging": not is_stable,
        }
