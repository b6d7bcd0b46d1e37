"""Saving and loading estimators."""

import copy
import os
import sys
import warnings
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from . import _archive, priors
from ._archive import NeedsArgument, Record, Vocabulary
from ._chains.checkpoint import RUN_BUILDERS
from ._estimators.classifier import BayesianMLPClassifier
from ._estimators.ensemble import EarlyStoppingEnsembleClassifier
from ._estimators.regressor import BayesianMLPRegressor
from ._model.data import Data
from ._model.layout import Block, Hyperparameters, Layout, Tensor
from ._model.likelihood import Likelihood
from ._model.perceptron import Perceptron
from ._tables.encoder import Encoder
from .callbacks import StopAtESS
from .diagnostics import Criterion
from .samplers._names import NAMED as SAMPLERS

_ESTIMATORS = {
    kind.__name__: kind
    for kind in (BayesianMLPClassifier, BayesianMLPRegressor, EarlyStoppingEnsembleClassifier)
}
# The names and fields of these classes are part of the format: changing one needs a migration.
_DATACLASSES: tuple[Any, ...] = (
    *(Block, Criterion, Data, Encoder, Hyperparameters, Layout, Likelihood, Perceptron, Tensor),
    *(StopAtESS, *priors._NAMED.values(), *SAMPLERS.values()),
)
# The torch distributions that a few numbers define, with the arguments that rebuild them.
_DISTRIBUTIONS = {
    **dict.fromkeys(("Normal", "Laplace", "Cauchy", "LogNormal", "Gumbel"), ("loc", "scale")),
    **dict.fromkeys(("HalfNormal", "HalfCauchy"), ("scale",)),
    **dict.fromkeys(("Gamma", "InverseGamma"), ("concentration", "rate")),
    "StudentT": ("df", "loc", "scale"),
    "Uniform": ("low", "high"),
    "Exponential": ("rate",),
    "Beta": ("concentration1", "concentration0"),
}


def _describe(value: Any) -> Record | None:
    if isinstance(value, PurePath):
        return Record("Path", {"text": str(value)})
    if isinstance(value, np.dtype) or value is np.float32 or value is np.float64:
        return Record("dtype", {"name": np.dtype(value).name})
    return _describe_torch(value) if "torch" in sys.modules else None


def _describe_torch(value: Any) -> Record | None:
    import torch

    from ._model.module import ModuleNetwork

    if isinstance(value, torch.device):
        return Record("device", {"name": str(value)})
    if isinstance(value, torch.nn.Module):
        return Record("given module", {})
    if isinstance(value, ModuleNetwork):
        shape = {"tensors": value.tensors, "n_outputs": value.n_outputs, "text": repr(value.module)}
        return Record(
            "ModuleNetwork", {**shape, "fixed": value.fixed_state(), "dtype": value.dtype}
        )
    if isinstance(value, torch.distributions.Distribution):
        name = type(value).__name__
        if name not in _DISTRIBUTIONS or type(value) is not getattr(torch.distributions, name):
            return Record("given prior", {})
        arguments = {key: getattr(value, key).item() for key in _DISTRIBUTIONS[name]}
        return Record("distribution", {"name": name, "arguments": arguments})
    return None


def _distribution(name: str, arguments: dict[str, float]) -> Any:
    import torch

    return getattr(torch.distributions, name)(*(arguments[key] for key in _DISTRIBUTIONS[name]))


def _given(argument: str, what: str, value: Any) -> Any:
    if value is None:
        raise NeedsArgument(
            f"This model was fitted with your own {what}, whose code is not in the file. Pass it "
            f"again: load(path, {argument}=...)."
        )
    return value


def _module_network(network: Any, **saved: Any) -> Any:
    from ._model.module import ModuleNetwork

    try:
        return ModuleNetwork.restore(_given("network", "torch module", network), **saved)
    except ValueError as error:
        raise NeedsArgument(str(error)) from None


def _vocabulary(network: Any = None, prior: Any = None) -> Vocabulary:
    builders: dict[str, Any] = {kind.__name__: kind for kind in _DATACLASSES}
    builders |= RUN_BUILDERS | {
        "Path": lambda text: Path(text),
        "dtype": lambda name: {"float32": np.float32, "float64": np.float64}[name],
        "device": lambda name: name,
        "distribution": _distribution,
        "given module": partial(_given, "network", "torch module", network),
        "given prior": partial(_given, "prior", "torch distribution", prior),
        "ModuleNetwork": partial(_module_network, network),
        "estimator": _estimator,
    }
    return Vocabulary("model", "estimator", builders, _describe)


def _estimator(kind: str, parameters: dict[str, Any], state: dict[str, Any]) -> Any:
    estimator = _ESTIMATORS[kind](**parameters)
    estimator.__dict__ = {**vars(estimator), **state}
    if estimator._fitted_state().keys() != state.keys() or set(estimator._PRIVATE_STATE) - set(
        state
    ):
        raise ValueError("its fitted state is not that of an estimator")
    if "_run" in state:
        estimator.sample_stats_ = estimator._run.statistics
    if parameters.get("network") is not None and hasattr(estimator._network, "module"):
        estimator.network = copy.deepcopy(estimator._network.module)  # with its saved buffers
    return estimator


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    kind = type(estimator).__name__
    if _ESTIMATORS.get(kind) is not type(estimator):
        raise ValueError(
            f"save cannot store the code of the subclass {kind}; use pickle or joblib."
        )
    parameters, state = estimator.get_params(deep=False), estimator._fitted_state()
    state.pop("sample_stats_", None)  # The run holds them too.
    if callbacks := parameters.get("callbacks"):
        listed = callbacks if isinstance(callbacks, list | tuple) else [callbacks]
        if len(kept := [item for item in listed if type(item) is StopAtESS]) < len(listed):
            parameters["callbacks"] = kept or None
            message = (
                "Your own callbacks are code, so they are not saved. Set them again after load."
            )
            warnings.warn(message, UserWarning, stacklevel=3)
    content = Record("estimator", {"kind": kind, "parameters": parameters, "state": state})
    _archive.write(path, content, _vocabulary())


def load(path: str | os.PathLike[str], *, network: Any = None, prior: Any = None) -> Any:
    """Open an estimator written by its ``save`` method. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
    network : torch.nn.Module, optional
        If the estimator was fitted with ``network=``, a module of the same architecture. Its own
        weights do not matter, and it is not changed.
    prior : torch.distributions.Distribution, optional
        If the prior was a torch distribution of your own making (a mixture, a transformed one or
        a subclass), that distribution.

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        If the file is truncated, damaged, not a bayesnet model, or from a newer format.
    """
    return _archive.read(path, _vocabulary(network, prior))
