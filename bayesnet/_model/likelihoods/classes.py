"""Likelihoods of class labels. A target is the index of its class."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from ..chunk import Chunk
from ..criticism.calibration import TINY, balancing_odds, best_power
from ..criticism.check import Check
from ..criticism.classes import check_probabilities
from ..criticism.left_out import LeftOut
from ..response import Response
from .base import SURE_LOG_ODDS, Likelihood

if TYPE_CHECKING:
    import torch

_BALANCING_ROUNDS = 8


@dataclass(frozen=True)
class Classes(Likelihood):
    stored_fields = ("classes", "emphasis")
    can_separate = True
    least_varied = 0.1  # Separate observations often have the same class.

    classes: np.ndarray
    # Each class's weight. It multiplies the odds that are predicted, and has no part in the fit.
    emphasis: np.ndarray | None = None

    @abstractmethod
    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        """Return (draws, classes, rows), in float64."""

    @abstractmethod
    def log_probabilities(self, logits: np.ndarray) -> np.ndarray:
        """The logarithm of `probabilities`, finite even where those underflow."""

    @abstractmethod
    def _shifted(self, logits: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The outputs whose log probabilities are higher by each class's shift, and a constant."""

    def labelled_as(self, other: Classes) -> Self:
        return replace(self, classes=other.classes)

    def without_emphasis(self) -> Self:
        return replace(self, emphasis=None)

    def row_emphasis(self, response: Response) -> np.ndarray | None:
        return None if self.emphasis is None else self.emphasis[response.y.astype(int)]

    def for_prediction(self, chunk: Chunk) -> Chunk:
        if self.emphasis is None:
            return chunk
        logits = chunk.outputs["logits"]
        shifted = self._shifted(logits, np.log(self.emphasis))
        return chunk.with_outputs(logits=shifted.astype(logits.dtype))

    @property
    def power(self) -> float:
        """Calibration raises the mean probabilities to this, before any class weights apply."""
        return self.adjustments.get("power", 1.0)

    @property
    def _odds(self) -> np.ndarray:
        """It then multiplies each class's by this, which keeps that class's total as it was."""
        return np.array(self.adjustments.get("odds", 1.0))

    def _sharpened(self, logs: np.ndarray) -> np.ndarray:
        """Of (rows, classes) log probabilities."""
        logs = np.ascontiguousarray(self.power * logs + np.log(self._odds))
        logs -= logs.max(axis=1, keepdims=True)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    def _each_sharpened(self, draws: np.ndarray) -> np.ndarray:
        """Sharpening their mean would move a draw by how the others lie, and so break its order."""
        return _scaled(draws**self.power, self._odds.reshape(-1, 1))

    @property
    def _sharpens_mean(self) -> bool:
        """Whether the calibrated mean of the draws follows from their plain mean."""
        return self.emphasis is None and not self.is_monotone

    def mean_prediction(self, chunk: Chunk) -> np.ndarray:
        if self.power == 1 or not self._sharpens_mean:
            return self.predicted_draws(chunk).mean(axis=0).T
        return np.exp(
            self._sharpened(
                np.log(self.probabilities(chunk.outputs["logits"]).mean(axis=0).T + TINY)
            )
        )

    def log_mean_prediction(self, chunk: Chunk) -> np.ndarray:
        """The logarithm of `mean_prediction`, finite even where that underflows."""
        if self.power != 1 and not self._sharpens_mean:
            return np.log(self.mean_prediction(chunk) + TINY)
        logs = self.log_probabilities(chunk.outputs["logits"])
        largest = logs.max(axis=0)
        logs = (largest + np.log(np.exp(logs - largest).mean(axis=0))).T
        return logs if self.power == 1 else self._sharpened(logs)

    def predicted_draws(self, chunk: Chunk) -> np.ndarray:
        """As `probabilities`, but calibrated."""
        draws = self.probabilities(chunk.outputs["logits"])
        if self.power == 1:
            return draws
        factors = 1 if self.emphasis is None else self.emphasis[:, None]
        draws = _scaled(draws, 1 / factors)  # `for_prediction` has applied them.
        if self.is_monotone:
            return _scaled(self._each_sharpened(draws), factors)
        wanted = np.exp(self._sharpened(np.log(draws.mean(axis=0).T + TINY))).T
        return _scaled(_with_mean(draws, wanted), factors)

    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        chances = self.probabilities(chunk.outputs["logits"])[:, -self.n_outputs :]
        return (chances * (1 - chances)).mean(axis=0)

    def sure_of(self, chunk: Chunk, y: np.ndarray) -> dict[str, np.ndarray]:
        zeros, each = np.zeros((1, self.n_outputs, 1)), np.eye(len(self.classes))
        by_class = np.array([self._shifted(zeros, SURE_LOG_ODDS * own)[0, :, 0] for own in each])
        return {"logits": by_class[y.astype(int)].T}

    def as_prediction(self, response: Response) -> np.ndarray:
        return (response.y[:, None] == np.arange(len(self.classes))) * 1.0

    def unexplained(self, chunk: Chunk, response: Response) -> float:
        y = self.as_prediction(response)
        return ((y - self.mean_prediction(chunk)) ** 2).mean() / y.var(axis=0).mean()

    def _left_out_probabilities(self, left_out: LeftOut) -> np.ndarray:
        """As (rows, classes), without class weights or calibration."""
        return left_out.map_once("probabilities", partial(self._average, left_out, np.asarray))

    def _average(
        self, left_out: LeftOut, adjust: Callable[[np.ndarray], np.ndarray], chunk: Chunk
    ) -> np.ndarray:
        draws = adjust(self.probabilities(chunk.outputs["logits"]))
        return np.einsum("rd,dcr->rc", left_out.shares[chunk.rows], draws)

    def residuals(self, left_out: LeftOut) -> np.ndarray:
        return left_out.response.y - self._left_out_probabilities(left_out)[:, 1]

    def calibrate(self, left_out: LeftOut, seen: LeftOut) -> dict[str, Any]:
        power = best_power(self._left_out_probabilities(left_out), left_out)
        if power == 1:
            return {"power": power}
        if self.is_monotone:
            each = seen.map(
                lambda chunk: self.probabilities(chunk.outputs["logits"]).transpose(2, 0, 1)
            )
            odds = balancing_odds(np.concatenate(each), power, seen.counts.repeat(each.shape[1]))
        else:
            odds = balancing_odds(self._left_out_probabilities(seen), power, seen.counts)
        return {"power": power, "odds": [float(f"{each:.4g}") for each in odds]}

    def check(self, left_out: LeftOut, names: list[str]) -> Check:
        if self.is_monotone:
            chances = left_out.map(partial(self._average, left_out, self._each_sharpened))
        else:
            chances = self._left_out_probabilities(left_out) ** self.power * self._odds
        cure = "a larger network or a wider prior" if self.adjustments else "calibrate=True"
        return check_probabilities(chances / chances.sum(axis=1, keepdims=True), left_out, cure)


def _scaled(draws: np.ndarray, factors: Any) -> np.ndarray:
    """With their odds multiplied."""
    draws = draws * factors
    return np.divide(draws, draws.sum(axis=1, keepdims=True), out=draws)


def _with_mean(draws: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A row's odds are scaled alike in all draws, as in Sinkhorn's balancing.

    That converges slowly where the draws are near certain, so what a class still has too much of
    is then handed to those that have too little.
    """
    for _ in range(_BALANCING_ROUNDS):
        draws = _scaled(draws, (wanted + TINY) / (draws.mean(axis=0) + TINY))
    means = draws.mean(axis=0)
    surplus = draws * np.maximum(1 - (wanted + TINY) / (means + TINY), 0)
    lack = np.maximum(wanted - means, 0)
    return draws - surplus + surplus.sum(axis=1, keepdims=True) * (lack / (lack.sum(axis=0) + TINY))


class TwoClasses(Classes):
    """One output, which is the margin in favour of the second class."""

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"logits": (1,)}

    def monitored(self, chunk: Chunk, response: Response) -> np.ndarray:
        return chunk.outputs["logits"][:, 0]

    @abstractmethod
    def _log_link(self, margins: np.ndarray) -> np.ndarray: ...

    @staticmethod
    def _margins(logits: np.ndarray) -> np.ndarray:
        return np.concatenate([-logits, logits], axis=1, dtype=float)

    def log_probabilities(self, logits: np.ndarray) -> np.ndarray:
        return self._log_link(self._margins(logits))

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        return self._log_link((2 * targets - 1) * chunk.outputs["logits"][:, 0].astype(float))


class Logit(TwoClasses):
    name = "logit"

    def for_outputs(self, n_outputs: int) -> Likelihood:
        return Softmax(self.classes, self.emphasis) if n_outputs == 2 else self

    def _log_link(self, margins: np.ndarray) -> np.ndarray:
        return special.log_expit(margins)

    def _shifted(self, logits: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return logits + (shifts[1] - shifts[0])

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        odds = np.exp(np.minimum(logits.astype(float), 700))
        return np.concatenate([np.ones_like(odds), odds], axis=1) / (1 + odds)

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        from torch.nn.functional import logsigmoid

        return logsigmoid((2 * targets - 1) * chunk.outputs["logits"][..., 0])


class Probit(TwoClasses):
    name = "probit"

    def _log_link(self, margins: np.ndarray) -> np.ndarray:
        return special.log_ndtr(margins)

    def _shifted(self, logits: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        log_odds = np.diff(self.log_probabilities(logits) + shifts[:, None], axis=1)
        return -np.sign(log_odds) * special.ndtri_exp(special.log_expit(-np.abs(log_odds)))

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        return special.ndtr(self._margins(logits))

    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        logits = chunk.outputs["logits"]
        log_squared_density = -(logits.astype(float) ** 2) - np.log(2 * np.pi)
        log_variance = self.log_probabilities(logits).sum(axis=1, keepdims=True)
        return np.exp(np.minimum(log_squared_density - log_variance, 0)).mean(axis=0)

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        from torch.special import log_ndtr

        return log_ndtr((2 * targets - 1) * chunk.outputs["logits"][..., 0])


class Softmax(Classes):
    name = "softmax"

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"logits": (len(self.classes),)}

    def _shifted(self, logits: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return logits + shifts[:, None]

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        return special.softmax(logits.astype(float), axis=1)

    def log_probabilities(self, logits: np.ndarray) -> np.ndarray:
        return special.log_softmax(logits.astype(float), axis=1)

    def monitored(self, chunk: Chunk, response: Response) -> np.ndarray:
        # The observed class's log odds rank the draws as its probability does, unrounded.
        logits = chunk.outputs["logits"]
        observed = response.y == np.arange(logits.shape[1])[:, None]
        rivals = np.logaddexp.reduce(logits, axis=1, where=~observed, initial=-np.inf)
        return logits.sum(axis=1, where=observed) - rivals

    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        logits = chunk.outputs["logits"]
        # Only the sum needs float64, which halves the cost of the exponentials.
        shifted = logits - logits.max(axis=1, keepdims=True)
        chosen = shifted[:, targets.astype(int), np.arange(len(targets))]
        return chosen - np.log(np.exp(shifted).sum(axis=1, dtype=float))

    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        logs = chunk.outputs["logits"].log_softmax(-1)
        return logs.gather(-1, targets.long()[..., None])[..., 0]
