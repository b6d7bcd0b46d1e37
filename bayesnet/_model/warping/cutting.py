"""Choosing the pieces of y's range from the training rows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .pieces import Pieces
from .tally import Tally

# Edges are this far apart in normal scores, which puts many in the tails, but a piece must hold
# enough rows to keep it from becoming a spike.
_SCORE_STEP, _FEWEST_ROWS = 0.25, 4
# A gap is a stretch without values that is this many times as long as those of its neighbours
# together. It gets a piece of its own, so that the pieces beside it need not cover it.
_GAP_RATIO, _MOST_GAPS = 1.5, 6
# Beyond the rows, edges lie at these multiples of the last value's distance from the median, or,
# toward a bound that is near, at these shares of its distance from the bound.
_OUTWARD, _TOWARD_A_BOUND = 1.5 ** np.arange(1, 4), np.array([1 / 3, 1 / 9])
_AMONG_HIDDEN = 1.8 ** np.arange(1, 9)  # The same, where most of the rows may lie out there.
_FURTHEST_BOUND = 100  # in the first of those distances
# A last value is taken to be at a bound if it is this much nearer than the few before it. Pieces
# between the two would be too short for the others to say anything of them.
_AT_A_BOUND = 0.01


class Hidden(NamedTuple):
    """Where censored rows may lie beyond all the values. Pairs are for the two ends."""

    beyond: tuple[bool, bool]
    bounds: tuple[float, float] = (-np.inf, np.inf)
    power: float = 0.0  # of y, with which it is taken to spread out there


NOTHING_HIDDEN = Hidden((False, False))


def cut(tally: Tally, is_tie: np.ndarray, hidden: Hidden = NOTHING_HIDDEN) -> Pieces:
    """`tally` must have two values or more."""
    values, step = tally.values, _step_of(tally, is_tie)
    gaps = _gaps(values, is_tie)
    cuts = [*_between_rows(tally, is_tie, gaps), *_beside_gaps(values, is_tie, gaps)]
    ties, bounds = values[is_tie].tolist(), _possible_bounds(values)
    median = tally.only(~is_tie | is_tie.all()).quantile(0.5)
    for end, side in ((0, -1), (-1, 1)):
        if hidden.beyond[end]:
            bounds[end] = hidden.bounds[end]
        elif is_tie[end]:
            bounds[end] = values[end]
            continue
        last, distance = values[end], abs(values[end] - median) or np.ptp(values)
        if not (hidden.beyond[end] or abs(bounds[end] - last) <= _FURTHEST_BOUND * distance):
            bounds[end] = side * np.inf
        if step and np.isfinite(bounds[end]):  # The last step before the bound takes all beyond.
            n_steps = np.floor(abs(bounds[end] - last) / step + 1e-6)
            nearest = last + side * step * n_steps
            bounds[end] = bounds[end] if abs(nearest - bounds[end]) < 1e-3 * step else nearest
            ties.append(bounds[end])
        inner = values[-side * min(_FEWEST_ROWS, len(values) - 1) + end]
        if not step and abs(last - bounds[end]) < _AT_A_BOUND * abs(inner - bounds[end]):
            last = bounds[end]
        further = _among_hidden_rows if hidden.beyond[end] else _beyond_rows
        cuts += [last + side * step / 4, *further(last, side * distance, bounds[end])]
    if not step:
        edges = np.sort(np.append(np.union1d(cuts, ties), ties))
        return Pieces(edges, np.where(np.diff(edges) == 0, edges[1:], np.nan), 0.0, bounds)
    return _in_steps(np.array(cuts), np.array(ties), step, bounds)


def _in_steps(cuts: np.ndarray, ties: np.ndarray, step: float, bounds: np.ndarray) -> Pieces:
    tied = np.round((ties - ties[0]) / step)
    cuts = cuts[(cuts > bounds[0]) & (cuts < bounds[1])]
    # Edge k lies between the steps k and k + 1.
    edges = np.union1d(np.floor((cuts - ties[0]) / step + 1e-6), [*(tied - 1), *tied])
    by_piece = np.full(len(edges) - 1, np.nan)
    by_piece[np.searchsorted(edges, tied - 1)] = ties
    return Pieces(ties[0] + step * (edges + 0.5), by_piece, step, bounds)


def _step_of(tally: Tally, is_tie: np.ndarray) -> float:
    """The step that y comes in, or zero if it has none, or one too fine to matter."""
    values, spacings = tally.values, np.diff(tally.values)
    if not is_tie.any() or np.ptp(values) / 1e9 > spacings.min():
        return 0.0
    step = np.ptp(values) / np.round(np.ptp(values) / spacings.min())
    n_steps = spacings / step
    if np.abs(np.cumsum(n_steps - np.round(n_steps))).max() > 1e-3:
        return 0.0
    has_neighbor = np.append(n_steps < 1.5, False) | np.append(False, n_steps < 1.5)
    others = tally.weights * ~is_tie
    return float(step) if 2 * others[has_neighbor].sum() >= others.sum() else 0.0


def _possible_bounds(values: np.ndarray) -> np.ndarray:
    """Those of an amount, a proportion or a percentage."""
    if values[0] < 0:
        return np.array([-np.inf, 0.0 if values[-1] <= 0 else np.inf])
    return np.array(
        [0, 1.0 if values[-1] <= 1 else 100 if 95 < values[-1] <= 100 else np.inf], float
    )


def _gaps(values: np.ndarray, is_tie: np.ndarray) -> np.ndarray:
    """The index of the value before each gap."""
    before, reach = np.arange(len(values) - 1), max(5, len(values) // 50)
    spacings = np.diff(values)
    around = values[np.minimum(before + 1 + reach, len(values) - 1)] - values[before + 1]
    around += values[before] - values[np.maximum(before - reach, 0)]
    is_gap = spacings / _GAP_RATIO > around
    is_gap[[0, -1]] &= is_tie[[0, -1]]  # A lone last value is only the end of a tail.
    found = np.flatnonzero(is_gap)
    return np.sort(found[np.argsort(around[found] / spacings[found], kind="stable")[:_MOST_GAPS]])


def _beside_gaps(values: np.ndarray, is_tie: np.ndarray, gaps: np.ndarray) -> list[float]:
    cuts = []
    for gap in gaps:
        for index, side in ((gap, 1), (gap + 1, -1)):
            inner = np.clip(index - 3 * side, 0, len(values) - 1)
            margin = min(abs(values[index] - values[inner]) / 3, np.diff(values)[gap] / 4)
            cuts += [] if is_tie[index] else [values[index] + side * margin]
    return cuts


def _between_rows(tally: Tally, is_tie: np.ndarray, gaps: np.ndarray) -> list[float]:
    if is_tie.all():
        return []
    weights, n_rows = np.cumsum(tally.weights * ~is_tie), np.cumsum(tally.repeats * ~is_tie)
    n_steps = int(-special.ndtri(min(_FEWEST_ROWS / n_rows[-1], 0.5)) / _SCORE_STEP) + 1
    shares = special.ndtr(_SCORE_STEP * np.arange(-n_steps, n_steps + 1))
    wanted = np.searchsorted(weights / weights[-1], shares - 1e-9)
    # The rows before each edge that is settled already.
    settled = [0, n_rows[-1], *n_rows[is_tie], *n_rows[gaps]]
    cuts = []
    for index in wanted[np.argsort(-np.abs(shares - 0.5).round(9), kind="stable")]:
        if np.abs(n_rows[index] - settled).min() >= _FEWEST_ROWS:
            settled.append(n_rows[index])
            cuts.append(tally.values[index] / 2 + tally.values[index + 1] / 2)
    return cuts


def _beyond_rows(last: float, distance: float, bound: float) -> list[float]:
    """`distance` is that of the last value from the median, with its sign."""
    if abs(bound - last) < abs(distance) / 2:
        return [*(bound + (last - bound) * _TOWARD_A_BOUND), bound]
    outward = last + distance * (_OUTWARD - 1)
    if np.isinf(bound):
        return outward.tolist()
    return [*outward[np.abs(outward - last) < 0.9 * abs(bound - last)], bound]


def _among_hidden_rows(last: float, distance: float, bound: float) -> list[float]:
    if np.isinf(bound):
        return (last + distance * (_AMONG_HIDDEN - 1) / 2).tolist()
    return [*(bound + (last - bound) / _AMONG_HIDDEN), bound]
