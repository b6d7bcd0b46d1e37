"""The distribution of y for some rows under each draw, given that of its warped value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ... import _core
from ..perceptron import core_for
from .pieces import Pieces

_FLAT = 1e-3  # a piece that rises less is taken as a jump in y
# Near a bound, the warp is a line if y changes at least this share as fast there as is usual.
_LINE_LIKE = 0.3
_BISECTIONS = 12


class Noise(NamedTuple):
    """Each broadcasts to (draws, rows)."""

    variance: Any
    chance: Any  # of a shock
    shock_mean: Any
    shock_variance: Any


@dataclass(frozen=True, eq=False)
class Warped:
    pieces: Pieces
    unit: float  # the deviation of y
    levels: np.ndarray  # (draws, pieces + 1): of the warp, at the edges
    rises: np.ndarray
    locations: np.ndarray  # (draws, rows)
    noise: Noise
    holds_both_bounds: bool = False  # of a proportion, if one does

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.broadcast_to(np.sqrt(self.noise.variance), self.locations.shape)

    @property
    def _shocks(self) -> np.ndarray:
        """(draws, 3): the chance, the mean and the variance, as the core takes them."""
        return np.hstack(self.noise[1:])

    @cached_property
    def _reaches(self) -> np.ndarray:
        """(2, rows): how much of the way beyond either end of the pieces each row's y goes.

        A bound holds, unless the warp is a line there and the output itself has crossed it.
        """
        pieces, reaches = self.pieces, np.empty((2, self.locations.shape[1]))
        reaches[:] = np.isinf(pieces.bounds)[:, None]
        if pieces.is_tie.all():
            return reaches
        slopes = pieces.widths / self.unit / self.rises.mean(axis=0).clip(1e-300)
        is_line = slopes[[0, -1]] > _LINE_LIKE * np.median(slopes[~pieces.is_tie])
        may_cross = is_line & np.isfinite(pieces.bounds) & ~pieces.is_capped
        is_proportion = pieces.bounds.tolist() in ([0, 1], [0, 100])
        if self.holds_both_bounds and is_proportion and not may_cross.all():
            return reaches
        for end, side in ((0, -1), (-1, 1)):
            if may_cross[end]:
                beyond = side * (self.locations - self.levels[:, [end]]) / self._scales
                reaches[end] = (np.ascontiguousarray(beyond.T).mean(axis=1) - 1).clip(0, 1)
        return reaches

    @property
    def anchor(self) -> float:
        """Measured from the value nearest to zero, small means keep their precision."""
        return float(np.clip(0, *self.pieces.edges[[0, -1]].clip(*self.pieces.caps)))

    def _moment(self, wants_variance: bool) -> np.ndarray:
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
        core = _core.float64 if wants_variance else core_for(self.locations.dtype)
        nodes = np.stack([self.levels, before, after], 1)
        found = core.unwarp(
            self.locations, self._scales, self._shocks, nodes, slopes, self._reaches, wants_variance
        )
        return np.ascontiguousarray(found.T, float)

    def scaled_means(self) -> np.ndarray:
        """Of (y - anchor) / unit, as (rows, draws)."""
        bounds = np.where(self._reaches > 0, [[-np.inf], [np.inf]], self.pieces.bounds[:, None])
        return self._moment(False).clip(*(bounds[..., None] - self.anchor) / self.unit)

    def scaled_variances(self) -> np.ndarray:
        return self._moment(True).clip(0)

    def log_terms(self, places: np.ndarray) -> np.ndarray:
        """Of (rows, 2) places, as (draws, rows). Densities are per unit of place."""
        variances = np.broadcast_to(self.noise.variance, self.locations.shape)
        piece = self.pieces.split(places[:, 0])[0]
        logs = _core.warped_logs(self.locations, variances, self._shocks, self.levels, places.T)
        return logs + np.log(self.rises)[:, piece] * (places[:, 0] == places[:, 1])

    def quantiles(self, levels: np.ndarray, bisects: bool = False) -> np.ndarray:
        shocks, standards = self._shocks.T, special.ndtri(levels)
        places = _core.quantile_places(
            self.locations.T, self._scales.T, shocks, self.levels.T, levels, standards, bisects
        )
        return self.pieces.values(places, self._reaches)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        noise, shape = self.noise, self.locations.shape
        is_shocked = rng.random(shape) < noise.chance
        deviations = np.sqrt(noise.variance + is_shocked * noise.shock_variance)
        values = self.locations + is_shocked * noise.shock_mean
        return self._unwarped(values + deviations * rng.normal(size=shape))

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles that have these (draws, rows) normal scores, as (rows, draws)."""
        noise, narrow, wanted = self.noise, self._scales, special.ndtr(scores)
        wide = np.sqrt(noise.variance + noise.shock_variance)
        # That of the mixture lies between those of its two parts.
        low, high = np.sort([narrow * scores, noise.shock_mean + wide * scores], axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            core, shocked = middle / narrow, (middle - noise.shock_mean) / wide
            share = (1 - noise.chance) * special.ndtr(core) + noise.chance * special.ndtr(shocked)
            low, high = np.where(share < wanted, [middle, high], [low, middle])
        return self._unwarped(self.locations + (low + high) / 2)

    def _unwarped(self, values: np.ndarray) -> np.ndarray:
        piece = np.zeros(values.shape, np.int16)  # A narrow type makes the count quick.
        for inner in self.levels.T[1:-1]:
            piece += values >= inner[:, None]
        start, rise = (np.take_along_axis(each, piece, 1) for each in (self.levels, self.rises))
        return self.pieces.values((piece + (values - start) / rise).T, self._reaches)
