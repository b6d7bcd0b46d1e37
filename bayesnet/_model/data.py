"""Encoded training rows."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

# Standardised inputs are cut off here, far enough inside float32's range to survive a network.
LARGEST_INPUT = 1e15


def standardize(values: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return ((values - mean) / scale).clip(-LARGEST_INPUT, LARGEST_INPUT)


def digest(arrays: Iterable[np.ndarray]) -> str:
    """Identify values, whatever their precision and layout."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(np.ascontiguousarray(np.where(np.isnan(array), np.nan, array), float).data)
    return hasher.hexdigest()


@dataclass(frozen=True)
class Data:
    """`values` may be the user's own array or memory map, so it is standardised only when read."""

    values: np.ndarray  # (rows, inputs), float32 or float64
    mean: np.ndarray
    scale: np.ndarray
    targets: np.ndarray  # as the likelihood sees them
    weights: np.ndarray
    observed: np.ndarray  # y before standardising, or the index of its class

    def __len__(self) -> int:
        return len(self.values)

    def inputs(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        return standardize(self.values[rows], self.mean, self.scale)

    def take(self, rows: np.ndarray) -> "Data":
        per_row = self.targets[rows], self.weights[rows], self.observed[rows]
        return Data(np.asarray(self.values[rows]), self.mean, self.scale, *per_row)

    def spread_rows(self, count: int) -> np.ndarray:
        """Up to `count` evenly spaced rows, of those that carry weight."""
        rows = np.flatnonzero(self.weights)
        return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]
