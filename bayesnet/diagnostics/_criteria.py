"""WAIC and Pareto-smoothed importance-sampling leave-one-out cross-validation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._memory import chunks
from .._options import check_number


@dataclass(frozen=True)
class Criterion:
    """An estimate of predictive accuracy on new data.

    Attributes
    ----------
    pointwise : ndarray of shape (n_rows,)
        Each row's expected log predictive density.
    penalty : ndarray of shape (n_rows,)
        How far each falls below the row's in-sample log predictive density.
    weights : ndarray of shape (n_rows,)
        How many observations each row stands for.
    unreliable : ndarray of shape (n_rows,)
        The rows for which the approximation is in doubt: for WAIC a penalty over 0.4, for LOO a
        Pareto k over ``min(0.7, 1 - 1 / log10(draws))``.
    pareto_k : ndarray of shape (n_rows,) or None
        LOO's estimate of the tail weight of each row's importance ratios.
    """

    pointwise: np.ndarray
    penalty: np.ndarray
    weights: np.ndarray
    unreliable: np.ndarray
    pareto_k: np.ndarray | None = None

    @property
    def elpd(self) -> float:
        """The expected log predictive density; higher is better."""
        return float(np.sum(self.weights * self.pointwise))

    @property
    def deviance(self) -> float:
        """Minus twice `elpd`; lower is better."""
        return -2 * self.elpd

    @property
    def standard_error(self) -> float:
        """The standard error of `deviance`."""
        return deviance_error(self.pointwise, self.weights)

    @property
    def effective_parameters(self) -> float:
        """The total penalty: p_waic or p_loo."""
        return float(np.sum(self.weights * self.penalty))


def deviance_error(pointwise: np.ndarray, weights: np.ndarray) -> float:
    centered = pointwise - np.average(pointwise, weights=weights)
    return 2 * math.sqrt(np.sum(weights * centered**2))


def join(parts: Iterable[Criterion]) -> Criterion:
    """One criterion from those of consecutive chunks of rows."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return Criterion(*(np.concatenate(column) for column in columns if column[0] is not None))


def _log_sum_exp(values: np.ndarray) -> np.ndarray:
    # SciPy's handles signs and infinities, at five times the cost.
    largest = values.max(axis=1)
    return largest + np.log(np.exp(values - largest[:, None]).sum(axis=1))


def _by_row(
    log_likelihood: ArrayLike, weights: ArrayLike | None
) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield chunks of the (rows, draws) log likelihood, its in-sample density and the weights."""
    array = np.asarray(log_likelihood)
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            f"log_likelihood must have shape (chain, draw, row) or (draw, row); got {array.shape}."
        )
    array = array.reshape(-1, array.shape[-1])
    n_draws, n_rows = array.shape
    counts = np.ones(n_rows) if weights is None else np.asarray(weights, float)
    if counts.shape != (n_rows,):
        raise ValueError(f"weights must have shape ({n_rows},); got {counts.shape}.")
    for rows in chunks(n_rows, n_draws):
        values = array[:, rows].T.astype(float, order="C")
        yield values, _log_sum_exp(values) - math.log(n_draws), counts[rows]


def waic(log_likelihood: ArrayLike, *, weights: ArrayLike | None = None) -> Criterion:
    """The widely applicable information criterion.

    Parameters
    ----------
    log_likelihood : array-like of shape (chain, draw, row) or (draw, row)
        Each row's log likelihood under each draw, without the prior.
    weights : array-like of shape (row,), optional
        How many observations each row stands for.

    Returns
    -------
    Criterion
    """
    parts = []
    for values, in_sample, counts in _by_row(log_likelihood, weights):
        # A row of weight below one pulled the posterior towards itself that much less.
        penalty = values.var(axis=1) * np.minimum(counts, 1)
        parts.append(Criterion(in_sample - penalty, penalty, counts, penalty > 0.4))
    return join(parts)


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of each sorted row, after Zhang and Stephens (2009)."""
    size = excess.shape[1]
    n_grid = 30 + math.isqrt(size)
    spacing = 1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))
    grid = 1 / excess[:, -1:] + spacing / (3 * excess[:, [int(size / 4 + 0.5) - 1]])
    shapes = np.column_stack([np.log(1 - b[:, None] * excess).mean(axis=1) for b in grid.T])
    profile = size * (np.log(-grid / shapes) - shapes - 1)
    best = (grid * special.softmax(np.nan_to_num(profile, nan=-np.inf), axis=1)).sum(axis=1)
    shape = np.log1p(-best[:, None] * excess).mean(axis=1)
    # A weak prior draws the shape towards one half.
    return (size * shape + 5) / (size + 10), -shape / best


def _smooth(log_ratios: np.ndarray, tail_length: int) -> np.ndarray:
    """Replace the tail of each sorted row with Pareto quantiles, and return the shapes."""
    cutoff = np.maximum(log_ratios[:, -tail_length - 1], np.log(np.finfo(float).tiny))
    # Repeated draws can tie with the cutoff, which shortens the tail.
    lengths = (log_ratios[:, -tail_length:] > cutoff[:, None]).sum(axis=1)
    shapes = np.full(len(log_ratios), np.inf)
    for length in np.unique(lengths[lengths > 4]):
        rows = np.flatnonzero(lengths == length)
        floor, tail = np.exp(cutoff[rows, None]), log_ratios[rows, -length:]
        survival = 1 - (np.arange(length) + 0.5) / length
        with np.errstate(all="ignore"):
            shape, scale = _fit_pareto(floor * np.expm1(tail - cutoff[rows, None]))
            excess = scale[:, None] * np.expm1(-shape[:, None] * np.log(survival)) / shape[:, None]
            smoothed = np.minimum(np.log(floor + excess), 0)
        fitted = np.isfinite(smoothed).all(axis=1)
        log_ratios[rows[fitted], -length:] = smoothed[fitted]
        shapes[rows[fitted]] = shape[fitted]
    # Ratios that are all but equal need no smoothing, and have no tail to fear.
    return np.where(log_ratios[:, 0] > -1e-9, 0, shapes)


def loo(
    log_likelihood: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    relative_efficiency: float = 1.0,
) -> Criterion:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling.

    Parameters
    ----------
    log_likelihood : array-like of shape (chain, draw, row) or (draw, row)
        Each row's log likelihood under each draw, without the prior.
    weights : array-like of shape (row,), optional
        How many observations each row stands for. One observation is left out at a time.
    relative_efficiency : float, default=1.0
        The effective sample size over the number of draws. It sets the length of the tail.

    Returns
    -------
    Criterion
    """
    check_number("relative_efficiency", relative_efficiency)
    parts = []
    for values, in_sample, counts in _by_row(log_likelihood, weights):
        n_draws = values.shape[1]
        values = -np.sort(-values, axis=1)
        log_ratios = (values[:, -1:] - values) * np.minimum(counts, 1)[:, None]
        tail_length = math.ceil(min(n_draws / 5, 3 * math.sqrt(n_draws / relative_efficiency)))
        shapes, limit = np.full(len(values), np.inf), 0.0
        if tail_length > 4:
            shapes, limit = _smooth(log_ratios, tail_length), min(0.7, 1 - 1 / math.log10(n_draws))
        pointwise = _log_sum_exp(log_ratios + values) - _log_sum_exp(log_ratios)
        parts.append(Criterion(pointwise, in_sample - pointwise, counts, shapes > limit, shapes))
    return join(parts)
