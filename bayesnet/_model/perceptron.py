"""The fully connected network that the compiled core implements."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .layout import Tensor

if TYPE_CHECKING:
    import torch

ACTIVATIONS = ("relu", "tanh", "logistic", "identity", "gelu")


def core_for(dtype: np.dtype) -> _core.Precision:
    return _core.float32 if dtype == np.float32 else _core.float64


@dataclass(frozen=True)
class Perceptron:
    widths: tuple[int, ...]  # inputs, hidden layers, outputs
    activation: str
    fit_intercept: bool

    @property
    def n_outputs(self) -> int:
        return self.widths[-1]

    @property
    def tensors(self) -> list[Tensor]:
        tensors = []
        for layer, (n_in, n_out) in enumerate(pairwise(self.widths)):
            tensors.append(Tensor(f"weight_{layer}", (n_in, n_out), n_in, layer))
            if self.fit_intercept:
                tensors.append(Tensor(f"bias_{layer}", (n_out,), 1, layer, is_bias=True))
        return tensors

    def outputs(self, draws: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return (draws, outputs, rows). Each draw begins with the weights."""
        return core_for(draws.dtype).outputs(self, draws, inputs)

    def torch_function(
        self, dtype: torch.dtype, device: str
    ) -> Callable[[list[torch.Tensor], torch.Tensor], torch.Tensor]:
        """Return f(matrices, inputs) -> (..., rows, outputs); leading axes are a batch."""
        import torch

        activations: dict[str, Callable[[torch.Tensor], torch.Tensor]] = {
            "relu": torch.relu,
            "tanh": torch.tanh,
            "logistic": torch.sigmoid,
            "identity": lambda values: values,
            "gelu": torch.nn.functional.gelu,
        }
        tensors = self.tensors

        def forward(matrices: list[torch.Tensor], values: torch.Tensor) -> torch.Tensor:
            for tensor, matrix in zip(tensors, matrices, strict=False):
                if tensor.is_bias:
                    values = values + matrix
                else:
                    values = activations[self.activation if tensor.layer else "identity"](values)
                    values = values @ matrix
            return values

        return forward
