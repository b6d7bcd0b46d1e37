"""What the likelihoods of a regression share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats

from ..censoring import Marginal
from ..chunk import Chunk
from ..criticism.calibration import best_noise_factors, solve_for
from ..criticism.check import Check
from ..criticism.left_out import LeftOut
from ..criticism.quantities import check_distributions, left_out_places
from ..response import Response
from ..warping.pieces import OPEN
from .base import Likelihood

# A network's mean of a positive y is cut off at this many times the largest y that it has seen.
_HEADROOM = 5
# A sample of amounts usually lacks the largest ones, so a total may be predicted a bit higher.
_MOST_EXCESS = 1.1
# In the units of the targets. Probabilities of narrower intervals would be lost to rounding.
_NARROWEST = 2e-3
_SURE_LOG_SCALE = -3.0  # of the noise where y is known, over that of a typical row
_MOST_IDLE_DISTANCE = 100  # from the other values of y, in multiples of their range


@dataclass(frozen=True)
class NoiseOptions:
    """What bears on a regression's likelihood, besides y."""

    noise_scale: float | None
    degrees_of_freedom: float
    standardize: bool
    varies: bool
    is_linear: bool  # whether the model has no hidden layers
    inputs: np.ndarray  # (rows, cells)
    is_category: Any = False  # for each cell
    predicts_means: bool = True  # Times to an event are predicted by their curves.

    def ceiling(self, y: np.ndarray, weights: np.ndarray) -> float:
        """A linear model is followed wherever it leads."""
        return math.inf if self.is_linear else _HEADROOM * float(y[weights > 0].max() or 1)


class Quantities(Likelihood):
    """The likelihood of a regression. Its predictive distribution is a mixture over the draws."""

    is_positive: ClassVar[bool] = False  # whether it refuses a negative y

    has_noise_scale: ClassVar[bool] = True  # that could vary from row to row
    takes_exposures: ClassVar[bool] = False  # whether weights may be the exposures of rates
    takes_intervals: ClassVar[bool] = False  # whether y may be censored
    # It is slow to evaluate, and its check needs fewer draws.
    judged_draws, judged_values = 300, 250_000
    # y, or its logarithm, is origin + unit * target.
    origin: float = 0.0
    unit: float = 1.0

    @classmethod
    @abstractmethod
    def of(cls, response: Response, options: NoiseOptions) -> Self:
        """Fit what depends on y, or refuse a y outside the support."""

    @classmethod
    def require_intervals(cls) -> None:
        if not cls.takes_intervals:
            raise ValueError(
                f"y is censored, but likelihood={cls.name!r} takes only exact values. Use "
                "'learned', 'gaussian' or 'lognormal'."
            )

    def supports(self, y: np.ndarray) -> np.ndarray:
        """Where y has a density."""
        return (y >= 0) | (not self.is_positive)

    def has_settings_of(self, other: Any) -> bool:
        return super().has_settings_of(other) and np.allclose(
            self._settings(), other._settings(), 1e-9, 1e-9
        )

    def _settings(self) -> list[float]:
        given_noise = 0 if self.learns_noise else self.log_noise + np.log(self.unit)
        return [self.learns_noise, given_noise, self.varies, self.degrees_of_freedom]

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"location": ()}

    def targets(self, response: Response) -> np.ndarray:
        """A row of weight zero may have any y, but zero times its term must still be zero.

        A censored y has its interval. With an entry, the interval that it had to lie in to be seen
        follows, and then all that lies above y's bound. A likelihood may waste some of its mass
        below that bound, and without the third, a row with an entry would not mind how much.
        """
        if response.is_censored:
            if response.entry is None:
                return self._intervals(response)
            entered = self._above(response.entry)
            possible = np.minimum(entered, [self._lowest_target, OPEN])
            return np.hstack([self._intervals(response), entered, possible])
        y, is_counted = response.y, response.count > 0
        if is_counted.all():
            return self._standardized(y)
        counted = y[is_counted]
        reach = _MOST_IDLE_DISTANCE * float(np.ptp(counted / 2))
        is_usable = self.supports(y) & (np.abs(y / 2 - counted[0] / 2) <= reach)
        return self._standardized(np.where(is_counted | is_usable, y, counted[0]))

    def _standardized(self, y: np.ndarray) -> np.ndarray:
        """The `targets` of these values."""
        return y

    def _intervals(self, response: Response) -> np.ndarray:
        """The (rows, 2) `targets` of a censored y, in which an open end is at OPEN."""
        raise NotImplementedError

    def _above(self, y: np.ndarray) -> np.ndarray:
        """Those of the values above y."""
        raise NotImplementedError

    @property
    def _lowest_target(self) -> float:
        """Nothing below it is a possible y."""
        return -OPEN

    def for_sampling(self, targets: np.ndarray) -> np.ndarray:
        if not self.is_censored:
            return targets
        ends, targets = targets[:, :2], targets.copy()
        is_narrow = np.ptp(ends, axis=1) < _NARROWEST
        targets[is_narrow, :2] = ends[is_narrow].mean(axis=1, keepdims=True)
        return targets

    def exceedance(self, chunk: Chunk, y: np.ndarray | float) -> np.ndarray:
        """The chance of a value above y, as (draws, rows). Only if it `takes_intervals`."""
        targets = self._above(np.broadcast_to(y, chunk.outputs["location"].shape[1]).astype(float))
        chances = np.exp(np.minimum(self.log_density(chunk, targets), 0))
        return chances * (targets[:, 0] < OPEN)

    def shares_below(self, chunk: Chunk, response: Response) -> np.ndarray:
        """The chances of lying below each row's interval, and below or in it, given its entry.

        They are (2, draws, rows). For an exact y they differ only if it has a probability.
        """
        just_below = np.nextafter(response.y - 4 * self.tolerance(response.y), -np.inf)
        ends = np.where(response.is_exact, just_below, response.lower), response.upper
        above = np.array([self.exceedance(chunk, end) for end in ends])
        if response.entry is not None:
            above /= self.exceedance(chunk, response.entry) + 1e-300
        return 1 - above.clip(0, 1)

    def for_prediction(self, chunk: Chunk) -> Chunk:
        if shift := self.adjustments.get("shift"):
            return chunk.with_outputs(location=chunk.outputs["location"] + shift)
        return chunk

    def monitored(self, chunk: Chunk, response: Response) -> np.ndarray:
        return chunk.outputs["location"]

    @property
    def adjustable(self) -> tuple[str, ...]:
        """The `adjustments` that it heeds."""
        return ()

    def tolerance(self, y: np.ndarray) -> np.ndarray:
        """How far from y a value may be written, and still be the same."""
        return 1e-12 * np.abs(y)

    def replicate(self, chunk: Chunk, response: Response, rng: np.random.Generator) -> np.ndarray:
        """As `sample`, for training rows."""
        return self.sample(chunk, rng)

    def with_leak(self, log_densities: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Predictive log densities, with any chance that it gives to a y of any value at all."""
        return log_densities

    @abstractmethod
    def means(self, chunk: Chunk) -> np.ndarray:
        """The mean of y under each draw, as (rows, draws)."""

    @abstractmethod
    def variances(self, chunk: Chunk) -> np.ndarray:
        """The variance of y under each draw, which broadcasts to (rows, draws)."""

    @abstractmethod
    def quantiles(self, chunk: Chunk, levels: np.ndarray) -> np.ndarray:
        """Those of the mixture, as (rows, levels)."""

    @abstractmethod
    def sample(self, chunk: Chunk, rng: np.random.Generator) -> np.ndarray:
        """One y under each draw, as (rows, draws)."""

    @abstractmethod
    def at_scores(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        """As `sample`, but each y is the quantile with the given (draws, rows) normal score."""

    def judged_prediction(self, chunk: Chunk) -> np.ndarray:
        if self.censoring is None:
            return self.mean_prediction(chunk)
        return self.exceedance(chunk, self.censoring.typical_time).mean(axis=0)[:, None]

    def mean_prediction(self, chunk: Chunk) -> np.ndarray:
        return self.means(chunk).mean(axis=1, keepdims=True)

    def moments(self, chunk: Chunk) -> np.ndarray:
        """Rows of (mean, aleatoric variance, epistemic variance)."""
        means = self.means(chunk)
        aleatoric = np.broadcast_to(self.variances(chunk).mean(axis=1), len(means))
        return np.column_stack([means.mean(axis=1), aleatoric, means.var(axis=1)])

    def sure_of(self, chunk: Chunk, y: np.ndarray) -> dict[str, np.ndarray]:
        return {"location": self._standardized(y), "log_scale": np.array(_SURE_LOG_SCALE)}

    def as_prediction(self, response: Response) -> np.ndarray:
        if self.censoring is None:
            return response.y[:, None]
        is_above = (response.y > self.censoring.typical_time) | np.isinf(response.upper)
        return is_above[:, None] * 1.0

    def unexplained(self, chunk: Chunk, response: Response) -> float:
        """In ranks, so that no tail decides."""
        y = Marginal.of(response).ranks(response) if response.is_censored else response.y
        ranks = stats.rankdata([self.judged_prediction(chunk)[:, 0], y], axis=1)
        return 1 - np.corrcoef(ranks)[0, 1] ** 2

    def calibrate(self, left_out: LeftOut, seen: LeftOut) -> dict[str, Any]:
        targets = self.targets(left_out.response)

        def log_densities(adjustments: dict[str, float]) -> np.ndarray:
            adjusted = self.adjusted(adjustments)
            return left_out.log_mean(
                lambda chunk: adjusted.log_density(
                    adjusted.for_prediction(chunk), targets[chunk.rows]
                )
            )

        found = best_noise_factors(self.adjustable, log_densities, left_out)
        if not found or self.is_censored:  # Censored rows have no total to keep.
            return found
        return self._keeping_total(found, seen)

    @property
    def _balance(self) -> tuple[str, float]:
        """The adjustment that lowers a total at the least cost, and its neutral value."""
        return "shift", 0.0

    def _keeping_total(self, found: dict[str, float], seen: LeftOut) -> dict[str, float]:
        """Where y is skewed, both the noise and the doubt about its tail raise the mean."""
        y, shares = seen.response.y, seen.counts / seen.counts.sum()

        def mean(adjustments: dict[str, float]) -> float:
            adjusted = self.adjusted(adjustments)
            means = seen.map(lambda chunk: adjusted.mean_prediction(adjusted.for_prediction(chunk)))
            return float(shares @ means[:, 0])

        before, spread = mean({}), float(shares @ np.abs(y - shares @ y))
        if any(factor != 1 for factor in found.values()):
            found = found | solve_for("shift", 0.0, lambda more: mean(found | more), before, spread)
        most = _MOST_EXCESS * seen.observed_mean
        if y.min() >= 0 and before > most > 0:
            found = found | solve_for(*self._balance, lambda more: mean(found | more), most, spread)
        return found

    def check(self, left_out: LeftOut, names: list[str]) -> Check:
        return check_distributions(self, left_out, names, self._cure())

    def residuals(self, left_out: LeftOut) -> np.ndarray:
        return self.places(left_out, np.random.default_rng(0)) - 0.5

    def places(self, left_out: LeftOut, rng: np.random.Generator) -> np.ndarray:
        return left_out_places(self, left_out, rng)

    def notes(self) -> list[str]:
        if self.censoring is None:
            return []
        return [
            "y is censored, and its last event or greatest value is "
            f"{self.censoring.last_event:.6g}. What is predicted where only censored rows lie "
            "rests on the shape that was assumed."
        ]

    def _cure(self) -> str:
        """What to try if the check fails."""
        return f"y does not behave as likelihood={self.name!r} assumes, so try the default model"


def given_entry(log_terms: Callable[[Any], Any], targets: Any) -> Any:
    """The terms of some intervals, given any entries; see `Quantities.targets`."""
    if targets.shape[1] < 6:
        return log_terms(targets[:, :2])
    return log_terms(targets[:, :2]) - log_terms(targets[:, 2:4]) + log_terms(targets[:, 4:])


def measured_curvature(
    log_terms: Callable[[Chunk], np.ndarray], chunk: Chunk, variances: np.ndarray
) -> np.ndarray:
    """For where it depends on a row's place in its interval, or in a mixture."""
    location = chunk.outputs["location"]
    below, at, above = (
        log_terms(chunk.with_outputs(location=location + side * np.sqrt(variances)))
        for side in (-1, 0, 1)
    )
    return ((2 * at - below - above).clip(0, 1) / variances).mean(axis=0, keepdims=True)


def refuse_rows(name: str, is_outside: np.ndarray, fault: str, purpose: str, cure: str) -> None:
    if is_outside.any():
        others = f" and {is_outside.sum() - 1:,} more" if is_outside.sum() > 1 else ""
        raise ValueError(
            f"likelihood={name!r} is for {purpose}, but y is {fault} in row "
            f"{is_outside.argmax()}{others}. {cure}"
        )


def by_row(values: np.ndarray) -> np.ndarray:
    """Move the draws, which come first, to a contiguous last axis behind the rows.

    NumPy then sums them in the same order whether there is one row or many.
    """
    return np.ascontiguousarray(values.T, float)
