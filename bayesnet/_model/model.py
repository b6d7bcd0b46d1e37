"""A network, its heads and a prior together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._memory import chunks
from .chunk import Chunk
from .coding import Cells
from .data import Data
from .heads import Head, heads_of
from .layout import Layout, Tensor
from .likelihoods import Likelihood
from .perceptron import Perceptron

if TYPE_CHECKING:
    from .module import ModuleNetwork

Network: TypeAlias = "Perceptron | ModuleNetwork"

# Whole vectors of rows keep the core efficient however many draws there are.
FEWEST_CHUNK_ROWS = 32


def fewest_rows(network: Network) -> int:
    """In a chunk. Each call into a torch module has a fixed cost per draw, so it gets more."""
    return FEWEST_CHUNK_ROWS * (1 if isinstance(network, Perceptron) else 8)


def count_weights(network: Network) -> int:
    return sum(tensor.size for tensor in network.tensors)


def output_chunks(
    network: Network, draws: np.ndarray, cells: Cells
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield rows and their (draws, outputs, rows) outputs, a bounded amount at a time."""
    for rows in chunks(len(cells), len(draws) * network.n_outputs, fewest_rows(network)):
        yield rows, network.outputs(draws, cells[rows])


@dataclass(frozen=True)
class Model:
    """Its methods take draws of shape (chain, draw, size)."""

    network: Network
    likelihoods: tuple[Likelihood, ...]  # one for each target
    layout: Layout
    dtype: np.dtype

    @cached_property
    def heads(self) -> tuple[Head, ...]:
        return heads_of(self.likelihoods, count_weights(self.network))

    @property
    def head(self) -> Head:
        """That of a lone target."""
        (head,) = self.heads
        return head

    @property
    def likelihood(self) -> Likelihood:
        return self.head.likelihood

    @property
    def unit_tensors(self) -> list[Tensor]:
        """Those that have a column for each of the last layer's units."""
        tensors = list(self.network.unit_tensors)
        if self.network.n_layers == 1:  # Then the weights along principal axes do too.
            tensors += [block.tensor for block in self.layout.blocks if block.directions.size]
        return tensors

    def set_scales(self, draws: np.ndarray) -> np.ndarray:
        """The deviation of each kind of set's intercepts, as (draws, kinds)."""
        if not isinstance(self.network, Perceptron):
            return np.empty((draws[..., 0].size, 0))
        blocks = [self.layout.block_of(term.tensors[0]) for term in self.network.intercepts]
        offsets = [block.links["layer"] for block in blocks]
        return flatten(draws)[:, offsets] * np.array([block.scale for block in blocks])

    def targets(self, data: Data) -> list[np.ndarray]:
        """What each head's log density takes of the rows."""
        pairs = zip(self.likelihoods, data.responses, strict=True)
        return [likelihood.targets(response) for likelihood, response in pairs]

    def chunk(self, draws: np.ndarray, cells: Cells) -> Chunk:
        """Of all these rows at once."""
        flat = flatten(draws)
        return self.head.chunk(self.network.outputs(flat, cells), self.head.parameters_in(flat))

    def chunks(self, draws: np.ndarray, data: Data) -> Iterator[Chunk]:
        flat = flatten(draws)
        parameters = self.head.parameters_in(flat)
        for part in chunks(*data.values.shape):
            for rows, outputs in output_chunks(self.network, flat, data.cells(part)):
                yield self.head.chunk(outputs, parameters, shifted(rows, part.start))

    def named(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Split the last axis by name. Each further output of a regression has its own keys."""
        further = list(self.likelihood.output_shapes)[1:]
        by_unit = {tensor.name for tensor in self.unit_tensors}
        parts: dict[str, np.ndarray] = {}
        for name, values in self.layout.named(draws).items():
            names = [name, *(f"{output}_{name}" for output in further if name in by_unit)]
            columns = np.split(values, len(names), axis=-1) if len(names) > 1 else [values]
            parts.update(zip(names, columns, strict=True))
        return parts

    def named_parameters(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """The likelihoods' parameters as users see them, each as (chain, draw, ...)."""
        return {
            name + head.suffix: values.reshape(draws.shape[:2] + values.shape[1:])
            for head in self.heads
            for name, values in head.likelihood.named(head.parameters_in(flatten(draws))).items()
        }

    def monitored(self, data: Data, draws: np.ndarray) -> np.ndarray:
        """Predictions for a fixed subset of the rows, as (chain, draw, row)."""
        probe = data.take(data.sample(100))
        values = self.likelihood.monitored(self.chunk(draws, probe.cells()), probe.response)
        return values.reshape(*draws.shape[:2], len(probe))

    def log_likelihood(self, data: Data, draws: np.ndarray) -> np.ndarray:
        """Of shape (draws, rows)."""
        likelihood, (targets,) = self.likelihood, self.targets(data)
        parts = self.chunks(draws, data)
        return np.hstack([likelihood.log_density(chunk, targets[chunk.rows]) for chunk in parts])


def shifted(rows: slice, offset: int) -> slice:
    return slice(rows.start + offset, rows.stop + offset)


def flatten(draws: np.ndarray) -> np.ndarray:
    """From (chain, draw, size) to (draws, size)."""
    return draws.reshape(-1, draws.shape[-1])
