"""The distinct values of y, from which everything about its warp is derived."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ..._memory import chunks
from ..data import repeats_of

# Values that are this close, relative to their size, differ only by rounding.
ROUNDING = 1e-14
# A value is a tie, with a probability of its own, if it has this share of the weight and recurs
# this often. Rarer ones cannot draw the noise onto themselves.
_TIED_SHARE, _TIED_REPEATS = 0.025, 8


def normal_scores(weights: np.ndarray) -> np.ndarray:
    """Where values, in order and with these weights, would lie if they were normal."""
    shares = weights / weights.sum()
    return special.ndtri((shares.cumsum() - shares / 2).clip(1e-9, 1 - 1e-9))


@dataclass(frozen=True)
class Tally:
    """A row of weight k adds to it what k copies would."""

    values: np.ndarray  # in order
    weights: np.ndarray
    repeats: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, weights: np.ndarray) -> Self:
        values, index = np.unique(y[weights > 0], return_inverse=True)
        is_new = np.append(True, np.diff(values / 2) > ROUNDING * np.abs(values[1:] / 2))
        index = np.cumsum(is_new)[index] - 1
        totals = (np.bincount(index, each[weights > 0]) for each in (weights, repeats_of(weights)))
        return cls(values[is_new], *totals)

    def only(self, chosen: np.ndarray) -> "Tally":
        return Tally(self.values[chosen], self.weights[chosen], self.repeats[chosen])

    def quantile(self, level: float) -> float:
        # The margin keeps rounding from choosing between two values.
        shares = np.cumsum(self.weights) / self.weights.sum()
        return float(self.values[np.searchsorted(shares, level - 1e-9)])

    def ties(self, y: np.ndarray, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Which values are ties. Zero needs no share, as it is a bound wherever it recurs."""
        is_common = self.weights >= (_TIED_SHARE - 1e-9) * self.weights.sum()
        is_common[[0, -1]] |= self.values[[0, -1]] == 0
        is_tie = is_common & (self.repeats >= _TIED_REPEATS)
        # Without a probability of its own, one common row would be squeezed into a spike.
        stands_out = self.repeats >= _TIED_REPEATS * np.median(self.repeats)
        for index in np.flatnonzero(is_tie & ~stands_out):
            holds_it = np.isclose(y, self.values[index], 4 * ROUNDING, 0)
            is_tie[index] = not _are_copies(inputs, holds_it & (weights > 0), weights > 0)
        return is_tie


def _are_copies(inputs: np.ndarray, chosen: np.ndarray, counted: np.ndarray) -> bool:
    """Whether the chosen rows, and no others, have one set of inputs.

    Such rows say that those inputs give that y, and not that y tends to take that value. In a small
    table of heavy rows, every value would otherwise be a tie.
    """
    first = inputs[chosen.argmax()]
    return all(
        np.array_equal((inputs[rows] == first).all(axis=1) & counted[rows], chosen[rows])
        for rows in chunks(*inputs.shape)
    )
