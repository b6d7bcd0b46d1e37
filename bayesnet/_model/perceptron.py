"""The built-in network, which the compiled core implements."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .basis import Basis
from .coding import Cells
from .layout import Tensor, TensorPrior
from .sets import NEW_SET, Sets
from .terms import Intercepts, Layers, LinearTerm, NoisePath, PriorChoice, SkipPath, Term, Waves

if TYPE_CHECKING:
    import torch

_ABSENT = -1


def core_for(dtype: np.dtype) -> _core.Precision:
    return _core.float32 if dtype == np.float32 else _core.float64


class Placement(NamedTuple):
    """Where the core finds each tensor; see csrc/network/network.hpp."""

    n_weights: int
    layers: list[tuple[int, int]]  # the offsets of the weights, and of the biases
    # A tensor's offset, and its first row, rows, first column and columns in the matrix that takes
    # the features to the first layer's units, the skip path's outputs and the noise's.
    patches: list[tuple[int, int, int, int, int]]
    n_skipping: int
    n_additive: int
    intercepts: list[tuple[int, int]]  # each matrix's offset, and its sets
    n_paired: int


@dataclass(frozen=True)
class Perceptron:
    widths: tuple[int, ...]  # inputs, hidden layers, outputs
    activation: str
    fit_intercept: bool
    basis: Basis | None = None  # If there is none, the first layer takes the inputs as they are.
    skips: bool = False  # whether the basis's features also go straight to the outputs
    n_noise_outputs: int = 0  # that they make as well
    sets: tuple[Sets, ...] = ()  # of rows, which have intercepts. It needs a basis too.
    n_paired: int = 0  # of the first hidden layer's units; see `monotone.py`

    @cached_property
    def layers(self) -> Layers:
        return Layers(self.widths, self.activation, self.fit_intercept, self.basis, self.n_paired)

    @cached_property
    def terms(self) -> list[Term]:
        terms: list[Term] = [self.layers]
        if self.basis and self.skips:
            terms.append(SkipPath(self.basis, self.widths[-1]))
        if self.basis and self.n_noise_outputs:
            terms.append(NoisePath(self.basis, self.n_noise_outputs))
        if self.basis and len(self.basis.wave_inputs):
            terms.append(Waves(self.basis, self.widths[-1]))
        return [*terms, *self.intercepts]

    @cached_property
    def intercepts(self) -> list[Intercepts]:
        return [
            Intercepts(sets, self.widths[-1], index, index - len(self.sets))
            for index, sets in enumerate(self.sets)
        ]

    @cached_property
    def without_sets(self) -> Perceptron:
        """It takes the same draws, as the intercepts come last."""
        return replace(self, sets=()) if self.sets else self

    @property
    def _skip_tensors(self) -> list[Tensor]:
        return self.terms[1].tensors if self.skips else []

    @cached_property
    def tensors(self) -> list[Tensor]:
        """In their order in a draw, which is fixed here alone.

        A shear moves the last biases and the skip path as one matrix, so those two lie together.
        """
        leading = [*self.layers.stack, *self._skip_tensors]
        return leading + [t for term in self.terms for t in term.tensors if t not in leading]

    @property
    def n_layers(self) -> int:
        return len(self.widths) - 1

    @property
    def n_outputs(self) -> int:
        return self.widths[-1] + self.n_noise_outputs

    @property
    def is_plain(self) -> bool:
        """Whether it has nothing but its layers' weights and biases."""
        return len(self.tensors) == len(self.layers.stack)

    @property
    def last_biases(self) -> Tensor | None:
        return self.layers.stack[-1] if self.fit_intercept else None

    @property
    def shearable(self) -> list[Tensor]:
        """The last biases and the skip path, if there is one."""
        if not self.skips:
            return []
        return [self.last_biases, *self._skip_tensors] if self.last_biases else self._skip_tensors

    @property
    def unit_tensors(self) -> list[Tensor]:
        """Those that have a column for each of the last layer's units."""
        return [t for term in self.terms if term.adds_to_units for t in term.output_tensors]

    def priors(self, choice: PriorChoice) -> list[tuple[Tensor, TensorPrior]]:
        owners = {tensor: term for term in self.terms for tensor in term.tensors}
        return [(tensor, owners[tensor].prior_of(tensor, choice)) for tensor in self.tensors]

    @cached_property
    def placement(self) -> Placement:
        *starts, n_weights = accumulate((tensor.size for tensor in self.tensors), initial=0)
        at = {tensor.name: start for tensor, start in zip(self.tensors, starts, strict=True)}
        layers = [(at[f"weight_{i}"], at.get(f"bias_{i}", _ABSENT)) for i in range(self.n_layers)]
        n_skipping = self.widths[-1] if self.skips else 0
        intercepts = [(at[t.name], t.rows) for term in self.intercepts for t in term.tensors]
        return Placement(
            n_weights,
            layers,
            self._patches(at),
            n_skipping,
            self.n_noise_outputs,
            intercepts,
            self.n_paired,
        )

    def _patches(self, offsets: dict[str, int]) -> list[tuple[int, int, int, int, int]]:
        if (basis := self.basis) is None:
            return []
        columns = {tensor: 0 for tensor in self.layers.tensors if tensor.layer == 0}
        for term in self.terms:
            if isinstance(term, LinearTerm):
                is_behind_skips = self.skips and not term.adds_to_units
                first = self.widths[1] + (self.widths[-1] if is_behind_skips else 0)
                columns |= dict.fromkeys(term.tensors, first)
        patches = []
        for tensor, column in columns.items():
            # The biases are the weights of one more feature, which is the constant.
            row = basis.lines.shape[1] if tensor.is_bias else basis.span(tensor.features).start
            patches.append((offsets[tensor.name], row, tensor.rows, column, tensor.columns))
        return patches

    def features(self, inputs: np.ndarray) -> np.ndarray:
        """What `torch_function` takes, with `find_sets` behind it if there are any."""
        return inputs if self.basis is None else self.basis.features(inputs)

    def without_rows(self) -> Perceptron:
        return replace(self, sets=tuple(sets.anonymous() for sets in self.sets))

    def find_sets(self, cells: Cells) -> np.ndarray:
        """As (rows, kinds of set): the place of each row's intercepts, or NEW_SET."""
        places = [sets.find(sets.keys_of(cells)) for sets in self.sets]
        return np.array(places, np.int64).reshape(len(places), len(cells)).T

    def outputs(self, draws: np.ndarray, cells: Cells) -> np.ndarray:
        """Return (draws, outputs, rows). Each draw begins with the weights."""
        outputs = core_for(draws.dtype).outputs(self, draws, cells.values, cells.coding)
        if self.sets:
            self.add_intercepts(outputs, draws, self.find_sets(cells))
        return outputs

    def add_intercepts(self, outputs: np.ndarray, draws: np.ndarray, places: np.ndarray) -> None:
        """Those of the rows whose sets are known, in place."""
        width = self.widths[-1]
        for (offset, _), own in zip(self.placement.intercepts, places.T, strict=True):
            if len(rows := np.flatnonzero(own != NEW_SET)):
                coordinates = offset + width * own[rows] + np.arange(width)[:, None]
                outputs[:, :width, rows] += draws[:, coordinates]

    def torch_function(
        self, dtype: torch.dtype, device: str
    ) -> Callable[[list[torch.Tensor], torch.Tensor], torch.Tensor]:
        """Return f(matrices, features) -> (..., rows, outputs); leading axes are a batch."""
        import torch

        def forward(matrices: list[torch.Tensor], features: torch.Tensor) -> torch.Tensor:
            named = {t.name: matrix for t, matrix in zip(self.tensors, matrices, strict=False)}
            units, others = self.layers.torch_outputs(named, features), []
            for term in self.terms[1:]:
                if term.adds_to_units:
                    units = units + term.torch_outputs(named, features)
                else:
                    others.append(term.torch_outputs(named, features))
            return torch.cat([units, *others], dim=-1) if others else units

        return forward
