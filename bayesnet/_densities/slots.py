"""A narrower model, in which a column of very many categories has only a minibatch's few.

So a step costs what its rows cost. csrc/dynamics/adam.hpp copies weights in and out of the slots.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._model.basis import Basis
from .._model.coding import Coding
from .._model.data import Data
from .._model.layout import Block, Layout
from .._model.model import Model
from .._model.perceptron import Perceptron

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
    shared: list[Stretch]
    columns: list[Slots]

    @classmethod
    def of(cls, model: Model, data: Data, rows: np.ndarray, batch_of: np.ndarray) -> Self:
        """`batch_of` has the batch of each of `rows`."""
        coding, layout, network = data.coding, model.layout, model.network
        assert isinstance(network, Perceptron)
        blocks = [layout.block_of(t) for term in network.terms for t in term.input_tensors]
        # A centred input is on in every row, and a centred weight's prior is not standard normal.
        cells = [
            c
            for c in np.flatnonzero(coding.is_sparse).tolist()
            if not coding.mean[coding.span(c)].any()
        ]
        if not (cells and network.basis) or any(b.centered or "local" in b.links for b in blocks):
            return cls(model, data, [(0, 0, layout.dimension)], [])
        values, counts, dealt = np.array(data.values), coding.counts.copy(), []
        is_input, is_shared = np.ones(coding.n_inputs, bool), np.ones(coding.n_inputs, bool)
        for cell in cells:
            codes, span = values[rows, cell].astype(int), coding.span(cell)
            values[rows, cell], categories, shares = _deal(codes, batch_of, coding.counts[cell])
            counts[cell] = categories.shape[1]
            is_shared[span], is_input[span.start + counts[cell] : span.stop] = False, False
            dealt.append((span.start, categories, shares))
        is_kept, is_shared = (_spread(each, blocks, layout) for each in (is_input, is_shared))
        place = (np.cumsum(is_kept) - is_kept).tolist()
        edges = np.flatnonzero(np.diff(is_shared, prepend=False, append=False)).reshape(-1, 2)
        columns = []
        for first, categories, shares in dealt:
            starts = [(int(b.offset + first * b.columns), b.columns) for b in blocks]
            columns.append(
                Slots([(at, place[at], size) for at, size in starts], categories, shares)
            )
        widths = (int(is_input.sum()), *network.widths[1:])
        basis = _basis_of(network.basis, is_input)
        narrow = replace(
            model,
            network=replace(network, widths=widths, basis=basis),
            layout=_layout_of(layout, blocks, is_input, place),
        )
        per_input = (each[is_input] for each in (coding.fill, coding.mean, coding.scale))
        data = replace(data, values=values, coding=Coding(counts, *per_input))
        return cls(narrow, data, [(at, place[at], end - at) for at, end in edges.tolist()], columns)


def _deal(codes: np.ndarray, batch_of: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Each row's slot, each slot's category, and each category's share of the batches."""
    pairs, index = np.unique(batch_of * count + codes, return_inverse=True)
    batches, held = np.divmod(pairs, count)
    slots = np.arange(len(pairs)) - np.searchsorted(batches, batches)
    categories = np.full((batches[-1] + 1, slots.max() + 1), -1)
    categories[batches, slots] = held
    return slots[index], categories, np.bincount(held, minlength=count) / len(categories)


def _spread(is_input: np.ndarray, blocks: list[Block], layout: Layout) -> np.ndarray:
    """From a choice of inputs to one of coordinates."""
    is_chosen = np.ones(layout.dimension, bool)
    for block in blocks:
        is_chosen[block.span] = is_input.repeat(block.columns)
    return is_chosen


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
    )


def _layout_of(layout: Layout, cut: list[Block], is_input: np.ndarray, place: list[int]) -> Layout:
    blocks, count = [], int(is_input.sum())
    for block in layout.blocks:
        links = {role: place[offset] for role, offset in block.links.items()}
        moved = replace(block, offset=place[block.offset], links=links)
        if any(block is each for each in cut):
            tensor = replace(block.tensor, shape=(count, block.columns), rows=count)
            moved = replace(moved, tensor=tensor, groups=block.groups[is_input])
        if block.directions.size:
            moved = replace(moved, directions=block.directions[is_input])
        blocks.append(moved)
    factors = (replace(factor, offset=place[factor.offset]) for factor in layout.hyperparameters)
    return Layout(tuple(blocks), tuple(factors))
