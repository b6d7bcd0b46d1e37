"""Where the bulk of a numeric column lies, and which of its values stand apart from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .data import measure, random_sample, repeats_of
from .strays import lie_beyond_a_gap

# In quantiles, no one value counts for more than this share, so that a column which is mostly one
# value is measured by its others.
_LARGEST_SHARE = 1 / 8
# A value that recurs is likelier to be a code, such as -999, so a narrower gap sets it apart.
_GAP_OF_A_CODE = 5
_MOST_CODES = 4
# More rows than this many, and than this share, are a group, which keeps its values.
_MOST_STRAYS, _LARGEST_STRAY_SHARE = 5, 0.005
# A tail is heavy if it reaches this many robust deviations from the median.
_HEAVY_TAIL = 6.0
_MOST_SAMPLED_VALUES = 500_000
MOST_LEVELS = 16  # A column with more distinct values than this looks continuous.


def sample_rows(
    weights: np.ndarray, n_inputs: int, n_values: int = _MOST_SAMPLED_VALUES
) -> np.ndarray:
    """The rows that the shapes of columns are judged by: all of them, unless the table is large."""
    return random_sample(weights, max(n_values // n_inputs, 1000))


@dataclass(frozen=True)
class Bulk:
    values: np.ndarray  # distinct, in order
    counts: np.ndarray  # the weight of each
    n_rows: np.ndarray  # that hold each
    is_apart: np.ndarray
    is_code: np.ndarray  # apart, and recurring

    @classmethod
    def of(cls, column: np.ndarray, weights: np.ndarray, keeps_groups: bool = True) -> Self:
        """Gaps and weightless rows are left out. An empty column counts as zero.

        Unless it `keeps_groups`, all that lies beyond a wide gap stands apart, however much it is.
        """
        counted = (weights > 0) & ~np.isnan(column)
        if not counted.any():
            return cls(np.zeros(1), np.ones(1), np.ones(1), np.zeros(1, bool), np.zeros(1, bool))
        values, index = np.unique(np.asarray(column[counted], float), return_inverse=True)
        counts = np.bincount(index, weights[counted])
        n_rows = np.bincount(index, repeats_of(weights[counted]))
        if np.array_equal(n_rows, counts):  # One array saves a third of a wide table's memory here.
            n_rows = counts
        is_apart = _apart(values, counts, n_rows if keeps_groups else 0 * n_rows)
        is_code = is_apart & (counts >= 2)
        return cls(values, counts, n_rows, is_apart, is_code & (is_code.sum() <= _MOST_CODES))

    @property
    def limits(self) -> np.ndarray:
        """The least and the greatest value that does not stand apart."""
        return self.values[~self.is_apart][[0, -1]]

    def quantiles(self, levels: np.ndarray | list[float]) -> np.ndarray:
        """Of the values that do not stand apart."""
        return _quantiles(self.values[~self.is_apart], self.counts[~self.is_apart], levels)

    def center_and_spread(self) -> tuple[float, float]:
        """The median, and the deviation of a normal distribution with the same quartiles."""
        lower, median, upper = self.quantiles([0.25, 0.5, 0.75])
        return float(median), float(upper / 1.349 - lower / 1.349)

    def inner_range(self) -> tuple[float, float]:
        """Four robust deviations on either side of the median."""
        center, deviation = self.center_and_spread()
        return center - 4 * deviation, center + 4 * deviation

    def edges_of_far_groups(self) -> list[float]:
        """Both ends of the gap before a distant group, and the group's quartiles."""
        values, n_rows = self.values[~self.is_apart], self.n_rows[~self.is_apart]
        (center, spread), edges = self.center_and_spread(), []
        for side in (-1, 1):
            outward, rows = values[::side], n_rows[::side]
            distances = side * (outward / 2 - center / 2)
            is_gap = distances[1:] / _GAP_OF_A_CODE > np.maximum(distances[:-1], spread / 2)
            is_group = rows.sum() - rows.cumsum()[:-1] > _MOST_STRAYS
            for gap in np.flatnonzero(is_gap & is_group)[:2]:
                levels = [0, 0.25, 0.5, 0.75]
                edges += [outward[gap], *_quantiles(outward[gap + 1 :], rows[gap + 1 :], levels)]
        return edges

    def crushing(self) -> float:
        """How many times larger the values beyond the inner range make the standard deviation."""
        both = np.column_stack([self.values, self.values.clip(*self.inner_range())])
        _, (whole, inner), is_constant = measure(both, self.counts)
        return 1.0 if is_constant[1] else float(whole) / float(inner)

    @property
    def is_heavy_tailed(self) -> bool:
        center, deviation = self.center_and_spread()
        return bool(np.abs(self.limits / 2 - center / 2).max() / _HEAVY_TAIL > deviation / 2)

    @property
    def is_plain(self) -> bool:
        """Whether the mean and the standard deviation describe it well."""
        return not (self.is_apart.any() or self.is_heavy_tailed)


def _shares(counts: np.ndarray) -> np.ndarray:
    """Each value's share, once the commonest have been cut down to the largest allowed."""
    n_capped = np.arange(min(round(1 / _LARGEST_SHARE) - 1, len(counts) - 1) + 1)
    largest = -np.sort(-counts)
    rest = np.cumsum(largest[::-1])[::-1][n_capped]
    caps = rest * _LARGEST_SHARE / (1 - n_capped * _LARGEST_SHARE)
    capped = np.minimum(counts, max(caps.min(), counts.min()))
    return capped / capped.sum()


def _quantiles(
    values: np.ndarray, counts: np.ndarray, levels: np.ndarray | list[float]
) -> np.ndarray:
    # The margin keeps rounding from choosing between two values.
    index = np.searchsorted(np.cumsum(_shares(counts)), np.asarray(levels) - 1e-9)
    return values[np.minimum(index, len(values) - 1)]


def _apart(values: np.ndarray, counts: np.ndarray, n_rows: np.ndarray) -> np.ndarray:
    distances = np.abs(values / 2 - _quantiles(values, counts, [0.5]) / 2)
    order = np.argsort(distances, kind="stable")
    distances = distances[order]
    # Entry i is of the gap after the value i + 1 nearest to the median.
    is_outside = np.cumsum(_shares(counts)[order])[:-1] > 0.5 + 1e-9
    n_bulk, most = len(values), max(_MOST_STRAYS, _LARGEST_STRAY_SHARE * n_rows.sum())
    for gap in np.flatnonzero(is_outside & lie_beyond_a_gap(distances)):
        beyond = order[gap + 1 :]
        recurs = counts[beyond] >= 2
        if n_rows[beyond[~recurs] if recurs.sum() <= _MOST_CODES else beyond].sum() <= most:
            n_bulk = int(gap) + 1
            break
    for gap in np.flatnonzero(is_outside & lie_beyond_a_gap(distances, _GAP_OF_A_CODE)):
        beyond = counts[order[gap + 1 : n_bulk]]
        if 0 < len(beyond) <= _MOST_CODES and beyond.min() >= 2:
            n_bulk = int(gap) + 1
    is_apart = np.ones(len(values), bool)
    is_apart[order[:n_bulk]] = False
    return is_apart
