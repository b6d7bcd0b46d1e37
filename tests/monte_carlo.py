"""Assertions whose tolerance is Monte Carlo error.

Each processor draws differently, so a seed does not protect a test from chance. The suite has one
budget of false alarms, shared equally among its comparisons (Bonferroni's rule), and conftest.py
fails a run that makes more comparisons than the budget was shared among.
"""

import numpy as np
from scipy import special, stats

from bayesnet.diagnostics import ess, mcse

FALSE_ALARM_RATE = 5e-4  # of a whole run
MOST_COMPARISONS = 4000
LEVEL = FALSE_ALARM_RATE / MOST_COMPARISONS

# Each comparison since conftest.py last looked, as a standard normal deviate.
deviates = []


def assert_by_chance(p_values, message=""):
    """Chance explains each of these two-sided p-values."""
    deviates.extend(stats.norm.isf(np.ravel(p_values) / 2).tolist())
    assert np.all(np.asarray(p_values) > LEVEL), f"{message} p = {np.min(p_values):.1e}"


def _p_values(miss, effective_size):
    # The standard error is itself estimated, from autocovariances over about three correlation
    # times, which leaves it a sixth of the effective draws as degrees of freedom.
    return 2 * stats.t.sf(np.abs(miss), effective_size / 6)


def _assert_precise(error, largest_error):
    assert np.all(error < largest_error), f"too noisy to tell: standard errors {error}"
    assert np.all(error > 0), "a quantity never varied"


def assert_mean(values, truth, largest_error):
    """The mean of (chain, draw, ...) values is the truth, but for chance.

    `largest_error` bounds the standard error itself, so that a chain cannot pass by mixing badly.
    """
    values = np.asarray(values, float)
    error, estimate = mcse(values), values.mean(axis=(0, 1))
    _assert_precise(error, largest_error)
    miss, size = (estimate - truth) / error, ess(values, "mean")
    # A run that sees too little of a long tail has a low mean and a low error at once, so large
    # misses are commoner than under a normal law. Hall's (1992) cubic removes that skew.
    skew = stats.skew(values, axis=(0, 1)) / np.sqrt(size)
    straightened = miss + skew * miss**2 / 3 + skew**2 * miss**3 / 27 + skew / 6
    assert_by_chance(_p_values(straightened, size), f"{estimate} vs {truth}, errors {error}:")


def assert_same_mean(first, second, largest_error):
    """Two independent sets of (chain, draw, ...) values have one mean, but for chance."""
    error = np.hypot(mcse(first), mcse(second))
    _assert_precise(error, largest_error)
    difference = first.mean(axis=(0, 1), dtype=float) - second.mean(axis=(0, 1), dtype=float)
    size = np.minimum(ess(first, "mean"), ess(second, "mean"))
    assert_by_chance(_p_values(difference / error, size), f"off by {difference}, errors {error}:")


def assert_moments(draws, mean, covariance, largest_error=0.12):
    """Check means, variances and correlations, in units of the true standard deviations."""
    deviation = np.sqrt(np.diag(covariance))
    standard = (draws - mean) / deviation
    assert_mean(standard, 0, largest_error)
    rows, columns = np.triu_indices(len(deviation))
    correlation = (covariance / np.outer(deviation, deviation))[rows, columns]
    assert_mean(standard[..., rows] * standard[..., columns], correlation, 2 * largest_error)


def allowance(error):
    """How far chance can move a normal estimate with this standard error."""
    deviates.extend([np.nan] * np.size(error))
    return stats.norm.isf(LEVEL / 2) * error


def by_quadrature(log_likelihood):
    """The mean and covariance of (slope, intercept) under standard normal priors."""
    points = np.stack(np.meshgrid(*[np.linspace(-6, 6, 301)] * 2), axis=-1).reshape(-1, 2)
    mass = special.softmax(log_likelihood(*points.T[..., None]) - (points**2).sum(axis=1) / 2)
    return mass @ points, np.cov(points.T, aweights=mass, bias=True)


def slope_and_intercept(model):
    return np.dstack([model.draws_["weight_0"][..., 0], model.draws_["bias_0"]]).astype(float)
