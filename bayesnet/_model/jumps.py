"""Looking for the values of a column at which y jumps.

A curve crosses a jump as a ramp that is a whole bin wide, and more rows do not mend that. What is
found here is offered to the model as a 0/1 feature, whose scale is learned.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._memory import chunks
from .censoring import Marginal
from .data import Data, repeats_of
from .response import Response

_MOST_JUMPS, _MOST_CLASSES = 3, 8  # in a column; and the commonest classes, which are looked at
# Few jumps hold for one group only, so false ones would outnumber them unless chance gave those
# this many times less often than in all the rows.
_RARITY_IN_GROUPS = 20


@dataclass
class Column:
    """For each row, the place of its value among the distinct ones; and the features of those."""

    places: np.ndarray
    lines: np.ndarray  # (distinct values, features), as is the next
    ramps: np.ndarray

    def totals(self, by_row: np.ndarray) -> np.ndarray:
        count = len(self.lines)
        return np.column_stack([np.bincount(self.places, each, count) for each in by_row.T])

    def within(self, rows: np.ndarray, jumps: list[int]) -> "Column":
        """For a further search in some of the rows, which is not to find these jumps again."""
        steps = np.arange(len(self.lines))[:, None] > np.array(jumps, int)
        return replace(self, places=self.places[rows], lines=np.hstack([self.lines, steps]))


def jumps_overall_and_in_groups(
    columns: list[Column],
    discrete: Iterable[np.ndarray],
    responses: Sequence[Response],
    is_regression: bool,
    weights: np.ndarray,
    sets: np.ndarray | None,
) -> list[list[int]]:
    """For each column, the places of the values after which y jumps, in all rows or in a group.

    A rule may hold for one kind of row only, and be lost among the others. Hidden units then make
    the jump, in each chain in another way. A column that changes how another acts mostly acts
    itself too (Hamada and Wu 1992), so the groups are the sides of the strongest `discrete` level.
    """

    def signals_in(rows: np.ndarray) -> np.ndarray:
        return np.hstack([_signals_of(each.take(rows), is_regression) for each in responses])

    def search(own: list[Column], rows: np.ndarray, rarity: float) -> list[list[int]]:
        signals = signals_in(rows)
        if not is_regression:
            signals = _less_logistic(own, signals, weights[rows])
        own_sets = None if sets is None else sets[rows]
        return _find_jumps(own, signals, weights[rows], own_sets, rarity)

    every = np.arange(len(weights))
    found = search(columns, every, 1)
    for rows in _sides_of_strongest_level(discrete, signals_in(every), weights):
        own = [column.within(rows, known) for column, known in zip(columns, found, strict=True)]
        more = search(own, rows, _RARITY_IN_GROUPS)
        found = [known + new for known, new in zip(found, more, strict=True)]
    return found


def _sides_of_strongest_level(
    discrete: Iterable[np.ndarray], signals: np.ndarray, weights: np.ndarray
) -> list[np.ndarray]:
    """The rows that have the value which best explains a signal, and the others; or no rows."""
    residuals = signals - np.average(signals, axis=0, weights=weights)
    scores = residuals / np.sqrt(np.average(residuals**2, axis=0, weights=weights) + 1e-12)
    best, has_level, n_tried = 0.0, np.zeros(len(weights), bool), 0
    for values in discrete:
        levels = pd.factorize(values, sort=True, use_na_sentinel=False)[0]
        if levels.any():
            counts = np.bincount(levels, weights)
            sums = np.array([np.bincount(levels, weights * each) for each in scores.T])
            gains = (sums**2).max(axis=0) / (counts * (1 - counts / counts.sum()) + 1e-12)
            n_tried += sums.size
            if gains.max() > best:
                best, has_level = gains.max(), levels == gains.argmax()
    if best <= _most_by_chance(n_tried):
        return []
    return [np.flatnonzero(has_level), np.flatnonzero(~has_level)]


def _most_by_chance(n_scores: float) -> float:
    """Chance seldom takes the largest of so many squared normal scores this far."""
    return 2 * np.log(1 + n_scores)


def nearest_places(
    known: dict[int, np.ndarray], data: Data, rows: np.ndarray
) -> dict[int, np.ndarray]:
    """For each cell, those of the rows' values among its distinct ones, which are in order."""
    places = {cell: np.empty(len(rows), np.min_scalar_type(len(v))) for cell, v in known.items()}
    for part in chunks(len(rows), 4 * data.values.shape[1]):  # Standardising makes some copies.
        values = data.cells(rows[part]).values
        for cell, distinct in known.items():
            middles = distinct[:-1] / 2 + distinct[1:] / 2
            places[cell][part] = np.searchsorted(middles, values[:, cell])
    return places


def _signals_of(response: Response, is_regression: bool) -> np.ndarray:
    """As (rows, signals): the ranks of y, or a 0/1 value for each class, or for one of two.

    A row in which y was not measured gets their mean.
    """
    weights = response.row_weights
    if not weights.any():
        return np.zeros((len(weights), 1))
    index = np.unique(response.y, return_inverse=True)[1]
    shares = np.bincount(index, weights) / weights.sum()
    if response.is_censored:
        signals = Marginal.of(response).ranks(response)[:, None]
    elif is_regression:
        signals = (shares.cumsum() - shares / 2)[index, None]
    else:
        commonest = np.argsort(-shares, kind="stable")[: 1 if len(shares) == 2 else _MOST_CLASSES]
        signals = (index[:, None] == commonest) * 1.0
    return np.where(weights[:, None] > 0, signals, np.average(signals, axis=0, weights=weights))


def _less_logistic(columns: list[Column], labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """0/1 signals, less a logistic curve, whose steep middle would otherwise pass for a jump."""
    left = labels - np.average(labels, axis=0, weights=weights)
    for column in columns:
        axes = _axes(column, column.lines, weights)
        left -= (axes @ (axes.T @ column.totals(weights[:, None] * left)))[column.places]
    for label, index, out in zip(labels.T, (labels - left).T, left.T, strict=True):
        index = index - np.average(index, weights=weights)
        deviation = np.average(index**2, weights=weights) ** 0.5 or 1
        design, fitted = np.stack([np.ones(len(index)), index / deviation]), np.zeros(2)
        for _ in range(8):  # of Newton's steps, under a prior that keeps them finite
            chances = special.expit(fitted @ design)
            curvature = (design * weights * chances * (1 - chances)) @ design.T + np.eye(2) / 9
            fitted += np.linalg.solve(
                curvature, design @ (weights * (label - chances)) - fitted / 9
            )
        out[:] = label - special.expit(fitted @ design)
    return left


def _find_jumps(
    columns: list[Column],
    signals: np.ndarray,
    weights: np.ndarray,
    sets: np.ndarray | None,
    rarity: float,
) -> list[list[int]]:
    """For each column, the places of the values after which y jumps by more than chance explains.

    They are sought in what an additive model of the other columns leaves unexplained. `sets`
    numbers the rows that belong together, if any do. `rarity` multiplies the places tried.
    """
    residuals = signals - np.average(signals, axis=0, weights=weights)
    n_tried = [rarity * signals.shape[1] * len(column.lines) for column in columns]
    searches = [
        _Search(column, weights, sets, _most_by_chance(sum(n_tried)), _most_by_chance(n_own))
        for column, n_own in zip(columns, n_tried, strict=True)
    ]
    cleared, jumps = [], []
    for search in searches:  # The first pass only clears the way.
        cleared.append(_best_shape(search, residuals, 0).values.astype(np.float32))
        residuals -= cleared[-1][search.column.places]
    for search, earlier in zip(searches, cleared, strict=True):
        residuals += earlier[search.column.places]
        shape = _best_shape(search, residuals, _MOST_JUMPS)
        residuals -= shape.values[search.column.places]
        jumps.append(shape.jumps)
    return jumps


class _Search(NamedTuple):
    column: Column
    weights: np.ndarray
    sets: np.ndarray | None
    least: float  # the squared score that a jump needs, among those of all the columns
    least_in_column: float  # the same, among this column's alone


class _Shape(NamedTuple):
    values: np.ndarray  # (distinct values, signals)
    jumps: list[int]
    n_axes: int


def _best_shape(search: _Search, residuals: np.ndarray, n_jumps: int) -> _Shape:
    """A line with jumps, or a curve with jumps, by Akaike's criterion.

    A curve follows a jump well enough to hide it in all but many rows, and a line with jumps
    follows a curve. So neither search would do alone.
    """
    column, weights = search.column, search.weights
    of_line = _axes(column, column.lines, weights)
    of_curve = _axes(column, np.hstack([column.lines, column.ramps]), weights)
    line = _with_jumps(search, of_line, residuals, 0)
    straight, curved = (
        _with_jumps(search, axes, residuals, n_jumps) for axes in (of_line, of_curve)
    )
    counts, left = column.totals(weights[:, None]), residuals - curved.values[column.places]
    # That of a least-squares weight, for each signal
    variances = _variance(weights[:, None] * left, weights, search.sets) / weights.sum()

    def cost(shape: _Shape, price: float = search.least) -> float:
        gains = (counts * shape.values**2).sum(axis=0) / variances
        return 2 * shape.n_axes * len(gains) + price * len(shape.jumps) - gains.sum()

    # A column that plainly is no line was not picked by chance, however many others there are.
    is_plain = cost(line) - cost(curved) > search.least
    price = search.least_in_column if is_plain else search.least
    return min(straight, curved, key=lambda shape: cost(shape, price))


def _with_jumps(search: _Search, axes: np.ndarray, residuals: np.ndarray, most: int) -> _Shape:
    column, weights, jumps = search.column, search.weights, []
    totals = column.totals(weights[:, None] * residuals)
    for _ in range(most):
        left = residuals - (axes @ (axes.T @ totals))[column.places]
        place, step, signal = _best_step(column, axes, left, weights)
        terms = (weights * step[column.places] * left[:, signal])[:, None]
        if not terms.sum() ** 2 > search.least * _variance(terms, weights, search.sets)[0]:
            break
        jumps.append(place)
        axes = np.column_stack([axes, step])
    return _Shape(axes @ (axes.T @ totals), jumps, axes.shape[1])


def _axes(column: Column, features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A constant and the features, made orthonormal over the rows."""
    design = np.column_stack([np.ones(len(features)), features])
    values, vectors = np.linalg.eigh(design.T @ (column.totals(weights[:, None]) * design))
    is_kept = values > 1e-9 * values[-1]
    return design @ (vectors[:, is_kept] / np.sqrt(values[is_kept]))


def _best_step(
    column: Column, axes: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[int, np.ndarray, int]:
    """Its place, the new axis that it makes, and the signal that shows it."""
    counts = column.totals(weights[:, None])
    overlaps = np.cumsum(counts * axes, axis=0)
    squares = counts.cumsum() - (overlaps**2).sum(axis=1)  # of what is new in each step
    squares[squares < 1e-6 * counts.sum()] = np.inf
    sums = column.totals(weights[:, None] * residuals).cumsum(axis=0)
    variances = np.average(residuals**2, axis=0, weights=weights) + 1e-12
    gains = sums**2 / squares[:, None] / variances
    place, signal = np.unravel_index(gains.argmax(), gains.shape)
    step = ((np.arange(len(axes)) <= place) - axes @ overlaps[place]) / np.sqrt(squares[place])
    return int(place), step, int(signal)


def _variance(terms: np.ndarray, weights: np.ndarray, sets: np.ndarray | None) -> np.ndarray:
    """Of each column's sum, from the terms' own sizes, so that a few rare rows make no jump."""
    if sets is None:
        squares = terms**2 / repeats_of(weights)[:, None]
    else:
        squares = np.column_stack([np.bincount(sets, each) for each in terms.T]) ** 2
    return np.maximum(squares.sum(axis=0), 1e-12)
