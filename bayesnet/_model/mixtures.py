"""Quantiles of a predictive distribution, which is an equal mixture over the draws."""

from functools import partial

import numpy as np
from scipy import special

from .likelihood import Likelihood

# Enough to shrink the bracket far below the Monte Carlo error of the mixture itself.
_BISECTIONS = 16


def quantile(
    likelihood: Likelihood, means: np.ndarray, noise: np.ndarray, level: float
) -> np.ndarray:
    """For each row of (rows, draws) `means`; `noise` is each draw's scale."""
    if likelihood.name == "poisson":
        return _count_quantile(means, level)
    distribution, inverse = special.ndtr, special.ndtri
    if likelihood.name == "student_t":
        distribution = partial(special.stdtr, likelihood.degrees_of_freedom)
        inverse = partial(special.stdtrit, likelihood.degrees_of_freedom)
    # A mixture's quantile lies among those of its components.
    components = means + noise * inverse(level)
    low, high = components.min(axis=1), components.max(axis=1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = distribution((middle[:, None] - means) / noise).mean(axis=1) < level
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def _count_quantile(rates: np.ndarray, level: float) -> np.ndarray:
    """The least count at which the distribution function reaches `level`."""
    # Markov's inequality bounds it; beyond 2**52, float64 has no whole numbers left to choose from.
    high = np.minimum(np.ceil(rates.mean(axis=1) / (1 - level)), 2.0**52)
    low = np.zeros_like(high)
    while (low < high).any():
        middle = np.floor((low + high) / 2)
        below = (special.pdtr(middle[:, None], rates).mean(axis=1) < level) & (low < high)
        low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
    return high
