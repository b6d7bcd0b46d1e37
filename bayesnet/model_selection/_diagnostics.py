"""Scorers that read a fit's own diagnostics, so that a search lists them for each candidate."""

from typing import Any

import numpy as np

from ._scoring import scorer
from ._wrapped import final_step


@scorer
def neg_waic(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer that reads minus ``waic_``.

    Parameters
    ----------
    estimator : fitted Bayesian estimator, or a pipeline that ends in one
    X, y, sample_weight
        They are ignored, as the figure is one of the fit.

    Returns
    -------
    float
        Higher is better. It is a sum over the training rows, so compare it within one search.
    """
    return -float(final_step(estimator).waic_)


@scorer
def median_ess(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer that reads the median of ``ess_``, the parameters' effective sample sizes.

    Parameters
    ----------
    estimator : fitted Bayesian estimator, or a pipeline that ends in one
    X, y, sample_weight
        They are ignored, as the figure is one of the fit.

    Returns
    -------
    float
        Higher is better.
    """
    return float(np.median(final_step(estimator).ess_))


@scorer
def neg_divergences(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A scorer that reads minus ``divergences_``.

    Parameters
    ----------
    estimator : fitted Bayesian estimator, or a pipeline that ends in one
    X, y, sample_weight
        They are ignored, as the figure is one of the fit.

    Returns
    -------
    float
        Zero is best.
    """
    return float(-final_step(estimator).divergences_)
