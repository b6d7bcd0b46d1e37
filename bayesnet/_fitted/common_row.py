"""Numbers that many rows hold together, as the zeros of an idle account or a form's defaults."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._model.hashing import keys_of
from .._model.sets import fewest_in_populous


@dataclass(frozen=True)
class CommonRow:
    """A gap among them most likely hides one more, which no correlation of columns can tell."""

    values: np.ndarray
    shares: np.ndarray  # of the rows that hold each value
    excess: float  # the share that hold them all, less what independent columns would give

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> Self | None:
        _, firsts, index = np.unique(keys_of(values), return_index=True, return_inverse=True)
        counts = np.bincount(index)  # not weights, or a compact model could keep one person's row
        if values.shape[1] < 2 or counts.max() < fewest_in_populous(len(values)):
            return None
        common = values[firsts[counts.argmax()]]
        shares = np.average(values == common, axis=0, weights=weights)
        excess = np.average(index == counts.argmax(), weights=weights) - shares.prod()
        return cls(common, shares, float(excess)) if excess > 0 else None

    def chances(self, values: np.ndarray, is_given: np.ndarray) -> np.ndarray:
        """That each row is this one, by Bayes' rule from the values that it does have."""
        by_chance = np.where(is_given, self.shares, 1).prod(axis=1)
        # A column may come in either precision.
        agrees = (np.isclose(values, self.values, 1e-6, 1e-6) | ~is_given).all(axis=1)
        return agrees * is_given.any(axis=1) * self.excess / (self.excess + by_chance)
