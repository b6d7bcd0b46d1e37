"""A narrower model, in which a column of very many categories has only a minibatch's few.

The same goes for very many sets of rows. So a step costs what its rows cost.
csrc/dynamics/adam.hpp copies weights in and out of the slots.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._model.basis import Basis
from .._model.coding import MOST_IN_A_BATCH, Coding
from .._model.data import Data
from .._model.layout import Block, Layout
from .._model.model import Model
from .._model.perceptron import Perceptron
from .._model.sets import NEW_SET

Stretch = tuple[int, int, int]  # where it starts in the full model and in the narrow, and its size


@dataclass(frozen=True)
class Slots:
    lines: list[Stretch]  # the first category's weights, in each block that has some
    categories: np.ndarray  # (batches, slots), with -1 in a slot that is empty
    shares: np.ndarray  # of the batches that hold each category


@dataclass(frozen=True)
class Narrowing:
    model: Model
    data: Data  # with each row's slot in place of its category
    sets: np.ndarray  # and in place of its set
    shared: list[Stretch]
    columns: list[Slots]
    has_categories: bool  # whether any of the slots are for categories, as opposed to sets

    @classmethod
    def of(
        cls, model: Model, data: Data, sets: np.ndarray, rows: np.ndarray, batch_of: np.ndarray
    ) -> Self:
        """`batch_of` has the batch of each of `rows`."""
        network = model.network
        assert isinstance(network, Perceptron)
        cutter = _Cutter(model.layout, rows, batch_of)
        network, data = _with_slots_for_categories(cutter, network, data)
        has_categories = bool(cutter.columns)
        network, sets = _with_slots_for_sets(cutter, network, sets)
        narrow = replace(model, network=network, layout=cutter.narrow_layout())
        return cls(narrow, data, sets, *cutter.stretches(), has_categories)


class _Cutter:
    """Keeps count of which rows of which blocks have been replaced by slots."""

    def __init__(self, layout: Layout, rows: np.ndarray, batch_of: np.ndarray) -> None:
        self.layout, self.rows, self.batch_of = layout, rows, batch_of
        self.is_kept, self.is_shared = np.ones((2, layout.dimension), bool)
        self.columns: list[tuple[list[tuple[int, int]], np.ndarray, np.ndarray]] = []

    def cut(self, blocks: list[Block], span: slice, codes: np.ndarray) -> tuple[np.ndarray, int]:
        """Put slots in `span` of these blocks' rows. Return each row's slot, and their number."""
        slots, categories, shares = _deal(codes.astype(int), self.batch_of, span.stop - span.start)
        n_slots, lines = categories.shape[1], []
        for block in blocks:
            first, end = (
                int(block.offset + row * block.columns) for row in (span.start, span.stop)
            )
            self.is_shared[first:end] = False
            self.is_kept[first + n_slots * block.columns : end] = False
            lines.append((first, block.columns))
        self.columns.append((lines, categories, shares))
        return slots, n_slots

    @property
    def places(self) -> np.ndarray:
        """Each coordinate's, in the narrow model."""
        return np.cumsum(self.is_kept) - self.is_kept

    def stretches(self) -> tuple[list[Stretch], list[Slots]]:
        places = self.places
        edges = np.flatnonzero(np.diff(self.is_shared, prepend=False, append=False)).reshape(-1, 2)
        shared = [(at, int(places[at]), end - at) for at, end in edges.tolist()]
        return shared, [
            Slots([(at, int(places[at]), size) for at, size in lines], categories, shares)
            for lines, categories, shares in self.columns
        ]

    def narrow_layout(self) -> Layout:
        places, blocks = self.places, []
        is_input = self._kept_rows(self.layout.blocks[0])
        for block in self.layout.blocks:
            links = {role: int(places[offset]) for role, offset in block.links.items()}
            moved = replace(block, offset=int(places[block.offset]), links=links)
            if not (is_kept := self._kept_rows(block)).all():
                count = int(is_kept.sum())
                tensor = replace(block.tensor, shape=(count, block.columns), rows=count)
                moved = replace(moved, tensor=tensor, groups=block.groups[is_kept])
                if block.signs.size:
                    moved = replace(moved, signs=block.signs[is_kept])
            if block.directions.size:
                moved = replace(moved, directions=block.directions[is_input])
            blocks.append(moved)
        factors = (replace(f, offset=int(places[f.offset])) for f in self.layout.hyperparameters)
        return Layout(tuple(blocks), tuple(factors))

    def _kept_rows(self, block: Block) -> np.ndarray:
        return self.is_kept[block.span][:: block.columns]


def _with_slots_for_categories(
    cutter: _Cutter, network: Perceptron, data: Data
) -> tuple[Perceptron, Data]:
    coding = data.coding
    blocks = [cutter.layout.block_of(t) for term in network.terms for t in term.input_tensors]
    # A centred input is on in every row, and a centred weight's prior is not standard normal.
    cells = [
        c
        for c in np.flatnonzero(coding.is_sparse).tolist()
        if not coding.mean[coding.span(c)].any()
    ]
    if not (cells and network.basis) or any(b.centered or "local" in b.links for b in blocks):
        return network, data
    values, counts = np.array(data.values), coding.counts.copy()
    is_input = np.ones(coding.n_inputs, bool)
    for cell in cells:
        span = coding.span(cell)
        values[cutter.rows, cell], counts[cell] = cutter.cut(
            blocks, span, values[cutter.rows, cell]
        )
        is_input[span.start + counts[cell] : span.stop] = False
    widths = (int(is_input.sum()), *network.widths[1:])
    per_input = (each[is_input] for each in (coding.fill, coding.mean, coding.scale))
    return (
        replace(network, widths=widths, basis=_basis_of(network.basis, is_input)),
        replace(data, values=values, coding=Coding(counts, *per_input)),
    )


def _with_slots_for_sets(
    cutter: _Cutter, network: Perceptron, places: np.ndarray
) -> tuple[Perceptron, np.ndarray]:
    all_sets, slots = list(network.sets), np.full_like(places, NEW_SET)
    slots[cutter.rows] = places[cutter.rows]
    for index, term in enumerate(network.intercepts):
        if len(term.sets) > MOST_IN_A_BATCH:
            block, own = cutter.layout.block_of(term.tensors[0]), places[cutter.rows, index]
            slots[cutter.rows, index], count = cutter.cut([block], slice(0, block.rows), own)
            all_sets[index] = replace(term.sets, sizes=term.sets.sizes[:count])
    return replace(network, sets=tuple(all_sets)), slots


def _deal(codes: np.ndarray, batch_of: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Each row's slot, each slot's category, and each category's share of the batches."""
    pairs, index = np.unique(batch_of * count + codes, return_inverse=True)
    batches, held = np.divmod(pairs, count)
    slots = np.arange(len(pairs)) - np.searchsorted(batches, batches)
    categories = np.full((batches[-1] + 1, slots.max() + 1), -1)
    categories[batches, slots] = held
    return slots[index], categories, np.bincount(held, minlength=count) / len(categories)


def _basis_of(basis: Basis, is_input: np.ndarray) -> Basis:
    n_knots, renumbered = np.diff(basis.starts), np.cumsum(is_input) - 1
    lines = basis.lines[np.append(is_input.repeat(n_knots + 1), True)]
    return replace(
        basis,
        knots=basis.knots[is_input.repeat(n_knots)],
        starts=np.append(0, n_knots[is_input].cumsum()),
        references=basis.references[is_input],
        reaches=basis.reaches[is_input],
        lines=lines[:, np.append(is_input, np.ones(basis.n_curves, bool))],
        curve_inputs=renumbered[basis.curve_inputs],
        tail_inputs=renumbered[basis.tail_inputs],
        wave_inputs=renumbered[basis.wave_inputs],
    )
