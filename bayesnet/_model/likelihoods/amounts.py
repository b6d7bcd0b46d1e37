"""Likelihoods of amounts, whose noise multiplies: normal noise on the logarithm of y."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from ..chunk import Chunk
from ..response import Response
from ..warping.pieces import OPEN
from .base import SURE_LOG_ODDS
from .classes import Logit
from .continuous import LocationScale
from .quantities import NoiseOptions, by_row, refuse_rows

if TYPE_CHECKING:
    import torch

_NONZERO = Logit(np.array([False, True]))
_FOR_NEGATIVES = "Use 'gaussian' or 'student_t'."


def _log(y: np.ndarray) -> np.ndarray:
    """Minus infinity where y is zero or less."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(y, 0))


@dataclass(frozen=True)
class LogNormal(LocationScale):
    name = "lognormal"
    is_positive = takes_intervals = True
    stored_fields = (*LocationScale.stored_fields, "ceiling")
    _most_noise = 2

    ceiling: float = math.inf  # of a draw's mean

    @classmethod
    def _check(cls, y: np.ndarray) -> None:
        refuse_rows(cls.name, y < 0, "negative", "positive amounts", _FOR_NEGATIVES)
        refuse_rows(cls.name, y == 0, "zero", "positive amounts", "Use 'hurdle_lognormal'.")

    @classmethod
    def of(cls, response: Response, options: NoiseOptions) -> Self:
        y, weights = response.y, response.row_weights
        cls._check(np.where((weights > 0) & np.isfinite(response.upper), y, 1))
        if not (counted := (y > 0) & (weights > 0)).any():
            raise ValueError(f"likelihood={cls.name!r} needs some y above zero. Use 'gaussian'.")
        fitted = super().of(response.take(np.flatnonzero(counted)).mapped(_log), options)
        if np.isinf(response.upper[counted]).any():  # No y that was seen is the largest.
            return fitted
        return replace(fitted, ceiling=options.ceiling(y, weights))

    def supports(self, y: np.ndarray) -> np.ndarray:
        return y > 0

    def _standardized(self, y: np.ndarray) -> np.ndarray:
        return super()._standardized(_log(y))

    @property
    def _log_ceiling(self) -> float:
        return min(math.log(self.ceiling), 300)  # The square of the mean is then still finite.

    def for_prediction(self, chunk: Chunk) -> Chunk:
        largest = (self._log_ceiling - self.origin) / self.unit
        location = np.minimum(chunk.outputs["location"], largest)
        return super().for_prediction(chunk.with_outputs(location=location))

    def _amounts(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        """The means of the positive amounts, and the variances of their logarithms."""
        locations, scales = self._components(chunk)
        return np.exp(np.minimum(locations + scales**2 / 2, self._log_ceiling)), scales**2

    def means(self, chunk: Chunk) -> np.ndarray:
        return self._amounts(chunk)[0]

    def variances(self, chunk: Chunk) -> np.ndarray:
        means, log_variances = self._amounts(chunk)
        return means**2 * np.expm1(np.minimum(log_variances, 50))

    def quantiles(self, chunk: Chunk, levels: np.ndarray) -> np.ndarray:
        return np.exp(super().quantiles(chunk, levels))

    def sample(self, chunk: Chunk, rng: np.random.Generator) -> np.ndarray:
        return np.exp(super().sample(chunk, rng))

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        values, is_exact = targets, np.True_
        if targets.ndim > 1:
            values, is_exact = targets[:, 0], targets[:, 0] == targets[:, 1]
        log_jacobian = -(self.origin + self.unit * values) * (is_exact & (values < OPEN))
        return super().log_density(chunk, targets) + log_jacobian

    def at_scores(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        return np.exp(super().at_scores(chunk, scores))


class HurdleLogNormal(LogNormal):
    """y is zero, or else lognormal. The second output is the log odds that it is not zero."""

    name = "hurdle_lognormal"
    measure = "probabilities of zero beside densities"
    takes_intervals = False

    @classmethod
    def _check(cls, y: np.ndarray) -> None:
        refuse_rows(cls.name, y < 0, "negative", "amounts of zero or more", _FOR_NEGATIVES)

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"location": (), "nonzero": ()}

    def supports(self, y: np.ndarray) -> np.ndarray:
        return y >= 0

    @staticmethod
    def _chances(chunk: Chunk) -> np.ndarray:
        return 1 / (1 + np.exp(np.minimum(-by_row(chunk.outputs["nonzero"]), 600)))

    def sure_of(self, chunk: Chunk, y: np.ndarray) -> dict[str, np.ndarray]:
        of_amounts = super().sure_of(chunk, np.where(y > 0, y, math.exp(self.origin)))
        return of_amounts | {"nonzero": np.where(y > 0, SURE_LOG_ODDS, -SURE_LOG_ODDS)}

    def monitored(self, chunk: Chunk, response: Response) -> np.ndarray:
        # The logarithm of the chance times the typical amount moves with both parts.
        return self.unit * chunk.outputs["location"] + special.log_expit(chunk.outputs["nonzero"])

    def means(self, chunk: Chunk) -> np.ndarray:
        return self._chances(chunk) * super().means(chunk)

    def variances(self, chunk: Chunk) -> np.ndarray:
        chances, amounts = self._chances(chunk), super().means(chunk)
        return chances * (super().variances(chunk) + (1 - chances) * amounts**2)

    def quantiles(self, chunk: Chunk, levels: np.ndarray) -> np.ndarray:
        chances = self._chances(chunk)
        chance = chances.mean(axis=1, keepdims=True)
        among_amounts = 1 - (1 - levels) / chance
        is_amount = among_amounts > 0
        logs = self._mixed_quantiles(
            *self._components(chunk),
            chances / chance,
            np.where(is_amount, among_amounts, 0.5),
        )
        return np.exp(logs) * is_amount

    def sample(self, chunk: Chunk, rng: np.random.Generator) -> np.ndarray:
        amounts = super().sample(chunk, rng)
        return amounts * (rng.random(amounts.shape) < self._chances(chunk))

    def at_scores(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        above = special.ndtr(-scores) / self._chances(chunk).T  # as a share of the amounts
        return super().at_scores(chunk, -special.ndtri(np.minimum(above, 1)))

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        is_amount = targets > -np.inf
        of_amounts = super().log_density(chunk, np.where(is_amount, targets, 0))
        return _NONZERO.log_density(_as_logits(chunk, 1), is_amount) + is_amount * of_amounts

    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        of_amounts = super().curvature(chunk, targets) * (targets > -np.inf)
        return np.vstack([of_amounts, _NONZERO.curvature(_as_logits(chunk, 1), targets)])

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        is_amount = targets.isfinite()
        of_amounts = super().torch_log_density(chunk, targets.where(is_amount, 0))
        labels = is_amount.to(targets.dtype)
        return _NONZERO.torch_log_density(_as_logits(chunk, -1), labels) + labels * of_amounts


def _as_logits(chunk: Chunk, axis: int) -> Chunk:
    """As a classifier of zero and not zero has it, with its classes along `axis`."""
    nonzero = chunk.outputs["nonzero"]
    return chunk.with_outputs(logits=nonzero[:, None] if axis == 1 else nonzero[..., None])
