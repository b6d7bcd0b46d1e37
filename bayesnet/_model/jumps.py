"""Looking for the values of a column at which y jumps.

A curve crosses a jump as a ramp that is a whole bin wide, and more rows do not mend that. What is
found here is offered to the model as a 0/1 feature, whose scale is learned.
"""

from dataclasses import dataclass

import numpy as np

from .data import repeats_of

_MOST_JUMPS, _MOST_CLASSES = 3, 8  # in a column; and the commonest classes, which are looked at


@dataclass
class Column:
    """For each row, the place of its value among the distinct ones; and the features of those."""

    places: np.ndarray
    features: np.ndarray  # (distinct values, features)

    def totals(self, by_row: np.ndarray) -> np.ndarray:
        count = len(self.features)
        return np.column_stack([np.bincount(self.places, each, count) for each in by_row.T])


def signals_of(y: np.ndarray, weights: np.ndarray, is_regression: bool) -> np.ndarray:
    """As (rows, signals): the ranks of y, or a 0/1 value for each class."""
    index = np.unique(y, return_inverse=True)[1]
    shares = np.bincount(index, weights) / weights.sum()
    if is_regression:
        return (shares.cumsum() - shares / 2)[index, None]
    return (index[:, None] == np.argsort(-shares, kind="stable")[:_MOST_CLASSES]) * 1.0


def find_jumps(
    columns: list[Column], signals: np.ndarray, weights: np.ndarray, sets: np.ndarray | None
) -> list[list[int]]:
    """For each column, the places of the values after which y jumps by more than chance explains.

    They are sought in what an additive model of the columns' features leaves unexplained. `sets`
    numbers the rows that belong together, if any do.
    """
    residuals = signals - np.average(signals, axis=0, weights=weights)
    # Chance seldom takes the largest of n squared normal scores this far.
    least = 2 * np.log(1 + signals.shape[1] * sum(len(column.features) for column in columns))
    for column in columns:
        _remove(column, _axes(column, weights), residuals, weights)
    found: list[list[int]] = [[] for _ in columns]
    for column, jumps in zip(columns, found, strict=True):
        own = _axes(column, weights)
        for _ in range(_MOST_JUMPS):
            _remove(column, own, residuals, weights)
            place, step, signal = _best_step(column, own, residuals, weights)
            terms = weights * step[column.places] * residuals[:, signal]
            if not terms.sum() ** 2 > least * _variance(terms, weights, sets):
                break
            jumps.append(place)
            own = np.column_stack([own, step])
    return found


def _axes(column: Column, weights: np.ndarray) -> np.ndarray:
    """A constant and the features, made orthonormal over the rows."""
    design = np.column_stack([np.ones(len(column.features)), column.features])
    values, vectors = np.linalg.eigh(design.T @ (column.totals(weights[:, None]) * design))
    is_kept = values > 1e-9 * values[-1]
    return design @ (vectors[:, is_kept] / np.sqrt(values[is_kept]))


def _remove(column: Column, axes: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> None:
    """Take from the residuals, in place, what the axes explain."""
    residuals -= (axes @ (axes.T @ column.totals(weights[:, None] * residuals)))[column.places]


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


def _variance(terms: np.ndarray, weights: np.ndarray, sets: np.ndarray | None) -> float:
    """Of their sum, from their own sizes, so that a few rows of a rare class cannot make a jump."""
    squares = terms**2 / repeats_of(weights) if sets is None else np.bincount(sets, terms) ** 2
    return max(float(squares.sum()), 1e-12)
