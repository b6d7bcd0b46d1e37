"""Each row's term under the learned likelihood, as the criteria and the calibration get it."""

import numpy as np
import pytest
from scipy import stats

from bayesnet import _core

LEVELS = np.array([[-2.0, -0.5, 0.3, 2.5], [-1.0, 0.0, 0.1, 3.0]])  # (draws, nodes)
SHOCKS = np.array([[0.1, 0.7, 4.0], [0.3, -1.0, 0.5]])  # chance, mean and variance


# The counts leave vectors, and blocks of rows, partly filled.
@pytest.mark.parametrize("n_rows", [1, 7, 64, 65, 150])
def test_they_are_those_of_a_mixture_of_normals(n_rows):
    rng = np.random.default_rng(n_rows)
    locations, scales = rng.normal(size=(2, n_rows)), rng.uniform(0.7, 2, (2, n_rows))
    lower = rng.uniform(0, 2, n_rows)
    upper = lower + rng.choice([0, 0.2, 1], n_rows)
    found = _core.warped_logs(locations, scales**2, SHOCKS, LEVELS, np.array([lower, upper]))
    for draw, (chance, mean, variance) in enumerate(SHOCKS):
        low, high = np.interp([lower, upper], range(4), LEVELS[draw])
        core = stats.norm(locations[draw], scales[draw])
        shocked = stats.norm(locations[draw] + mean, np.sqrt(scales[draw] ** 2 + variance))
        masses = [
            np.where(lower == upper, each.pdf(low), each.cdf(high) - each.cdf(low))
            for each in (core, shocked)
        ]
        expected = np.log((1 - chance) * masses[0] + chance * masses[1])
        np.testing.assert_allclose(found[draw], expected, atol=1e-7)


def test_places_for_other_rows_are_refused():
    with pytest.raises(ValueError, match="places"):
        _core.warped_logs(np.zeros((2, 5)), np.ones((2, 5)), SHOCKS, LEVELS, np.zeros((2, 4)))
