"""The distribution of y for some rows under each draw, given that of its warped value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ... import _core
from ..perceptron import core_for
from .inverse import InverseWarp
from .pieces import Pieces

_BISECTIONS = 12


class Noise(NamedTuple):
    """Each broadcasts to (draws, rows)."""

    variance: Any
    chance: Any  # of a shock
    shock_mean: Any
    shock_variance: Any


@dataclass(frozen=True, eq=False)
class Warped:
    inverse: InverseWarp
    locations: np.ndarray  # (draws, rows)
    noise: Noise

    @property
    def pieces(self) -> Pieces:
        return self.inverse.pieces

    @property
    def levels(self) -> np.ndarray:
        return self.inverse.levels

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
        reaches = np.empty((2, self.locations.shape[1]))
        reaches[:] = np.isinf(self.pieces.bounds)[:, None]
        for end, side in ((0, -1), (-1, 1)):
            if self.inverse.may_cross[end]:
                beyond = side * (self.locations - self.levels[:, [end]]) / self._scales
                reaches[end] = (np.ascontiguousarray(beyond.T).mean(axis=1) - 1).clip(0, 1)
        return reaches

    def _moment(self, wants_variance: bool) -> np.ndarray:
        nodes, slopes = self.inverse.broken_lines
        core = _core.float64 if wants_variance else core_for(self.locations.dtype)
        found = core.unwarp(
            self.locations, self._scales, self._shocks, nodes, slopes, self._reaches, wants_variance
        )
        return np.ascontiguousarray(found.T, float)

    def scaled_means(self) -> np.ndarray:
        """Of (y - anchor) / unit, as (rows, draws)."""
        bounds = np.where(self._reaches > 0, [[-np.inf], [np.inf]], self.pieces.bounds[:, None])
        scaled = (bounds[..., None] - self.inverse.anchor) / self.inverse.unit
        return self._moment(False).clip(*scaled)

    def scaled_variances(self) -> np.ndarray:
        return self._moment(True).clip(0)

    def log_terms(self, places: np.ndarray) -> np.ndarray:
        """Of (rows, 2) places, as (draws, rows). Densities are per unit of place."""
        variances = np.broadcast_to(self.noise.variance, self.locations.shape)
        piece = self.pieces.split(places[:, 0])[0]
        logs = _core.warped_logs(self.locations, variances, self._shocks, self.levels, places.T)
        return logs + np.log(self.inverse.rises)[:, piece] * (places[:, 0] == places[:, 1])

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

    def scores_above(self, level: np.ndarray) -> np.ndarray:
        """The normal score of each chance that warped y is above a (draws, 1) level."""
        noise, margin = self.noise, self.locations - level
        # The logarithm of the smaller chance keeps its precision.
        side = np.where(margin > 0, -1, 1)
        wide = np.sqrt(noise.variance + noise.shock_variance)
        core = np.log1p(-noise.chance) + special.log_ndtr(side * margin / self._scales)
        shocked = np.log(noise.chance) + special.log_ndtr(side * (margin + noise.shock_mean) / wide)
        return side * special.ndtri_exp(np.logaddexp(core, shocked))

    def _unwarped(self, values: np.ndarray) -> np.ndarray:
        piece = np.zeros(values.shape, np.int16)  # A narrow type makes the count quick.
        for inner in self.levels.T[1:-1]:
            piece += values >= inner[:, None]
        start, rise = (
            np.take_along_axis(each, piece, 1) for each in (self.levels, self.inverse.rises)
        )
        return self.pieces.values((piece + (values - start) / rise).T, self._reaches)
