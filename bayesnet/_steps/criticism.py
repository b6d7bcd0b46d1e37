"""The last step of a fit: its head calibrates and checks itself, on rows that are left out."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._densities.batched import Dealing, with_heavy_rows_split
from .._fitted.posterior import PosteriorFit
from .._fitted.setup import Setup
from .._memory import MOST_VALUES, SAMPLED_ROWS
from .._model.chunk import Chunk
from .._model.criticism.check import Check
from .._model.criticism.left_out import LeftOut, importance_shares
from .._model.data import Data, sample_by_weight
from .._model.model import Model
from .._model.repeats import Repeats
from .architecture import Architecture
from .arguments import Arguments
from .repetition import have_grown, noise_correlation, overstated_evidence

# With fewer draws, or chains that disagree more after a shorter warm-up, a misfit may only be the
# run's own fault.
_FEWEST_DRAWS, _LARGEST_RHAT, _ENOUGH_WARMUP = 100, 1.5, 50
_FEWEST_ROWS = 200


def criticize(
    arguments: Arguments, fit: PosteriorFit, data: Data, shares: np.ndarray, repeats: Repeats
) -> PosteriorFit:
    model, encoder = fit.setup.model, fit.setup.encoder
    wanted = arguments.calibrate
    calibrates = Architecture.of(arguments).is_tabular if wanted == "auto" else wanted
    overstated = overstated_evidence(fit, data, repeats)
    fit = replace(fit, noise_correlation=noise_correlation(fit, repeats))
    with np.errstate(all="ignore"):  # A run that has gone wrong is reported as such.
        left_out = _skipped(fit, data, shares) or leave_out(
            model, fit.run.draws, data, _together(fit.setup, data, repeats), shares
        )
        # Where the intercepts matter, a row's set vouches for it, unless all of it was held out.
        if (overstated or have_grown(fit).any()) and shares.all():
            left_out = replace(left_out, is_optimistic=True)
        if calibrates:
            seen = as_seen(model, fit.run.draws, data)
            fit = replace(fit, calibration=model.likelihood.calibrate(left_out, seen))
        names = np.take(encoder.column_names, encoder.cell_columns).tolist()
        found = fit.predictor.likelihood.check(left_out, names)
    problems = [*overstated, *model.likelihood.problems()]
    if _can_tell(fit, left_out):
        problems += found.problems
    return replace(fit, check=Check(found.figures, problems))


def _skipped(fit: PosteriorFit, data: Data, shares: np.ndarray) -> LeftOut | None:
    """The rows that some chains never saw, as those chains predict them."""
    if not fit.setup.skips_batches:
        return None
    parts, draws = with_heavy_rows_split(data.reweighted(shares)), fit.run.draws
    dealing = Dealing.of(parts.row_weights, fit.setup.plan.batch_size, skips=True)
    chosen, is_skipped = dealing.skipped(len(draws))
    if not len(chosen):
        return None
    rows, is_used = parts.take(chosen), is_skipped.repeat(draws.shape[1], axis=1)
    counts = rows.response.count
    return LeftOut(
        rows,
        _chunks_of(fit.setup.model, draws, rows),
        (is_used / is_used.sum(axis=1, keepdims=True)).astype(np.float32),
        counts * counts.sum() / (counts @ counts),
        is_exact=True,
        # The parts of one observation vouch for each other.
        is_optimistic=len(parts) > len(data) and bool((data.response.count % 1).any()),
    )


def _together(setup: Setup, data: Data, repeats: Repeats) -> np.ndarray:
    """Rows that would vouch for each other, and have no intercept to allow for that."""
    if setup.one_valued:
        return setup.one_valued.sets.find_all(data)
    if setup.model.network.sets:
        return np.full(len(data), -1)
    return np.where(repeats.beyond_chance(), repeats.groups, -1)


def _can_tell(fit: PosteriorFit, left_out: LeftOut) -> bool:
    has_settled = fit.run.n_warmup >= _ENOUGH_WARMUP or fit.health.high_rhat <= _LARGEST_RHAT
    return has_settled and (fit.run.draws[..., 0].size >= _FEWEST_DRAWS or left_out.is_exact)


def leave_out(
    model: Model, draws: np.ndarray, data: Data, together: np.ndarray, shares: np.ndarray
) -> LeftOut:
    """Rows that have the same number in `together` are left out together, unless it is negative.

    `shares` has the part of each row's weight that the fit gave it. If some rows got none,
    only those are used.
    """
    likelihood, counts = model.likelihood, data.response.count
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
        (targets,), powers = (
            model.targets(rows),
            np.where(is_whole, counts[chosen], 1) * shares[chosen],
        )
        for chunk in chunks():
            logs = likelihood.log_density(chunk, targets[chunk.rows]).T * powers[chunk.rows, None]
            for unit, removed in zip(units[chunk.rows], logs, strict=True):
                ratios[unit] -= removed
    unit_weights = np.bincount(units, np.where(is_whole, weights, 1))[units]
    worth = weights * weights.sum() / (weights @ unit_weights)
    return LeftOut(rows, chunks, importance_shares(ratios)[units], worth, is_exact)


def as_seen(model: Model, draws: np.ndarray, data: Data) -> LeftOut:
    """Training rows with the fit's own predictions, which are computed only if they are read."""
    draws = _thinned(draws, _FEWEST_DRAWS)
    n_draws = draws[..., 0].size
    most = model.likelihood.judged_values // max(n_draws, data.values.shape[1])
    chosen, weights = sample_by_weight(data.row_weights, max(most, _FEWEST_ROWS))
    rows = data.take(chosen)
    chunks = cache(partial(_chunks_of, model, draws, rows))
    shares = np.broadcast_to(np.float32(1 / n_draws), (len(rows), n_draws))
    mean = np.average(np.where(data.row_weights > 0, data.response.y, 0), weights=data.row_weights)
    return LeftOut(rows, lambda: chunks()(), shares, weights, is_exact=False, observed_mean=mean)


def _thinned(draws: np.ndarray, most: float) -> np.ndarray:
    return np.ascontiguousarray(draws[:, :: max(math.ceil(draws[..., 0].size / most), 1)])


def _chunks_of(model: Model, draws: np.ndarray, rows: Data) -> Callable[[], Iterable[Chunk]]:
    if len(rows) * draws[..., 0].size * model.network.n_outputs > MOST_VALUES:
        return partial(model.chunks, draws, rows)
    return list(model.chunks(draws, rows)).copy
