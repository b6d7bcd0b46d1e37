"""Likelihoods of real numbers: the output plus noise, whose scale may follow a further output."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy import special

from ... import _core
from ..bulk import Bulk
from ..censoring import Marginal
from ..chunk import Chunk
from ..data import measure
from ..response import Response
from ..warping.pieces import OPEN
from .base import ParameterPrior
from .noise import (
    LEAST_VARYING_NOISE,
    NOISE_SPREAD,
    TYPICAL_NOISE,
    noise_floor,
    typical_row,
    with_noise_at_most,
)
from .quantities import NoiseOptions, Quantities, by_row, given_entry, measured_curvature

if TYPE_CHECKING:
    import torch

# The square of a target, over that of a small noise scale, must stay finite in float32.
_LARGEST_TARGET = 1e12
# Under Student-t noise, outliers that raise the deviation of y this many times are left out of it.
CRUSHING = 3


@dataclass(frozen=True)
class LocationScale(Quantities):
    """Normal noise, unless a subclass says otherwise."""

    measure = "densities"
    stored_fields: ClassVar[tuple[str, ...]] = (
        "origin",
        "unit",
        "log_noise",
        "learns_noise",
        "varies",
        "least_noise",
    )
    # Varying noise is followed up to this many times the deviation of y.
    _most_noise: ClassVar[float] = 30

    origin: float
    unit: float
    log_noise: float
    learns_noise: bool
    varies: bool = False
    least_noise: float = 0.0

    @classmethod
    def of(cls, response: Response, options: NoiseOptions) -> Self:
        y, weights = response.y, response.row_weights
        mean, deviation, is_constant = (float(part[0]) for part in measure(y[:, None], weights))
        if response.is_censored:
            mean, deviation, _ = Marginal.of(response).normal_fit()
        elif is_constant and options.standardize:
            deviation = abs(mean) or deviation
        origin, unit = (mean, deviation) if options.standardize else (0.0, 1.0)
        noise = options.noise_scale or TYPICAL_NOISE * deviation
        fitted = cls(origin, unit, math.log(noise / unit), options.noise_scale is None)
        if not options.varies:
            return fitted
        least = LEAST_VARYING_NOISE * deviation
        if (exact_weights := weights * response.is_exact).any():
            least = _least_noise(Bulk.of(y, exact_weights, keeps_groups=False), deviation)
        return replace(fitted, varies=True, least_noise=least / unit)

    @property
    def parameter_priors(self) -> dict[str, ParameterPrior]:
        return {"noise_scale": ParameterPrior(NOISE_SPREAD)} if self.learns_noise else {}

    def named(self, parameters: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if not self.learns_noise:
            return {}
        typical = self._scales(typical_row(parameters))
        return {"noise_scale": typical[:, 0] * self.unit}

    @property
    def adjustable(self) -> tuple[str, ...]:
        return ("noise",) * self.learns_noise

    def describe(self) -> str:
        noise = "constant" if self.learns_noise else "as given"
        return f"{self.name}, with noise that {'varies by row' if self.varies else f'is {noise}'}"

    def noise_variance(self, parameters: dict[str, np.ndarray]) -> np.ndarray | float:
        if not self.learns_noise:
            return math.exp(2 * self.log_noise)
        return self._scales(typical_row(parameters))[:, 0] ** 2

    def _cure(self) -> str:
        if not self.learns_noise and self.measure == "densities":
            return "leave noise_scale=None, so that it is learned, or try likelihood='learned'"
        return super()._cure()

    def _scales(self, chunk: Chunk) -> np.ndarray:
        """In the units of the targets, as (draws, rows) or (draws, 1)."""
        fixed = np.zeros((len(chunk.outputs["location"]), 1))
        logs = self.log_noise + chunk.parameters.get("noise_scale", fixed)
        factor = self.adjustments.get("noise", 1.0)
        if not self.varies:
            return factor * np.exp(logs)
        logs = logs + chunk.outputs["log_scale"]
        return factor * np.sqrt(np.exp(2 * np.minimum(logs, 300)) + self.least_noise**2)

    def _components(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        """Locations and scales by row, in the units from before standardising."""
        scales = by_row(self.unit * self._scales(chunk))
        return self.origin + self.unit * by_row(chunk.outputs["location"]), scales

    def _standardized(self, y: np.ndarray) -> np.ndarray:
        return (y - self.origin) / self.unit

    def _ends(self, *ends: np.ndarray) -> np.ndarray:
        return self._standardized(np.column_stack(ends)).clip(-OPEN, OPEN)

    def _intervals(self, response: Response) -> np.ndarray:
        return self._ends(response.lower, response.upper)

    def _above(self, y: np.ndarray) -> np.ndarray:
        return self._ends(y, np.full(len(y), np.inf))

    def for_prediction(self, chunk: Chunk) -> Chunk:
        chunk = super().for_prediction(chunk)
        if not self.varies:
            return chunk
        largest = math.log(self._most_noise / TYPICAL_NOISE) - chunk.parameters["noise_scale"]
        return with_noise_at_most(chunk, largest)

    def means(self, chunk: Chunk) -> np.ndarray:
        return self.origin + self.unit * by_row(chunk.outputs["location"])

    def variances(self, chunk: Chunk) -> np.ndarray:
        return by_row(self.unit * self._scales(chunk)) ** 2 / (1 - 2 / self.degrees_of_freedom)

    def quantiles(self, chunk: Chunk, levels: np.ndarray) -> np.ndarray:
        return self._mixed_quantiles(
            *self._components(chunk), np.ones((1, len(chunk.outputs["location"]))), levels
        )

    def _mixed_quantiles(
        self, locations: np.ndarray, scales: np.ndarray, shares: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        freedom, shape = self.degrees_of_freedom, (len(locations), levels.shape[-1])
        standards = (
            special.stdtrit(freedom, levels) if freedom < math.inf else special.ndtri(levels)
        )
        per_row = np.broadcast_to(levels, shape), np.broadcast_to(standards, shape)
        return _core.symmetric_quantiles(
            locations, scales, shares, *per_row, tail=_tail(freedom), bisects=self.is_monotone
        )

    def _standard_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    def sample(self, chunk: Chunk, rng: np.random.Generator) -> np.ndarray:
        locations, scales = self._components(chunk)
        return locations + scales * self._standard_noise(rng, locations.shape)

    def at_scores(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        locations, scales = self._components(chunk)
        if self.degrees_of_freedom < math.inf:
            scores = special.stdtrit(self.degrees_of_freedom, special.ndtr(scores))
        return locations + scales * scores.T

    def _normalizer(self) -> float:
        return np.sqrt(2 * np.pi)

    def _log_kernel(self, squares: Any, log1p: Any) -> Any:
        """Of squared residuals in NumPy or torch, given that library's log1p."""
        return -0.5 * squares

    def _interval_terms(self, chunk: Chunk, ends: np.ndarray) -> np.ndarray:
        """As under a warp that is the identity, with no shocks."""
        locations = chunk.outputs["location"]
        variances = np.broadcast_to(self._scales(chunk) ** 2, locations.shape)
        shocks, levels = np.zeros((len(locations), 3)), np.tile([0.0, 1], (len(locations), 1))
        logs = _core.warped_logs(locations, variances, shocks, levels, ends.T)
        return logs - np.log(self.unit) * (ends[:, 0] == ends[:, 1])

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        if targets.ndim > 1:
            return given_entry(partial(self._interval_terms, chunk), targets)
        scales = self._scales(chunk)
        squares = ((targets - chunk.outputs["location"].astype(float)) / scales) ** 2
        log_normalizer = np.log(self._normalizer() * scales)
        return self._log_kernel(squares, np.log1p) - log_normalizer - np.log(self.unit)

    def can_couple(self, response: Response) -> bool:
        return self.takes_intervals and not response.is_censored  # Those have normal noise.

    def noise_scores(self, chunk: Chunk, targets: np.ndarray, library: Any = np) -> Any:
        location = chunk.outputs["location"]
        logs = self.log_noise + chunk.parameters.get("noise_scale", 0 * location)
        variances = (
            library.exp(2 * (logs + chunk.outputs.get("log_scale", 0))) + self.least_noise**2
        )
        values = targets if library is np else location.new_tensor(targets)
        return (values - location) / library.sqrt(variances)

    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        if self.is_censored:
            log_terms = partial(self.log_density, targets=targets)
            return measured_curvature(log_terms, chunk.in_float64(), self._scales(chunk) ** 2)
        precisions = np.broadcast_to(self._scales(chunk) ** -2.0, chunk.outputs["location"].shape)
        return (1 - 2 / (self.degrees_of_freedom + 3)) * precisions.mean(axis=0, keepdims=True)

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        import torch

        location = chunk.outputs["location"]
        log_noise = self.log_noise + chunk.parameters.get("noise_scale", location.new_zeros(1))[0]
        if self.varies:
            log_noise = log_noise + chunk.outputs["log_scale"]
            log_noise = torch.log(torch.exp(2 * log_noise) + self.least_noise**2) / 2
        if self.is_censored:
            from ..warping.twin import normal_terms

            variances = torch.exp(2 * log_noise.double()).expand(len(location))
            return given_entry(
                partial(normal_terms, location.double(), variances), targets.double()
            )
        squares = ((targets - location) * torch.exp(-log_noise)) ** 2
        return self._log_kernel(squares, torch.log1p) - log_noise


def _least_noise(bulk: Bulk, deviation: float) -> float:
    if not (spread := min(1.5 * deviation, bulk.center_and_spread()[1])):  # y is constant.
        return 1e-3 * deviation
    return noise_floor(bulk.values, bulk.n_rows, spread, varies=True)


@lru_cache(maxsize=4)
def _tail(freedom: float) -> np.ndarray:
    """A TailTable, as csrc/kernels/kernels.hpp describes it."""
    places = np.arange(4096) / 4096
    below = -2 * places / (1 - places)
    tail = special.stdtr(freedom, below) if freedom < math.inf else special.ndtr(below)
    return np.append(tail, 0).astype(np.float32)


class Gaussian(LocationScale):
    name = "gaussian"
    takes_intervals = True


@dataclass(frozen=True)
class StudentT(LocationScale):
    name = "student_t"
    stored_fields = (*LocationScale.stored_fields, "degrees_of_freedom")

    degrees_of_freedom: float = 4.0

    @classmethod
    def of(cls, response: Response, options: NoiseOptions) -> Self:
        bulk = Bulk.of(response.y, response.row_weights, keeps_groups=False)
        if bulk.crushing() > CRUSHING:
            response = Response.of(response.y.clip(*bulk.inner_range()), response.row_weights)
        fitted = super().of(response, options)
        return replace(fitted, degrees_of_freedom=float(options.degrees_of_freedom))

    def _standardized(self, y: np.ndarray) -> np.ndarray:
        return super()._standardized(y).clip(-_LARGEST_TARGET, _LARGEST_TARGET)

    def _standard_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(self.degrees_of_freedom, shape)

    def _normalizer(self) -> float:
        return np.sqrt(self.degrees_of_freedom) * special.beta(0.5, self.degrees_of_freedom / 2)

    def _log_kernel(self, squares: Any, log1p: Any) -> Any:
        return -(self.degrees_of_freedom + 1) / 2 * log1p(squares / self.degrees_of_freedom)
