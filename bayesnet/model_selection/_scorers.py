"""Scorers of whole predictive distributions, for the ``scoring`` argument of a search."""

from typing import Any

import numpy as np

from .._estimators.base import for_each_target
from .._model.survival import brier_scores, is_right_censored
from .._tables.intervals import read_times
from .._tables.responses import read_with_gaps, split_targets
from .._tables.targets import read_weights
from ._scoring import scorer
from ._wrapped import regressor_in, survival_in, unwrap

# Angles that are evenly spaced put the levels closer together in the tails.
_ANGLES = (np.arange(40) + 0.5) * np.pi / 40
# Later than this share of the times, too few rows are left to stand in for the censored ones.
_BRIER_SHARE, _BRIER_TIMES = 0.8, 50


@scorer
def neg_log_loss(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer like ``"neg_log_loss"`` that still works when a fold lacks a class.

    Parameters
    ----------
    estimator : fitted classifier
    X : table of shape (n_rows, n_features)
    y : array-like of shape (n_rows,)
        A class that the estimator never saw counts as having been given probability 1e-15.
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float
        The mean log probability of the true class; higher is better. Several labels are averaged.
    """
    if getattr(unwrap(estimator)[0], "_target_names", ()):
        chances = estimator.predict_proba(X)
        labels = np.column_stack(
            [read_with_gaps(column, len(chances)) for column in split_targets(y)[1]]
        )
        chances = labels * chances + (1 - labels) * (1 - chances)
        return _average(np.log(chances.clip(1e-15)), sample_weight)
    is_true = np.asarray(y).reshape(-1, 1) == estimator.classes_
    chances = (estimator.predict_proba(X) * is_true).sum(axis=1)
    return _average(np.log(chances.clip(1e-15)), sample_weight)


@scorer
def log_density(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer for regressors: the mean of ``predict_log_density``.

    Parameters
    ----------
    estimator : fitted BayesianMLPRegressor, or a pipeline that ends in one
    X : table of shape (n_rows, n_features)
    y : array-like of shape (n_rows,) or (n_rows, n_targets)
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float
        Higher is better. Densities cannot be compared with the probabilities of counts or of
        zeros; use `neg_crps` across those likelihoods.
    """
    model, X = regressor_in(estimator, X)
    return _average(model.predict_log_density(X, y), sample_weight)


@scorer
def neg_crps(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer for regressors: minus the mean continuous ranked probability score.

    Parameters
    ----------
    estimator : fitted BayesianMLPRegressor, or a pipeline that ends in one
    X : table of shape (n_rows, n_features)
    y : array-like of shape (n_rows,) or (n_rows, n_targets)
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float
        In the units of y, under every likelihood; higher is better. It is twice the quantile loss
        averaged over all levels, of which 40 are evaluated. Several targets are averaged.
    """
    model, X = regressor_in(estimator, X)
    levels = (1 - np.cos(_ANGLES)) / 2
    quantiles = model.predict_quantiles(X, levels)
    misses = exact_values(model, y, len(quantiles), "neg_crps")[..., None] - quantiles
    losses = misses * (levels - (misses < 0))
    return -2 * _average(np.average(losses, axis=-1, weights=np.sin(_ANGLES)), sample_weight)


@scorer
def neg_integrated_brier_score(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer for survival curves: minus their Brier score, averaged over time.

    Parameters
    ----------
    estimator : fitted BayesianMLPSurvival, or a pipeline that ends in one
    X : table of shape (n_rows, n_features)
    y : structured array of shape (n_rows,)
        Each time is exact or right-censored, with no delayed entry.
    sample_weight : array-like of shape (n_rows,), optional

    Returns
    -------
    float
        Higher is better. The average is from zero to the time that four fifths of y lie under.
        Censoring is allowed for by its Kaplan-Meier curve in y.
    """
    model, X = survival_in(estimator, X)
    response = read_times(y, read_weights(sample_weight, len(y)))
    if response.entry is not None or not is_right_censored(response):
        raise ValueError(
            "The Brier score needs times that are exact or right-censored, with no delayed entry. "
            "Use the scorer log_density, which takes any."
        )
    last = np.quantile(response.y[response.count > 0], _BRIER_SHARE)
    times = last * (np.arange(_BRIER_TIMES) + 0.5) / _BRIER_TIMES
    return -float(
        brier_scores(response, times, model.predict_survival_function(X, times=times)).mean()
    )


def exact_values(model: Any, y: Any, n_rows: int, purpose: str) -> np.ndarray:
    """In the shape of the model's predictions, with NaN for what was not measured."""
    responses = model._read_responses(y, np.ones(n_rows))
    if not all(response.is_exact.all() for response in responses):
        raise ValueError(
            f"{purpose} needs exact values, but y is censored. Use the scorer log_density, or "
            "CalibrationDisplay or SurvivalDisplay."
        )
    values = [np.where(response.count > 0, response.y, np.nan) for response in responses]
    return for_each_target(values, np.column_stack)


def _average(scores: np.ndarray, sample_weight: Any) -> float:
    """Of (rows,) scores, or of (rows, targets) ones with NaN for what was not measured."""
    weights = read_weights(sample_weight, len(scores))
    if scores.ndim > 1:
        weights = weights[:, None] * ~np.isnan(scores)
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))
