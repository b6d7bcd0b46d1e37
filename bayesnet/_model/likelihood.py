"""How a network's outputs explain the targets. Outputs are (draws, outputs, rows) throughout."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Likelihood:
    name: str  # "logit", "probit", "softmax", "gaussian", "student_t" or "poisson"
    degrees_of_freedom: float = 4.0
    log_noise: float = 0.0  # the log noise scale, or the mean of its prior
    learns_noise: bool = False  # if so, the last weight is added to log_noise

    def class_probabilities(self, outputs: np.ndarray) -> np.ndarray:
        """Return (draws, classes, rows), in float64."""
        outputs = outputs.astype(float)
        if self.name == "softmax":
            return special.softmax(outputs, axis=1)
        if self.name == "probit":
            return special.ndtr(np.concatenate([-outputs, outputs], axis=1))
        odds = np.exp(np.minimum(outputs, 700))
        return np.concatenate([np.ones_like(odds), odds], axis=1) / (1 + odds)

    def class_log_probabilities(self, outputs: np.ndarray) -> np.ndarray:
        """The logarithm of `class_probabilities`, finite even where those underflow."""
        outputs = outputs.astype(float)
        if self.name == "softmax":
            return special.log_softmax(outputs, axis=1)
        return self._log_link(np.concatenate([-outputs, outputs], axis=1))

    def _log_link(self, margins: np.ndarray) -> np.ndarray:
        return special.log_ndtr(margins) if self.name == "probit" else special.log_expit(margins)

    def pointwise(self, outputs: np.ndarray, targets: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the (draws, rows) log likelihood. `noise` is each draw's noise scale."""
        if self.name == "softmax":
            # Only the sum needs float64, which halves the cost of the exponentials.
            shifted = outputs - outputs.max(axis=1, keepdims=True)
            chosen = shifted[:, targets.astype(int), np.arange(len(targets))]
            return chosen - np.log(np.exp(shifted).sum(axis=1, dtype=float))
        output = outputs[:, 0].astype(float)
        if self.name in ("logit", "probit"):
            return self._log_link((2 * targets - 1) * output)
        if self.name == "poisson":
            return targets * output - np.exp(output) - special.gammaln(targets + 1)
        square = ((targets - output) / noise[:, None]) ** 2
        if self.name == "gaussian":
            return -0.5 * square - np.log(np.sqrt(2 * np.pi) * noise[:, None])
        freedom = self.degrees_of_freedom
        normalizer = np.sqrt(freedom) * special.beta(0.5, freedom / 2) * noise[:, None]
        return -(freedom + 1) / 2 * np.log1p(square / freedom) - np.log(normalizer)
