"""A posterior whose rows are dealt once into minibatches."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from .._memory import total_memory
from .._model.data import Data
from .._model.layout import Features, Role
from .._model.model import Model
from .._model.perceptron import core_for
from .posterior import Posterior, core_rows
from .slots import Narrowing

if TYPE_CHECKING:
    from .._core import Density

_MOST_PACKED_BYTES = 400e6
_PROBED_ROWS = 1000
_CATEGORIES_START_LOWER = 0.6  # in their coordinate, which leaves a fifth of the usual scale
# The most that a chain may skip: a share of the batches, and about so many rows.
_SKIPPED_SHARE, _SKIPPED_ROWS = 0.1, 1000


def with_heavy_rows_split(data: Data) -> Data:
    """The same posterior, in which no row weighs twice the mean.

    A heavy row would lie in one batch, and jolt the chain once in each pass. Its parts are dealt
    out as copies of it would be.
    """
    row_weights = data.row_weights
    n_parts = np.maximum(row_weights // row_weights[row_weights > 0].mean(), 1).astype(int)
    if n_parts.max() == 1:
        return data
    return data.reweighted(1 / n_parts).take(np.arange(len(data)).repeat(n_parts))


class Dealing(NamedTuple):
    """The rows of each batch. Even and odd chains may each skip a few that the others take."""

    order: np.ndarray
    n_batches: int
    n_skipped: int  # by each chain. They are among the first batches, in turn.

    @classmethod
    def of(cls, row_weights: np.ndarray, batch_size: int, skips: bool) -> Self:
        # Unlike a Generator's, this stream is fixed for ever, so a stored run keeps its batches.
        order = np.random.RandomState(0).permutation(np.flatnonzero(row_weights))
        n_batches = max(round(len(order) / batch_size), 1)
        n_skipped = min(int(_SKIPPED_SHARE * n_batches), -(-_SKIPPED_ROWS // batch_size))
        return cls(order, n_batches, n_skipped if skips else 0)

    @property
    def batch_of(self) -> np.ndarray:
        """For each row in `order`."""
        edges = np.arange(self.n_batches + 1) * len(self.order) // self.n_batches
        return np.arange(self.n_batches).repeat(np.diff(edges))

    def batches_for(self, chain: int) -> np.ndarray:
        return np.delete(np.arange(self.n_batches), chain % 2 + 2 * np.arange(self.n_skipped))

    def skipped(self, n_chains: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that some chain skips, and as (rows, chains) whether each one does."""
        batches = (batch_of := self.batch_of)[batch_of < 2 * self.n_skipped]
        return self.order[: len(batches)], batches[:, None] % 2 == np.arange(n_chains) % 2


class BatchedPosterior(Posterior):
    """Its density is that of `narrowing`, and only `_core.adam` can use it."""

    def __init__(self, model: Model, data: Data, batch_size: int, skips: bool = False) -> None:
        super().__init__(model, data)
        self.dealing = Dealing.of(data.row_weights, batch_size, skips)
        self.narrowing = Narrowing.of(
            model, data, self.sets, self.dealing.order, self.dealing.batch_of
        )

    def initial_position(self, chain: int, attempt: int, rng: np.random.Generator) -> np.ndarray:
        """Categories start nearly off, and the intercepts of sets large.

        A category with few sets would otherwise take up their effects first, and a minibatch run
        is too short to hand them back. It raises a category's scale quickly where that is needed.
        """
        position = super().initial_position(chain, attempt, rng)
        spans = {factor.offset: factor.span for factor in self.layout.hyperparameters}
        for block in self.layout.blocks:
            kind = block.tensor.role, block.tensor.features
            if block.tensor.role is Role.INTERCEPT:
                (offset,) = block.links.values()
                position[spans[offset]] += 1
            elif kind == (Role.SKIP, Features.MAIN) and "input" in block.links:
                of_categories = np.unique(block.groups[(block.groups > 0) & block.has_free_row])
                position[block.links["input"] + of_categories] -= _CATEGORIES_START_LOWER
        return position

    def density(self, n_threads: int = 1, check: Callable[[], None] | None = None) -> Density:
        core, model = core_for(self.dtype), self.narrowing.model
        if "batches" not in self._cache:
            rows = core_rows(model, self.narrowing.data, self.targets, self.narrowing.sets)
            order, n_batches, _ = self.dealing
            room = min(_MOST_PACKED_BYTES, total_memory() / 8) / (len(order) * self._row_bytes())
            batches = core.batches(rows, order, n_batches, int(room * n_batches))
            self._cache.setdefault("batches", batches)
        return core.batched_posterior(self._cache["batches"], model.heads, model.layout, check)

    @property
    def can_separate(self) -> bool:
        """Whether its log density may go on rising for as long as the fit grows sharper."""
        return any(head.likelihood.can_separate for head in self.heads)

    def unexplained(self, position: np.ndarray) -> float:
        """The share of y's variation that this network leaves, in the most precise target."""
        rows = self.data.take(self.dealing.order[:_PROBED_ROWS])
        draw, shares = self.report(position[None]), []
        # Intercepts are soon learned, however much they explain.
        outputs = self.network.without_sets.outputs(draw, rows.cells())
        for head, response in zip(self.heads, rows.responses, strict=True):
            if len(measured := np.flatnonzero(response.count)) > 1:
                chunk = head.chunk(outputs[..., measured], head.parameters_in(draw))
                with np.errstate(all="ignore"):
                    shares.append(
                        float(head.likelihood.unexplained(chunk, response.take(measured)))
                    )
        return min(filter(np.isfinite, shares), default=1.0)

    def _row_bytes(self) -> float:
        """A number takes two lines of the table and a category one, by row and again by line."""
        basis, coding = self.narrowing.model.network.basis, self.narrowing.data.coding
        if basis is None:
            return self.dtype.itemsize * (coding.n_inputs + 4)
        n_entries = 2 * len(coding.counts) - len(coding.categorical) + 2
        return 4 * self.dtype.itemsize * n_entries + basis.lines.shape[0] / 25
