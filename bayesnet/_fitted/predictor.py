"""What every fit can do: predict by averaging over sets of weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._memory import chunks
from .._model.chunk import Chunk
from .._model.coding import Cells
from .._model.data import Data
from .._model.heads import Head
from .._model.likelihoods import Likelihood
from .._model.model import Network, output_chunks, shifted
from .._tables.encoder import Encoder
from .unseen import Unseen

# A fit keeps its training rows if they hold at most this many values.
_MOST_KEPT_VALUES = 2_000_000


def rows_to_keep(data: Data) -> Data:
    """A copy of the training rows, or of some that are evenly spaced."""
    n_kept = max(_MOST_KEPT_VALUES // data.values.shape[1], 100)
    return data.take(np.arange(len(data)) if len(data) <= n_kept else data.spaced_rows(1000))


@dataclass(frozen=True)
class Predictor:
    encoder: Encoder
    network: Network
    head: Head
    draws: np.ndarray  # (draws or members, size); each begins with the network's weights
    unseen: Unseen | None = None  # Without it, what is unseen counts as typical.
    numbers: np.ndarray | None = None  # of the draws, if they are not all of them in order

    @property
    def likelihood(self) -> Likelihood:
        return self.head.likelihood

    @property
    def _numbers(self) -> np.ndarray:
        return np.arange(len(self.draws)) if self.numbers is None else self.numbers

    def with_draws(self, chosen: slice | np.ndarray) -> Self:
        return replace(self, draws=self.draws[chosen], numbers=self._numbers[chosen])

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
        self.encoder.check(table)
        for part, block in self.encoder.blocks(table):
            for rows, outputs in self._outputs(block, rng):
                chunk = self.head.chunk(outputs, parameters, shifted(rows, part.start))
                values = reduce(self.likelihood.for_prediction(chunk))
                if not chunk.rows.start:
                    result = np.empty((table.shape[0], *values.shape[1:]), values.dtype)
                result[chunk.rows] = values
        return result

    def _outputs(
        self, block: np.ndarray, rng: np.random.Generator | None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        encoder, unseen, cells = self.encoder, self.unseen, self.encoder.cells(block)
        if unseen is None or not (is_unseen := unseen.find(encoder, block)).any():
            yield from output_chunks(self.network, self.draws, cells)
            return
        # An unknown category would be spread over all of its column's, only to be replaced.
        cells.values[is_unseen] = 0
        for rows, outputs in output_chunks(self.network, self.draws, cells):
            odd = np.flatnonzero(is_unseen[rows])
            for part in chunks(len(odd), len(self.draws) * block.shape[1] // 16):
                draws, own = (self.draws, self._numbers), block[rows][odd[part]]
                outputs[..., odd[part]] = unseen.outputs(encoder, self.network, *draws, own, rng)
            yield rows, outputs

    def mean_of(self, cells: Cells) -> np.ndarray:
        outputs = self.network.outputs(self.draws, cells)
        chunk = self.head.chunk(outputs, self.head.parameters_in(self.draws))
        return self.likelihood.mean_prediction(self.likelihood.for_prediction(chunk))

    def importances(self, data: Data) -> np.ndarray:
        """How far the mean prediction moves when each column is shuffled, as shares."""
        rows, groups = data.spaced_rows(256), self.encoder.cell_columns
        cells, thinned = data.cells(rows), self.thinned(256)
        shuffled = cells.values[np.random.default_rng(0).permutation(len(cells))]
        intact, changes = thinned.mean_of(cells), np.empty(len(self.encoder.names))
        for column in range(len(changes)):
            mixed = np.where(groups == column, shuffled, cells.values)
            moved = thinned.mean_of(Cells(cells.coding, mixed))
            distances = np.abs(moved - intact).sum(axis=1)
            changes[column] = np.average(distances, weights=data.row_weights[rows])
        return changes / (changes.sum() or 1)
