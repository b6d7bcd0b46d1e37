"""What a fit will cost, from a few timings before it starts."""

import math
import time
import warnings
from collections.abc import Callable

import numpy as np

from .._chains.deadline import Costs
from .._chains.run import Sampling
from .._fitted.setup import Setup
from .._memory import CHUNK_VALUES, SAMPLED_ROWS
from .._model.data import Data
from .._model.model import fewest_rows
from ..samplers._metrics import LARGEST_FULL_MATRIX

_SLOW_FIT_SECONDS = 600
_TIMED_SIZE = 1000  # of a matrix that stands in for a larger one
_CHECK_PASSES = 2  # over the rows that a model is calibrated and checked on


def _seconds(task: Callable[[], object], n_tries: int = 3) -> float:
    """The first try may also have to prepare."""
    timings = []
    for _ in range(n_tries):
        began = time.perf_counter()
        task()
        timings.append(time.perf_counter() - began)
    return min(timings)


def _start(sampling: Sampling) -> np.ndarray:
    return sampling.target.initial_position(0, 0, np.random.default_rng(0))


def _steps_each(sampling: Sampling) -> float:
    """In an iteration of all the chains."""
    return sampling.n_chains * sampling.sampler._cost(sampling.trajectories.typical_steps)


def _has_large_matrix(sampling: Sampling) -> bool:
    is_large = sampling.target.n_free > LARGEST_FULL_MATRIX
    return is_large and sampling.metric == "dense" and bool(sampling.warmup.windows)


def _matrix_seconds(sampling: Sampling, n_iterations: int, n_workers: int) -> float:
    """To estimate a dense metric, and to use it in that many iterations."""
    size = min(sampling.target.n_free, _TIMED_SIZE)
    growth, matrix = sampling.target.n_free / size, np.eye(size)
    estimate = _seconds(lambda: np.linalg.cholesky(matrix), 1) * growth**3
    factor = matrix.astype(sampling.target.dtype)
    step = _seconds(lambda: factor @ factor[0]) * growth**2
    seconds = sampling.n_chains * estimate + n_iterations * _steps_each(sampling) * step
    return seconds / min(n_workers, sampling.n_chains)


def costs_of(sampling: Sampling, setup: Setup, data: Data, began: float, n_workers: int) -> Costs:
    """`began` is when the fit did, by the monotonic clock."""
    model, target = setup.model, sampling.target
    rows = data.take(data.sample(fewest_rows(model.network)))
    each = max(target.dimension // 8, len(rows) * model.network.n_outputs)
    n_draws = min(max(CHUNK_VALUES // each, 1), 256)
    draws = target.report(_start(sampling)[None].astype(target.dtype)).repeat(n_draws, axis=0)
    with np.errstate(all="ignore"):
        each_value = (
            _seconds(lambda: model.log_likelihood(rows, draws[None]), 2) / n_draws / len(rows)
        )
    n_checked = min(len(data), SAMPLED_ROWS)
    n_rows = (
        n_checked if setup.plan.is_minibatch else len(data) / n_workers
    ) + _CHECK_PASSES * n_checked
    full_metric = 0.0
    if _has_large_matrix(sampling):
        n_left = sampling.n_warmup - sampling.warmup.windows[0].stop
        full_metric = _matrix_seconds(sampling, n_left, n_workers)
    return Costs(time.monotonic() - began, sampling.n_chains * n_rows * each_value, full_metric)


def warn_if_slow(
    sampling: Sampling, n_iterations: int, max_time: float | None, n_workers: int
) -> None:
    if _has_large_matrix(sampling) and n_iterations:
        seconds = _matrix_seconds(sampling, n_iterations, n_workers)
        warnings.warn(
            f"metric='dense' has {sampling.target.n_free:,} parameters to relate, which is "
            f"projected to add about {math.ceil(seconds):,} s to a whole run. Beyond "
            f"{LARGEST_FULL_MATRIX} it seldom pays. Use metric='diag' or 'low_rank'.",
            UserWarning,
            stacklevel=4,
        )
    if sampling.sampler._has_noisy_gradients or (max_time or math.inf) <= _SLOW_FIT_SECONDS:
        return
    density, position = sampling.target.density(), _start(sampling)
    seconds = _seconds(lambda: density(position)) * n_iterations * _steps_each(sampling) / n_workers
    if seconds > _SLOW_FIT_SECONDS:
        warnings.warn(
            f"This fit is projected to take about {seconds / 60:,.0f} minutes. Faster options: "
            "sampler='adam_langevin' (minibatches), sampler='mclmc' with "
            "sampler__steps_per_draw=4, more cores or a smaller network. max_time= bounds it, and "
            "checkpoint= lets it resume.",
            UserWarning,
            stacklevel=4,
        )
