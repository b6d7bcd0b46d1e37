"""Predictions for training rows as if the fit had not seen them, from the draws in hand."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..chunk import Chunk
from ..data import Data
from ..response import Response


@dataclass(frozen=True)
class LeftOut:
    """A draw is weighted by one over its likelihood of what is left out (Gelfand et al. 1992)."""

    rows: Data
    chunks: Callable[[], Iterable[Chunk]]  # Each call goes through the rows.
    shares: np.ndarray  # (rows, draws): the weights, which sum to one in each row
    counts: np.ndarray  # each row's weight; together, the independent rows that they are worth
    is_exact: bool  # whether the draws that have a share really did not see the row
    is_optimistic: bool = False  # whether the predictions are known to look too good
    observed_mean: float = math.nan  # of y in all the training rows, of which these are a sample
    _mapped: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def response(self) -> Response:
        return self.rows.response

    def map(self, function: Callable[[Chunk], np.ndarray]) -> np.ndarray:
        """Join what `function` gives for each chunk of the rows."""
        return np.concatenate([function(chunk) for chunk in self.chunks()])

    def map_once(self, name: str, function: Callable[[Chunk], np.ndarray]) -> np.ndarray:
        """As `map`, but a later call with this name gets the same result."""
        if name not in self._mapped:
            self._mapped[name] = self.map(function)
        return self._mapped[name]

    def average(self, rows: slice, values: np.ndarray) -> np.ndarray:
        """From (rows, draws) to (rows,)."""
        return (self.shares[rows] * values).sum(axis=1, dtype=float)

    def log_mean(self, log_densities: Callable[[Chunk], np.ndarray]) -> np.ndarray:
        """Each row's log predictive density, from its (draws, rows) ones."""

        def of_chunk(chunk: Chunk) -> np.ndarray:
            logs = log_densities(chunk).T
            largest = logs.max(axis=1)
            mean = self.average(chunk.rows, np.exp(logs - largest[:, None]))
            return largest + np.log(mean + 1e-300)

        return self.map(of_chunk)


def importance_shares(log_ratios: np.ndarray) -> np.ndarray:
    """From (units, draws) logarithms, which it overwrites, to weights that sum to one."""
    log_ratios -= np.nan_to_num(log_ratios, copy=False).max(axis=1, keepdims=True)
    shares = np.exp(log_ratios, out=log_ratios)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares.astype(np.float32)
