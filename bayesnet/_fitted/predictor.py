"""What every fit can do: predict by averaging over sets of weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._memory import MOST_VALUES, chunks
from .._model.chunk import Chunk
from .._model.coding import Cells
from .._model.data import Data
from .._model.heads import Head
from .._model.likelihoods import Likelihood
from .._model.model import Network, output_chunks, shifted
from .._model.perceptron import Perceptron
from .._model.sets import NEW_SET, OneValuedSets, new_intercepts
from .._tables.encoder import Encoder
from .unseen import Unseen


def rows_to_keep(data: Data) -> Data:
    """A copy of the training rows, or of a sample of them."""
    n_kept = max(MOST_VALUES // data.values.shape[1], 100)
    return data.take(np.arange(len(data)) if len(data) <= n_kept else data.sample(1000))


@dataclass(frozen=True)
class Predictor:
    encoder: Encoder
    network: Network
    head: Head
    draws: np.ndarray  # (draws or members, size); each begins with the network's weights
    unseen: Unseen | None = None  # Without it, what is unseen counts as typical.
    set_scales: np.ndarray | None = None  # (draws, kinds of set), if the network has any
    one_valued: OneValuedSets | None = None
    numbers: np.ndarray | None = None  # of the draws, if they are not all of them in order

    @property
    def likelihood(self) -> Likelihood:
        return self.head.likelihood

    @property
    def _numbers(self) -> np.ndarray:
        return np.arange(len(self.draws)) if self.numbers is None else self.numbers

    def with_draws(self, chosen: slice | np.ndarray) -> Self:
        scales = None if self.set_scales is None else self.set_scales[chosen]
        return replace(
            self, draws=self.draws[chosen], set_scales=scales, numbers=self._numbers[chosen]
        )

    def thinned(self, most: int) -> Self:
        return self.with_draws(np.s_[:: -(-len(self.draws) // most)])

    def predict(
        self,
        table: Any,
        reduce: Callable[[Chunk], np.ndarray],
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        """Apply `reduce`, from a chunk to (rows, ...), over a table's rows.

        `rng` is for a result that is a random sample.
        """
        result, parameters = np.empty(0), self.head.parameters_in(self.draws)
        salt = rng.integers(2**63) if rng and self.network.sets else 0
        for part, block in self.encoder.checked_blocks(table):
            for rows, outputs in self._outputs(block, rng):
                if self.network.sets:
                    self._add_intercepts(outputs, self.encoder.cells(block[rows]), salt)
                chunk = self.head.chunk(outputs, parameters, shifted(rows, part.start))
                if self.one_valued:
                    self._recall(chunk, self.one_valued, self.encoder.cells(block[rows]))
                values = reduce(self.likelihood.for_prediction(chunk))
                if not chunk.rows.start:
                    result = np.empty((table.shape[0], *values.shape[1:]), values.dtype)
                result[chunk.rows] = values
        return result

    def _outputs(
        self, block: np.ndarray, rng: np.random.Generator | None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Less any intercepts."""
        encoder, unseen, cells = self.encoder, self.unseen, self.encoder.cells(block)
        network = self.network.without_sets
        if unseen is None or not (is_unseen := unseen.find(encoder, block)).any():
            yield from output_chunks(network, self.draws, cells)
            return
        # An unknown category would be spread over all of its column's, only to be replaced.
        cells.values[is_unseen] = 0
        for rows, outputs in output_chunks(network, self.draws, cells):
            odd = np.flatnonzero(is_unseen[rows])
            for part in chunks(len(odd), len(self.draws) * block.shape[1] // 16):
                draws, own = (self.draws, self._numbers), block[rows][odd[part]]
                outputs[..., odd[part]] = unseen.outputs(encoder, network, *draws, own, rng)
            yield rows, outputs

    def _add_intercepts(self, outputs: np.ndarray, cells: Cells, salt: Any) -> None:
        """A set that the fit never saw draws its own."""
        network = self.network
        assert isinstance(network, Perceptron) and self.set_scales is not None
        places, width = network.find_sets(cells), network.widths[-1]
        network.add_intercepts(outputs, self.draws, places)
        for sets, own, scales in zip(network.sets, places.T, self.set_scales.T, strict=True):
            if len(rows := np.flatnonzero(own == NEW_SET)):
                keys = sets.keys_of(cells[rows]) ^ np.uint64(salt)
                drawn = new_intercepts(keys, len(self.draws), width)
                outputs[:, :width, rows] += scales[:, None, None] * drawn

    def _recall(self, chunk: Chunk, known: OneValuedSets, cells: Cells) -> None:
        """Rows of a set whose y is known are given that y, in place."""
        places = known.sets.find(known.sets.keys_of(cells))
        rows = np.flatnonzero((places != NEW_SET) & ~np.isnan(known.y[places]))
        if len(rows):
            sure = self.likelihood.sure_of(chunk, known.y[places[rows]])
            for name, outputs in chunk.outputs.items():
                outputs[..., rows] = sure[name]

    def mean_of(self, cells: Cells) -> np.ndarray:
        outputs = self.network.outputs(self.draws, cells)
        chunk = self.head.chunk(outputs, self.head.parameters_in(self.draws))
        return self.likelihood.mean_prediction(self.likelihood.for_prediction(chunk))

    def importances(self, data: Data) -> np.ndarray:
        """How far the mean prediction moves when each column is shuffled, as shares."""
        rows, groups = data.sample(256), self.encoder.cell_columns
        # Shuffling any column would take a row out of its set, whether that column matters or not.
        cells, thinned = (
            data.cells(rows),
            replace(self.thinned(256), network=self.network.without_sets),
        )
        shuffled = cells.values[np.random.default_rng(0).permutation(len(cells))]
        intact, changes = thinned.mean_of(cells), np.empty(len(self.encoder.names))
        for column in range(len(changes)):
            mixed = np.where(groups == column, shuffled, cells.values)
            moved = thinned.mean_of(Cells(cells.coding, mixed))
            distances = np.abs(moved - intact).sum(axis=1)
            changes[column] = np.average(distances, weights=data.row_weights[rows])
        return changes / (changes.sum() or 1)
