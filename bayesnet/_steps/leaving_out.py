"""Each head's predictions for training rows, as if the fit had not seen them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._densities.batched import Dealing, with_heavy_rows_split
from .._fitted.setup import Setup
from .._memory import MOST_VALUES, SAMPLED_ROWS
from .._model.chunk import Chunk
from .._model.criticism.left_out import LeftOut, importance_shares
from .._model.data import Data, sample_by_weight
from .._model.model import Model

FEWEST_DRAWS, _FEWEST_ROWS = 100, 200  # that a model is judged on

Chunks = Callable[[], Iterable[list[Chunk]]]  # Each call goes through the rows, with all the heads.


def skipped(setup: Setup, draws: np.ndarray, data: Data, shares: np.ndarray) -> list[LeftOut]:
    """The rows that some chains never saw, as those chains predict them, if there are any."""
    if not setup.skips_batches:
        return []
    parts = with_heavy_rows_split(data.reweighted(shares))
    dealing = Dealing.of(parts.row_weights, setup.plan.batch_size, skips=True)
    chosen, is_skipped = dealing.skipped(len(draws))
    if not len(chosen):
        return []
    rows, is_used = parts.take(chosen), is_skipped.repeat(draws.shape[1], axis=1)
    return _by_head(
        rows,
        _chunks_of(setup.model, draws, rows),
        (is_used / is_used.sum(axis=1, keepdims=True)).astype(np.float32),
        rows.counts * rows.counts.sum() / (rows.counts @ rows.counts),
        is_exact=True,
        # The parts of one observation vouch for each other.
        is_optimistic=len(parts) > len(data) and bool((data.counts % 1).any()),
    )


def leave_out(
    model: Model, draws: np.ndarray, data: Data, together: np.ndarray, shares: np.ndarray
) -> list[LeftOut]:
    """Rows that have the same number in `together` are left out together, unless it is negative.

    So are all the targets of a row. `shares` has the part of each row's weight that the fit gave
    it. If some rows got none, only those are used.
    """
    likelihood, counts = model.likelihood, data.counts
    draws = _thinned(draws, likelihood.judged_draws)
    n_draws = draws[..., 0].size
    if is_exact := not shares.all():
        counts = counts * (shares == 0)
    most = int(np.clip(likelihood.judged_values // n_draws, _FEWEST_ROWS, SAMPLED_ROWS))
    chosen, weights = sample_by_weight(counts, most)
    is_together = together[chosen] >= 0
    units = np.unique(np.where(is_together, together[chosen], -1 - chosen), return_inverse=True)[1]
    # Of a row that stands for separate observations, only one is left out.
    is_whole = is_together | (counts % 1).any()
    rows = data.take(chosen)
    chunks, ratios = _chunks_of(model, draws, rows), np.zeros((units.max() + 1, n_draws))
    if not is_exact:
        targets, powers = (
            model.targets(rows),
            np.where(is_whole, counts[chosen], 1) * shares[chosen],
        )
        for by_head in chunks():
            part = by_head[0].rows
            logs = model.log_densities(draws, by_head, targets, rows).T * powers[part, None]
            for unit, removed in zip(units[part], logs, strict=True):
                ratios[unit] -= removed
    unit_weights = np.bincount(units, np.where(is_whole, weights, 1))[units]
    worth = weights * weights.sum() / (weights @ unit_weights)
    return _by_head(rows, chunks, importance_shares(ratios)[units], worth, is_exact=is_exact)


def as_seen(
    model: Model, draws: np.ndarray, data: Data, fewest: int = _FEWEST_ROWS
) -> list[LeftOut]:
    """Training rows with the fit's own predictions, which are computed only if they are read."""
    draws = _thinned(draws, FEWEST_DRAWS)
    n_draws = draws[..., 0].size
    most = model.likelihood.judged_values // max(n_draws, data.values.shape[1])
    chosen, weights = sample_by_weight(data.row_weights, max(most, fewest))
    rows = data.take(chosen)
    chunks = cache(partial(_chunks_of, model, draws, rows))
    shares = np.broadcast_to(np.float32(1 / n_draws), (len(rows), n_draws))
    by_head = _by_head(rows, lambda: chunks()(), shares, weights, is_exact=False)
    means = (
        np.average(np.where(each.row_weights > 0, each.y, 0), weights=each.row_weights)
        for each in data.responses
    )
    return [replace(each, observed_mean=mean) for each, mean in zip(by_head, means, strict=True)]


def _by_head(
    rows: Data, chunks: Chunks, shares: np.ndarray, counts: np.ndarray, **flags: Any
) -> list[LeftOut]:
    def own_chunks(head: int) -> Iterator[Chunk]:
        return (by_head[head] for by_head in chunks())

    return [
        LeftOut(
            rows.only(head), partial(own_chunks, head), shares, counts * (own.count > 0), **flags
        )
        for head, own in enumerate(rows.responses)
    ]


def _thinned(draws: np.ndarray, most: float) -> np.ndarray:
    return np.ascontiguousarray(draws[:, :: max(math.ceil(draws[..., 0].size / most), 1)])


def _chunks_of(model: Model, draws: np.ndarray, rows: Data) -> Chunks:
    if len(rows) * draws[..., 0].size * model.network.n_outputs > MOST_VALUES * len(model.heads):
        return partial(model.chunks, draws, rows)
    return list(model.chunks(draws, rows)).copy
