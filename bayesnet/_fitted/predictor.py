"""What every fit can do: predict by averaging over sets of weights."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from .._model.sets import NEW_SET, OneValuedSets, Sets, new_intercepts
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
    heads: tuple[Head, ...]
    draws: np.ndarray  # (draws or members, size); each begins with the network's weights
    unseen: Unseen | None = None  # Without it, what is unseen counts as typical.
    set_scales: np.ndarray | None = None  # as `Model.set_scales` gives them
    one_valued: OneValuedSets | None = None
    numbers: np.ndarray | None = None  # of the draws, if they are not all of them in order

    @property
    def likelihoods(self) -> list[Likelihood]:
        return [head.likelihood for head in self.heads]

    @property
    def _numbers(self) -> np.ndarray:
        return np.arange(len(self.draws)) if self.numbers is None else self.numbers

    @cached_property
    def _of_heads(self) -> list[tuple[Head, dict[str, np.ndarray], Any]]:
        """Each with its parameters, and what it prepares of them, which for one row is much."""
        pairs = ((head, head.parameters_in(self.draws)) for head in self.heads)
        return [(head, own, head.likelihood.prepare(own)) for head, own in pairs]

    def _chunks(self, outputs: np.ndarray, rows: slice = slice(None)) -> list[Chunk]:
        return [head.chunk(outputs, own, rows, ready) for head, own, ready in self._of_heads]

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
        reduce: Callable[[Any, Chunk], np.ndarray],
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        """Apply `reduce`, from a likelihood and its chunk to (rows, ...), over a table's rows.

        With several targets, the result is (rows, targets, ...).
        """
        return self.predict_jointly(table, partial(self._of_each, reduce), rng)

    def predict_block(
        self, block: np.ndarray, reduce: Callable[[Any, Chunk], np.ndarray]
    ) -> np.ndarray:
        """As `predict`, for rows that the encoder has read."""
        blocks = [(slice(0, len(block)), block)]
        return self._predict_blocks(blocks, len(block), partial(self._of_each, reduce), None)

    def _of_each(
        self, reduce: Callable[[Any, Chunk], np.ndarray], by_head: list[Chunk]
    ) -> np.ndarray:
        values = list(map(reduce, self.likelihoods, by_head))
        return values[0] if len(values) == 1 else np.stack(values, axis=1)

    def predict_jointly(
        self,
        table: Any,
        reduce: Callable[[list[Chunk]], np.ndarray],
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        """Here `reduce` takes all the heads' chunks. `rng` is for a random sample."""
        return self._predict_blocks(self.encoder.checked_blocks(table), table.shape[0], reduce, rng)

    def _predict_blocks(
        self,
        blocks: Iterable[tuple[slice, np.ndarray]],
        n_rows: int,
        reduce: Callable[[list[Chunk]], np.ndarray],
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        result = np.empty(0)
        salt = rng.integers(2**63) if rng and self.network.sets else 0
        for part, block in blocks:
            cells = self.encoder.cells(block)
            for rows, outputs in self._outputs(block, cells, rng):
                if self.network.sets:
                    self._add_intercepts(outputs, cells[rows], salt)
                by_head = self._chunks(outputs, where := shifted(rows, part.start))
                if self.one_valued and not self._rests_on_constraint(self.one_valued.sets):
                    self._recall(by_head, self.one_valued, cells[rows])
                values = reduce(list(map(_for_prediction, self.heads, by_head)))
                if not where.start:
                    result = np.empty((n_rows, *values.shape[1:]), values.dtype)
                result[where] = values
        return result

    def _outputs(
        self, block: np.ndarray, cells: Cells, rng: np.random.Generator | None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Less any intercepts."""
        encoder, unseen, network = self.encoder, self.unseen, self.network.without_sets
        if unseen is None or not (is_unseen := unseen.find(encoder, block)).any():
            yield from output_chunks(network, self.draws, cells)
            return
        # An unknown category would be spread over all of its column's, only to be replaced.
        cells = Cells(cells.coding, np.where(is_unseen[:, None], 0, cells.values))
        for rows, outputs in output_chunks(network, self.draws, cells):
            odd = np.flatnonzero(is_unseen[rows])
            for part in chunks(len(odd), len(self.draws) * block.shape[1] // 16):
                draws, own = (self.draws, self._numbers), block[rows][odd[part]]
                outputs[..., odd[part]] = unseen.outputs(encoder, network, *draws, own, rng)
            yield rows, outputs

    def _add_intercepts(self, outputs: np.ndarray, cells: Cells, salt: Any) -> None:
        """A set that the fit never saw draws its own.

        So does one that only a constrained column tells from others, as a row would jump from one
        intercept to the next along that column.
        """
        network = self.network
        assert isinstance(network, Perceptron) and self.set_scales is not None
        places, width = network.find_sets(cells), network.widths[-1]
        places[:, [self._rests_on_constraint(sets) for sets in network.sets]] = NEW_SET
        network.add_intercepts(outputs, self.draws, places)
        if self.encoder.signs and not salt:
            cells = Cells(cells.coding, np.where(self.encoder.cell_signs, 0, cells.values))
        for sets, own, scales in zip(
            network.sets, places.T, self.set_scales.swapaxes(0, 1), strict=True
        ):
            if len(rows := np.flatnonzero(own == NEW_SET)):
                keys = sets.keys_of(cells[rows]) ^ np.uint64(salt)
                drawn = new_intercepts(keys, self._numbers, width)
                outputs[:, :width, rows] += scales[..., None] * drawn

    def _rests_on_constraint(self, sets: Sets) -> bool:
        return bool(self.encoder.cell_signs[sets.cells].any())

    def _recall(self, by_head: list[Chunk], known: OneValuedSets, cells: Cells) -> None:
        """Rows of a set whose y is known are given that y, in place."""
        places = known.sets.find(known.sets.keys_of(cells))
        for likelihood, chunk, y in zip(self.likelihoods, by_head, known.y.T, strict=True):
            if len(rows := np.flatnonzero((places != NEW_SET) & ~np.isnan(y[places]))):
                sure = likelihood.sure_of(chunk, y[places[rows]])
                for name, outputs in chunk.outputs.items():
                    outputs[..., rows] = sure[name]

    def means_of(self, cells: Cells) -> np.ndarray:
        """The predictions that a fit is judged by, as (targets, rows, classes or 1)."""
        pairs = zip(
            self.likelihoods, self._chunks(self.network.outputs(self.draws, cells)), strict=True
        )
        return np.array([own.judged_prediction(own.for_prediction(chunk)) for own, chunk in pairs])

    def importances(self, data: Data, n_rows: int = 256, n_draws: int = 256) -> np.ndarray:
        """How far the mean prediction moves when each column is shuffled, as shares."""
        rows, groups = data.sample(n_rows), self.encoder.cell_columns
        # Shuffling any column would take a row out of its set, whether that column matters or not.
        cells, thinned = (
            data.cells(rows),
            replace(self.thinned(n_draws), network=self.network.without_sets),
        )
        shuffled = cells.values[np.random.default_rng(0).permutation(len(cells))]
        intact = thinned.means_of(cells)
        changes = np.empty((len(self.encoder.names), len(self.heads)))
        for column in range(len(changes)):
            mixed = np.where(groups == column, shuffled, cells.values)
            distances = np.abs(thinned.means_of(Cells(cells.coding, mixed)) - intact).sum(axis=2)
            changes[column] = np.average(distances, axis=1, weights=data.row_weights[rows])
        if len(self.heads) > 1:  # Each counts alike, whatever its units.
            changes /= np.maximum(changes.sum(axis=0), 1e-300)
        return changes.sum(axis=1) / (changes.sum() or 1)


def _for_prediction(head: Head, chunk: Chunk) -> Chunk:
    return head.likelihood.for_prediction(chunk)
