"""The files that `save` writes and `load` reads."""

import copy
import os
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..callbacks import StopAtESS
from . import archive, objects, schema, version2, version3
from .code import Code, other_module, with_module, without_module
from .version1 import files as version1


@dataclass(frozen=True)
class StoredModel:
    kind: str  # the name of the estimator's class
    parameters: dict[str, Any]
    fit: Any
    attributes: dict[str, Any]  # set on the estimator by something other than fit
    metadata_requests: dict[str, dict[str, Any]]


def write(path: str | os.PathLike[str], model: StoredModel) -> None:
    fit = schema.describe_fit(model.fit)
    content = {
        "estimator": model.kind,
        "parameters": _without_own_callbacks(model.parameters),
        "attributes": model.attributes,
        "metadata_requests": model.metadata_requests,
        "fit": fit | {"network": without_module(fit["network"])},
    }
    archive.write(path, "model", content, objects.describe)


def _without_own_callbacks(parameters: dict[str, Any]) -> dict[str, Any]:
    callbacks = parameters.get("callbacks") or []
    listed = callbacks if isinstance(callbacks, list | tuple) else [callbacks]
    kept = [item for item in listed if type(item) is StopAtESS]
    if len(kept) == len(listed):
        return parameters
    message = "Your own callbacks are code, so they are not saved. Set them again after load."
    warnings.warn(message, UserWarning, stacklevel=4)
    return parameters | {"callbacks": kept or None}


def read(path: str | os.PathLike[str], code: Code) -> StoredModel:
    with archive.reading(path, "model") as reader:
        if reader.version == 1:
            content = version1.read_model(reader, code)
        else:
            content = reader.content(partial(objects.revive, code))
        if reader.version == 2:
            content["fit"] = version2.upgrade_fit(content["fit"])
        if reader.version <= 3:
            content["fit"] = version3.upgrade_fit(content["fit"])
            content["parameters"] = version3.upgrade_parameters(
                content["parameters"], content["fit"]
            )
        parameters, network = content["parameters"], content["fit"]["network"]
        fit: Any = schema.build_fit(content["fit"] | {"network": with_module(network, code)})
        if network["kind"] == "module":
            restored, text = fit.predictor.network, network["module"]["text"]
            if reader.version == 1:
                version1.require_same_module(fit, text)
            elif not restored.behaves_as(restored):  # as it does now, and as it was saved
                raise other_module(text)
            if parameters["network"] is not None:
                parameters["network"] = copy.deepcopy(restored.module)  # with its saved buffers
        attributes = dict(content["attributes"])
        if not all(map(is_stored_attribute, attributes)):
            raise ValueError("its attributes are not those of an estimator")
        requests = content["metadata_requests"]
        return StoredModel(content["estimator"], parameters, fit, attributes, requests)


def is_stored_attribute(name: str) -> bool:
    return (name.endswith("_") and not name.startswith("_")) or name == "_shares_checkpoint"
