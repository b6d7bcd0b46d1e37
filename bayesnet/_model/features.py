"""Choosing each input's knots and features from the training rows. Only jumps depend on y."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._memory import MOST_VALUES
from .basis import Basis
from .bulk import MOST_LEVELS, Bulk, sample_rows
from .coding import Coding
from .data import Data
from .jumps import Column, jumps_overall_and_in_groups, nearest_places
from .sets import Sets
from .waves import knots_for_waves, waves_at


class Bins(NamedTuple):
    """The most that the curves may have."""

    each: int
    in_all: int


USUAL_BINS = Bins(12, 300)
# All the curves together have at most one bin for every three observations, or else this many.
_FEWEST_IN_ALL = 100
_CURVE_VARIANCE = 0.25
# A column of a few levels has many rows at each, so its curve cannot chase noise. A regressor's
# learned scales are too tight to find that out, so there such a curve starts out larger.
_VARIANCE_OF_LEVELS = 1.0
# A heavy tail levels off at this many interquartile ranges from the median.
_SOFT_LIMIT = 4.0
# What is kept of such a tail starts this small, as it multiplies any doubt many times over in the
# farthest rows. A learned scale lets it grow.
_TAIL_SIZE = 0.15
# A robust input is followed this many times its range beyond the training rows.
_REACH = 10.0
# This gives a 0/1 input that is on in half the rows the variance of a numeric one.
_ROBUST_INDICATOR_SIZE = 2
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Input:
    """One input. Each feature is a row of its values at the knots, then its slope outside them."""

    bulk: Bulk
    knots: np.ndarray
    reaches: np.ndarray
    main: np.ndarray
    curve: list[np.ndarray] = field(default_factory=list)
    tails: list[np.ndarray] = field(default_factory=list)
    waves: list[np.ndarray] = field(default_factory=list)
    bands: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # of the waves

    def at_values(self, feature: np.ndarray) -> np.ndarray:
        return np.interp(self.bulk.values, self.knots, feature[:-1])

    def mean(self, values: np.ndarray) -> float:
        return float((values * self.bulk.counts).sum() / self.bulk.counts.sum())

    def covariance(self, first: np.ndarray, second: np.ndarray) -> float:
        values = self.at_values(first)
        return self.mean((values - self.mean(values)) * self.at_values(second))

    def feature(self, values: np.ndarray, slope: float = 0.0) -> np.ndarray:
        """From values at the knots. It is centred, and a code counts as average."""
        counts = self.bulk.counts * ~self.bulk.is_code
        mean = (np.interp(self.bulk.values, self.knots, values) * counts).sum() / counts.sum()
        is_code = np.isin(self.knots, self.bulk.values[self.bulk.is_code])
        return np.append(np.where(is_code, 0, values - mean), slope)

    def standardized(self, feature: np.ndarray) -> np.ndarray:
        return feature / self.covariance(feature, feature) ** 0.5


class _CellBasis(NamedTuple):
    """A cell's share of a basis. Its features are each input's main one, and then the others."""

    knots: np.ndarray
    n_knots: np.ndarray  # for each input, as are the next two
    references: np.ndarray
    reaches: np.ndarray
    lines: Any  # (lines, features), less the constants
    constants: np.ndarray
    variance: float
    n_curves: int = 0
    n_tails: int = 0
    bands: np.ndarray = np.empty(0, int)  # of its waves


def build_basis(
    data: Data,
    is_indicator: np.ndarray,
    robust: bool,
    curves: bool,
    is_regression: bool,
    most_bins: Bins,
    is_monotone: np.ndarray,
    is_default: bool,
    sets: Sets | None,
) -> Basis:
    """No feature of a cell that `is_monotone` ever falls."""
    coding = data.coding
    rows = sample_rows(data.row_weights, len(coding.counts))
    numeric = np.flatnonzero(coding.counts == 0)
    is_flag = is_indicator[coding.starts[numeric]]
    columns = data.cells(rows).values.T
    for cell in numeric.tolist():
        columns[cell] = _without_rounding(columns[cell])
    weights = data.row_weights[rows]
    bulks = [Bulk.of(columns[cell], weights) for cell in numeric]
    # Values that differ only by rounding have no shape to follow.
    has_shape = ~is_flag & np.array(
        [len(b.values) > 2 and np.ptp(b.limits) > _ROUNDING for b in bulks], bool
    )
    in_all = round(np.clip(data.row_weights.sum() / 3, _FEWEST_IN_ALL, most_bins.in_all))
    n_bins = min(most_bins.each, in_all // max(has_shape.sum(), 1)) if curves else 0
    cells = {cell: _of_categories(coding, cell, robust) for cell in coding.categorical}
    inputs = {}
    for cell, bulk, shaped, flag in zip(numeric.tolist(), bulks, has_shape, is_flag, strict=True):
        if shaped:
            each = (_rising if is_monotone[cell] else _numeric)(bulk, n_bins, robust)
        else:
            each = _linear(bulk, flag, robust)
        each = _with_free_levels(each) if is_regression else each
        each = _tamed(each) if robust else each
        if is_default and each.tails and bulk.is_heavy_tailed:
            each = replace(each, tails=[_TAIL_SIZE * each.tails[0], *each.tails[1:]])
        inputs[cell] = each
    if is_default and curves:
        continuous = {c: each for c, each in inputs.items() if len(each.bulk.values) > MOST_LEVELS}
        del columns  # The search needs as much memory again.
        all_jumps = _find_jumps(continuous, data, sets, n_bins, is_regression)
        for (cell, each), jumps in zip(continuous.items(), all_jumps, strict=True):
            each = _with_jumps(each, jumps)
            has_waves = is_regression and each.curve and not is_monotone[cell]
            inputs[cell] = _with_waves(each) if has_waves else each
    cells |= {cell: _of_input(each) for cell, each in inputs.items()}
    return _assemble([cells[cell] for cell in sorted(cells)], robust)


def _without_rounding(values: np.ndarray) -> np.ndarray:
    """Values that differ only by rounding, as the sines of 2 and 10 o'clock do, become one.

    A ramp or a jump between two such would put a row on either side, as its own rounding fell.
    """
    distinct, index = np.unique(values, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > _ROUNDING * np.median(np.abs(distinct)))
    return distinct[is_new][is_new.cumsum() - 1][index]


def _of_categories(coding: Coding, cell: int, robust: bool) -> _CellBasis:
    """What `_linear` would make of each of its inputs, for all of them at once."""
    span, size = coding.span(cell), _ROBUST_INDICATOR_SIZE if robust else 1
    (off, on, _), shares = coding.levels[:, span], coding.fill[span]
    is_usual, each = np.abs(on) < np.abs(off), np.arange(len(on))
    constants = size * (on * is_usual + off * ~is_usual)
    values = np.column_stack(
        [size * off - constants, size * on - constants, np.full(len(on), size)]
    )
    return _CellBasis(
        knots=np.column_stack([off, on]).ravel(),
        n_knots=np.full(len(on), 2),
        references=is_usual.astype(int),
        reaches=np.full((len(on), 2), _REACH if robust else np.inf),
        lines=sparse.coo_array((values.ravel(), (np.arange(values.size), each.repeat(3)))),
        constants=constants,
        variance=float(np.sum((size * (on - off)) ** 2 * shares * (1 - shares))),
    )


def _of_input(given: _Input) -> _CellBasis:
    lines = np.column_stack([given.main, *given.curve, *given.tails, *given.waves])
    reference = np.abs(given.knots - given.bulk.values[given.bulk.counts.argmax()]).argmin()
    constants = lines[reference].copy()
    lines[:-1] -= constants
    per_input = np.array([len(given.knots)]), np.array([reference]), given.reaches[None]
    variance, sizes = given.covariance(given.main, given.main), (len(given.curve), len(given.tails))
    return _CellBasis(
        given.knots, *per_input, sparse.coo_array(lines), constants, variance, *sizes, given.bands
    )


def _with_free_levels(given: _Input) -> _Input:
    if len(given.bulk.values) > min(MOST_LEVELS, given.bulk.counts.sum() / 10):
        return given
    return replace(
        given, curve=[each * (_VARIANCE_OF_LEVELS / _CURVE_VARIANCE) ** 0.5 for each in given.curve]
    )


def _on_more_knots(given: _Input, more: np.ndarray) -> _Input:
    """The features stay the functions that they were."""
    knots = np.union1d(given.knots, more)
    beyond = knots - knots.clip(*given.knots[[0, -1]])

    def refined(feature: np.ndarray) -> np.ndarray:
        values = np.interp(knots, given.knots, feature[:-1]) + feature[-1] * beyond
        return np.append(values, feature[-1])

    reaches = np.maximum(given.reaches - np.abs(beyond[[0, -1]]), 0)
    curve, tails = (list(map(refined, each)) for each in (given.curve, given.tails))
    return _Input(given.bulk, knots, reaches, refined(given.main), curve, tails)


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values.clip(low, high) - low) / (high - low)


def _find_jumps(
    inputs: dict[int, _Input], data: Data, sets: Sets | None, n_bins: int, is_regression: bool
) -> list[list[int]]:
    """It takes more rows to tell a jump from a curve than to describe a column."""
    if not inputs:
        return []
    rows = sample_rows(data.row_weights, len(data.coding.counts), MOST_VALUES)
    places = nearest_places({cell: each.bulk.values for cell, each in inputs.items()}, data, rows)
    columns = [_as_column(inputs[cell], own, n_bins) for cell, own in places.items()]
    return jumps_overall_and_in_groups(
        columns,
        (data.values[rows, cell] for cell in range(data.values.shape[1]) if cell not in inputs),
        [each.take(rows) for each in data.responses],
        is_regression,
        data.row_weights[rows],
        None if sets is None else sets.find_all(data)[rows],
    )


def _as_column(given: _Input, places: np.ndarray, n_bins: int) -> Column:
    """Finer bins than the usual ones would follow a jump just well enough to hide it."""
    distinct, edges = given.bulk.values, _bin_edges(given.bulk, min(n_bins, USUAL_BINS.each))
    ramps = [_ramp(distinct, low, high) for low, high in pairwise(edges)]
    lines = list(map(given.at_values, (given.main, *given.tails)))
    return Column(places, *(np.stack(each, axis=1, dtype=np.float32) for each in (lines, ramps)))


def _with_jumps(given: _Input, places: list[int]) -> _Input:
    for place in places:
        sides = given.bulk.values[place : place + 2]
        # A value that stands apart has a feature of its own, or counts as the nearest other.
        if not given.bulk.is_apart[place : place + 2].any():
            given = _on_more_knots(given, sides)
            step = given.standardized(given.feature((given.knots > sides[0]) * 1.0))
            given = replace(given, tails=[*given.tails, step])
    return given


def _with_waves(given: _Input) -> _Input:
    low, high = given.bulk.limits
    ordinary = given.knots[(low <= given.knots) & (given.knots <= high)]
    center = given.mean(clipped := given.bulk.values.clip(low, high))
    deviation = given.mean((clipped - center) ** 2) ** 0.5
    codes, ends = given.bulk.values[given.bulk.is_code], given.knots[[0, -1]]
    given = _on_more_knots(given, knots_for_waves(ordinary, deviation, given.reaches > 0))
    # A stray counts as the nearest ordinary value, and a code has no wave.
    is_beyond = given.knots != given.knots.clip(*ends)
    places = np.where(is_beyond, given.knots, given.knots.clip(low, high))
    values, bands = waves_at((places - center) / deviation)
    values[:, np.isin(given.knots, codes)] = 0
    return replace(given, waves=[np.append(each, 0) for each in values], bands=bands)


def _tamed(given: _Input) -> _Input:
    """By rounding, a value may have been left out of the scaling, and yet not stand apart here."""
    if given.covariance(given.main, given.main) < 2:
        return given
    return replace(given, main=given.standardized(given.feature(given.main[:-1], given.main[-1])))


def _reaches(bulk: Bulk, robust: bool) -> np.ndarray:
    if not robust:
        return np.full(2, np.inf)
    # What lies beyond a value that stands apart is as meaningless as that value.
    return np.where(bulk.is_apart[[0, -1]], 0, _REACH * max(np.ptp(bulk.limits), 1))


def _linear(bulk: Bulk, is_indicator: bool, robust: bool) -> _Input:
    knots = np.unique(bulk.values[[0, -1]])
    size = _ROBUST_INDICATOR_SIZE if is_indicator and robust else 1
    return _Input(bulk, knots, _reaches(bulk, robust), size * np.append(knots, 1))


def _numeric(bulk: Bulk, n_bins: int, robust: bool) -> _Input:
    edges = _bin_edges(bulk, n_bins)
    knots = np.union1d(edges, bulk.values[[0, -1]])
    needs_care = robust and not bulk.is_plain
    if needs_care:
        center, spread = bulk.center_and_spread()
        bends = center + spread * np.array([-12, -6, -3, 3, 6, 12]) * bulk.is_heavy_tailed
        knots = np.union1d(knots, [*bends.clip(*bulk.limits), *bulk.values[bulk.is_code]])
    else:
        bulk = replace(bulk, is_code=np.zeros_like(bulk.is_code))
    described = _Input(bulk, knots, _reaches(bulk, robust), np.append(knots, 1))
    return _with_curve(_made_robust(described) if needs_care else described, edges)


def _rising(bulk: Bulk, n_bins: int, robust: bool) -> _Input:
    """Its curve has the plain ramps. A code counts as a stray, with a step that leads to it."""
    codes = bulk.values[bulk.is_code] if robust else np.empty(0)
    given = _numeric(replace(bulk, is_code=np.zeros_like(bulk.is_code)), n_bins, robust)
    if given.curve:
        ramps = _plain_ramps(given, _bin_edges(bulk, n_bins))
        size = (_CURVE_VARIANCE / sum(given.covariance(each, each) for each in ramps)) ** 0.5
        given = replace(given, curve=[size * each for each in ramps])
    given = _on_more_knots(given, codes)
    steps = [given.knots > code if code < bulk.limits[0] else given.knots >= code for code in codes]
    return replace(given, tails=[*given.tails, *(given.feature(1.0 * each) for each in steps)])


def _plain_ramps(given: _Input, edges: np.ndarray) -> list[np.ndarray]:
    """One over each bin, and some over four. Each rises by the root of its width.

    Few signed weights are far from zero, so without the wide ones a smooth rise is so unlikely
    that chains make it with hidden units, each in its own way, and do not mix.
    """
    last = len(edges) - 1
    wide = {(max(first, 0), min(first + 4, last)) for first in range(-2, last, 2)}
    ramps = []
    for span in sorted(wide.union(pairwise(range(len(edges))))):
        low, high = edges[list(span)]
        width = np.ptp(np.interp([low, high], given.knots, given.main[:-1]))
        ramps.append(width**0.5 * given.feature(_ramp(given.knots, low, high)))
    return ramps


def _bin_edges(bulk: Bulk, n_bins: int) -> np.ndarray:
    ordinary = bulk.values[~bulk.is_apart]
    if len(ordinary) <= n_bins + 1:
        return ordinary
    if n_bins < 3:
        return bulk.limits
    outer = (0.25 if n_bins > 6 else 1) / n_bins  # Tails get narrow bins, if there are enough.
    inner = bulk.quantiles(np.linspace(outer, 1 - outer, n_bins - 1))
    return np.unique([*inner, *bulk.limits, *bulk.edges_of_far_groups()])


def _made_robust(given: _Input) -> _Input:
    """Strays count as the nearest ordinary value, and each code gets a 0/1 feature.

    A heavy tail is levelled off. As y may be linear in it all the same, it stays as a feature too.
    """
    bulk, tails = given.bulk, []
    ordinary = given.knots.clip(*bulk.limits)
    main = given.standardized(given.feature(ordinary, slope=1))
    if bulk.is_heavy_tailed:
        center, spread = bulk.center_and_spread()
        distances = (ordinary - center) / (1.349 * spread)
        tails = [main]
        main = given.standardized(given.feature(distances / np.hypot(1, distances / _SOFT_LIMIT)))
    for code in bulk.values[bulk.is_code]:
        tails.append(np.append((given.knots == code) - given.mean(bulk.values == code), 0))
    return replace(given, main=main, tails=tails)


def _with_curve(given: _Input, edges: np.ndarray) -> _Input:
    """A ramp over each bin (Gorishniy et al. 2022), less its part along the input's main feature.

    Outside the knots a curve is flat, so that only linear effects carry on.
    """
    if len(edges) < 3:
        return given
    line, curve = given.standardized(given.feature(given.main[:-1])), []
    for low, high in pairwise(edges):
        ramp = given.feature(_ramp(given.knots, low, high))
        curve.append(ramp - given.covariance(ramp, line) * line)
    variance = sum(given.covariance(feature, feature) for feature in curve)
    if variance < 1e-12:
        return given
    return replace(
        given, curve=[feature * (_CURVE_VARIANCE / variance) ** 0.5 for feature in curve]
    )


def _assemble(cells: list[_CellBasis], robust: bool) -> Basis:
    kinds, sources, n_inputs = [], [], 0
    for cell in cells:
        width = len(cell.references)
        kinds += [0] * width + [1] * cell.n_curves + [2] * cell.n_tails + [3] * len(cell.bands)
        sources += [n_inputs] * (width + cell.n_curves + cell.n_tails + len(cell.bands))
        n_inputs += width
    constants = sparse.coo_array(np.hstack([cell.constants for cell in cells])[None])
    stacked = sparse.vstack([sparse.block_diag([cell.lines for cell in cells]), constants])
    ordered = sparse.csr_array(sparse.csc_array(stacked)[:, np.argsort(kinds, kind="stable")])
    ordered.eliminate_zeros()
    return Basis(
        knots=np.concatenate([cell.knots for cell in cells]),
        starts=np.cumsum(np.hstack([0, *(cell.n_knots for cell in cells)])),
        references=np.concatenate([cell.references for cell in cells]),
        reaches=np.concatenate([cell.reaches for cell in cells]),
        lines=ordered,
        curve_inputs=np.compress(np.equal(kinds, 1), sources),
        tail_inputs=np.compress(np.equal(kinds, 2), sources),
        variance=sum(cell.variance for cell in cells),
        is_robust=robust,
        wave_inputs=np.compress(np.equal(kinds, 3), sources),
        wave_bands=np.concatenate([cell.bands for cell in cells]),
    )
