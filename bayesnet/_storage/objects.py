"""The public objects that a file can hold. Their names and arguments cannot change."""

import sys
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from .. import priors
from .._model.torch_prior import TorchPrior
from .._torch import require_torch
from ..callbacks import StopAtESS
from ..samplers._names import NAMED as SAMPLERS
from .code import Code
from .values import Record

_KINDS: list[Any] = [StopAtESS, *priors._NAMED.values(), *SAMPLERS.values()]
_OPTIONS = {kind.__name__: kind for kind in _KINDS}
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


def describe(value: Any) -> Record:
    if _OPTIONS.get(type(value).__name__) is type(value):
        return Record(type(value).__name__, value.get_params())
    if isinstance(value, PurePath):
        return Record("Path", {"text": str(value)})
    if isinstance(value, np.dtype) or value is np.float32 or value is np.float64:
        return Record("dtype", {"name": np.dtype(value).name})
    if "torch" in sys.modules and (record := _describe_torch(value)):
        return record
    raise ValueError(
        f"{value!r} cannot be stored without code. Replace it with plain data, or use pickle."
    )


def _describe_torch(value: Any) -> Record | None:
    import torch

    if isinstance(value, torch.device):
        return Record("device", {"name": str(value)})
    if isinstance(value, torch.nn.Module):
        return Record("given module", {})
    if not isinstance(value, torch.distributions.Distribution):
        return None
    name = type(value).__name__
    if name not in _DISTRIBUTIONS or type(value) is not getattr(torch.distributions, name):
        return Record("given prior", {"behaviour": TorchPrior.adopt(value).behaviour})
    arguments = {key: getattr(value, key).item() for key in _DISTRIBUTIONS[name]}
    return Record("distribution", {"name": name, "arguments": arguments})


def revive(code: Code, record: Record) -> Any:
    values = record.values
    match record.name:
        case "Path":
            return Path(values["text"])
        case "dtype":
            return {"float32": np.float32, "float64": np.float64}[values["name"]]
        case "device":
            return values["name"]
        case "distribution":
            require_torch("A model whose prior is a torch distribution")
            import torch

            arguments = [float(values["arguments"][key]) for key in _DISTRIBUTIONS[values["name"]]]
            return getattr(torch.distributions, values["name"])(*arguments)
        case "given module":
            return code.module()
        case "given prior":
            return code.distribution(values["behaviour"])
    return _OPTIONS[record.name](**values)
