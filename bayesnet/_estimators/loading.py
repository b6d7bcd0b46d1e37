"""From a saved file back to an estimator."""

import os
from typing import Any

from .._storage import archive, models
from .._storage.code import Code
from .classifier import BayesianMLPClassifier
from .ensemble import EarlyStoppingEnsembleClassifier
from .metadata import set_requests
from .regressor import BayesianMLPRegressor
from .survival import BayesianMLPSurvival

_ESTIMATORS = {
    kind.__name__: kind
    for kind in (
        BayesianMLPClassifier,
        BayesianMLPRegressor,
        BayesianMLPSurvival,
        EarlyStoppingEnsembleClassifier,
    )
}


def load(path: str | os.PathLike[str], *, network: Any = None, prior: Any = None) -> Any:
    """Open an estimator written by its ``save`` method. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
    network : torch.nn.Module, optional
        If the estimator was fitted with ``network=``, a module that computes the same function of
        its weights and inputs. Its own weights do not matter, and it is not changed.
    prior : torch.distributions.Distribution or list, optional
        If the prior held torch distributions of your own making (mixtures, transformed ones or
        subclasses), the ``prior`` that the estimator was fitted with.

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not a bayesnet model, or from a newer format; or if
        `network` or `prior` is missing, or does not behave as the one that was saved.
    """
    stored = models.read(path, Code(network, prior))
    with archive.reporting_damage(path, "model"):
        estimator = _ESTIMATORS[stored.kind](**stored.parameters)
        estimator._keep(stored.fit)
        set_requests(estimator, stored.metadata_requests)
    estimator.__dict__.update(stored.attributes)
    return estimator
