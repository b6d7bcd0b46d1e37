"""Distributions whose moments are known in closed form."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesnet import sample


class Known(NamedTuple):
    log_density: object
    gradient: object
    mean: np.ndarray
    covariance: np.ndarray

    def sample(self, **settings):
        settings = {"n_warmup": 300, "n_draws": 1000, "random_state": 0} | settings
        return sample(self.log_density, self.mean + 1, gradient=self.gradient, **settings)


def gaussian(mean, covariance):
    precision = np.linalg.inv(covariance)
    return Known(
        lambda x: -0.5 * (x - mean) @ precision @ (x - mean),
        lambda x: precision @ (mean - x),
        mean,
        covariance,
    )


def mixed_log_gammas(shapes, mixing):
    """A linear mixture of the logarithms of gamma variates, which are skewed to the left."""
    unmixing = np.linalg.inv(mixing)

    def log_density(x):
        logs = unmixing @ x
        return shapes @ logs - np.exp(np.minimum(logs, 300)).sum()

    return Known(
        log_density,
        lambda x: (shapes - np.exp(np.minimum(unmixing @ x, 300))) @ unmixing,
        mixing @ special.digamma(shapes),
        mixing * special.polygamma(1, shapes) @ mixing.T,
    )


_DEVIATIONS = np.array([0.5, 1.0, 2.0])
_CORRELATION = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
CORRELATED = gaussian(np.array([1.0, -2.0, 3.0]), _CORRELATION * np.outer(_DEVIATIONS, _DEVIATIONS))
SKEWED = mixed_log_gammas(np.array([2.0, 4.0]), np.array([[1.0, 0.0], [0.5, 1.0]]))
