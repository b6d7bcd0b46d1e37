"""The likelihood that learns the shape of y.

    h(y) = output + scale * noise + shock

The warp h is increasing, and is learned with the network (Snelson, Rasmussen and Ghahramani 2004).
It jumps at a value that many rows share, and those rows get the probability of the jump. The noise
is standard normal. The shock is zero in most rows, and otherwise normal: it gives the residuals
the long tails that no function of y alone can.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from ..censoring import Marginal
from ..chunk import Chunk, as_one_draw
from ..copula import mixture_scores
from ..data import measure, repeats_of
from ..response import Response
from ..warping.inverse import InverseWarp
from ..warping.ordinary import ordinary_range
from ..warping.pieces import OPEN, Pieces
from ..warping.shaping import Shape, places_of
from ..warping.tally import Tally, normal_scores
from ..warping.warp import Warp
from ..warping.warped import Noise, Warped
from .base import ParameterPrior
from .noise import (
    LEAST_VARYING_NOISE,
    NOISE_SPREAD,
    TYPICAL_NOISE,
    noise_floor,
    typical_row,
    with_noise_at_most,
)
from .quantities import NoiseOptions, Quantities, given_entry, measured_curvature

if TYPE_CHECKING:
    import torch

# Within a step, all noise that is small enough fits alike, so there it would collapse wherever the
# network threads some rows, as it does copies.
_LEAST_SHARE_OF_A_STEP = 0.3
_MOST_CHANCE = 0.5  # of a shock
# In log odds. Where rows lie beyond all the values, a shock and the warp are two ways to put them
# there, and chains cannot agree on which.
_NO_SHOCKS = -40.0
# Of the rows, that may lie there while shocks stay. It is the prior's usual chance of a shock.
_MOST_HIDDEN = 0.02
_SHOCK_SCALE_SPREAD = 1.2
# Of the first e-fold beyond a shock's usual scale. If that is cheap, a network threads most rows
# and calls the rest shocked, which gains up to 0.04 a row, and its chains cannot agree on which.
# Noise that truly has a tight core gains more, but at 0.1 the warp can be left to mimic its shocks.
_SHOCK_PRICE_A_ROW = 0.065
_SHOCK_PRICES = 10.0, 60.0  # the least and the most
_MOST_NOISE = 3.0  # that varying noise is followed to in prediction; warped y has a spread of one
_LEAK = 1e-6  # the chance of a y from a wide Cauchy distribution, in a predictive density


@dataclass(frozen=True, eq=False)
class Learned(Quantities):
    name = "learned"
    stored_fields = (
        *("measure", "origin", "unit", "varies", "least_noise", "log_noise"),
        *("shock_log_odds", "shock_ratio_log_odds", "usual_shock_ratio", "shock_reach", "strays"),
        "holds_both_bounds",
    )
    learns_noise = takes_intervals = True

    pieces: Pieces
    warp: Warp
    # For each end, a row of: the last ordinary y, the first stray, and the number of strays.
    strays: np.ndarray
    origin: float = 0.0  # the mean of y
    unit: float = 1.0  # and its deviation
    varies: bool = False
    least_noise: float = 0.0
    measure: str = "probabilities"  # type: ignore[misc]
    # The medians of the priors. Log odds are of a share of the most that is allowed.
    log_noise: float = math.log(TYPICAL_NOISE)
    shock_log_odds: float = -3.2
    shock_ratio_log_odds: float = -1.0
    # A shock's scale over a typical row's noise levels off at the usual ratio. Its parameter p then
    # multiplies it by exp((reach * p**2)**2), so k e-folds more cost sqrt(k) prices in log prior.
    usual_shock_ratio: float = 4.0
    shock_reach: float = 0.0
    holds_both_bounds: bool = False  # if y presses against either, as in release 0.3.0

    @classmethod
    def of(cls, response: Response, options: NoiseOptions) -> Self:
        if options.noise_scale is not None:
            raise ValueError(
                "likelihood='learned' learns its noise; leave noise_scale=None, or use 'gaussian'."
            )
        y, weights = response.y, response.row_weights
        low, high = ordinary_range(y, weights, options.inputs, options.is_category)
        below, above = y[(y < low) & (weights > 0)], y[(y > high) & (weights > 0)]
        strays = [[low, below.max(initial=-np.inf), len(below)]]
        strays += [[high, above.min(initial=np.inf), len(above)]]
        response = response.mapped(lambda ends: _without_strays(ends, np.array(strays)))
        tally = Tally.of(y := y.clip(low, high), weights)
        mean, deviation = (float(part[0]) for part in measure(y[:, None], weights)[:2])
        if len(tally.values) == 1 and not response.is_censored:
            return cls(
                Pieces.of_one(low),
                Warp.of_one(),
                np.array(strays),
                low,
                abs(low) or 1.0,
                options.varies,
            )
        if response.is_censored:
            shape = Shape.of_censored(response, options.inputs, options.predicts_means)
            deviation = Marginal.of(response).normal_fit()[1]
        else:
            shape = Shape.of_exact(tally, Response.of(y, weights), options.inputs)
        least, kind = _least_noise(shape, options.varies), _measure(shape, response.is_censored)
        fitted = cls(*shape[:2], np.array(strays), mean, deviation, options.varies, least, kind)
        if shape.hidden_share > _MOST_HIDDEN:
            fitted = replace(fitted, shock_log_odds=_NO_SHOCKS)
        price = np.clip(_SHOCK_PRICE_A_ROW * weights.sum(), *_SHOCK_PRICES)
        return replace(fitted, shock_reach=float(1 / (2 * price * _SHOCK_SCALE_SPREAD**2)))

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"pieces": vars(self.pieces), "warp": vars(self.warp)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        pieces = Pieces(*(stored["pieces"][field.name] for field in fields(Pieces)))
        warp = Warp(*(stored["warp"][field.name] for field in fields(Warp)))
        return cls(pieces, warp, **{key: stored[key] for key in cls.stored_fields})

    @property
    def n_pieces(self) -> int:  # type: ignore[override]
        return len(self.pieces)

    @property
    def adjustable(self) -> tuple[str, ...]:
        # Without steps, a floor that is higher than the usual one keeps densities finite.
        has_floor = self.least_noise == LEAST_VARYING_NOISE or bool(
            self.pieces.step and self.varies
        )
        if self.n_pieces == 1:
            return ()
        return ("noise", "noise_floor") if has_floor else ("noise",)

    def noise_variance(self, parameters: dict[str, np.ndarray]) -> np.ndarray:
        return self._noise(typical_row(parameters)).variance[:, 0]

    def adjusted(self, adjustments: dict[str, Any]) -> Self:
        pieces = (
            self.pieces.with_tail(adjustments["tail"]) if "tail" in adjustments else self.pieces
        )
        return replace(self, pieces=pieces, adjustments=adjustments)

    @property
    def _balance(self) -> tuple[str, float]:
        return ("tail", 1.0) if self.pieces.has_open_tail else super()._balance

    def sure_of(self, chunk: Chunk, y: np.ndarray) -> dict[str, np.ndarray]:
        places = self.targets(Response.of(y))
        warped = (self.anchors(places) @ self.levels(chunk.parameters).T).T
        # A tie at an end stands for all that lies beyond it.
        warped += (places[:, 1] == OPEN) * 1.0 - (places[:, 0] == -OPEN)
        return super().sure_of(chunk, y) | {"location": warped}

    def _cure(self) -> str:
        more = "a larger network" if self.varies else "varying_noise=True"
        return f"look for a column that is missing or for groups of related rows, or try {more}"

    def tolerance(self, y: np.ndarray) -> np.ndarray:
        return super().tolerance(y) + self.pieces.step / 4

    def describe(self) -> str:
        pieces, found = self.pieces, []
        if pieces.step:
            found.append(f"steps of {pieces.step:.6g}")
        elif pieces.is_tie.any():
            found.append("ties at " + ", ".join(f"{t:.6g}" for t in pieces.ties[pieces.is_tie]))
        for word, bound in zip(("lower", "upper"), pieces.bounds, strict=True):
            if np.isfinite(bound):
                found.append(f"{word} bound {bound:.6g}")
        noise = "varies by row" if self.varies else "is constant"
        listed = f" ({'; '.join(found)})" if found else ""
        return f"learned{listed}, with noise that {noise}"

    def notes(self) -> list[str]:
        if self.n_pieces == 1:
            return [f"y is {self.origin:.6g} in every row, so nothing else is ever predicted."]
        return super().notes()

    def problems(self) -> list[str]:
        return [
            f"y is {first:.6g} or {word} in {count:.0f} of the rows, far beyond all its other "
            f"values, and was taken there to be {last:.6g}, so predicted totals leave such values "
            "out; mend them if they are errors, and otherwise add a column that marks them"
            for word, (last, first, count) in zip(("less", "more"), self.strays, strict=True)
            if count
        ]

    @property
    def parameter_priors(self) -> dict[str, ParameterPrior]:
        return {
            "noise_scale": ParameterPrior(NOISE_SPREAD),
            "shock_chance": ParameterPrior(1.5),
            "shock_mean": ParameterPrior(1.0),
            "shock_scale": ParameterPrior(_SHOCK_SCALE_SPREAD),
            "warp": ParameterPrior(1.0, (self.n_pieces,)),
        }

    def parameter_curvatures(self, count: float, squares: np.ndarray) -> np.ndarray:
        of_noise = 1 + 2 * count * NOISE_SPREAD**2
        bounds = {
            "noise_scale": (of_noise, of_noise),
            **dict.fromkeys(("shock_chance", "shock_mean", "shock_scale"), (2, 1 + count / 20)),
            # A warp is the stiffer the less noise there is, which only its gradients can tell.
            "warp": (np.maximum(self.warp.curvatures / 4, 1), 1000 * self.warp.curvatures),
        }
        least, most = zip(*(bounds[name] for name in self.parameter_priors), strict=True)
        return squares.clip(np.hstack(least), np.hstack(most))

    def named(self, parameters: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        warped = self._warped(typical_row(parameters))
        noise = warped.noise
        variances = replace(
            warped, noise=noise._replace(chance=0 * noise.chance)
        ).scaled_variances()[0]
        return {
            "noise_scale": self.unit * np.sqrt(variances),
            "shock_chance": noise.chance[:, 0],
            "shock_mean": noise.shock_mean[:, 0],
            "shock_scale": np.sqrt(noise.shock_variance[:, 0]),
        }

    def supports(self, y: np.ndarray) -> np.ndarray:
        low, high = self.pieces.caps
        is_within = (y >= low) | np.isclose(y, low, 1e-12, 0)
        is_within &= (y <= high) | np.isclose(y, high, 1e-12, 0)
        return is_within & (y > self.strays[0, 1]) & (y < self.strays[1, 1])

    def with_leak(self, log_densities: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Its caps were read off a sample, so no y is impossible."""
        width = math.log(self.pieces.step if self.pieces.is_coarse else 1) - math.log(
            math.pi * self.unit
        )
        log_distances = np.log(np.hypot(y / 2 - self.origin / 2, self.unit / 2))
        cauchy = width - 2 * (log_distances - math.log(self.unit / 2))
        return np.logaddexp(log_densities + math.log1p(-_LEAK), cauchy + math.log(_LEAK))

    def _standardized(self, y: np.ndarray) -> np.ndarray:
        return self.pieces.intervals(_without_strays(y, self.strays))

    def _intervals(self, response: Response) -> np.ndarray:
        return places_of(self.pieces, response.mapped(partial(_without_strays, strays=self.strays)))

    def _above(self, y: np.ndarray) -> np.ndarray:
        return np.column_stack([self.pieces.up_to(y), np.full(len(y), OPEN)])

    @property
    def _lowest_target(self) -> float:
        return 0.0 if np.isfinite(self.pieces.bounds[0]) and not self.pieces.is_capped[0] else -OPEN

    def anchors(self, targets: np.ndarray) -> sparse.csr_array:
        lower, upper = targets.T[:2]
        places = np.where(
            lower == -OPEN, upper, np.where(upper == OPEN, lower, (lower + upper) / 2)
        )
        piece, share = self.pieces.split(places.clip(0, self.n_pieces))
        shares, columns = np.column_stack([1 - share, share]), np.column_stack([piece, piece + 1])
        arrays = shares.ravel(), columns.ravel(), 2 * np.arange(len(targets) + 1)
        return sparse.csr_array(arrays, (len(targets), self.n_pieces + 1))

    def levels(self, parameters: dict[str, Any], library: Any = np) -> Any:
        return self.warp.shape(parameters["warp"], library)[0]

    def _noise(self, chunk: Chunk, library: Any = np) -> Noise:
        parameters = chunk.parameters
        logs = self.log_noise + parameters["noise_scale"]
        typical = library.exp(2 * logs.clip(None, 40)) + self.least_noise**2
        odds_against = library.exp(-self.shock_ratio_log_odds - parameters["shock_scale"])
        beyond = library.exp((self.shock_reach * parameters["shock_scale"].clip(0) ** 2) ** 2)
        scale = library.sqrt(typical) * self.usual_shock_ratio * beyond / (1 + odds_against)
        if self.varies:
            log_scale = chunk.outputs["log_scale"]
            logs = (logs.astype(log_scale.dtype) if library is np else logs) + log_scale
        factor, floor = (self.adjustments.get(name, 1.0) for name in ("noise", "noise_floor"))
        scale = factor * scale
        return Noise(
            factor**2 * (library.exp(2 * logs.clip(None, 40)) + (floor * self.least_noise) ** 2),
            _MOST_CHANCE / (1 + library.exp(-self.shock_log_odds - parameters["shock_chance"])),
            scale * parameters["shock_mean"],
            scale**2,
        )

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        pieces, is_point = self.pieces, targets[:, 0] == targets[:, 1]
        widths = np.where(is_point, pieces.widths[pieces.split(targets[:, 0])[0]], 1)
        log_step = math.log(pieces.step or 1)
        log_jacobians = is_point * (log_step - np.log(widths))
        if not (pieces.is_coarse or self.is_censored):
            # A fine step is rounding, and its probability is spread over it.
            log_jacobians -= log_step * (np.abs(targets[:, :2]) < OPEN).all(axis=1)
        return given_entry(self._warped(chunk.in_float64()).log_terms, targets) + log_jacobians

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        import torch

        from ..warping.twin import log_terms

        chunk = as_one_draw(chunk)
        shape, noise = (
            self.warp.shape(chunk.parameters["warp"][0], torch),
            self._noise(chunk, torch),
        )
        places = targets.cpu().numpy().astype(float)
        return given_entry(
            partial(log_terms, self.pieces, *shape, chunk.outputs["location"][0], noise), places
        )

    def targets(self, response: Response) -> np.ndarray:
        if not self.is_coupled or response.lots is None:
            return super().targets(response)
        return np.column_stack([super().targets(response), response.lots])

    def can_couple(self, response: Response) -> bool:
        """The lot of a row that stands for many would count as often, and pass for signal."""
        counted = response.take(np.flatnonzero(response.count))
        lower, upper = self.targets(counted).T[:2]
        has_scores = (lower == upper).all() or repeats_of(counted.count).mean() < 2
        return bool(has_scores) and self.n_pieces > 1 and not response.is_censored

    def noise_scores(self, chunk: Chunk, targets: np.ndarray, library: Any = np) -> Any:
        levels, rises = self.warp.shape(chunk.parameters["warp"], library)
        convert = np.asarray if library is np else levels.new_tensor
        piece, share = self.pieces.split(targets[:, :2])
        variance, chance, shock_mean, shock_variance = (
            each[..., None] for each in self._noise(chunk, library)
        )
        residuals = (
            levels[:, piece]
            + convert(share) * rises[:, piece]
            - chunk.outputs["location"][..., None]
        )
        shocked = (residuals - shock_mean) / library.sqrt(variance + shock_variance)
        return mixture_scores(
            residuals / library.sqrt(variance), shocked, chance, convert(targets[:, 2]), library
        )

    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        chunk = chunk.in_float64()
        return measured_curvature(
            lambda moved: given_entry(self._warped(moved).log_terms, targets),
            chunk,
            self._noise(chunk).variance,
        )

    def monitored(self, chunk: Chunk, response: Response) -> np.ndarray:
        # The outputs move with the warp, which leaves the predictions as they are.
        warped = self._warped(self.for_prediction(chunk))
        if self.censoring is None:
            return warped.scaled_means().T
        # A mean would rest on a tail that keeps its prior, and so would always seem to mix.
        typical = self.anchors(self._above(np.array([self.censoring.typical_time])))
        level = (typical @ warped.levels.T).T
        if self.shock_log_odds == _NO_SHOCKS:  # Even so rare, they would decide the extreme rows.
            return (warped.locations - level) / np.sqrt(warped.noise.variance)
        return warped.scores_above(level)

    def for_prediction(self, chunk: Chunk) -> Chunk:
        chunk = super().for_prediction(chunk)
        if not self.varies:
            return chunk
        largest = math.log(_MOST_NOISE) - self.log_noise - chunk.parameters["noise_scale"]
        return with_noise_at_most(chunk, np.maximum(largest, 1))

    def prepare(self, parameters: dict[str, np.ndarray]) -> InverseWarp:
        shape = self.warp.shape(parameters["warp"])
        return InverseWarp(self.pieces, self.unit, *shape, self.holds_both_bounds)

    def _warped(self, chunk: Chunk) -> Warped:
        inverse = chunk.prepared or self.prepare(chunk.parameters)
        return Warped(inverse, chunk.outputs["location"], self._noise(chunk))

    def means(self, chunk: Chunk) -> np.ndarray:
        warped = self._warped(chunk)
        return warped.inverse.anchor + self.unit * warped.scaled_means()

    def variances(self, chunk: Chunk) -> np.ndarray:
        return np.square(self.unit) * self._warped(chunk).scaled_variances()

    def quantiles(self, chunk: Chunk, levels: np.ndarray) -> np.ndarray:
        return self._warped(chunk).quantiles(levels, bisects=self.is_monotone)

    def sample(self, chunk: Chunk, rng: np.random.Generator) -> np.ndarray:
        return self._warped(chunk).sample(rng)

    def at_scores(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        return self._warped(chunk).at_scores(scores)


def _without_strays(y: np.ndarray, strays: np.ndarray) -> np.ndarray:
    """An open end stays open."""
    (low, below, _), (high, above, _) = strays
    return np.where(np.isinf(y), y, np.where(y <= below, low, np.where(y >= above, high, y)))


def _measure(shape: Shape, is_censored: bool) -> str:
    pieces, ties = shape.pieces, shape.tally.values[shape.is_tie]
    if pieces.is_coarse or (pieces.step and is_censored):
        return "probabilities"
    if pieces.step:
        ties = ties[np.isclose(ties[:, None], pieces.caps, 0, pieces.step / 4).any(axis=1)]
    tied = ", ".join(f"{tie:.6g}" if tie else "zero" for tie in ties)
    return f"probabilities of {tied} beside densities" if tied else "densities"


def _typical_step(tally: Tally) -> float:
    """The mean distance from a row's value to the nearest other, in normal scores."""
    gaps = np.diff(normal_scores(tally.weights), prepend=-np.inf, append=np.inf)
    return float(np.average(np.minimum(gaps[:-1], gaps[1:]), weights=tally.weights))


def _least_noise(shape: Shape, varies: bool) -> float:
    """In normal scores, whose spread is one."""
    pieces, tally, is_tie, rows = shape.pieces, shape.tally, shape.is_tie, shape.rows
    if pieces.step:
        return varies * max(LEAST_VARYING_NOISE, _LEAST_SHARE_OF_A_STEP * _typical_step(tally))
    places = pieces.intervals(tally.values)[:, 0]
    scores = np.interp(places, np.arange(len(pieces) + 1), rows.scores)
    return noise_floor(scores, tally.repeats * ~is_tie, 1.0, varies)
