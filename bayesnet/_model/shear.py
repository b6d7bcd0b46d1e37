"""Coordinates that lengthen a sampler's step.

The step is set by a few stiff directions: those that move the constant and the main effects of the
outputs. They turn as the weights move, so no fixed metric follows them. But the skip path can
cancel them. For one output, let a be its standard normal coordinates along a few directions, B the
outputs of those directions for each row, W the rows' curvatures of the log likelihood, and g the
outputs of everything else. Samplers move z in the place of a, where

    a = offset + L z - L L B'W g,    L L = (B'W B + I)^-1.

Given the other weights, z is then roughly standard normal whatever they are. The Jacobian is
constant, so the posterior is the same for any B, W and offset.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Shear:
    """For m directions and k outputs. csrc/network/shear.hpp applies it."""

    start: int  # where the (coordinates, k) matrix of the last biases and the skip path begins
    basis: np.ndarray  # (m, coordinates), orthonormal
    curvatures: np.ndarray  # (k, rows)
    offset: np.ndarray  # (k, m)
    response: np.ndarray  # (k, m, m): L - L L, as the outputs that are weighed include z's own
    covariance: np.ndarray  # (k, m, m): L L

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
        return np.einsum("kmj,...kj->...km", self.covariance, weighed)

    def to_plain(
        self, positions: np.ndarray, directions: np.ndarray, outputs: np.ndarray
    ) -> np.ndarray:
        """`directions` is B', and `outputs` is (..., k, rows) at `positions` as if plain."""
        response = np.einsum("kmj,...kj->...km", self.response, self.along(positions))
        return self.moved(positions, self.offset + response - self._cancelled(directions, outputs))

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


def coarse(values: np.ndarray) -> np.ndarray:
    """Rounding to float32 keeps the rounding of one BLAS thread count or another out of a chain."""
    return values.astype(np.float32).astype(float)
