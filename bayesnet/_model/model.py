"""A network, its heads and a prior together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import repeat
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._memory import chunks
from .chunk import Chunk
from .coding import Cells
from .copula import Copula
from .data import Data
from .heads import Head, copula_of, heads_of
from .layout import Layout, Tensor
from .likelihoods import Likelihood
from .perceptron import Perceptron

if TYPE_CHECKING:
    from .module import ModuleNetwork

Network: TypeAlias = "Perceptron | ModuleNetwork"

# Whole vectors of rows keep the core efficient however many draws there are.
FEWEST_CHUNK_ROWS = 32
_MONITORED_ROWS = 100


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

    @cached_property
    def copula(self) -> Copula | None:
        return copula_of(self.heads)

    @property
    def likelihood(self) -> Likelihood:
        """The first target's. They are all of one kind."""
        return self.likelihoods[0]

    @property
    def unit_tensors(self) -> list[Tensor]:
        """Those that have a column for each of the last layer's units."""
        tensors = list(self.network.unit_tensors)
        if self.network.n_layers == 1:  # Then the weights along principal axes do too.
            tensors += [block.tensor for block in self.layout.blocks if block.directions.size]
        return tensors

    def set_scales(self, draws: np.ndarray) -> np.ndarray:
        """The deviation of each kind of set's intercepts, as (draws, kinds, 1 or units)."""
        flat, n_scales = flatten(draws), 1 if len(self.heads) == 1 else self.heads[-1].units.stop
        if not isinstance(self.network, Perceptron):
            return np.empty((len(flat), 0, n_scales))
        blocks = [self.layout.block_of(term.tensors[0]) for term in self.network.intercepts]
        offsets = np.array([next(iter(block.links.values())) for block in blocks], int)
        scales = np.array([block.scale for block in blocks])
        return flat[:, offsets[:, None] + np.arange(n_scales)] * scales[:, None]

    def targets(self, data: Data) -> list[np.ndarray]:
        """What each head's log density takes of the rows."""
        pairs = zip(self.likelihoods, data.responses, strict=True)
        return [likelihood.targets(response) for likelihood, response in pairs]

    def chunks_at(self, draws: np.ndarray, cells: Cells) -> list[Chunk]:
        """Each head's, of all these rows at once."""
        outputs = self.network.outputs(flat := flatten(draws), cells)
        return [head.chunk(outputs, head.parameters_in(flat)) for head in self.heads]

    def chunks(self, draws: np.ndarray, data: Data) -> Iterator[list[Chunk]]:
        """Each head's, a few rows at a time."""
        flat = flatten(draws)
        pairs = [(head, head.parameters_in(flat)) for head in self.heads]
        for part in chunks(*data.values.shape):
            for rows, outputs in output_chunks(self.network, flat, data.cells(part)):
                yield [head.chunk(outputs, own, shifted(rows, part.start)) for head, own in pairs]

    def log_densities(
        self, draws: np.ndarray, by_head: list[Chunk], targets: list[np.ndarray], data: Data
    ) -> np.ndarray:
        """Of all that was measured in the chunks' rows of `data`, as (draws, rows)."""
        rows = by_head[0].rows
        terms = (
            likelihood.log_density(chunk, own[rows])
            for likelihood, chunk, own in zip(self.likelihoods, by_head, targets, strict=True)
        )
        if len(by_head) == 1:
            return next(terms)
        is_measured = np.array([response.count[rows] > 0 for response in data.responses])
        total = reduce(np.add, map(np.where, is_measured, terms, repeat(0)))
        if (copula := self.copula) is None:
            return total
        scores = [
            self.likelihoods[i].noise_scores(by_head[i].in_float64(), targets[i][rows])
            for i in copula.heads
        ]
        parameters = flatten(draws)[:, copula.span].astype(float)
        return total + copula.log_terms(
            parameters, np.stack(scores, -1), is_measured[[*copula.heads]].T
        )

    @property
    def further_outputs(self) -> list[str]:
        """Those that a lone target has beside its first. Each has its own keys in `named`."""
        return list(self.likelihood.output_shapes)[1:] if len(self.heads) == 1 else []

    def named(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Split the last axis by name."""
        further = self.further_outputs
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
        """Each target's predictions for a fixed subset of the rows, as (chain, draw, values)."""
        n_rows = max(_MONITORED_ROWS // len(self.heads), FEWEST_CHUNK_ROWS)
        probe = data.take(data.sample(n_rows))
        parts = zip(
            self.likelihoods, self.chunks_at(draws, probe.cells()), probe.responses, strict=True
        )
        values = np.hstack([likelihood.monitored(chunk, own) for likelihood, chunk, own in parts])
        return values.reshape(*draws.shape[:2], values.shape[1])

    def log_likelihood(self, data: Data, draws: np.ndarray) -> np.ndarray:
        """Of shape (draws, rows)."""
        targets = self.targets(data)
        return np.hstack(
            [self.log_densities(draws, each, targets, data) for each in self.chunks(draws, data)]
        )


def shifted(rows: slice, offset: int) -> slice:
    return slice(rows.start + offset, rows.stop + offset)


def flatten(draws: np.ndarray) -> np.ndarray:
    """From (chain, draw, size) to (draws, size)."""
    return draws.reshape(-1, draws.shape[-1])
