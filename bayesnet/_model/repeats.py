"""Rows with identical values, and whether chance alone would have made them so."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .data import Data, repeats_of

# A row is repeated on purpose if it has this many times the twins that chance would give it.
BEYOND_CHANCE = 10
# The share of the groups that must have several rows. Fewer cannot show what they share.
LEAST_REPEATED = 0.05
_NEGLIGIBLE = 1e-4  # twins by chance
_ONE_VALUED = 0.1


@dataclass(frozen=True)
class Repeats:
    """Each array has an entry for each row. A whole-number weight counts as that many rows."""

    groups: np.ndarray  # the same for rows with identical inputs
    counts: np.ndarray
    sizes: np.ndarray  # of the row's group
    by_chance: np.ndarray  # the twins that it would have if the columns were independent
    is_varied: np.ndarray  # whether y differs within its group
    diversity: float  # the chance that y differs between any two rows

    @classmethod
    def of(cls, data: Data) -> Self:
        counts = repeats_of(data.counts)
        groups, by_chance = np.zeros(len(data), np.int64), np.full(len(data), counts.sum())
        for column in _without_one_hot(data.values.T, counts > 0):
            codes, distinct = pd.factorize(column)
            by_chance *= (np.bincount(codes, counts) / counts.sum())[codes]
            groups, found = pd.factorize(groups * len(distinct) + codes)
            if len(found) == len(data) and (counts.max() <= 1 or by_chance.max() < _NEGLIGIBLE):
                break
        return cls.within(groups, counts, by_chance, data.outcomes)

    @classmethod
    def within(
        cls, groups: np.ndarray, counts: np.ndarray, by_chance: np.ndarray, y: np.ndarray
    ) -> Self:
        any_y = np.zeros(groups.max() + 1)
        any_y[groups[counts > 0]] = y[counts > 0]
        is_varied = np.bincount(groups, counts * (y != any_y[groups]))[groups] > 0
        shares = np.bincount(pd.factorize(y)[0], counts) / counts.sum()
        sizes = np.bincount(groups, counts)[groups]
        return cls(groups, counts, sizes, by_chance, is_varied, 1 - shares @ shares)

    def _count_sets(self, chosen: np.ndarray | bool) -> int:
        return int(np.count_nonzero(np.bincount(self.groups, self.counts * chosen)))

    @property
    def n_sets(self) -> int:
        return self._count_sets(True)

    @property
    def share_repeated(self) -> float:
        """Of the groups."""
        return self._count_sets(self.sizes > 1) / self.n_sets

    def are_observations(self, least_varied: float) -> bool:
        """Whether y differs within groups at least this share as often as between any two rows.

        If not, they are copies, and mean what weights mean.
        """
        expected = self.diversity * self._count_sets(self.sizes > 1)
        return self._count_sets(self.is_varied) > least_varied * expected

    def are_one_valued(self) -> bool:
        """Whether y hardly ever differs within groups, though by chance it often would."""
        expected = self.diversity * self._count_sets(self.sizes > 1)
        return self._count_sets(self.is_varied) + 1 < _ONE_VALUED * expected

    def beyond_chance(self) -> np.ndarray:
        return self.sizes - 1 > BEYOND_CHANCE * self.by_chance

    def representatives(self, rows: np.ndarray) -> np.ndarray:
        """One of these rows from each of their groups, in order."""
        return np.sort(rows[np.unique(self.groups[rows], return_index=True)[1]])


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
