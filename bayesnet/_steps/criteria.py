"""From a finished run to its information criteria."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._chains.workers import count_workers, map_in_threads, workers_share_memory
from .._fitted.setup import Setup
from .._memory import SAMPLED_ROWS, chunks
from .._model.data import Data, sample_by_weight
from .._model.model import Model, fewest_rows
from .._model.perceptron import Perceptron
from ..diagnostics import Criterion, ess
from ..diagnostics._criteria import Rows, join, log_mean_exp


def information_criteria(
    setup: Setup, draws: np.ndarray, data: Data, shares: np.ndarray, n_jobs: Any
) -> tuple[Criterion, Criterion]:
    """WAIC and LOO. `shares` has the part of each row's weight that the fit gave it."""
    model, counts = setup.model, data.counts
    is_native, n_stored = isinstance(model.network, Perceptron), draws[..., 0].size
    n_threads = count_workers(n_jobs) if workers_share_memory() and is_native else 1
    judged, is_sampled = data, setup.plan.is_minibatch
    if is_sampled:  # The criteria would otherwise take longer than the chains.
        rows, times = sample_by_weight(counts, SAMPLED_ROWS)
        judged, shares = data.take(rows), shares[rows]
    each_row = max(n_stored * model.network.n_outputs, data.values.shape[1])
    parts = chunks(len(judged), each_row, fewest_rows(model.network))
    targets = model.targets(judged)
    judge = partial(_criteria, model, draws, judged, targets, shares, not (counts % 1).any())
    by_waic, by_loo = map(join, zip(*map_in_threads(judge, parts, n_threads), strict=True))
    if not is_sampled:
        return by_waic, by_loo
    return _for_all(by_waic, rows, times, counts), _for_all(by_loo, rows, times, counts)


def _for_all(
    criterion: Criterion, rows: np.ndarray, times: np.ndarray, counts: np.ndarray
) -> Criterion:
    """The rows that were judged stand for the others, which get no weight."""
    each_time = counts.sum() / times.sum()
    factors = each_time * times / counts[rows]

    def spread(values: Any, fill: Any = 0) -> np.ndarray:
        whole = np.full(len(counts), fill, np.result_type(values))
        whole[rows] = values
        return whole

    return Criterion(
        spread(criterion.pointwise),
        spread(criterion.penalty),
        spread(factors * criterion.weights),
        spread(criterion.unreliable),
        None if criterion.pareto_k is None else spread(criterion.pareto_k, np.nan),
        spread(
            np.maximum(
                factors * (1 if criterion.emphasis is None else criterion.emphasis), each_time
            )
        ),
    )


def _criteria(
    model: Model,
    draws: np.ndarray,
    data: Data,
    targets: list[np.ndarray],
    shares: np.ndarray,
    are_counts: bool,
    part: slice,
) -> tuple[Criterion, Criterion]:
    """`are_counts` says whether the weights can be numbers of repeated observations."""
    by_head = [replace(chunk, rows=part) for chunk in model.chunks_at(draws, data.cells(part))]
    counts = data.counts[part]
    rows = Rows.of(model.log_densities(draws, by_head, targets, data), counts)
    likelihoods = np.exp(rows.scored - rows.in_sample[:, None]).reshape(-1, *draws.shape[:2])
    efficiency = np.nan_to_num(
        ess(likelihoods.transpose(1, 2, 0), "mean") / draws[..., 0].size, nan=1
    )
    if not are_counts:  # No copy of a row stays behind to vouch for it.
        rows = replace(rows, removed=rows.scored * counts[:, None], emphasis=np.maximum(counts, 1))
    rows = replace(rows, removed=rows.removed * shares[part, None])
    # A row with several labels has no one class weight.
    likelihood, response = model.likelihood, data.responses[0].take(part)
    if len(by_head) == 1 and (factors := likelihood.row_emphasis(response)) is not None:
        shifted = likelihood.log_density(likelihood.for_prediction(by_head[0]), targets[0][part]).T
        emphasis = factors * (1 if rows.emphasis is None else rows.emphasis)
        rows = Rows(shifted, log_mean_exp(shifted), rows.removed, counts * factors, emphasis)
    return rows.waic(), rows.loo(efficiency)
