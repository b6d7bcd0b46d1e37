"""A network's outputs are a sum of terms, and each term owns its tensors and their priors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol

from .basis import Basis
from .layout import Features, Hyperprior, Role, Tensor, TensorPrior

if TYPE_CHECKING:
    import torch

    Matrices = dict[str, torch.Tensor]  # by the names of their tensors

ACTIVATIONS = ("relu", "tanh", "logistic", "identity", "gelu", "smooth_relu")
# The typical deviation of the log noise scale from row to row, where it varies.
_NOISE_SCALE = 0.15


class PriorChoice(Protocol):
    """What the user's prior has to say to a term."""

    @property
    def first(self) -> TensorPrior:
        """That of the first layer's weights."""

    @property
    def skip_scale(self) -> float:
        """The deviation of the skip path's output."""

    def of_layer(self, tensor: Tensor) -> TensorPrior: ...

    def of_curves(self, tensor: Tensor) -> TensorPrior: ...


class Term(ABC):
    # Whether it adds to the last layer's units, as opposed to making outputs of its own.
    adds_to_units = True

    @property
    @abstractmethod
    def tensors(self) -> list[Tensor]: ...

    @abstractmethod
    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior: ...

    @property
    def output_tensors(self) -> list[Tensor]:
        """Those that have a column for each of its outputs."""
        return self.tensors

    @property
    def input_tensors(self) -> list[Tensor]:
        """Those that have a row for each input."""
        return []

    @abstractmethod
    def torch_outputs(self, matrices: Matrices, features: torch.Tensor) -> torch.Tensor:
        """As (..., rows, outputs), where leading axes are a batch."""


def _feature_tensors(basis: Basis, width: int, role: Role, *names: str) -> list[Tensor]:
    """One for each kind of feature that has a name here, and that the basis has."""
    counts = {kind: len(basis.sources(kind)) for kind in Features}
    return [
        Tensor(name, (count, width), count, 0, role, kind)
        for name, (kind, count) in zip(names, counts.items(), strict=True)
        if count and name
    ]


@dataclass(frozen=True)
class Layers(Term):
    """The perceptron itself."""

    widths: tuple[int, ...]  # inputs, hidden layers, outputs
    activation: str
    has_biases: bool
    basis: Basis | None

    @property
    def stack(self) -> list[Tensor]:
        """Each layer's weights, and then its biases."""
        tensors = []
        for layer, (n_in, n_out) in enumerate(pairwise(self.widths)):
            tensors.append(Tensor(f"weight_{layer}", (n_in, n_out), n_in, layer))
            if self.has_biases:
                tensors.append(Tensor(f"bias_{layer}", (n_out,), 1, layer, Role.BIAS))
        return tensors

    @property
    def curves(self) -> list[Tensor]:
        """The first layer's weights for the features beyond the inputs' own."""
        if self.basis is None:
            return []
        return _feature_tensors(self.basis, self.widths[1], Role.LAYER, "", "curve_0", "tail_0")

    @property
    def tensors(self) -> list[Tensor]:
        return self.stack + self.curves

    @property
    def output_tensors(self) -> list[Tensor]:
        return [tensor for tensor in self.tensors if tensor.layer == len(self.widths) - 2]

    @property
    def input_tensors(self) -> list[Tensor]:
        return self.stack[:1]

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        if self.basis is None or tensor.features is Features.MAIN:
            return choice.of_layer(tensor)
        return replace(choice.of_curves(tensor), sources=self.basis.sources(tensor.features))

    def torch_outputs(self, matrices: Matrices, features: torch.Tensor) -> torch.Tensor:
        import torch

        activate = {
            "relu": torch.relu,
            "tanh": torch.tanh,
            "logistic": torch.sigmoid,
            "identity": lambda values: values,
            "gelu": torch.nn.functional.gelu,
            "smooth_relu": lambda values: (values + 1).clamp(0, 2) ** 2 / 4 + (values - 1).relu(),
        }[self.activation]
        first, *rest = self.stack
        parts = [matrices[tensor.name] for tensor in (first, *self.curves)]
        values = features @ (torch.cat(parts) if len(parts) > 1 else parts[0])
        for tensor in rest:
            if tensor.is_bias:
                values = values + matrices[tensor.name]
            else:
                values = activate(values) @ matrices[tensor.name]
        return values


@dataclass(frozen=True)
class LinearTerm(Term):
    """The features times a matrix, with no layer between."""

    basis: Basis
    width: int

    @property
    def input_tensors(self) -> list[Tensor]:
        return self.tensors[:1]

    def _prior(self, tensor: Tensor, deviation: float, choice: PriorChoice) -> TensorPrior:
        """`deviation` is that of the output. A column that is switched off is off here too."""
        scale = deviation / max(self.basis.variance, 1) ** 0.5
        sources = self.basis.sources(tensor.features)
        return TensorPrior(scale, sources=sources, gated_by=choice.first.switch)

    def torch_outputs(self, matrices: Matrices, features: torch.Tensor) -> torch.Tensor:
        import torch

        return features @ torch.cat([matrices[tensor.name] for tensor in self.tensors])


class SkipPath(LinearTerm):
    @property
    def tensors(self) -> list[Tensor]:
        names = "skip", "skip_curve", "skip_tail"
        return _feature_tensors(self.basis, self.width, Role.SKIP, *names)

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        """It has no learned scale, which lets it be sheared, so its curves are held tighter."""
        share = 0.5 if tensor.features is Features.CURVE else 1
        return self._prior(tensor, share * choice.skip_scale, choice)


class NoisePath(LinearTerm):
    """The logarithm of the noise scale, for each head whose noise varies."""

    adds_to_units = False

    @property
    def tensors(self) -> list[Tensor]:
        names = "noise", "noise_curve", "noise_tail"
        return _feature_tensors(self.basis, self.width, Role.NOISE, *names)

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        """Curves have no learned scale: with one, the noise collapses where the mean fits well."""
        prior = self._prior(tensor, _NOISE_SCALE, choice)
        if tensor.features is Features.MAIN:
            return replace(prior, factors={"input": Hyperprior("log_normal", 0.3)})
        return prior
