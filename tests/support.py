"""Small estimators, and assertions whose tolerance is Monte Carlo error."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, EarlyStoppingEnsembleClassifier
from bayesnet.diagnostics import mcse

ROOT = Path(__file__).parent.parent
SMALL = {
    "hidden_layer_sizes": (4,),
    "n_chains": 2,
    "n_warmup": 25,
    "n_draws": 20,
    "random_state": 0,
}


def classifier(**settings):
    return BayesianMLPClassifier(**SMALL | settings)


def regressor(**settings):
    return BayesianMLPRegressor(**SMALL | settings)


def ensemble(**settings):
    small = {"n_members": 3, "max_epochs": 30, "learning_rate": 0.03, "random_state": 0}
    return EarlyStoppingEnsembleClassifier(**{"hidden_layer_sizes": (8,)} | small | settings)


ESTIMATORS = (classifier, regressor, ensemble)


def predictions(model, X):
    return model.predict_proba(X) if hasattr(model, "predict_proba") else model.predict(X)


def assert_same_draws(first, second):
    assert first.draws_.keys() == second.draws_.keys()
    for name, values in first.draws_.items():
        np.testing.assert_array_equal(values, second.draws_[name])


def assert_mean(values, truth, largest_error):
    """The mean of (chain, draw, ...) values is within four standard errors of the truth.

    `largest_error` bounds the standard error itself, so that a chain cannot pass by mixing badly.
    """
    error, estimate = mcse(values), values.mean(axis=(0, 1))
    assert np.all(error < largest_error), f"too noisy to tell: standard errors {error}"
    assert np.all(np.abs(estimate - truth) <= 4 * error), f"{estimate} vs {truth}, errors {error}"


def assert_moments(draws, mean, covariance, largest_error=0.12):
    """Check means, variances and correlations, in units of the true standard deviations."""
    deviation = np.sqrt(np.diag(covariance))
    standard = (draws - mean) / deviation
    assert_mean(standard, 0, largest_error)
    rows, columns = np.triu_indices(len(deviation))
    correlation = (covariance / np.outer(deviation, deviation))[rows, columns]
    assert_mean(standard[..., rows] * standard[..., columns], correlation, 2 * largest_error)


def posterior(estimator, X, y, sample_weight=None):
    """The target that `fit` would sample."""
    return estimator._build_target(estimator._read_training_data(X, y, sample_weight))


def run_python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout
