"""How a row's cells stand for a network's inputs.

A cell holds a number, which is one input, or the index of a category, which stands for a 0/1 input
for each of its column's categories. So a row takes as much memory and time with ten thousand
categories as with two. csrc/network/coding.hpp is its twin.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

# Standardised inputs are cut off here, far enough inside float32's range to survive a network.
LARGEST_INPUT = 1e15
UNKNOWN = -1  # A cell with a negative index is a blend of its column's categories.
_MOST_NARROW, MOST_IN_A_BATCH = 1000, 250  # categories in a column


def standardize(values: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return ((values - mean) / scale).clip(-LARGEST_INPUT, LARGEST_INPUT)


@dataclass(frozen=True, eq=False)
class Coding:
    counts: np.ndarray  # each cell's categories, or zero for a number
    fill: np.ndarray  # each input's typical value
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def plain(cls, n_inputs: int) -> Self:
        """For numbers that are standardised already."""
        zeros = np.zeros(n_inputs)
        return cls(zeros.astype(int), zeros, zeros, zeros + 1)

    @property
    def n_inputs(self) -> int:
        return len(self.mean)

    @property
    def widths(self) -> np.ndarray:
        """The inputs of each cell."""
        return np.maximum(self.counts, 1)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each cell's first input."""
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def categorical(self) -> list[int]:
        """The cells that hold categories."""
        return np.flatnonzero(self.counts).tolist()

    @property
    def is_wide(self) -> np.ndarray:
        """The cells with so many categories that nothing may spread them out for many rows."""
        return self.counts > _MOST_NARROW

    @property
    def is_sparse(self) -> np.ndarray:
        """The cells with so many categories that a minibatch holds few of them."""
        return self.counts > MOST_IN_A_BATCH

    def span(self, cell: int) -> slice:
        return slice(self.starts[cell], self.starts[cell] + max(self.counts[cell], 1))

    @cached_property
    def cell_mean(self) -> np.ndarray:
        return np.where(self.counts, 0, self.mean[self.starts])

    @cached_property
    def cell_scale(self) -> np.ndarray:
        return np.where(self.counts, 1, self.scale[self.starts])

    @cached_property
    def levels(self) -> np.ndarray:
        """(3, inputs): each one, standardised, when its category is off, on and unknown."""
        return standardize(np.array(np.broadcast_arrays(0, 1, self.fill)), self.mean, self.scale)

    def cells(self, values: np.ndarray) -> "Cells":
        return Cells(self, standardize(values, self.cell_mean, self.cell_scale))

    def only(self, is_kept: np.ndarray) -> Self:
        """Of some of the cells."""
        inputs = is_kept.repeat(self.widths)
        per_input = self.fill[inputs], self.mean[inputs], self.scale[inputs]
        return type(self)(self.counts[is_kept], *per_input)


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows as a network takes them."""

    coding: Coding
    values: np.ndarray  # standardised, as (rows, cells) or, if they differ, (draws, rows, cells)

    def __len__(self) -> int:
        return self.values.shape[-2]

    def __getitem__(self, rows: slice | np.ndarray) -> "Cells":
        return Cells(self.coding, self.values[..., rows, :])

    def dense(self) -> np.ndarray:
        """With an input in each column."""
        coding = self.coding
        if not coding.counts.any():
            return self.values
        inputs = self.values.repeat(coding.widths, axis=-1)
        for cell in coding.categorical:
            span, codes = coding.span(cell), self.values[..., [cell]]
            off, on, unknown = coding.levels[:, span]
            known = np.where(codes == np.arange(len(on)), on, off)
            inputs[..., span] = np.where(codes < 0, unknown, known)
        return inputs
