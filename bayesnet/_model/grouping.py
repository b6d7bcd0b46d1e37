"""Looking for rows that belong together.

What is found is only offered to the model, which learns whether such rows share anything. So a
wrong guess costs time, and the thresholds here are there to save that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._memory import MOST_VALUES, SAMPLED_ROWS
from .bulk import MOST_LEVELS, sample_rows
from .data import Data
from .hashing import mixed
from .repeats import BEYOND_CHANCE, LEAST_REPEATED, Repeats
from .sets import OneValuedSets, Sets

# For each distinct row. So half of those have company that is not just a repeat of them.
_MOST_SETS = 0.75
_MOST_STARTS = 6  # cells whose pairs are tried, which limits the work
# A trait agrees between related rows at least this many times as often as by chance.
_LEAST_LIFT = 1.5
_MOST_MIXED = 0.25  # of the sets, which may each be two whose other traits agree by chance
_AGREEMENT = 0.95  # of the pairs of rows in a set, in one of its traits


class Grouping(NamedTuple):
    with_intercepts: tuple[Sets, ...] = ()
    one_valued: OneValuedSets | None = None

    def named_without(self, is_avoided: np.ndarray, data: Data) -> "Grouping":
        """The same sets. Where their other cells tell them apart, these play no part in that."""

        def renamed(sets: Sets) -> Sets:
            cells = sets.cells[~is_avoided[sets.cells]]
            return fewer if len(cells) and len(fewer := Sets.of(data, cells)) == len(sets) else sets

        known = self.one_valued
        if known:
            sets, y = renamed(known.sets), np.empty_like(known.y)
            rows = data.take(np.flatnonzero(data.row_weights))
            y[sets.find_all(rows)] = known.y[known.sets.find_all(rows)]
            known = OneValuedSets(sets, y)
        return Grouping(tuple(map(renamed, self.with_intercepts)), known)


def find_grouping(
    data: Data, repeats: Repeats, least_varied: float, cell_columns: np.ndarray
) -> Grouping:
    """Of rows with identical inputs, and of rows that share a customer's or a machine's traits."""
    counts, units = data.coding.counts, _by_traits(data, repeats, cell_columns)
    if units is not None and (one_valued := _if_one_valued(units, data, repeats)):
        return Grouping((), one_valued)
    # A shop's traits need no intercept if a column names it, but its customers still may.
    if units is None or are_named(len(units), counts[units.cells]):
        units = _by_sizes(data, repeats)
    found = [] if units is None else [units]
    if repeats.are_observations(least_varied) and repeats.share_repeated >= LEAST_REPEATED:
        found.insert(0, Sets.of(data, np.arange(data.values.shape[1])))
    return Grouping(tuple(sets for sets in found if not are_named(len(sets), counts[sets.cells])))


def with_traits_filled(data: Data, cell_columns: np.ndarray, flagged: Sequence[int]) -> Data:
    """Where a row lacks a trait that the others of its set have, it gets theirs.

    Filled with the average, it would have other inputs than they do and the same y. The model would
    read that as a sign that the trait has no effect. The last cells are the flags of gaps.
    """
    if not len(flagged):
        return data
    first_flag = len(cell_columns) - len(flagged)
    whole = np.flatnonzero(~np.isin(cell_columns, flagged))
    if not len(whole):
        return data
    repeats = Repeats.of(data)
    sets = _by_traits(data, repeats, cell_columns, whole) or _by_traits(data, repeats, cell_columns)
    sets = sets or _by_sizes(data, repeats)
    if sets is None or len(sets := Sets.of(data, np.intersect1d(sets.cells, whole))) <= MOST_LEVELS:
        return data
    places, values = sets.find_all(data), np.array(data.values)
    for flag, column in enumerate(flagged, start=first_flag):
        cells, is_gap = np.flatnonzero(cell_columns == column), values[:, flag] > 0
        seen = np.flatnonzero(~is_gap & (data.row_weights > 0))
        donors = np.full(len(sets) + 1, -1)  # The last is that of a row in no set.
        donors[places[seen]] = seen
        differs = values[seen, cells[0]] != values[donors[places[seen]], cells[0]]
        is_mixed = np.bincount(places[seen], differs, len(sets)) > 0
        # It is a trait if it varies in few of the sets in which it could.
        if is_mixed.sum() < _MOST_MIXED * np.sum(np.bincount(places[seen]) > 1):
            donors[:-1][is_mixed] = -1
            rows = np.flatnonzero(is_gap & (donors[places] >= 0))
            values[np.ix_(rows, cells)] = values[np.ix_(donors[places[rows]], cells)]
    return replace(data, values=values)


def are_named(n_sets: int, n_categories: np.ndarray) -> bool:
    """Whether one of these columns of categories gives the sets their own effects already."""
    return n_categories.max() >= _AGREEMENT * n_sets


def _if_one_valued(sets: Sets, data: Data, repeats: Repeats) -> OneValuedSets | None:
    # Copies of a row have its y whatever the sets are like, so they are no evidence.
    rows = repeats.representatives(np.flatnonzero(data.row_weights))
    places, y = sets.find_all(data)[rows], data.outcomes[rows]
    within = Repeats.within(places, np.ones(len(rows)), np.zeros(len(rows)), y)
    if not within.are_one_valued() or repeats.are_observations(1 - _AGREEMENT):
        return None
    # A set in which y does differ is not taken to be known.
    known = np.full((len(sets), len(data.responses)), np.nan)
    for own, response in zip(known.T, data.responses, strict=True):
        is_seen = (response.is_exact & (response.count > 0))[rows]
        own[places[is_seen]] = response.y[rows[is_seen]]
    known[places[within.is_varied]] = np.nan
    return OneValuedSets(sets, known)


def _by_traits(
    data: Data, repeats: Repeats, cell_columns: np.ndarray, among: np.ndarray | None = None
) -> Sets | None:
    # A column's further cells, such as a date's cycles, agree whenever its first one does.
    firsts = np.sort(np.unique(cell_columns, return_index=True)[1])
    firsts = firsts if among is None else np.intersect1d(firsts, among)
    rows = repeats.representatives(sample_rows(data.row_weights, data.values.shape[1]))
    rows = rows[np.argsort(mixed(np.arange(len(rows), dtype=np.uint64)))]  # Order must not matter.
    values = np.asarray(data.values[rows], float)[:, firsts]
    for cells in _traits(values, data.coding.counts[firsts] == 0):
        sets = Sets.of(data, firsts[cells])
        if MOST_LEVELS < len(sets) < _MOST_SETS * repeats.n_sets:
            return sets
    return None


def unit_size(sizes: np.ndarray) -> int:
    """The greatest number that nearly all of these sizes of sets are multiples of.

    If it is over one, the rows came in units of that many, as in a panel of customers and months.
    Rows that are drawn one by one never do that, however their columns go together.
    """
    sizes = sizes[sizes > 0].astype(int)
    if len(sizes) <= MOST_LEVELS:
        return 1
    median = int(np.sort(sizes)[len(sizes) // 2])
    divisors = np.flatnonzero(median % np.arange(1, median + 1) == 0) + 1
    n_odd = np.count_nonzero(sizes[:, None] % divisors, axis=0)
    return int(divisors[n_odd <= 1 + (1 - _AGREEMENT) * len(sizes)].max())


def _by_sizes(data: Data, repeats: Repeats) -> Sets | None:
    """Traits with so few values that unrelated rows share them too, in units of equal size."""
    if data.values.size > MOST_VALUES:  # A sample would break the units up.
        return None
    columns = [pd.factorize(column)[0] for column in data.values.T]
    n_values = np.array([codes.max() + 1 for codes in columns])
    order = [
        cell for cell in np.argsort(-n_values, kind="stable") if n_values[cell] < len(data) / 2
    ]

    def crossed(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, int]:
        codes = pd.factorize(first * (second.max() + 1) + second)[0]
        return codes, unit_size(np.bincount(codes, repeats.counts))

    for first, second in combinations_with_replacement(order[:_MOST_STARTS], 2):
        codes, size = crossed(columns[first], columns[second])
        if size == 1:
            continue
        cells: list[int] = []
        for cell in order:
            finer, size = crossed(codes, columns[cell])
            if size > 1:
                codes, cells = finer, [*cells, cell]
        sets = Sets.of(data, np.sort(cells))
        return sets if len(sets) < _MOST_SETS * repeats.n_sets else None
    return None


class _Columns(NamedTuple):
    """Of rows among which none is repeated. Matrices are (rows, cells)."""

    codes: np.ndarray  # the same for equal values
    # The chance that another row has this one's value. For a continuous column it is judged by the
    # values beside it, so that rounding, and columns that go together, explain what they can.
    chances: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_number: np.ndarray) -> "_Columns":
        codes, chances = np.empty(values.shape, int), np.empty(values.shape)
        for cell, column in enumerate(values.T):
            distinct, codes[:, cell], counts = np.unique(
                column, return_inverse=True, return_counts=True
            )
            others = counts - 1.0
            if is_number[cell] and len(distinct) > MOST_LEVELS:
                others = np.where(
                    counts > len(column) / MOST_LEVELS, others, _by_rounding(distinct, counts)
                )
            chances[:, cell] = others[codes[:, cell]] / len(column)
        return cls(codes, chances)


def _by_rounding(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The rows that each value would have if they were spread evenly over the nearest steps."""
    step = np.quantile(np.diff(distinct), 1 - _AGREEMENT)
    below, above = (np.searchsorted(distinct, distinct + side * 2.5 * step) for side in (-1, 1))
    totals = np.append(0, counts.cumsum())
    return (totals[above] - totals[below] - counts) / 4


def _traits(values: np.ndarray, is_number: np.ndarray) -> Iterator[np.ndarray]:
    """Cells that recur together far more often than chance would have them."""
    n_values = np.array([len(pd.unique(column)) for column in values.T])
    starts = np.flatnonzero((n_values > MOST_LEVELS) & (n_values < len(values)))
    if not len(starts):
        return
    columns, tried = _Columns.of(values, is_number), set()
    for start in starts[np.argsort(-n_values[starts], kind="stable")][:MOST_LEVELS]:
        pairs = _related_pairs(columns, start)
        if pairs is None:
            continue
        cells = np.flatnonzero(np.equal(*columns.codes[pairs]).mean(axis=0) >= _AGREEMENT)
        if cells.tobytes() not in tried:
            tried.add(cells.tobytes())
            yield cells


def _related_pairs(columns: _Columns, start: int) -> np.ndarray | None:
    """(2, pairs) rows that agree in the cell `start` and in others, beyond chance."""
    codes = columns.codes[:, start]
    twins = np.bincount(codes)[codes] - 1
    rows = np.argsort(codes, kind="stable")
    pairs = np.array([rows[:-1], rows[1:]])[:, np.diff(codes[rows]) == 0]
    if pairs.shape[1] < MOST_LEVELS:
        return None
    pairs = pairs[:, :: -(-pairs.shape[1] // SAMPLED_ROWS)]
    # The median keeps a few round or common values from deciding.
    lift = np.median(
        twins[pairs[0]] / np.maximum(len(codes) * columns.chances[pairs[0], start], 1e-9)
    )
    is_same, chances = np.equal(*columns.codes[pairs]), columns.chances[pairs[0]]
    used = np.zeros(is_same.shape[1], bool)
    while True:
        n_same, expected = is_same.sum(axis=0), chances.sum(axis=0) + 1
        is_trait = (n_same > _LEAST_LIFT * expected) & (n_same > expected + 4 * np.sqrt(expected))
        is_trait &= n_same < len(is_same)
        is_trait &= n_same >= MOST_LEVELS
        if not is_trait.any():
            # Cells that agree in all of the pairs that are left are evidence too.
            is_rest = (n_same == len(is_same)) & (np.arange(len(n_same)) != start) & ~used
            lift *= np.prod(np.maximum(n_same / expected, 1)[is_rest])
            return pairs if lift > BEYOND_CHANCE else None
        best = np.argmax(n_same / expected * is_trait)
        lift *= n_same[best] / expected[best]
        used[best], kept = True, is_same[:, best]
        pairs, is_same, chances = pairs[:, kept], is_same[kept], chances[kept]
