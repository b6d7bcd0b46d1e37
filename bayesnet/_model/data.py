"""Encoded training rows."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from .._memory import CHUNK_VALUES, chunks, require_memory
from .coding import Cells, Coding
from .hashing import mixed
from .response import Response


def extremes(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's least and greatest value in the rows that carry weight, ignoring NaN."""
    low, high = np.full((2, values.shape[1]), np.nan)
    for rows in chunks(*values.shape):
        block = values[rows][weights[rows] > 0]
        low = np.fmin(low, np.fmin.reduce(block, axis=0, initial=np.nan))
        high = np.fmax(high, np.fmax.reduce(block, axis=0, initial=np.nan))
    return low, high


def measure(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's weighted mean and deviation, ignoring NaN, and whether it is constant.

    Columns are first mapped onto [-1, 1], so that neither a huge offset nor an extreme magnitude
    costs precision. A constant column's deviation is given as its size, or one.
    """
    parts, n_columns = list(chunks(*values.shape)), values.shape[1]
    low, high = extremes(values, weights)
    middle, reach = np.nan_to_num(low / 2 + high / 2), np.nan_to_num(high / 2 - low / 2)
    # Values that differ only by rounding, such as 0.3 and 0.1 + 0.2, are one value.
    constant = reach <= np.maximum(np.finfo(float).eps * np.abs(middle), 1e-300)
    reach[constant] = 1

    total, first, second = np.zeros((3, n_columns))
    for rows in parts:
        block = (np.where(weights[rows, None] > 0, values[rows], middle) - middle) / reach
        counted = ~np.isnan(block) & (weights[rows, None] > 0)
        block[~counted] = 0
        total += np.einsum("r,rc->c", weights[rows], counted)
        first += np.einsum("r,rc->c", weights[rows], block)
        second += np.einsum("r,rc,rc->c", weights[rows], block, block)
    total[total == 0] = 1
    mean = np.where(constant, 0, first / total)
    deviation = reach * np.sqrt(np.maximum(second / total - mean**2, 1e-16))
    deviation = np.where(constant, np.maximum(np.abs(middle), 1), deviation)
    return middle + reach * mean, deviation, constant


def digest(arrays: Iterable[np.ndarray]) -> str:
    """Identify values, whatever their precision and layout."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(np.ascontiguousarray(np.where(np.isnan(array), np.nan, array), float).data)
    return hasher.hexdigest()


@dataclass(frozen=True)
class Data:
    """`values` may be the user's own array or memory map, so it is standardised only when read."""

    values: np.ndarray  # (rows, cells), float32 or float64
    coding: Coding
    responses: tuple[Response, ...]  # one for each head
    samples_evenly: bool = False  # as releases up to 0.3.0 did, whose fits keep to that

    def __len__(self) -> int:
        return len(self.values)

    @property
    def response(self) -> Response:
        """That of a lone target."""
        (response,) = self.responses
        return response

    @cached_property
    def row_weights(self) -> np.ndarray:
        """What each row counts for in describing X: the most that it does for any target."""
        return reduce(np.maximum, (response.row_weights for response in self.responses))

    @cached_property
    def counts(self) -> np.ndarray:
        """The observations that each row stands for."""
        return reduce(np.maximum, (response.count for response in self.responses))

    @property
    def outcomes(self) -> np.ndarray:
        """A number for each row, which is the same where all the targets are."""
        first, *others = (field for response in self.responses for field in response.fields)
        for field in others:
            first = pd.factorize(pd.factorize(first)[0] * len(self) + pd.factorize(field)[0])[0]
        return first

    def only(self, target: int) -> "Data":
        return replace(self, responses=(self.responses[target],))

    def reweighted(self, factors: np.ndarray) -> "Data":
        return replace(self, responses=tuple(each.reweighted(factors) for each in self.responses))

    def cells(self, rows: slice | np.ndarray = slice(None)) -> Cells:
        return self.coding.cells(self.values[rows])

    def inputs(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Dense, as torch needs them."""
        n_rows, n_inputs = len(self.row_weights[rows]), self.coding.n_inputs
        if n_rows * n_inputs > 64 * CHUNK_VALUES:
            require_memory(
                20 * n_rows * n_inputs,
                f"X, as the {n_rows:,} dense rows of {n_inputs:,} inputs that torch needs,",
                "Use fewer categories, or a Bayesian estimator with its built-in network.",
            )
        return self.cells(rows).dense()

    def take(self, rows: np.ndarray) -> "Data":
        responses = tuple(response.take(rows) for response in self.responses)
        return replace(self, values=np.asarray(self.values[rows]), responses=responses)

    def sample(self, count: int, row_weights: np.ndarray | None = None) -> np.ndarray:
        """Up to `count` of the rows that carry weight, here or in `row_weights`."""
        row_weights = self.row_weights if row_weights is None else row_weights
        return (evenly_spaced if self.samples_evenly else random_sample)(row_weights, count)


def random_sample(weights: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the rows that carry weight, in order, and the same ones at every call.

    Even spaces would fall in step with any table whose rows take turns.
    """
    rows = np.flatnonzero(weights)
    if len(rows) <= count:
        return rows
    lots = mixed(np.arange(len(rows), dtype=np.uint64))
    return rows[np.sort(np.argpartition(lots, count)[:count])]


def sample_by_weight(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` rows, and their weights in the sample, as if each stood for that many copies.

    If that is all the rows, they keep their own. Otherwise each has the times that it was drawn.
    """
    rows = np.flatnonzero(weights)
    if len(rows) <= count:
        return rows, weights[rows]
    rows, times = np.unique(draw_by_weight(weights, count), return_counts=True)
    return rows, times * 1.0


def draw_by_weight(weights: np.ndarray, count: int) -> np.ndarray:
    """Exactly `count` rows, each about as often as its weight says, and the same at every call."""
    rows = np.flatnonzero(weights)
    shuffled = rows[np.argsort(mixed(np.arange(len(rows), dtype=np.uint64)))]
    ends = np.cumsum(weights[shuffled])
    return shuffled[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])]


def evenly_spaced(weights: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` evenly spaced rows, of those that carry weight."""
    rows = np.flatnonzero(weights)
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]


def repeats_of(weights: np.ndarray) -> np.ndarray:
    """How many rows each one stands for: its weight if all are whole numbers, and otherwise one."""
    return weights if (weights % 1 == 0).all() else np.sign(weights)
