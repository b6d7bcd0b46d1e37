"""Distributions whose moments are known in closed form.

They are evaluated millions of times, and on arrays this small `dot` takes half the time of `@`.
"""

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

    def log_density(x):
        offset = x - mean
        return -0.5 * offset.dot(precision.dot(offset))

    return Known(log_density, lambda x: precision.dot(mean - x), mean, covariance)


def mixed_log_gammas(shapes, mixing):
    """A linear mixture of the logarithms of gamma variates, which are skewed to the left."""
    unmixing, largest = np.linalg.inv(mixing), np.full(len(shapes), 300.0)

    def log_density(x):
        logs = unmixing.dot(x)
        return shapes.dot(logs) - sum(np.exp(np.minimum(logs, largest)).tolist())

    return Known(
        log_density,
        lambda x: (shapes - np.exp(np.minimum(unmixing.dot(x), largest))).dot(unmixing),
        mixing @ special.digamma(shapes),
        mixing * special.polygamma(1, shapes) @ mixing.T,
    )


_DEVIATIONS = np.array([0.5, 1.0, 2.0])
_CORRELATION = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
CORRELATED = gaussian(np.array([1.0, -2.0, 3.0]), _CORRELATION * np.outer(_DEVIATIONS, _DEVIATIONS))
SKEWED = mixed_log_gammas(np.array([2.0, 4.0]), np.array([[1.0, 0.0], [0.5, 1.0]]))
