"""Sets of rows that belong together, each of which has an intercept of its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._memory import chunks
from .coding import Cells
from .data import Data
from .hashing import keys_of, mixed

NEW_SET = -1
# A set with this many rows, and this share of them, describes the table and not some one in it.
_POPULOUS_ROWS, _POPULOUS_SHARE = 20, 0.01
_STRATA = 32
_SCORES = special.ndtri((np.arange(_STRATA**2) + 0.5) / _STRATA**2)


def fewest_in_populous(n_rows: int) -> float:
    return max(_POPULOUS_ROWS, _POPULOUS_SHARE * n_rows)


@dataclass(frozen=True, eq=False)
class Sets:
    """Rows are in one set if they agree in some cells."""

    cells: np.ndarray
    keys: np.ndarray  # in order: a hash of each known set's values there
    places: np.ndarray  # of those sets' intercepts
    sizes: np.ndarray  # the training rows that each intercept had

    @classmethod
    def of(cls, data: Data, cells: np.ndarray) -> Self:
        unnamed, is_counted = cls(cells, *np.empty((3, 0))), data.row_weights > 0
        parts = (unnamed.keys_of(data.cells(rows)) for rows in chunks(*data.values.shape))
        keys, index = np.unique(np.concatenate(list(parts))[is_counted], return_inverse=True)
        return cls(cells, keys, np.arange(len(keys)), np.bincount(index))

    def __len__(self) -> int:
        return len(self.sizes)

    def keys_of(self, cells: Cells) -> np.ndarray:
        return keys_of(cells.values[:, self.cells])

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The place of each one's intercept, or NEW_SET."""
        if not len(self.keys):
            return np.full(len(keys), NEW_SET)
        nearest = np.searchsorted(self.keys, keys).clip(None, len(self.keys) - 1)
        return np.where(self.keys[nearest] == keys, self.places[nearest], NEW_SET)

    def find_all(self, data: Data) -> np.ndarray:
        parts = chunks(*data.values.shape)
        return np.concatenate([self.find(self.keys_of(data.cells(rows))) for rows in parts])

    def anonymous(self) -> Self:
        """Without the keys that could show that some row was among those of the fit."""
        is_kept = self.sizes[self.places] >= fewest_in_populous(self.sizes.sum())
        return replace(self, keys=self.keys[is_kept], places=self.places[is_kept])


@dataclass(frozen=True, eq=False)
class OneValuedSets:
    """Sets within which y does not vary, as when a customer's outcome is on each of their rows.

    The scale of their intercepts is infinite. No sampler can follow it there, and the network then
    learns the sets by heart. So that limit is taken exactly: each set is one observation, and a
    further row of it has the same y.
    """

    sets: Sets
    y: np.ndarray  # (sets, targets), with NaN where it is not known

    def shares(self, data: Data, groups: np.ndarray) -> np.ndarray:
        """Each row's share of its set. `groups` is the same for rows that are copies."""
        places, counted = self.sets.find_all(data), np.flatnonzero(data.row_weights)
        distinct = counted[np.unique(groups[counted], return_index=True)[1]]
        return 1 / np.bincount(places[distinct])[places]

    def anonymous(self) -> Self:
        sets, y = self.sets.anonymous(), np.zeros_like(self.y)
        y[sets.places] = self.y[sets.places]
        return replace(self, sets=sets, y=y)


def new_intercepts(keys: np.ndarray, numbers: np.ndarray, n_outputs: int) -> np.ndarray:
    """Standard normal values, as (draws, outputs, keys), which depend on nothing else.

    `numbers` tells the draws apart. Each 32 of them take one value from each of 32 equally likely
    strata, which keeps the mean prediction steady.
    """
    blocks, block_of = np.unique(numbers // _STRATA, return_inverse=True)
    salts = mixed((blocks[:, None] * n_outputs + np.arange(n_outputs)).astype(np.uint64))
    bits = mixed(keys ^ salts[..., None])
    stride, start, within = (
        ((bits >> np.uint64(8 * i)).astype(np.int16) % _STRATA)[block_of] for i in range(3)
    )
    # An odd stride visits every stratum once.
    strata = (start + (stride | 1) * (numbers % _STRATA).astype(np.int16)[:, None, None]) % _STRATA
    return _SCORES[strata * _STRATA + within]
