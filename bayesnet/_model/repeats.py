"""Rows with identical values, and whether chance alone would have made them so."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .data import Data, repeats_of

# A row is repeated on purpose if it has this many times the twins that chance would give it.
_BEYOND_CHANCE = 10
_NEGLIGIBLE = 1e-4  # twins by chance


@dataclass(frozen=True)
class Repeats:
    """Each array has an entry for each row. A whole-number weight counts as that many rows."""

    groups: np.ndarray  # the same for identical rows
    sizes: np.ndarray  # of the row's group
    by_chance: np.ndarray  # the twins that it would have if the columns were independent

    @classmethod
    def of(cls, data: Data, with_y: bool = False, weights: np.ndarray | None = None) -> Self:
        counts = repeats_of(data.response.count) if weights is None else weights
        groups, by_chance = np.zeros(len(data), np.int64), np.full(len(data), counts.sum())
        columns = _without_one_hot(data.values.T, counts > 0)
        for column in (each for part in ([data.response.y] * with_y, columns) for each in part):
            codes, distinct = pd.factorize(column)
            by_chance *= (np.bincount(codes, counts) / counts.sum())[codes]
            groups, found = pd.factorize(groups * len(distinct) + codes)
            if len(found) == len(data) and (counts.max() <= 1 or by_chance.max() < _NEGLIGIBLE):
                break
        return cls(groups, np.bincount(groups, counts)[groups], by_chance)

    def beyond_chance(self, factor: float = _BEYOND_CHANCE) -> np.ndarray:
        return self.sizes - 1 > factor * self.by_chance

    def units(self) -> np.ndarray:
        """As `groups`, but rows that are alike only by chance stay apart."""
        alone = len(self.groups) + np.arange(len(self.groups))
        return np.where(self.beyond_chance(), self.groups, alone)

    def discounts(self, correlation: float) -> np.ndarray:
        """What each row is worth if the noise within a group has this correlation (Kish 1965)."""
        return 1 / (1 + np.maximum(self.sizes - 1, 0) * correlation)


def _without_one_hot(columns: Iterable[np.ndarray], is_counted: np.ndarray) -> Iterator[np.ndarray]:
    """Neighbouring 0/1 columns that are never on together stand for one column of categories."""
    merged = np.zeros(len(is_counted), int)
    for index, column in enumerate(map(np.ascontiguousarray, columns), start=1):
        counted = column[is_counted]
        is_on = (column == counted.max()) & is_counted
        if not (is_on[is_counted] | (counted == counted.min())).all():
            yield column
            continue
        if merged[is_on].any():
            yield merged
            merged = np.zeros_like(merged)
        merged[is_on] = index
    yield merged
