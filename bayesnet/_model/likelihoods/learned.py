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
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from ..data import measure
from ..warping.cutting import cut
from ..warping.pieces import OPEN, Pieces
from ..warping.strays import ordinary_range
from ..warping.tally import Tally, normal_scores
from ..warping.warp import Warp
from ..warping.warp_prior import Occupancy, warp_for
from ..warping.warped import Noise, Warped
from .base import NoiseOptions, ParameterPrior, Quantities
from .continuous import NOISE_SPREAD, TYPICAL_NOISE

if TYPE_CHECKING:
    import torch

# Of noise that varies. Below it, chains take several times as long, and often fail to agree.
_LEAST_NOISE = 0.02
# Within a step, all noise that is small enough fits alike, so there it would collapse wherever the
# network threads some rows, as it does copies.
_LEAST_SHARE_OF_A_STEP = 0.3
_MOST_CHANCE = 0.5  # of a shock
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
    )
    learns_noise = True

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

    @classmethod
    def of(cls, y: np.ndarray, weights: np.ndarray, options: NoiseOptions) -> Self:
        if options.noise_scale is not None:
            raise ValueError(
                "likelihood='learned' learns its noise; leave noise_scale=None, or use 'gaussian'."
            )
        low, high = ordinary_range(y, weights, options.inputs, options.is_category)
        below, above = y[(y < low) & (weights > 0)], y[(y > high) & (weights > 0)]
        strays = [[low, below.max(initial=-np.inf), len(below)]]
        strays += [[high, above.min(initial=np.inf), len(above)]]
        tally = Tally.of(y := y.clip(low, high), weights)
        mean, deviation = (float(part[0]) for part in measure(y[:, None], weights)[:2])
        if len(tally.values) == 1:
            return cls(
                Pieces.of_one(low),
                Warp.of_one(),
                np.array(strays),
                low,
                abs(low) or 1.0,
                options.varies,
            )
        pieces = cut(tally, is_tie := tally.ties(y, weights, options.inputs))
        least = max(_resolution(pieces, tally, is_tie), _LEAST_NOISE * options.varies)
        if pieces.step and options.varies:
            least = max(least, _LEAST_SHARE_OF_A_STEP * _typical_step(tally))
        warp, kind = warp_for(pieces, tally), _measure(pieces, tally.values[is_tie])
        fitted = cls(pieces, warp, np.array(strays), mean, deviation, options.varies, least, kind)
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
        has_floor = self.least_noise == _LEAST_NOISE or bool(self.pieces.step and self.varies)
        return ("noise", *["noise_floor"] * has_floor) if self.n_pieces > 1 else ()

    def floor_shares(self, outputs: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """How much of each row's variance under each draw is the floor's."""
        return self.least_noise**2 / self._noise(outputs, parameters).variance

    def tolerance(self, y: np.ndarray) -> np.ndarray:
        return super().tolerance(y) + self.pieces.step / 4

    def describe(self) -> str:
        pieces, found = self.pieces, []
        if pieces.step:
            found.append(f"steps of {pieces.step:.6g}")
        elif pieces.is_tie.any():
            found.append("ties at " + ", ".join(f"{t:.6g}" for t in pieces.ties[pieces.is_tie]))
        for word, bound in zip(("lower", "upper"), pieces.bounds, strict=True):
            found += [f"{word} bound {bound:.6g}"] * bool(np.isfinite(bound))
        noise = "varies by row" if self.varies else "is constant"
        listed = f" ({'; '.join(found)})" if found else ""
        return f"learned{listed}, with noise that {noise}"

    def notes(self) -> list[str]:
        if self.n_pieces == 1:
            return [f"y is {self.origin:.6g} in every row, so nothing else is ever predicted."]
        return []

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
        guessed = np.array([of_noise, *[1 + count / 20] * 3, *self.warp.curvatures])
        # A warp is the stiffer the less noise there is, which only its gradients can tell.
        least = np.array([of_noise, 2, 2, 2, *np.maximum(self.warp.curvatures / 4, 1)])
        return squares.clip(least, guessed * np.where(np.arange(len(guessed)) < 4, 1, 1000))

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        # The features are centred, so a typical row's outputs are zero.
        typical = np.zeros((len(parameters), 1 + self.varies, 1))
        warped = self._warped(typical, parameters)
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

    def targets(self, observed: np.ndarray) -> np.ndarray:
        (low, below, _), (high, above, _) = self.strays
        y = np.where(observed <= below, low, np.where(observed >= above, high, observed))
        return self.pieces.intervals(y)

    def anchors(self, targets: np.ndarray) -> sparse.csr_array:
        lower, upper = targets.T
        places = np.where(
            lower == -OPEN, upper, np.where(upper == OPEN, lower, targets.mean(axis=1))
        )
        piece, share = self.pieces.split(places.clip(0, self.n_pieces))
        shares, columns = np.column_stack([1 - share, share]), np.column_stack([piece, piece + 1])
        arrays = shares.ravel(), columns.ravel(), 2 * np.arange(len(targets) + 1)
        return sparse.csr_array(arrays, (len(targets), self.n_pieces + 1))

    def levels(self, parameters: Any, library: Any = np) -> Any:
        return self.warp.shape(parameters[..., 4:], library)[0]

    def _noise(self, outputs: Any, parameters: Any, library: Any = np) -> Noise:
        logs = self.log_noise + parameters[:, :1]
        typical = library.exp(2 * logs.clip(None, 40)) + self.least_noise**2
        odds_against = library.exp(-self.shock_ratio_log_odds - parameters[:, 3:4])
        beyond = library.exp((self.shock_reach * parameters[:, 3:4].clip(0) ** 2) ** 2)
        scale = library.sqrt(typical) * self.usual_shock_ratio * beyond / (1 + odds_against)
        if self.varies:
            logs = (logs.astype(outputs.dtype) if library is np else logs) + outputs[:, -1]
        factor, floor = (self.adjustments.get(name, 1.0) for name in ("noise", "noise_floor"))
        scale = factor * scale
        return Noise(
            factor**2 * (library.exp(2 * logs.clip(None, 40)) + (floor * self.least_noise) ** 2),
            _MOST_CHANCE / (1 + library.exp(-self.shock_log_odds - parameters[:, 1:2])),
            scale * parameters[:, 2:3],
            scale**2,
        )

    def log_density(
        self, outputs: np.ndarray, targets: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        pieces, is_point = self.pieces, targets[:, 0] == targets[:, 1]
        widths = np.where(is_point, pieces.widths[pieces.split(targets[:, 0])[0]], 1)
        log_step = math.log(pieces.step or 1)
        log_jacobians = is_point * (log_step - np.log(widths))
        if not pieces.is_coarse:  # A fine step is rounding, and its probability is spread over it.
            log_jacobians -= log_step * (np.abs(targets) < OPEN).all(axis=1)
        return self._warped(outputs.astype(float), parameters).log_terms(targets) + log_jacobians

    def torch_log_density(
        self, outputs: torch.Tensor, targets: torch.Tensor, parameters: Any = ()
    ) -> torch.Tensor:
        import torch

        from ..warping.twin import log_terms

        outputs, parameters = outputs.double().T[None], parameters.double()[None]
        shape = self.warp.shape(parameters[0, 4:], torch)
        noise, places = self._noise(outputs, parameters, torch), targets.cpu().numpy().astype(float)
        return log_terms(self.pieces, *shape, outputs[0, 0], noise, places)

    def curvature(
        self, outputs: np.ndarray, targets: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        """It depends on where in the mixture and the interval a row lies, so it is measured."""
        outputs = outputs.astype(float)
        variances = self._noise(outputs, parameters).variance
        change = np.zeros_like(outputs)
        change[:, 0] = np.sqrt(variances)
        below, at, above = (
            self._warped(outputs + side * change, parameters).log_terms(targets)
            for side in (-1, 0, 1)
        )
        return ((2 * at - below - above).clip(0, 1) / variances).mean(axis=0, keepdims=True)

    def monitored(
        self, outputs: np.ndarray, targets: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        # The outputs move with the warp, which leaves the predictions as they are.
        return self._warped(self.for_prediction(outputs, parameters), parameters).scaled_means().T

    def for_prediction(self, outputs: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        if self.varies:
            largest = np.maximum(math.log(_MOST_NOISE) - self.log_noise - parameters[:, :1], 1)
            np.minimum(outputs[:, -1], largest.astype(outputs.dtype), out=outputs[:, -1])
        return outputs

    def _warped(self, outputs: np.ndarray, parameters: np.ndarray) -> Warped:
        shape, noise = self.warp.shape(parameters[:, 4:]), self._noise(outputs, parameters)
        return Warped(self.pieces, self.unit, *shape, outputs[:, 0], noise)

    def means(self, outputs: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        warped = self._warped(outputs, parameters)
        return warped.anchor + self.unit * warped.scaled_means()

    def variances(self, outputs: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return np.square(self.unit) * self._warped(outputs, parameters).scaled_variances()

    def quantiles(
        self, outputs: np.ndarray, parameters: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        return self._warped(outputs, parameters).quantiles(levels)

    def sample(
        self, outputs: np.ndarray, parameters: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self._warped(outputs, parameters).sample(rng)


def _measure(pieces: Pieces, ties: np.ndarray) -> str:
    if pieces.is_coarse:
        return "probabilities"
    if pieces.step:
        ties = ties[np.isclose(ties[:, None], pieces.caps, 0, pieces.step / 4).any(axis=1)]
    tied = ", ".join(f"{tie:.6g}" if tie else "zero" for tie in ties)
    return f"probabilities of {tied} beside densities" if tied else "densities"


def _typical_step(tally: Tally) -> float:
    """The mean distance from a row's value to the nearest other, in normal scores."""
    gaps = np.diff(normal_scores(tally.weights), prepend=-np.inf, append=np.inf)
    return float(np.average(np.minimum(gaps[:-1], gaps[1:]), weights=tally.weights))


def _resolution(pieces: Pieces, tally: Tally, is_tie: np.ndarray) -> float:
    """The least noise that cannot collapse onto values which recur, but are too rare to be ties.

    At a resolution of r, a scale of r / sqrt(2 pi) keeps r times the density below one.
    """
    if pieces.step or is_tie.all():
        return 0.0
    places = pieces.intervals(tally.values)[:, 0]
    scores = np.interp(places, np.arange(len(pieces) + 1), Occupancy.of(pieces, tally).scores)
    gaps = np.diff(scores, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])[~is_tie]
    repeats = tally.repeats[~is_tie]
    return float((repeats - 1) @ nearest / repeats.sum() / math.sqrt(2 * math.pi))
