"""A user's torch module in the place of the perceptron."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch

from .coding import Cells, Coding
from .data import Data
from .layout import Role, Tensor, TensorPrior
from .sets import Sets
from .terms import PriorChoice

TORCH_DTYPES = {"float32": torch.float32, "float64": torch.float64}


@dataclass(frozen=True)
class ModuleNetwork:
    """A repr leaves out most of what `forward` does, so a module is known by its behaviour."""

    module: Any  # a private copy, in evaluation mode, on the CPU
    tensors: list[Tensor]
    n_outputs: int
    dtype: str
    probe: np.ndarray  # a few training inputs
    behaviour: np.ndarray  # the outputs for them, under fixed sets of weights

    basis: ClassVar[None] = None
    sets: ClassVar[tuple[Sets, ...]] = ()
    is_plain: ClassVar[bool] = True
    shearable: ClassVar[tuple[Tensor, ...]] = ()
    unit_tensors: ClassVar[tuple[Tensor, ...]] = ()  # Which they are is the module's own secret.

    @classmethod
    def adopt(cls, module: Any, data: Data, dtype: np.dtype) -> Self:
        """Copy `module`, and check on a few rows that it defines a density."""
        module, probe = private_copy(module, dtype.name), data.inputs(data.sample(8))
        n_outputs = _count_outputs(module, torch.tensor(probe.astype(dtype)))
        return cls(
            module, _find_tensors(module), n_outputs, dtype.name, probe, np.empty(0)
        ).probed()

    def probed(self) -> Self:
        """This network, with the behaviour that its module has now."""
        rng = np.random.RandomState(0)  # Unlike a Generator's, its stream is fixed for ever.
        size = sum(tensor.size for tensor in self.tensors)
        # Small weights show an activation's bends, and large ones its limits.
        weights = np.geomspace(0.05, 4, 8)[:, None] * rng.standard_normal((8, size))
        probe = Cells(Coding.plain(self.probe.shape[1]), self.probe)
        try:
            outputs = self.outputs(weights, probe)
        except RuntimeError:  # The module insists on its own precision.
            outputs = self.outputs(weights.astype(self.dtype), probe)
        return replace(self, behaviour=outputs.astype(float))

    def without_rows(self) -> Self:
        """Known by its behaviour on made-up inputs of the usual size."""
        noise = np.random.RandomState(0).standard_normal(self.probe.shape)
        size = np.exp2(np.log2(np.abs(self.probe).mean() or 1).round())
        # A module may well take the logarithm of inputs that are never negative.
        probe = size * np.where((self.probe >= 0).all(axis=0), np.abs(noise), noise)
        return replace(self, probe=probe).probed()

    def behaves_as(self, other: "ModuleNetwork") -> bool:
        """But for the rounding of another machine."""
        if (self.tensors, self.n_outputs) != (other.tensors, other.n_outputs):
            return False
        found = replace(self, probe=other.probe).probed().behaviour
        sizes = np.nan_to_num(np.abs(other.behaviour), posinf=0).max(axis=(1, 2), keepdims=True)
        return np.allclose(found, other.behaviour, 0, 1e-4 * sizes, equal_nan=True)

    @property
    def n_layers(self) -> int:
        return self.tensors[-1].layer + 1

    @property
    def last_biases(self) -> Tensor | None:
        return self.tensors[-1] if self.tensors[-1].is_bias else None

    def priors(self, choice: PriorChoice) -> list[tuple[Tensor, TensorPrior]]:
        return [(tensor, choice.of_layer(tensor)) for tensor in self.tensors]

    @property
    def without_sets(self) -> Self:
        return self

    def find_sets(self, cells: Cells) -> np.ndarray:
        return np.empty((len(cells), 0), np.int64)

    def features(self, inputs: np.ndarray) -> np.ndarray:
        return inputs

    def torch_function(
        self, dtype: torch.dtype, device: str
    ) -> Callable[[list[torch.Tensor], torch.Tensor], torch.Tensor]:
        """Return f(matrices, inputs) -> (rows, outputs)."""
        # functional_call swaps a module's parameters while it runs, so each caller needs a copy.
        with torch.inference_mode(False):
            module = copy.deepcopy(self.module).to(device, dtype)

        def forward(matrices: list[torch.Tensor], inputs: torch.Tensor) -> torch.Tensor:
            parameters = {
                tensor.name: matrix.T.reshape(tensor.shape)
                for tensor, matrix in zip(self.tensors, matrices, strict=False)
            }
            # The clone shields the data from a module that works in place.
            outputs = torch.func.functional_call(module, parameters, (inputs.clone(),))
            return outputs.reshape(len(inputs), -1)

        return forward

    def outputs(self, draws: np.ndarray, cells: Cells) -> np.ndarray:
        """Return (draws, outputs, rows). Each draw begins with the weights."""
        dtype = TORCH_DTYPES[draws.dtype.name]
        forward, rows = self.torch_function(dtype, "cpu"), None
        sizes = [tensor.size for tensor in self.tensors]
        result = np.empty((len(draws), self.n_outputs, len(cells)), draws.dtype)
        with torch.no_grad():
            for index, (draw, destination) in enumerate(zip(draws, result, strict=True)):
                if cells.values.ndim == 3:
                    own = Cells(cells.coding, cells.values[index])
                    rows = torch.tensor(own.dense(), dtype=dtype)
                elif rows is None:
                    rows = torch.tensor(cells.dense(), dtype=dtype)
                parts = torch.tensor(draw[: sum(sizes)]).split(sizes)
                matrices = [p.view(t.rows, -1) for p, t in zip(parts, self.tensors, strict=True)]
                destination[:] = forward(matrices, rows).T.numpy()
        return result


def fixed_state(module: torch.nn.Module) -> dict[str, np.ndarray]:
    """The buffers and frozen parameters: what shapes the outputs, but is not sampled."""
    state = [*module.named_buffers(), *module.named_parameters()]
    return {name: value.numpy() for name, value in state if not value.requires_grad}


# Tensors made in inference mode could never take part in a gradient.
@torch.inference_mode(False)
def private_copy(module: Any, dtype: str) -> torch.nn.Module:
    if not isinstance(module, torch.nn.Module):
        raise ValueError(f"network must be a torch.nn.Module or None; got {module!r}.")
    return copy.deepcopy(module).to("cpu", TORCH_DTYPES[dtype]).eval()


def _count_outputs(module: torch.nn.Module, rows: torch.Tensor) -> int:
    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        try:
            first = module(rows.clone())
        except RuntimeError as error:
            raise ValueError(
                f"network failed on inputs of shape {tuple(rows.shape)}: {error} It is given a "
                "(rows, inputs) matrix; begin it with torch.nn.Unflatten if it needs images."
            ) from error
        if not isinstance(first, torch.Tensor) or first.ndim not in (1, 2):
            raise ValueError("network must return a tensor of shape (rows, outputs).")
        again = module(rows.clone())
        beside_others = module(torch.cat([rows, rows + 1]))[: len(rows)]
    if not torch.equal(first, again):
        raise ValueError(
            "network gives random outputs even in evaluation mode, so it has no density. Use "
            "torch.nn.Dropout, or pass training=self.training to functional dropout."
        )
    if not torch.allclose(first, beside_others, rtol=1e-3, atol=1e-4):
        raise ValueError(
            "network's output for a row depends on the other rows. Give batch normalisation "
            "track_running_stats=True, or use torch.nn.LayerNorm."
        )
    return first.numel() // len(rows)


def _find_tensors(module: torch.nn.Module) -> list[Tensor]:
    """A layer is a submodule with parameters of its own; frozen parameters are not sampled."""
    layers: dict[str, int] = {}
    tensors = []
    for name, parameter in module.named_parameters():
        if parameter.requires_grad:
            layer = layers.setdefault(name.rpartition(".")[0], len(layers))
            is_bias = parameter.ndim < 2
            rows = 1 if is_bias else parameter[0].numel()
            role = Role.BIAS if is_bias else Role.LAYER
            tensors.append(Tensor(name, tuple(parameter.shape), rows, layer, role, transposed=True))
    if not tensors:
        raise ValueError("network has no parameters with requires_grad=True to sample.")
    return tensors
