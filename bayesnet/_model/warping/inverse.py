"""The way back from a warped value to y, under each draw. It is the same for every row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .pieces import Pieces

_FLAT = 1e-3  # a piece that rises less is taken as a jump in y
# Near a bound, the warp is a line if y changes at least this share as fast there as is usual.
_LINE_LIKE = 0.3


@dataclass(frozen=True, eq=False)
class InverseWarp:
    pieces: Pieces
    unit: float  # the deviation of y
    levels: np.ndarray  # (draws, pieces + 1): of the warp, at the edges
    rises: np.ndarray
    holds_both_bounds: bool  # of a proportion, if one does

    @cached_property
    def may_cross(self) -> np.ndarray:
        """For either end, whether it is a bound at which the warp is a line."""
        pieces = self.pieces
        if pieces.is_tie.all():
            return np.zeros(2, bool)
        slopes = pieces.widths / self.unit / self.rises.mean(axis=0).clip(1e-300)
        is_line = slopes[[0, -1]] > _LINE_LIKE * np.median(slopes[~pieces.is_tie])
        may_cross = is_line & np.isfinite(pieces.bounds) & ~pieces.is_capped
        if pieces.bounds.tolist() not in ([0, 1], [0, 100]):
            return may_cross
        # Amounts crowd against zero too, but only a proportion crowds against one or a hundred.
        return may_cross & (may_cross.all() if self.holds_both_bounds else may_cross[1])

    @cached_property
    def anchor(self) -> float:
        """Measured from the value nearest to zero, small means keep their precision."""
        return float(np.clip(0, *self.pieces.edges[[0, -1]].clip(*self.pieces.caps)))

    @cached_property
    def broken_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and the slopes of (y - anchor) / unit, as the core takes them."""
        pieces, rises = self.pieces, self.rises
        edges, widths = (pieces.edges - self.anchor) / self.unit, pieces.widths / self.unit
        is_flat = (rises < _FLAT) | (pieces.widths < 1.5 * pieces.step) | pieces.is_tie
        ties = (pieces.ties - self.anchor) / self.unit
        middles = np.where(pieces.is_tie, ties, edges[1:] - widths / 2)
        starts, stops = (np.where(is_flat, middles, each) for each in (edges[:-1], edges[1:]))
        first, last = np.where(pieces.is_capped, middles[[0, -1]], edges[[0, -1]])
        before, after = np.insert(stops, 0, first, 1), np.insert(starts, len(pieces), last, 1)
        slopes = widths / rises
        slopes = np.hstack([slopes[:, :1], slopes * ~is_flat, slopes[:, -1:]])
        return np.stack([self.levels, before, after], 1), slopes
