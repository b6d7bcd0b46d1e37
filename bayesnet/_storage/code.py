"""A user's torch module or distribution: never stored, but given again and checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.torch_prior import TorchPrior, is_distribution
from .._torch import require_torch
from .archive import Refusal


@dataclass(frozen=True)
class Code:
    """The arguments of `load`."""

    network: Any = None
    prior: Any = None

    def module(self) -> Any:
        return _required(self.network, "torch module", "network")

    def distributions(self) -> list[Any]:
        given = self.prior if isinstance(self.prior, list | tuple) else [self.prior]
        found = [item for item in given if is_distribution(item)]
        return _required(found or None, "torch distribution", "prior")

    def distribution(self, behaviour: np.ndarray) -> Any:
        for distribution in self.distributions():
            if TorchPrior.adopt(distribution).behaves_as(behaviour):
                return distribution
        raise other_prior()


def _required(value: Any, what: str, argument: str) -> Any:
    if value is None:
        raise Refusal(
            f"This model was fitted with your own {what}, whose code is not in the file. Pass it "
            f"again: load(path, {argument}=...)."
        )
    return value


def other_prior() -> Refusal:
    return Refusal(
        "prior is not the distribution that was saved: its density differs. Pass the prior that "
        "the model was fitted with; if that was a list, the whole list."
    )


def other_module(text: str) -> Refusal:
    return Refusal(
        "network is not the module that was saved: its parameters differ, or it gives other "
        f"outputs for the same weights. Check its settings and its forward(). It was:\n{text}"
    )


def without_module(network: dict[str, Any]) -> dict[str, Any]:
    """From the schema's description of a network to what a file holds of it."""
    if network["kind"] != "module":
        return network
    from .._model.module import fixed_state

    module = network["module"]
    return network | {"module": {"text": repr(module), "fixed": fixed_state(module)}}


def with_module(network: dict[str, Any], code: Code) -> dict[str, Any]:
    """The reverse: a copy of the given module, with the saved buffers and frozen parameters."""
    if network["kind"] != "module":
        return network
    require_torch("A model that was fitted with network=")
    import torch

    from .._model.module import private_copy

    given, fixed = code.module(), network["module"]["fixed"]
    if not isinstance(given, torch.nn.Module):
        raise Refusal(f"network must be a torch.nn.Module; got {given!r}.")
    module = private_copy(given, network["dtype"])
    state = dict([*module.named_buffers(), *module.named_parameters()])
    shapes = {tensor["name"]: tuple(tensor["shape"]) for tensor in network["tensors"]}
    shapes |= {name: value.shape for name, value in fixed.items()}
    if {name: tuple(value.shape) for name, value in state.items()} != shapes:
        raise other_module(network["module"]["text"])
    for name, value in state.items():
        value.requires_grad_(name not in fixed)
        if name in fixed:
            value.copy_(torch.tensor(fixed[name]))
    return network | {"module": module}
