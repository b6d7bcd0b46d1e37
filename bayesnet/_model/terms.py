"""A network's outputs are a sum of terms, and each term owns its tensors and their priors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .basis import Basis
from .layout import Features, Hyperprior, Role, Tensor, TensorPrior
from .sets import NEW_SET, Sets

if TYPE_CHECKING:
    import torch

    Matrices = dict[str, torch.Tensor]  # by the names of their tensors

ACTIVATIONS = ("relu", "tanh", "logistic", "identity", "gelu", "smooth_relu")
# The typical deviation of the log noise scale from row to row, where it varies.
_NOISE_SCALE = 0.15
# The same for a gap. Its row lacks what the column tells, and so may well be twice as noisy.
_NOISE_OF_GAPS = 0.7
_WAVE_SCALE = 0.2  # the typical deviation of all the waves together
# The learned scale of a term's weights. Much of it lies near zero, which switches the term off; a
# half-normal chases noise on small tables.
_POOLING = Hyperprior("damped_square", 1.2)
# Rows may share far more than is typical, and one intercept for each set shows how much.
_OF_SETS = Hyperprior("log_normal", 1.0)


class PriorChoice(Protocol):
    """What the user's prior has to say to a term."""

    @property
    def first(self) -> TensorPrior:
        """That of the first layer's weights."""

    @property
    def skip_scale(self) -> float:
        """The deviation of the skip path's output."""

    @property
    def pools(self) -> np.ndarray | None:
        """For each input, which learned scale its direct effect has, if they are learned.

        All numbers have the first. A column of many categories has one of its own, as does one
        that is constrained.
        """

    @property
    def spike_width(self) -> float:
        """Of the spike that the terms' learned scales share with the last layer's; else zero."""

    @property
    def skip_bounds(self) -> tuple[float, float]:
        """The floor and the limit of the learned scale of the numbers' direct effects."""

    @property
    def gap_shares(self) -> np.ndarray:
        """For each input that flags gaps whose noise can be learned, their share; else zero."""

    @property
    def set_scale(self) -> float:
        """The typical deviation of the intercepts of sets of rows."""

    @property
    def by_target(self) -> str:
        """The role of a learned scale that each target has its own of, in a matrix of outputs."""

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


def _feature_tensors(basis: Basis, width: int, role: Role, **names: str) -> list[Tensor]:
    """One for each kind of feature that has a name here, and that the basis has."""
    counts = {Features(kind): len(basis.sources(Features(kind))) for kind in names}
    return [
        Tensor(names[kind], (count, width), count, 0, role, kind)
        for kind, count in counts.items()
        if count
    ]


@dataclass(frozen=True)
class Layers(Term):
    """The perceptron itself."""

    widths: tuple[int, ...]  # inputs, hidden layers, outputs
    activation: str
    has_biases: bool
    basis: Basis | None
    n_paired: int  # the first units, which give maxima and minima in pairs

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
        return _feature_tensors(
            self.basis, self.widths[1], Role.LAYER, curve="curve_0", tail="tail_0"
        )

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
        matrix = torch.cat(parts) if len(parts) > 1 else parts[0]
        values = features[..., : matrix.shape[-2]] @ matrix
        for tensor in rest:
            if tensor.is_bias:
                values = values + matrices[tensor.name]
            elif tensor.layer == 1 and self.n_paired:
                one, other = (values[..., start : self.n_paired : 2] for start in (0, 1))
                excess = activate(one - other)
                pairs = torch.stack([other + excess, one - excess], -1).flatten(-2)
                units = torch.cat([pairs, activate(values[..., self.n_paired :])], -1)
                values = units @ matrices[tensor.name]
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
        return [tensor for tensor in self.tensors if tensor.features is Features.MAIN]

    def _prior(self, tensor: Tensor, deviation: float, choice: PriorChoice) -> TensorPrior:
        """`deviation` is that of the output. A column that is switched off is off here too."""
        scale = deviation / max(self.basis.variance, 1) ** 0.5
        sources = self.basis.sources(tensor.features)
        return TensorPrior(scale, sources=sources, gated_by=choice.first.switch)

    def torch_outputs(self, matrices: Matrices, features: torch.Tensor) -> torch.Tensor:
        import torch

        matrix = torch.cat([matrices[tensor.name] for tensor in self.tensors])
        first = self.basis.span(self.tensors[0].features).start
        return features[..., first : first + len(matrix)] @ matrix


class SkipPath(LinearTerm):
    @property
    def tensors(self) -> list[Tensor]:
        names = {"main": "skip", "curve": "skip_curve", "tail": "skip_tail"}
        return _feature_tensors(self.basis, self.width, Role.SKIP, **names)

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        """Curves are held tighter, and share the numbers' scale, as a shear can follow only one."""
        share = 0.5 if tensor.features is Features.CURVE else 1
        prior = self._prior(tensor, share * choice.skip_scale, choice)
        if choice.pools is None:
            return prior
        if tensor.features is Features.CURVE:
            groups = choice.pools[self.basis.curve_inputs]
            return TensorPrior(prior.scale, groups=groups, pooled_with=self.tensors[0])
        if tensor.features is Features.MAIN:
            floor, limit = choice.skip_bounds
            pooling = replace(_POOLING, second=choice.spike_width, floor=floor, limit=limit)
            return TensorPrior(prior.scale, {"input": pooling}, groups=choice.pools)
        return replace(prior, factors={"input": _POOLING})


class Waves(LinearTerm):
    """A stationary random function of each continuous column; see `waves.py`."""

    @property
    def tensors(self) -> list[Tensor]:
        return _feature_tensors(self.basis, self.width, Role.SKIP, wave="waves")

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        inputs, bands = self.basis.wave_inputs, self.basis.wave_bands
        groups = np.unique(inputs * (bands.max() + 1) + bands, return_inverse=True)[1]
        # One factor is for all the waves, and one for each band of each column.
        of_all = replace(_POOLING, second=choice.spike_width)
        factors = {choice.by_target: of_all, "input": _POOLING}
        return TensorPrior(_WAVE_SCALE / len(np.unique(inputs)) ** 0.5, factors, groups=groups)


@dataclass(frozen=True)
class Intercepts(Term):
    """One for each set of rows, with a learned scale."""

    sets: Sets
    width: int
    index: int  # among the network's terms of this kind
    column: int  # of the torch twin's features, which has each row's set

    @property
    def tensors(self) -> list[Tensor]:
        shape = len(self.sets), self.width
        return [Tensor(f"intercepts_{self.index}", shape, len(self.sets), 0, Role.INTERCEPT)]

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        return TensorPrior(choice.set_scale, {choice.by_target: _OF_SETS}, pooled=True)

    def torch_outputs(self, matrices: Matrices, features: torch.Tensor) -> torch.Tensor:
        places = features[..., self.column].long()
        return matrices[self.tensors[0].name][places] * (places != NEW_SET)[..., None]


class NoisePath(LinearTerm):
    """The logarithm of the noise scale, for each head whose noise varies."""

    adds_to_units = False

    @property
    def tensors(self) -> list[Tensor]:
        names = {"main": "noise", "curve": "noise_curve", "tail": "noise_tail"}
        return _feature_tensors(self.basis, self.width, Role.NOISE, **names)

    def prior_of(self, tensor: Tensor, choice: PriorChoice) -> TensorPrior:
        """Curves have no learned scale: with one, the noise collapses where the mean fits well."""
        prior = self._prior(tensor, _NOISE_SCALE, choice)
        if tensor.features is not Features.MAIN:
            return prior
        prior = replace(prior, factors={"input": Hyperprior("log_normal", 0.3)})
        if not len(flags := np.flatnonzero(choice.gap_shares)):
            return prior
        # Many columns with gaps share the room that one would have. A flag's feature is 0 or 2.
        shares = choice.gap_shares[flags]
        size = _NOISE_OF_GAPS / (2 * max(4 * shares @ (1 - shares), 1) ** 0.5)
        return replace(prior, of_gaps=(flags, Hyperprior("damped_square", size / prior.scale)))
