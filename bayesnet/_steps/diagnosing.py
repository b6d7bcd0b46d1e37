"""From a finished run to its diagnostics and information criteria."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._chains.workers import count_workers, map_in_threads, workers_share_memory
from .._fitted.posterior import Diagnosis
from .._fitted.setup import Setup
from .._memory import chunks
from .._model.data import Data
from .._model.likelihoods import Classes
from .._model.model import Model, fewest_rows, flatten
from .._model.perceptron import Perceptron
from ..diagnostics import Criterion, ess
from ..diagnostics._convergence import ess_and_rhat
from ..diagnostics._criteria import Rows, join, log_mean_exp

# Of a minibatch fit, whose criteria would otherwise take longer than its chains.
_MOST_JUDGED_ROWS = 3000


def diagnose(
    setup: Setup, draws: np.ndarray, data: Data, discounts: np.ndarray, kept: Data, n_jobs: Any
) -> Diagnosis:
    """`discounts` is the share of each row's weight that the fit gave it."""
    model, is_whole = setup.model, setup.sampler._should_mix
    is_native, n_stored = isinstance(model.network, Perceptron), draws[..., 0].size
    n_threads = count_workers(n_jobs) if workers_share_memory() and is_native else 1
    rows = None if is_whole else data.spaced_rows(_MOST_JUDGED_ROWS)
    judged, discounts = (data, discounts) if rows is None else (data.take(rows), discounts[rows])
    each_row = max(n_stored * model.network.n_outputs, data.values.shape[1])
    parts = chunks(len(judged), each_row, fewest_rows(model.network))
    weights = model.likelihood.n_observations(data.weights)
    judge = partial(_criteria, model, draws, judged, discounts, not (weights % 1).any())
    by_waic, by_loo = map(join, zip(*map_in_threads(judge, parts, n_threads), strict=True))
    if rows is not None:
        by_waic, by_loo = (_for_all(each, rows, weights) for each in (by_waic, by_loo))
    return Diagnosis(None, None, *ess_and_rhat(model.monitored(kept, draws)), by_waic, by_loo)


def _for_all(criterion: Criterion, rows: np.ndarray, weights: np.ndarray) -> Criterion:
    """The rows that were judged stand for the others, which get no weight."""
    factor = weights.sum() / weights[rows].sum()

    def spread(values: Any, fill: Any = 0) -> np.ndarray:
        whole = np.full(len(weights), fill, np.result_type(values))
        whole[rows] = values
        return whole

    return Criterion(
        spread(criterion.pointwise),
        spread(criterion.penalty),
        spread(factor * criterion.weights),
        spread(criterion.unreliable),
        None if criterion.pareto_k is None else spread(criterion.pareto_k, np.nan),
        spread(factor * (1 if criterion.emphasis is None else criterion.emphasis)),
    )


def _criteria(
    model: Model,
    draws: np.ndarray,
    data: Data,
    discounts: np.ndarray,
    are_counts: bool,
    part: slice,
) -> tuple[Criterion, Criterion]:
    """`are_counts` says whether the weights can be numbers of repeated observations."""
    likelihood, parameters = model.likelihood, model.parameters(draws)
    targets, weights = data.targets[part], likelihood.n_observations(data.weights[part])
    outputs = model.network.outputs(flatten(draws), data.cells(part))
    rows = Rows.of(likelihood.log_density(outputs, targets, parameters), weights)
    likelihoods = np.exp(rows.scored - rows.in_sample[:, None]).reshape(-1, *draws.shape[:2])
    efficiency = np.nan_to_num(ess(likelihoods.transpose(1, 2, 0), "mean") / len(parameters), nan=1)
    if not are_counts:  # No copy of a row stays behind to vouch for it.
        rows = replace(
            rows, removed=rows.scored * weights[:, None], emphasis=np.maximum(weights, 1)
        )
    rows = replace(rows, removed=rows.removed * discounts[part, None])
    if isinstance(likelihood, Classes) and likelihood.emphasis is not None:
        shifted = likelihood.log_density(
            likelihood.for_prediction(outputs, parameters), targets, parameters
        ).T
        factors = likelihood.emphasis[targets.astype(int)]
        emphasis = factors * (1 if rows.emphasis is None else rows.emphasis)
        rows = Rows(shifted, log_mean_exp(shifted), rows.removed, weights * factors, emphasis)
    return rows.waic(), rows.loo(efficiency)
