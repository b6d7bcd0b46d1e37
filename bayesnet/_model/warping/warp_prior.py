"""The prior of a warp: between a straight line and y's normal scores, with room to differ."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..shear import coarse
from .cutting import NOTHING_HIDDEN, Hidden
from .pieces import Pieces
from .tally import Tally
from .warp import Warp

# The mean and the deviation of the way from the line (0) to the normal scores (1).
_BLEND = (0.5, 0.5)
# The deviation of the power with which the slope changes in a tail, or toward a bound.
_POWER = 0.5
# Of the log rises: a deviation that is shared over about this many pieces, and further ones.
_SHARED, _SHARED_OVER = 0.3, 6
_OF_A_TIE, _OF_A_GAP = 0.7, 1.5
# The deviation by which the log slope of y's quantile function is taken to change in one piece.
_DRIFT = 0.2
_GUESSED_NOISE = 0.5


@dataclass(frozen=True)
class Occupancy:
    """How the training rows fall into the pieces."""

    shares: np.ndarray  # of the weight
    counts: np.ndarray  # of rows
    is_outer: np.ndarray  # beyond all the rows
    scores: np.ndarray  # the normal score at each edge

    @classmethod
    def of(cls, pieces: Pieces, tally: Tally) -> Self:
        places = pieces.intervals(tally.values).clip(0, len(pieces)).mean(axis=1)
        places[-1] -= 1e-9  # The largest value may lie on the edge that closes its piece.
        index = pieces.split(places)[0]
        shares, counts = (
            np.bincount(index, w, len(pieces)) for w in (tally.weights, tally.repeats)
        )
        shares, order = shares / shares.sum(), np.arange(len(pieces))
        is_outer = (order < index[0]) | (order > index[-1])
        # Half a row lies beyond either end, and in each gap.
        half = 0.5 / counts.sum()
        below = np.cumsum([half, *np.where(is_outer, 0, np.maximum(shares, half))])
        return cls(shares, counts, is_outer, special.ndtri(below / (below[-1] + half)))

    def with_masses(self, masses: np.ndarray, known: np.ndarray) -> Self:
        """Of censored rows. They give each piece this chance, as surely as `known` exact ones."""
        inner, n_below = masses * ~self.is_outer, np.argmin(self.is_outer)
        below = masses[:n_below].sum() + np.append(0, inner.cumsum())
        half = 0.5 / self.counts.sum()
        scores = special.ndtri((below + half) / (1 + 2 * half))
        counts = np.minimum(self.counts, known + 1)
        return replace(self, shares=inner / inner.sum(), counts=counts, scores=scores)

    @property
    def is_gap(self) -> np.ndarray:
        return (self.counts == 0) & ~self.is_outer


def warp_for(
    pieces: Pieces,
    tally: Tally,
    rows: Occupancy,
    hidden: Hidden = NOTHING_HIDDEN,
    predicts_means: bool = True,
) -> Warp:
    is_plain = (rows.counts > 0) & ~pieces.is_tie
    bends = _bends(pieces, tally.only(~np.isin(tally.values, pieces.ties) | (not is_plain.any())))
    slopes = _log_slopes(pieces, rows, is_plain, bends, _trend(pieces, hidden))
    if any(hidden.beyond):
        slopes = _with_hidden_ends(slopes, pieces, rows, hidden)
    # A tie has no width to speak of, so it gets the one that its rows would fill at that slope.
    is_filled = pieces.is_tie & ~rows.is_outer
    with np.errstate(divide="ignore"):
        line = np.where(is_filled, np.log(np.diff(rows.scores)) + slopes, np.log(pieces.widths))
    base = line - _BLEND[0] * slopes
    base -= np.median(base)

    # No row says how the pieces beyond them bend, and a free bend there would decide the mean.
    # Where censored rows lie out there, the slope wanders on, and a survival curve may bend too.
    first, last = inner = np.flatnonzero(~rows.is_outer)[[0, -1]]
    order = np.arange(len(pieces)).clip(*np.where(hidden.beyond, [0, len(pieces)], inner))
    bends = bends[order.clip(first, last) if predicts_means else order]
    smooth = np.column_stack([_BLEND[1] * (slopes - np.median(slopes)), _POWER * bends])
    own = _OF_A_TIE * pieces.is_tie + _OF_A_GAP * rows.is_gap + 1e-2
    covariance = _SHARED**2 * np.exp(-np.abs(order[:, None] - order) / _SHARED_OVER)
    root = np.linalg.cholesky(covariance + smooth @ smooth.T + np.diag(own**2))
    return _normalized(pieces, rows, base, root)


def _bends(pieces: Pieces, tally: Tally) -> np.ndarray:
    """(pieces, 4): logarithms of distances into either tail, and then from either bound."""
    median = tally.quantile(0.5)
    spread = (tally.quantile(0.75) - tally.quantile(0.25)) / 1.349 or np.ptp(pieces.edges) / 10
    middles = pieces.edges[:-1] + pieces.widths / 2
    columns = [
        np.log(np.hypot(spread, np.maximum(side * (middles - median), 0))) - np.log(spread)
        for side in (-1, 1)
    ]
    order, has_width = np.arange(len(pieces)), ~pieces.is_tie
    for bound in pieces.bounds:
        columns.append(np.zeros(len(pieces)))
        if np.isfinite(bound) and has_width.any():
            logs = np.log(np.abs(middles - bound)[has_width].clip(1e-300))
            columns[-1] = np.interp(order, order[has_width], np.minimum(logs - np.median(logs), 0))
    return np.column_stack(columns)


def _log_slopes(
    pieces: Pieces, rows: Occupancy, is_plain: np.ndarray, bends: np.ndarray, trend: np.ndarray
) -> np.ndarray:
    """Of y against its normal scores, without the chance of where single rows fell."""
    with np.errstate(divide="ignore", invalid="ignore"):
        raw = np.log(pieces.widths) - np.log(np.diff(rows.scores))
    if not is_plain.any():
        typical = np.log(np.ptp(pieces.edges) / np.ptp(rows.scores))
        return np.where(rows.is_gap, raw, typical)
    plain, counts = np.flatnonzero(is_plain), rows.counts[is_plain]
    is_linked = np.diff(np.cumsum(rows.is_gap)[plain]) == 0
    changes = np.diff(np.eye(len(plain)), axis=0)[is_linked] / _DRIFT
    smoothed = np.linalg.solve(np.diag(counts) + changes.T @ changes, counts * (raw - trend)[plain])
    errors = 2 / np.sqrt(counts)
    smoothed = (smoothed + trend[plain]).clip(raw[plain] - errors, raw[plain] + errors)
    slopes = np.where(rows.is_gap, raw, np.interp(np.arange(len(pieces)), plain, smoothed))
    for end, tail in enumerate((plain[:5], plain[::-1][:5])):
        is_beyond = rows.is_outer & ((np.arange(len(pieces)) > plain[0]) == end)
        # Toward an open end the warp goes on as a line, as a bend that came from y's own histogram
        # would overshoot a straight trend. That 1 or 100 is a bound is a guess, so it is open too.
        bend = bends[:, 2 + end]
        if bend[is_beyond].sum() >= -3 or pieces.bounds[end] > 0:
            continue
        # Toward zero, it goes on with the power that it had, which is at most that of a logarithm.
        centered = bend[tail] - bend[tail].mean()
        power = np.clip(centered @ raw[tail] / (centered @ centered + 0.1), 0, 1)
        slopes[is_beyond] += power * (bend[is_beyond] - bend[tail[0]])
    return slopes


def _trend(pieces: Pieces, hidden: Hidden) -> np.ndarray:
    """The log slopes that a censored y's power gives, up to a constant."""
    if not hidden.power:
        return np.zeros(len(pieces))
    middles = pieces.edges[:-1] + pieces.widths / 2
    return hidden.power * np.log(middles.clip(middles[middles > 0][0]))


def _with_hidden_ends(
    slopes: np.ndarray, pieces: Pieces, rows: Occupancy, hidden: Hidden
) -> np.ndarray:
    """Among censored rows, y goes on spreading out as it did among the others."""
    inner, trend, slopes = np.flatnonzero(~rows.is_outer), _trend(pieces, hidden), slopes.copy()
    if (pieces.is_tie | (rows.counts == 0)).all():  # No piece has given a slope of its own.
        span = np.ptp(pieces.edges[inner[0] : inner[-1] + 2]) / np.ptp(rows.scores)
        slopes = np.where(rows.is_gap, slopes, np.log(span) + trend - trend[inner].mean())
    for end, beyond in ((0, slice(0, inner[0])), (-1, slice(inner[-1] + 1, None))):
        if hidden.beyond[end]:
            # The very last pieces hold few rows, so the level is that of all the nearer half.
            near = np.array_split(inner, 2)[end] if len(inner) > 1 else inner
            weights = rows.counts[near] if rows.counts[near].any() else None
            is_line = end == 0 and np.isinf(hidden.bounds[0])
            rise = trend[beyond] - trend[inner[end]]
            level = np.average((slopes - trend)[near], weights=weights) + trend[inner[end]]
            slopes[beyond] = level + (0 if is_line else rise)
    return slopes


def _normalized(pieces: Pieces, rows: Occupancy, base: np.ndarray, root: np.ndarray) -> Warp:
    """Fix the shift and the stretch, and turn the parameters to the axes of their curvature."""
    order, rises = np.arange(len(pieces)), np.diff(rows.scores)
    # How much of each piece lies below its own rows. Those of an open tie are at its inner edge.
    own = np.full(len(pieces), 0.5)
    own[[0, -1]] = np.where(pieces.is_capped, [1, 0], 0.5)
    passed = (order[:, None] > order) + np.diag(own)
    centering, scores = rows.shares @ passed, rows.scores[:-1] + own * rises
    is_measured = ~rows.is_outer & (own == 0.5)
    sizing = np.exp(-(scores**2) / 2) * (is_measured if is_measured.any() else ~rows.is_outer)
    sizing /= sizing @ rises

    relative = (np.eye(len(pieces)) - sizing * rises) @ root  # changes of the log rises
    moves = ((passed - centering) * rises) @ relative  # and of the rows' warped values
    counts = rows.counts[:, None]
    information = relative.T @ (counts * is_measured[:, None] * relative)
    information += moves.T @ (counts * moves) / _GUESSED_NOISE**2
    curvatures, axes = np.linalg.eigh(coarse(information + np.diag(1 + 1e-3 * order)))
    # The prior alone gives one. Beside the counts of a whole population, rounding can lose it.
    curvatures = np.maximum(curvatures, 1)
    axes *= np.sign(np.linspace(1, 2, len(order)) ** np.pi @ axes)
    base, design, sizing, centering = map(coarse, (base, root @ axes[:, ::-1], sizing, centering))
    return Warp(
        base, design, sizing, centering, float(rows.shares @ scores), coarse(curvatures[::-1])
    )
