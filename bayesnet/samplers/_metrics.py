"""Metrics, and their estimation from a window of warm-up draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from .._memory import require_memory

_MOST_DIRECTIONS = 32
# Beyond this many parameters, a full matrix takes more steps to learn than anyone would wait for,
# each of them slow.
LARGEST_FULL_MATRIX = 500


def _nothing() -> np.ndarray:
    return np.empty(0, np.float32)


@dataclass(frozen=True)
class Metric:
    """A factor C such that C C' estimates the posterior covariance.

    C = diag(scale) M, where M is `factor` if there is one, else I + basis' diag(stretch) basis.
    """

    scale: np.ndarray
    factor: np.ndarray = field(default_factory=_nothing)  # lower triangular
    basis: np.ndarray = field(default_factory=_nothing)  # orthonormal rows
    stretch: np.ndarray = field(default_factory=_nothing)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def astype(self, dtype: np.dtype) -> "Metric":
        arrays = self.scale, self.factor, self.basis, self.stretch
        return Metric(*(np.ascontiguousarray(array, dtype) for array in arrays))

    @cached_property
    def typical_scale(self) -> float:
        """The median scale, from an even sample of the coordinates."""
        sample = np.sort(self.scale[:: len(self.scale) // 64 + 1])
        return float(sample[len(sample) // 2])

    def color(self, white: np.ndarray) -> np.ndarray:
        """C times a vector."""
        return self.scale * (self.factor @ white if self.factor.size else self._stretched(white))

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """C' times a vector."""
        scaled = self.scale * gradient
        return scaled @ self.factor if self.factor.size else self._stretched(scaled)

    def _stretched(self, vector: np.ndarray) -> np.ndarray:
        if not self.stretch.size:
            return vector
        return vector + (self.stretch * (self.basis @ vector)) @ self.basis


def _deviations(draws: np.ndarray, previous: Metric) -> np.ndarray:
    """Each coordinate's deviation, keeping of its change only what stands out from the noise.

    In a short window most differences between coordinates are chance, and following them costs
    more than it gains. The window's two halves show how large chance is.
    """
    half, scale = len(draws) // 2, previous.scale.astype(float)
    whole, early, late = (
        np.log(np.maximum(part.std(axis=0) / scale, 1e-100))
        for part in (draws, draws[:half], draws[half:])
    )
    moved = np.minimum(early, late) > -200
    if not moved.any():
        return scale
    noise, common = np.mean((early - late)[moved] ** 2) / 4, np.median(whole[moved])
    departure = np.where(moved, whole - common, 0)
    # Breiman's (1995) garrote, with its threshold at two standard errors.
    return scale * np.exp(
        common + departure * np.maximum(1 - 4 * noise / (departure**2 + 1e-300), 0)
    )


def _diagonal(draws: np.ndarray, gradients: np.ndarray, previous: Metric) -> Metric:
    return Metric(_deviations(draws, previous))


def _gradient_diagonal(draws: np.ndarray, gradients: np.ndarray, previous: Metric) -> Metric:
    """The scaling that brings draws and gradients closest to a standard normal's, as in nutpie."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    usable = np.isfinite(scale) & (scale > 0)
    return Metric(np.where(usable, scale.clip(1e-10, 1e10), previous.scale))


def _dense(draws: np.ndarray, gradients: np.ndarray, previous: Metric) -> Metric:
    n_draws, size = draws.shape
    scale = _deviations(draws, previous)
    standard = (draws - draws.mean(axis=0)) / scale
    correlation = standard.T @ standard / n_draws
    # Ledoit and Wolf's (2004) intensity assumes independent draws, so it gets a floor that grows
    # as the draws become too few to span the space.
    total = np.vdot(correlation, correlation)
    noise = (np.mean(np.sum(standard**2, axis=1) ** 2) - total) / n_draws
    signal = total - np.trace(correlation) ** 2 / size
    intensity = np.clip(noise / signal if signal > 0 else 1, (size / (size + n_draws)) ** 2, 1)
    correlation *= 1 - intensity
    correlation[np.diag_indices(size)] += intensity
    return Metric(scale, np.linalg.cholesky(correlation))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """A power of a symmetric matrix whose eigenvalues are at least one, but for rounding."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1) ** exponent) @ vectors.T


def _low_rank(draws: np.ndarray, gradients: np.ndarray, previous: Metric) -> Metric:
    """The gradient-based diagonal, corrected along the directions it fits worst, as in nutpie."""
    scale = _gradient_diagonal(draws, gradients, previous).scale
    positions = (draws - draws.mean(axis=0)) / scale
    forces = (gradients - gradients.mean(axis=0)) * scale
    span = linalg.orth(np.vstack([positions, forces]).T)
    if not span.size:
        return Metric(scale)
    spread, curvature = (
        np.eye(span.shape[1]) + projected.T @ projected / 1e-5
        for projected in (positions @ span, forces @ span)
    )
    # The geometric mean of the covariance of the draws and the inverse of that of the gradients.
    root, inverse_root = _power(curvature, 0.5), _power(curvature, -0.5)
    values, vectors = np.linalg.eigh(
        inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    )
    values = values.clip(1e-12)
    misfit = np.abs(np.log2(values))
    kept = np.argsort(-misfit)[: min(np.sum(misfit > 1), _MOST_DIRECTIONS)]
    return Metric(scale, basis=(span @ vectors[:, kept]).T, stretch=np.sqrt(values[kept]) - 1)


ESTIMATORS: dict[str, Callable[[np.ndarray, np.ndarray, Metric], Metric]] = {
    "diag": _diagonal,
    "gradient_diag": _gradient_diagonal,
    "dense": _dense,
    "low_rank": _low_rank,
}
METRICS = ("unit", *ESTIMATORS)


def check_dense_fits(size: int, n_chains: int) -> None:
    # Each chain keeps a float64 factor at most, and estimating one takes three more matrices.
    require_memory(
        4 * n_chains * 8 * size**2,
        f"A dense metric over {size:,} parameters",
        "Use metric='low_rank', 'diag' or 'unit', or a smaller model.",
    )
