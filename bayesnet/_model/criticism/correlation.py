"""How the noise of several targets of any kind goes together, in normal scores."""

import numpy as np
from scipy import special

_RESOLUTION = 1e-3  # of a place, which is a share of a few hundred draws
_GRID = np.linspace(-1, 1, 2001)
_LEAST_VARIANCE = 1e-3  # along any axis, which keeps the matrix positive definite


def noise_correlations(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From two random readings of each row's place in its left-out predictive distribution.

    All three are (rows, targets), and a count is zero where the target was not measured. A tie or
    a censored value leaves its place open, which weakens any correlation. By Mehler's formula, a
    true correlation r shows as the sum of a[k] b[k] r**k, where a and b are the Hermite
    coefficients of one reading of each target in the other.
    """
    shares = counts / np.maximum(counts.sum(axis=0), 1e-9)
    one, other = (_standard_scores(each, shares) for each in (first, second))
    # Each pair is judged on the rows that have both, and on one row of no correlation.
    own, others = (np.sqrt(counts) * each for each in (one, other))
    squares = (own**2 + others**2).T @ (counts > 0) / 2 + counts.max(axis=1).mean()
    observed = (own.T @ others + others.T @ own) / 2 / np.sqrt(squares * squares.T)
    polynomials = np.array([one, (one**2 - 1) / 2**0.5, (one**3 - 3 * one) / 6**0.5])
    coefficients = np.einsum("rt,krt->tk", shares * other, polynomials)
    found, powers = np.empty_like(observed), _GRID ** np.arange(1, 4)[:, None]
    for target, row in enumerate(observed):
        shown = (coefficients[target] * coefficients) @ powers
        # Among the correlations that would show alike, the least is taken.
        found[target] = _GRID[(np.abs(shown - row[:, None]) + 0.05 * np.abs(_GRID)).argmin(axis=1)]
    found = (found + found.T) / 2
    np.fill_diagonal(found, 1)
    values, vectors = np.linalg.eigh(found)
    found = vectors * np.maximum(values, _LEAST_VARIANCE) @ vectors.T
    return found / np.sqrt(np.outer(found.diagonal(), found.diagonal()))


def _standard_scores(places: np.ndarray, shares: np.ndarray) -> np.ndarray:
    scores = special.ndtri(places.clip(_RESOLUTION, 1 - _RESOLUTION))
    scores -= (shares * scores).sum(axis=0)
    return scores / np.sqrt((shares * scores**2).sum(axis=0) + 1e-9)
