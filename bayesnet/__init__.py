"""Bayesian neural networks, sampled by MCMC, as scikit-learn estimators."""

from . import (  # noqa: F401
    _built,
    callbacks,
    diagnostics,
    exceptions,
    inspection,
    model_selection,
    priors,
    samplers,
)
from ._estimators.classifier import BayesianMLPClassifier
from ._estimators.ensemble import EarlyStoppingEnsembleClassifier
from ._estimators.loading import load
from ._estimators.regressor import BayesianMLPRegressor
from ._estimators.survival import BayesianMLPSurvival
from ._sample import SampleResult, sample
from ._tables.intervals import censored
from ._version import __version__
from .exceptions import MisfitWarning
from .model_selection import CriterionSearch, compare

__all__ = [
    "BayesianMLPClassifier",
    "BayesianMLPRegressor",
    "BayesianMLPSurvival",
    "CriterionSearch",
    "EarlyStoppingEnsembleClassifier",
    "MisfitWarning",
    "SampleResult",
    "__version__",
    "callbacks",
    "censored",
    "compare",
    "diagnostics",
    "exceptions",
    "inspection",
    "load",
    "model_selection",
    "priors",
    "sample",
    "samplers",
]
