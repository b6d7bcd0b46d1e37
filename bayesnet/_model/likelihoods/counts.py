"""Likelihoods of counts. The output is the logarithm of the mean."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special, stats

from ... import _core
from ..chunk import Chunk
from ..response import Response
from .base import SURE_LOG_ODDS, ParameterPrior
from .noise import NOISE_SPREAD, TYPICAL_NOISE
from .quantities import NoiseOptions, Quantities, by_row, refuse_rows

if TYPE_CHECKING:
    import torch

# NumPy draws no Poisson variate with a larger mean.
_LARGEST_RATE = 9e18
_RATE_ROUNDING = 1e-3  # A rate that was written with four digits still gives back its count.


def are_rates(y: np.ndarray, weights: np.ndarray) -> bool:
    """Whether y times the weights is counts, while they are not simply counts that are repeated."""
    y, weights = y[weights > 0], weights[weights > 0]
    counts = y * weights
    if (y % 1).any():
        return bool((weights != 1).any()) and np.allclose(counts, counts.round(), _RATE_ROUNDING, 0)
    return bool((weights % 1).any()) and np.allclose(counts, counts.round(), 0, 1e-9)


@dataclass(frozen=True)
class Counts(Quantities):
    """The variance is mean + dispersion * mean**2."""

    is_positive = takes_exposures = True
    has_noise_scale = False
    stored_fields = ("ceiling", "of_rates")

    ceiling: float = math.inf  # of a draw's mean
    of_rates: bool = False

    @classmethod
    def _check(cls, y: np.ndarray) -> None:
        refuse_rows(cls.name, y < 0, "negative", "counts", "Use 'gaussian' or 'student_t'.")

    @classmethod
    def of(cls, response: Response, options: NoiseOptions) -> Self:
        if options.noise_scale is not None:
            raise ValueError(f"likelihood={cls.name!r} has no noise scale; leave noise_scale=None.")
        weights, of_rates = response.row_weights, response.exposure is not None
        y = np.where(weights > 0, response.y, 0)
        cls._check(np.round(y * weights) if of_rates else y)
        return cls(options.ceiling(y, weights), of_rates)

    def describe(self) -> str:
        return (
            f"{self.name}, of rates whose weights are their exposures"
            if self.of_rates
            else self.name
        )

    def targets(self, response: Response) -> np.ndarray:
        y = super().targets(response)
        if not self.of_rates:
            return y
        exposures = np.ones_like(y) if response.exposure is None else response.exposure
        return np.column_stack([y, exposures])

    def _split(self, targets: Any) -> tuple[Any, Any]:
        """Into y and the exposures."""
        return (targets[..., 0], targets[..., 1]) if self.of_rates else (targets, 1.0)

    @abstractmethod
    def _log_chances(self, chunk: Chunk, counts: np.ndarray, exposures: Any) -> np.ndarray:
        """Of the counts over whole exposures."""

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        """That of a rate is of its whole count."""
        y, exposures = self._split(targets)
        counts = np.round(y * exposures) if self.of_rates else y
        return self._log_chances(chunk, counts, exposures)

    def _dispersions(self, chunk: Chunk) -> np.ndarray:
        """As (draws,)."""
        return np.zeros(len(chunk.outputs["location"]))

    def starting_output(self, response: Response) -> float:
        # From a mean of one, large counts pull too hard for any integrator to follow.
        return np.log(np.average(super().targets(response), weights=response.row_weights) + 0.5)

    def for_prediction(self, chunk: Chunk) -> Chunk:
        location = np.minimum(chunk.outputs["location"], math.log(self.ceiling))
        return chunk.with_outputs(location=location)

    def sure_of(self, chunk: Chunk, y: np.ndarray) -> dict[str, np.ndarray]:
        return {"location": np.log(np.maximum(y, np.exp(-SURE_LOG_ODDS)))}

    def means(self, chunk: Chunk) -> np.ndarray:
        return np.exp(
            by_row(chunk.outputs["location"]).clip(-150, 150)
        )  # Its square is still a normal number.

    def variances(self, chunk: Chunk) -> np.ndarray:
        means = self.means(chunk)
        return means + self._dispersions(chunk) * means**2

    @abstractmethod
    def _draw(self, chunk: Chunk, exposures: Any, rng: np.random.Generator) -> np.ndarray:
        """The Poisson rates of counts over these exposures."""

    def sample(self, chunk: Chunk, rng: np.random.Generator) -> np.ndarray:
        return self._rates(chunk, 1.0, rng)

    def at_scores(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        means, dispersions, levels = (
            self.means(chunk),
            self._dispersions(chunk),
            special.ndtr(scores.T),
        )
        if not dispersions.any():
            return stats.poisson.ppf(levels, means)
        return stats.nbinom.ppf(levels, 1 / dispersions, 1 / (1 + dispersions * means))

    def replicate(self, chunk: Chunk, response: Response, rng: np.random.Generator) -> np.ndarray:
        exposures = 1.0 if response.exposure is None else response.exposure[:, None]
        return self._rates(chunk, exposures, rng)

    def _rates(self, chunk: Chunk, exposures: Any, rng: np.random.Generator) -> np.ndarray:
        """Random counts over these exposures, divided by them."""
        rates = self._draw(chunk, exposures, rng)
        return rng.poisson(np.minimum(rates, _LARGEST_RATE)) / exposures

    def tolerance(self, y: np.ndarray) -> np.ndarray:
        return 2 * _RATE_ROUNDING * y * self.of_rates

    def quantiles(self, chunk: Chunk, levels: np.ndarray) -> np.ndarray:
        """The least counts at which the distribution function reaches the levels."""
        means = self.means(chunk)
        shapes = 1 / np.maximum(self._dispersions(chunk), 1e-25)
        levels = np.broadcast_to(levels, (len(means), len(levels)))
        return _core.count_quantiles(means, shapes[None], levels, special.ndtri(levels))

    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        # The count stands in for half of the mean, as a chain may be far off.
        y = self._split(targets)[0]
        means = (self.means(chunk).mean(axis=1).clip(None, 2 * y + 2) + y) / 2
        return (means / (1 + self._dispersions(chunk).mean() * means))[None]


class Poisson(Counts):
    name = "poisson"
    has_fixed_dispersion = True

    def _draw(self, chunk: Chunk, exposures: Any, rng: np.random.Generator) -> np.ndarray:
        return self.means(chunk) * exposures

    def _log_chances(self, chunk: Chunk, counts: np.ndarray, exposures: Any) -> np.ndarray:
        log_means = chunk.outputs["location"].astype(float) + np.log(exposures)
        return counts * log_means - np.exp(log_means) - special.gammaln(counts + 1)

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        log_rates, y = chunk.outputs["location"], self._split(targets)[0]
        return y * log_rates - log_rates.exp() - (y.xlogy(y) - y)


class NegativeBinomial(Counts):
    """A Poisson whose rate has gamma noise. The noise scale is that noise's relative deviation.

    The count over an exposure is a sum of those over its parts, so its shape grows with it.
    """

    name = "negative_binomial"
    log_noise = math.log(TYPICAL_NOISE)
    learns_noise = True

    @classmethod
    def _check(cls, y: np.ndarray) -> None:
        super()._check(y)
        cure = "Round it, give a rate's exposure as its weight, or for amounts use 'learned'."
        refuse_rows(cls.name, y != np.round(y), "not a whole number", "counts", cure)

    def supports(self, y: np.ndarray) -> np.ndarray:
        return (y >= 0) & (y == np.round(y))

    @property
    def parameter_priors(self) -> dict[str, ParameterPrior]:
        return {"dispersion": ParameterPrior(NOISE_SPREAD)}

    def named(self, parameters: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {"dispersion": self._dispersions(Chunk(slice(None), {}, parameters))}

    def _dispersions(self, chunk: Chunk) -> np.ndarray:
        return np.exp(2 * (self.log_noise + chunk.parameters["dispersion"][:, 0]))

    def _draw(self, chunk: Chunk, exposures: Any, rng: np.random.Generator) -> np.ndarray:
        dispersions = self._dispersions(chunk)
        return rng.gamma(exposures / dispersions, dispersions * self.means(chunk))

    def _log_chances(self, chunk: Chunk, counts: np.ndarray, exposures: Any) -> np.ndarray:
        shapes = 1 / self._dispersions(chunk)[:, None]
        log_odds, shapes = chunk.outputs["location"] - np.log(shapes), shapes * exposures
        # Counts repeat, and the beta function is most of the cost.
        distinct, index = (
            (counts, np.s_[:]) if self.of_rates else np.unique(counts, return_inverse=True)
        )
        log_ways = -special.betaln(shapes, distinct + 1) - np.log(shapes + distinct)
        return (
            log_ways[:, index] + counts * log_odds - (counts + shapes) * np.logaddexp(0, log_odds)
        )

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        from torch.nn.functional import softplus

        # The large terms of a large count cancel, which takes float64.
        log_shape = -2 * (self.log_noise + chunk.parameters["dispersion"][0].double())
        y, exposures = self._split(targets.double())
        counts, shape = y * exposures, log_shape.exp() * exposures
        log_odds = chunk.outputs["location"].double() - log_shape
        log_ways = (counts + shape).lgamma() - shape.lgamma() - (counts.xlogy(counts) - counts)
        terms = log_ways + counts * log_odds - (counts + shape) * softplus(log_odds, threshold=40)
        return terms / exposures
