"""Samplers that follow minibatch gradients. Their steps run in the core; this tunes them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import _core
from ._base import Context, Sampler, Statistics
from ._chain import Chain
from ._full_batch import FullBatchLangevin

# Warm-up revises the rates after at most this many steps.
_TUNING_INTERVAL = 20
# Up to this many rows, the longer steps that exact gradients allow are worth more than they cost.
_MOST_WHOLE_ROWS, _USUAL_BATCH = 2000, 128


@dataclass(repr=False, eq=False, kw_only=True)
class Langevin(Sampler):
    """v = (1 - friction) v + rate G + noise; position += v, where G is a minibatch gradient.

    Each coordinate's rate is the step size, over the root mean square of G if the metric is
    "diag". Along a direction in which G has variance V, its noise raises the temperature by
    rate V / (2 friction). The tuned step size sets the typical rise to `heating`.
    """

    batch_size: int | None = None
    steps_per_draw: int | None = None
    step_size: float | None = None
    heating: float = 0.5

    _metrics: ClassVar[tuple[str, ...]] = ("unit", "diag")
    _has_noisy_gradients: ClassVar[bool] = True
    _can_shear: ClassVar[bool] = False  # A shear needs every row.

    def _validate(self) -> None:
        self._check_counts("batch_size", "steps_per_draw", optional=True)
        self._check_numbers("step_size", optional=True)
        self._check_numbers("heating")

    @property
    def _batch_size(self) -> int:
        return self.batch_size or _USUAL_BATCH

    def _for_table(self, n_rows: int) -> Sampler:
        """A step size or a heating that was named has its meaning only with minibatches."""
        is_named = self.batch_size or self.step_size or self.heating != type(self).heating
        if is_named or n_rows > _MOST_WHOLE_ROWS:
            return self
        decay = {name: v for name, v in self.get_params().items() if name.startswith("decay")}
        return FullBatchLangevin(
            # Momentum carries a chain further into stiff places. At 0.8, draws are too wide.
            target_accept=0.9 if self._friction() < 1 else 0.85,
            name=self._name,
            friction=self._friction(),
            steps_per_draw=self.steps_per_draw,
            **decay,
        )

    def _friction(self) -> float:
        return 1.0

    def _decay(self, chain: Chain, context: Context) -> float:
        return 1.0

    def _batches(self, context: Context) -> float:
        """Minibatches in one pass over the data."""
        return max(context.target.n_rows / self._batch_size, 1)

    def _is_noisy(self, context: Context) -> bool:
        """Rows are drawn with replacement, so a batch of nearly all of them is as noisy as any."""
        return self._batches(context) > 1

    def _move_to(self, position: np.ndarray, chain: Chain, context: Context) -> None:
        rows = None
        if self._is_noisy(context):
            rows = chain.rng.integers(context.target.n_rows, size=self._batch_size)
        position = position.astype(context.target.dtype)
        log_density, gradient = context.density(position, rows)
        chain.point = position, gradient, log_density

    def _prepare(self, chain: Chain, context: Context) -> None:
        squares = chain.gradient[: context.target.n_free].astype(float) ** 2
        # One gradient is a poor guide to any single coordinate, so they all begin cautiously.
        chain.memory.update(squares=squares + squares.mean() + 1, caution=1.0, n_tuned=0)
        chain.memory.update(velocity=np.zeros_like(squares), overlap=1.0)
        self._set_rates(chain, context)
        self._adapt(chain, context, {})

    def _adapt(self, chain: Chain, context: Context, statistics: Statistics) -> None:
        """Measure how far the gradient noise is concentrated in a few directions.

        For independent noises a and b of covariance C, E (a.b)^2 = tr C^2 and E a.a = tr C. Their
        ratio is the variance along a typical noisy direction, often hundreds of times the mean
        over the coordinates.
        """
        memory, target = chain.memory, context.target
        if self._batches(context) == 1 or self.step_size is not None:
            return
        batches = chain.rng.integers(target.n_rows, size=(12, self._batch_size))
        gradients = np.array([context.density(chain.position, rows)[1] for rows in batches], float)
        noises = (gradients[::2] - gradients[1::2])[:, : target.n_free]
        products = np.einsum("ai,bi->ab", noises * memory["rate"], noises)
        if np.isfinite(products).all() and products.trace() > 0:
            products /= products.diagonal().mean()
            overlap = np.mean(products[np.triu_indices(len(products), 1)] ** 2)
            memory["overlap"] += max(0.1, 1 / (chain.iteration + 1)) * (overlap - memory["overlap"])
        self._set_rates(chain, context)

    def _set_rates(self, chain: Chain, context: Context) -> None:
        memory = chain.memory
        squares = memory["squares"] + 1e-6 * memory["squares"].mean() + 1e-30
        shape = 1 / np.sqrt(squares) if context.metric == "diag" else np.ones_like(squares)
        # At its final step size a chain gains only a few nats a step, and needs several passes over
        # the data to move far. So it starts as hot as if one batch were all the data, like an
        # optimiser, and cools during warm-up.
        remaining = (
            max(1 - chain.iteration / (0.7 * context.warmup.length), 0)
            if context.warmup.length > 1
            else 0
        )
        misfit = -chain.log_density / len(squares) if context.target.n_rows else 0
        boost = max(self._batches(context), misfit / 3) ** remaining
        # The floor keeps the integration error small where there is little or no noise.
        share = max(memory["overlap"] * self._is_noisy(context), 5 / len(squares))
        tuned = 2 * self._friction() * self.heating * boost / (share * np.sum(shape * squares))
        chain.step_size = float(self.step_size or tuned) * memory["caution"]
        memory["rate"] = chain.step_size * shape

    def _run(self, chain: Chain, context: Context, n_steps: int) -> bool:
        """Take some steps, and say whether they stayed stable. If not, they are undone."""
        memory, friction = chain.memory, self._friction()
        rate = memory["rate"] * self._decay(chain, context)
        # The gradient's own noise supplies part of what the friction calls for (Springenberg 2016).
        supplied = rate**2 * memory["squares"] * self._is_noisy(context)
        noise_scale = np.sqrt(np.maximum(2 * friction * rate - supplied, 0))
        point, velocity, _, squares, stable = _core.langevin(
            *(context.density, chain.point, memory["velocity"], rate, noise_scale),
            *(friction, self._batch_size, n_steps, chain.seed(), np.empty(0)),
        )
        # A kick can fling a network into saturation, where all stays finite, and wrong. Like a
        # divergence, it shows as far more kinetic energy than expected.
        expected = n_steps * np.sum(rate * memory["squares"])
        stable = stable and bool(np.sum(rate * squares) < 100 + 10 * expected)
        chain.point = point if stable else chain.point
        memory["velocity"] = velocity if stable else np.sqrt(rate) * chain.normal()
        if chain.iteration < context.warmup.length:
            if stable:
                memory["n_tuned"] += 1
                gain = min(0.5, 8 / memory["n_tuned"])
                memory["squares"] += gain * (squares / n_steps - memory["squares"])
            memory["caution"] = min(memory["caution"] * (1.02 if stable else 0.5), 1.0)
            self._set_rates(chain, context)
        return stable

    def _transition(self, chain: Chain, context: Context) -> Statistics:
        n_steps = self.steps_per_draw or max(100, round(self._batches(context) / 10))
        interval = _TUNING_INTERVAL if chain.iteration < context.warmup.length else n_steps
        n_undone = sum(
            not self._run(chain, context, min(interval, n_steps - done))
            for done in range(0, n_steps, interval)
        )
        return {
            "step_size": chain.step_size * self._decay(chain, context),
            "n_steps": n_steps,
            "n_undone": n_undone,
            "diverging": n_undone > 0,
        }


@dataclass(repr=False, eq=False, kw_only=True)
class SGHMC(Langevin):
    """Stochastic-gradient Hamiltonian Monte Carlo; ``sampler="sghmc"``.

    With ``metric="diag"`` each coordinate's rate is adapted to its gradient's size; with
    ``metric="unit"`` this is plain SGHMC. It is biased, less so at smaller steps.

    Parameters
    ----------
    batch_size : int, optional
        Rows in a minibatch, drawn with replacement. Data with no more rows is used whole. The
        default is 128, except on up to 2,000 rows with `step_size` and `heating` at their defaults.
        Each step then takes all the rows, in the coordinates and the metric that `NUTS` has.
    steps_per_draw : int, optional
        Steps in an iteration. With minibatches the default is 100, or a tenth of a pass over the
        data if that is more. With all the rows it follows from the tuned step size.
    step_size : float, optional
        A fixed learning rate, in place of the tuned one.
    heating : float, default=0.5
        The gradient noise that the tuned step size admits, relative to the thermal noise.
    friction : float, default=0.05
        The share of the velocity lost in a step.

    References
    ----------
    Chen, Fox and Guestrin (2014), "Stochastic gradient Hamiltonian Monte Carlo".
    Springenberg, Klein, Falkner and Hutter (2016), "Bayesian optimization with robust Bayesian
    neural networks".
    """

    friction: float = 0.05

    def _validate(self) -> None:
        super()._validate()
        self._check_numbers("friction", below=1)

    def _friction(self) -> float:
        return self.friction


@dataclass(repr=False, eq=False, kw_only=True)
class SGLD(Langevin):
    """Stochastic-gradient Langevin dynamics; ``sampler="sgld"``.

    Parameters
    ----------
    batch_size, steps_per_draw, step_size, heating
        As for `SGHMC`. A step moves by ``step_size`` times the gradient, which is half the step
        size of Welling and Teh.
    decay : float, default=0.0
        Draw ``t`` takes its steps at ``(1 + t / decay_draws) ** -decay`` times the step size.
        Values from 0.5 to 1 make the bias vanish in the limit.
    decay_draws : float, default=100.0
        The time scale of the decay.

    References
    ----------
    Welling and Teh (2011), "Bayesian learning via stochastic gradient Langevin dynamics".
    """

    heating: float = 0.1
    decay: float = 0.0
    decay_draws: float = 100.0

    def _validate(self) -> None:
        super()._validate()
        self._check_numbers("decay", zero=True)
        self._check_numbers("decay_draws")

    def _decay(self, chain: Chain, context: Context) -> float:
        return (
            1 + max(chain.iteration - context.warmup.length, 0) / self.decay_draws
        ) ** -self.decay
