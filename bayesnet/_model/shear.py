"""Coordinates that lengthen a sampler's step.

The step is set by a few stiff directions: those that move the constant and the main effects of the
outputs. They turn as the weights move, so no fixed metric follows them. But the skip path can
cancel them. For one output, let a be its standard normal coordinates along a few directions, B the
outputs of those directions for each row, W the rows' curvatures of the log likelihood, and g the
outputs of everything else. Samplers move z in the place of a, where

    a = offset + L z - L L B'W g,    L L = (B'W B + I)^-1.

Given the other weights, z is then roughly standard normal whatever they are. The Jacobian is
constant, so the posterior is the same for any B, W and offset.

If the skip path has a learned scale r, its weights are w = R a, where R is diagonal, with r for
each direction but that of the bias. Their precision is then B'W B + R^-2. Let U take that to the
identity at r = 1, and to a diagonal matrix D^-2 at any r. Then, for a rotation Q,

    w = U (D Q z + D D (offset - U'B'W g)).

The Jacobian is det D / det R, up to a constant.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Rescaling:
    """How a shear follows the learned scale of the skip path."""

    coordinate: int  # of that scale, in a position
    n_fixed: int  # the first directions, which do not have it: the bias's, if there is one
    axes: np.ndarray  # (k, m, m): U
    shares: np.ndarray  # (k, m): the part of each axis's precision that the scale's prior gives

    @property
    def is_scaled(self) -> np.ndarray:
        return np.arange(self.shares.shape[1]) >= self.n_fixed

    def diagonals(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of R and D, for each draw."""
        scale = draws[..., self.coordinate, None, None].astype(float)
        return scale**self.is_scaled, (1 + self.shares * (scale**-2 - 1)) ** -0.5


@dataclass(frozen=True)
class Shear:
    """For m directions and k outputs. csrc/network/shear.hpp applies it."""

    start: int  # where the (coordinates, k) matrix of the last biases and the skip path begins
    basis: np.ndarray  # (m, coordinates), orthonormal
    curvatures: np.ndarray  # (k, rows)
    offset: np.ndarray  # (k, m)
    response: np.ndarray  # (k, m, m): L - L L, as the outputs that are weighed include z's own
    covariance: np.ndarray  # (k, m, m): L L
    rescaling: Rescaling | None = None  # With one, those two are Q - U' and U'.

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.basis.shape[1] * len(self.curvatures))

    # Positions may have leading axes. Unlike BLAS, einsum rounds alike however many there are, and
    # however many threads.

    def along(self, positions: np.ndarray) -> np.ndarray:
        matrices = positions[..., self.span].reshape(
            *positions.shape[:-1], -1, len(self.curvatures)
        )
        by_output = np.ascontiguousarray(matrices.swapaxes(-1, -2), float)
        return np.einsum("mc,...kc->...km", self.basis, by_output)

    def moved(self, positions: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        moved, steps = positions.copy(), np.einsum("mc,...km->...kc", self.basis, amounts)
        moved[..., self.span] += steps.swapaxes(-1, -2).reshape(*positions.shape[:-1], -1)
        return moved

    def _cancelled(self, directions: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        weighed = (self.curvatures * outputs[..., : len(self.curvatures), :]).astype(float)
        weighed = np.einsum("mr,...kr->...km", directions.astype(float), weighed)
        return _times(self.covariance, weighed)

    def to_plain(
        self, positions: np.ndarray, draws: np.ndarray, directions: np.ndarray, outputs: np.ndarray
    ) -> np.ndarray:
        """`directions` is B'. `draws` and (..., k, rows) `outputs` are as if these were plain."""
        along = self.along(positions)
        change = self.offset + _times(self.response, along) - self._cancelled(directions, outputs)
        if self.rescaling:
            scales, widths = self.rescaling.diagonals(draws)
            change += _times(self.covariance, along - along / scales)
            turned = _times(self.response + self.covariance, along)
            change = widths**2 * change + (widths - widths**2) * turned
            change = _times(self.rescaling.axes, change) / scales
        return self.moved(positions, change)

    @classmethod
    def around(
        cls,
        start: int,
        basis: np.ndarray,
        directions: np.ndarray,
        curvatures: np.ndarray,
        positions: np.ndarray,
        outputs: np.ndarray,
    ) -> tuple[Self, list[np.ndarray]]:
        """The shear that is centred on some plain positions, and those positions in it.

        `outputs` is theirs, as (positions, k, rows).
        """
        precise, identity = directions.astype(float), np.eye(len(basis))
        values, vectors = np.linalg.eigh([(precise * w) @ precise.T + identity for w in curvatures])
        root, inverse_root, covariance = (
            coarse(vectors * values[:, None] ** power @ vectors.swapaxes(1, 2))
            for power in (-0.5, 0.5, -1)
        )
        shear = cls(start, basis, curvatures, np.empty(0), root - covariance, covariance)
        along = shear.along(positions)
        others = outputs - np.einsum("mr,pkm->pkr", precise, along)
        totals = along + shear._cancelled(directions, others)
        offset = totals.mean(axis=0)
        sheared = np.einsum("kmj,pkj->pkm", inverse_root, totals - offset)
        return replace(shear, offset=offset), list(shear.moved(positions, sheared - along))

    @classmethod
    def rescaled_around(
        cls,
        start: int,
        basis: np.ndarray,
        directions: np.ndarray,
        curvatures: np.ndarray,
        positions: np.ndarray,
        outputs: np.ndarray,
        draws: np.ndarray,
        coordinate: int,
        n_fixed: int,
    ) -> tuple[Self, list[np.ndarray]]:
        """As `around`, for a skip path whose learned scale is at `coordinate` of `draws`."""
        # The Jacobian rests on U, which therefore cannot be rounded.
        precise = directions.astype(float)
        gram = np.array([np.einsum("mr,jr->mj", precise * w, precise) for w in curvatures])
        precision = gram + np.eye(len(basis))
        rescaling = Rescaling(coordinate, n_fixed, *_axes_and_shares(precision, n_fixed))
        values, vectors = np.linalg.eigh(precision)
        rotation = (
            vectors * values.clip(1)[:, None] ** 0.5 @ vectors.swapaxes(1, 2) @ rescaling.axes
        )
        back, turn = (
            np.ascontiguousarray(each.swapaxes(1, 2)) for each in (rescaling.axes, rotation)
        )
        shear = cls(start, basis, curvatures, np.empty(0), turn - back, back, rescaling)
        along, (scales, widths) = shear.along(positions), rescaling.diagonals(draws)
        of_rows, of_prior = shear._cancelled(directions, outputs), _times(back, along / scales)
        # The prior's pull is mostly noise along an axis that the rows say little about, and grows
        # as the scale shrinks. Noise in the offset would tie the scale to z, so it is shrunk away.
        trust = (1 - rescaling.shares) * widths**2
        offset = of_rows.mean(axis=0) + (trust * of_prior).sum(axis=0) / (1 + trust.sum(axis=0))
        sheared = _times(rotation, widths * (of_rows + of_prior - offset))
        return replace(shear, offset=offset), list(shear.moved(positions, sheared - along))


def _axes_and_shares(precision: np.ndarray, n_fixed: int) -> tuple[np.ndarray, np.ndarray]:
    """By blocks, so that the first axes move the bias alone.

    Any rounding in their other entries would be divided by the square of the learned scale, and
    make a chain diverge as that passes near zero.
    """
    fixed, scaled = slice(n_fixed), slice(n_fixed, None)
    of_fixed, coupling = precision[:, fixed, fixed], precision[:, fixed, scaled]
    slopes = np.linalg.solve(of_fixed, coupling)
    values, vectors = np.linalg.eigh(
        precision[:, scaled, scaled] - coupling.swapaxes(1, 2) @ slopes
    )
    values = values.clip(1)  # The prior alone gives that much.
    axes, shares = np.zeros_like(precision), np.zeros(precision.shape[:2])
    axes[:, fixed, fixed] = np.linalg.inv(np.linalg.cholesky(of_fixed)).swapaxes(1, 2)
    axes[:, scaled, scaled], shares[:, scaled] = vectors * values[:, None] ** -0.5, 1 / values
    axes[:, fixed, scaled] = -slopes @ axes[:, scaled, scaled]
    return axes, shares


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each output."""
    return np.einsum("kmj,...kj->...km", matrices, vectors)


def coarse(values: np.ndarray) -> np.ndarray:
    """Rounding to float32 keeps the rounding of one BLAS thread count or another out of a chain."""
    return values.astype(np.float32).astype(float)
