"""Effective sample size, R-hat, Monte Carlo error and E-BFMI.

The private functions take (quantity, chain, draw) arrays, so that sorts and transforms run along
contiguous memory.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from .._memory import chunks
from .._options import check_choice

_FEWEST_DRAWS = 4


def _per_quantity(
    statistics: Callable[[np.ndarray], Any], draws: ArrayLike, n_results: int = 1
) -> np.ndarray:
    """Apply `statistics` in chunks. Too few draws, or a value that is not finite, give NaN."""
    array = np.asarray(draws)
    if array.ndim == 0 or array.dtype.kind not in "fiub":
        raise ValueError("draws must be a numeric array of shape (chain, draw, ...).")
    array = np.atleast_2d(array)
    flat = array.reshape(*array.shape[:2], math.prod(array.shape[2:]))
    n_chains, n_draws, n_quantities = flat.shape
    results = np.full((n_results, n_quantities), np.nan)
    if n_chains and n_draws >= _FEWEST_DRAWS:
        for part in chunks(n_quantities, 4 * n_chains * n_draws):
            values = np.moveaxis(flat[..., part], -1, 0).astype(float, order="C")
            finite = np.isfinite(values).all(axis=(1, 2))
            values[~finite] = 0
            results[:, part] = np.where(finite, statistics(values), np.nan)
    return results.reshape(n_results, *array.shape[2:])


def _split(values: np.ndarray) -> np.ndarray:
    half = values.shape[-1] // 2
    if values.shape[-1] % 2:
        values = np.delete(values, half, axis=-1)
    return values.reshape(len(values), -1, half)


def _pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


@lru_cache(maxsize=2)
def _normal_scores(size: int) -> np.ndarray:
    """Blom's scores for the ranks 1, 1.5, 2, ..., size."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _rank_normalize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal scores of the pooled ranks, with ties averaged, and the medians."""
    pooled = _pooled(values)
    n_quantities, size = pooled.shape
    order = (np.argsort(pooled, axis=1) + size * np.arange(n_quantities)[:, None]).ravel()
    ordered = pooled.ravel()[order]
    table = _normal_scores(size)
    scores = np.tile(table[::2], n_quantities)

    # Ties are few, so only their runs are visited.
    same_as_next = ordered[1:] == ordered[:-1]
    same_as_next[size - 1 :: size] = False
    edges = np.flatnonzero(np.diff(same_as_next, prepend=False, append=False))
    first, last = edges[::2], edges[1::2]
    shared = table[first % size + last % size]
    scores[np.flatnonzero(same_as_next)] = np.repeat(shared, last - first)
    scores[last] = shared

    result = np.empty_like(scores)
    result[order] = scores
    middle = ordered.reshape(pooled.shape)[:, [(size - 1) // 2, size // 2]]
    return result.reshape(values.shape), middle.mean(axis=1)


def _variances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centred draws, and the within-chain and pooled variance estimates."""
    _, n_chains, n_draws = values.shape
    # Measured from the first draw, a constant chain has a variance of exactly zero.
    centered = values - values[..., :1]
    shift = centered.mean(axis=-1, keepdims=True)
    centered -= shift
    within = np.einsum("qcd,qcd->q", centered, centered) / (n_chains * (n_draws - 1))
    means = values[..., 0] + shift[..., 0]
    between = (means - means[:, :1]).var(axis=1, ddof=1)
    return centered, within, within * (n_draws - 1) / n_draws + between


def _rhat(values: np.ndarray) -> np.ndarray:
    _, within, pooled = _variances(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(pooled > 0, np.sqrt(pooled / within), 1.0)


def _ess(values: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimate."""
    n_quantities, n_chains, n_draws = values.shape
    centered, within, pooled = _variances(values)
    length = fft.next_fast_len(2 * n_draws, real=True)
    spectrum = fft.rfft(centered, length).view(float)
    power = np.einsum("qcf,qcf->qf", spectrum, spectrum)
    n_pairs = max((n_draws - 3) // 2, 0) + 1
    covariance = fft.irfft(power[:, ::2] + power[:, 1::2], length)[:, : 2 * n_pairs]
    covariance /= n_chains * n_draws
    correlation = 1 - (within[:, None] - covariance) / np.where(pooled > 0, pooled, 1)[:, None]
    correlation[:, 0] = 1

    pairs = correlation[:, ::2] + correlation[:, 1::2]
    ends = pairs <= 0
    ends[:, -1] = True
    stop, rows = ends.argmax(axis=1), np.arange(n_quantities)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < stop[:, None])
    next_even = correlation[rows, 2 * stop]
    next_even = np.where(pairs[rows, stop] >= 0, next_even, np.maximum(next_even, 0))
    size = n_chains * n_draws
    time = np.maximum(2 * kept.sum(axis=1) - 1 + next_even, 1 / np.log10(size))
    return np.where(pooled > 0, size / time, size)


def _tail_ess(values: np.ndarray) -> np.ndarray:
    quantiles = np.quantile(_pooled(values), [0.05, 0.95], axis=1)[..., None, None]
    return np.minimum(*(_ess(_split((values <= limit).astype(float))) for limit in quantiles))


def _rank_rhat(halves: np.ndarray, scores: np.ndarray, median: np.ndarray) -> np.ndarray:
    folded, _ = _rank_normalize(np.abs(halves - median[:, None, None]))
    return np.maximum(_rhat(scores), _rhat(folded))


def ess_and_rhat(draws: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Bulk ESS and R-hat together, for the price of one ranking less."""

    def both(values: np.ndarray) -> list[np.ndarray]:
        halves = _split(values)
        scores, median = _rank_normalize(halves)
        return [_ess(scores), _rank_rhat(halves, scores, median)]

    sizes, ratios = _per_quantity(both, draws, 2)
    return sizes, ratios


def ess(draws: ArrayLike, method: str = "bulk") -> np.ndarray:
    """Effective sample size.

    Parameters
    ----------
    draws : array-like of shape (chain, draw, ...)
        A one-dimensional array is one chain.
    method : {"bulk", "tail", "mean"}, default="bulk"
        For the ranks of the draws, for their 5% and 95% quantiles, or for their mean.

    Returns
    -------
    ndarray of shape (...)
        Always positive; the number of draws for a constant. NaN with fewer than four draws in
        a chain, or if a draw is not finite.
    """
    methods = {
        "bulk": lambda values: _ess(_rank_normalize(_split(values))[0]),
        "tail": _tail_ess,
        "mean": lambda values: _ess(_split(values)),
    }
    check_choice("method", method, methods)
    return _per_quantity(methods[method], draws)[0]


def rhat(draws: ArrayLike) -> np.ndarray:
    """Rank-normalised split R-hat: the larger of its values for location and for scale.

    Parameters
    ----------
    draws : array-like of shape (chain, draw, ...)
        A single chain is compared with itself, half against half.

    Returns
    -------
    ndarray of shape (...)
        One for a constant, and infinity for chains stuck at different values. NaN as for `ess`.
    """

    def statistic(values: np.ndarray) -> np.ndarray:
        halves = _split(values)
        return _rank_rhat(halves, *_rank_normalize(halves))

    return _per_quantity(statistic, draws)[0]


def mcse(draws: ArrayLike, method: str = "mean") -> np.ndarray:
    """Monte Carlo standard error.

    Parameters
    ----------
    draws : array-like of shape (chain, draw, ...)
    method : {"mean", "sd"}, default="mean"
        The estimate whose error is wanted.

    Returns
    -------
    ndarray of shape (...)
        Zero for a constant. NaN as for `ess`.
    """

    def of_mean(values: np.ndarray) -> np.ndarray:
        return _pooled(values).std(axis=1, ddof=1) / np.sqrt(_ess(_split(values)))

    def of_sd(values: np.ndarray) -> np.ndarray:
        squares = (values - values.mean(axis=(1, 2), keepdims=True)) ** 2
        variance = np.maximum(squares.mean(axis=(1, 2)), np.finfo(float).tiny)
        return np.sqrt(_pooled(squares).var(axis=1) / (4 * variance * _ess(_split(squares))))

    methods = {"mean": of_mean, "sd": of_sd}
    check_choice("method", method, methods)
    return _per_quantity(methods[method], draws)[0]


def bfmi(energy: ArrayLike) -> np.ndarray:
    """Estimated Bayesian fraction of missing information (E-BFMI).

    Below 0.3, fresh momenta move a chain too slowly between energy levels.

    Parameters
    ----------
    energy : array-like of shape (chain, draw)
        The Hamiltonian at each draw.

    Returns
    -------
    ndarray of shape (chain,)
        Zero for a chain whose energy never changes.
    """
    levels = np.atleast_2d(np.asarray(energy, float))
    if levels.ndim != 2:
        raise ValueError(f"energy must have shape (chain, draw); got {levels.shape}.")
    spread = levels.var(axis=1) * levels.shape[1]
    return (np.diff(levels) ** 2).sum(axis=1) / np.where(spread == 0, 1, spread)
