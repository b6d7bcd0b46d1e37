"""The last step of a fit: its head calibrates and checks itself, on rows that are left out."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from .._fitted.posterior import PosteriorFit
from .._model.chunk import Chunk
from .._model.criticism.check import Check
from .._model.criticism.left_out import LeftOut, importance_shares
from .._model.data import Data, evenly_spaced
from .._model.model import Model
from .._model.repeats import Repeats
from .architecture import Architecture
from .arguments import Arguments
from .repetition import Evidence

# With fewer draws, or chains that disagree more after a shorter warm-up, a misfit may only be the
# run's own fault.
_FEWEST_DRAWS, _LARGEST_RHAT, _ENOUGH_WARMUP = 100, 1.5, 50
_FEWEST_ROWS, _MOST_ROWS = 200, 2000
_MOST_KEPT_OUTPUTS = 4_000_000  # More are computed again for each pass.


def criticize(
    arguments: Arguments, fit: PosteriorFit, data: Data, discounts: np.ndarray, evidence: Evidence
) -> PosteriorFit:
    model, encoder = fit.setup.model, fit.setup.encoder
    wanted = arguments.calibrate
    calibrates = Architecture.of(arguments).is_tabular if wanted == "auto" else wanted
    with np.errstate(all="ignore"):  # A run that has gone wrong is reported as such.
        left_out = leave_out(model, fit.run.draws, data, evidence.repeats, discounts)
        if evidence.problems and not left_out.is_exact:
            left_out = replace(left_out, is_optimistic=True)
        if calibrates:
            fit = replace(fit, calibration=model.likelihood.calibrate(left_out))
        names = np.take(encoder.column_names, encoder.cell_columns).tolist()
        found = fit.predictor.likelihood.check(left_out, names)
    problems = [*evidence.problems, *model.likelihood.problems()]
    if _can_tell(fit, left_out):
        problems += found.problems
    return replace(fit, check=Check(found.figures, problems))


def _can_tell(fit: PosteriorFit, left_out: LeftOut) -> bool:
    has_settled = fit.run.n_warmup >= _ENOUGH_WARMUP or fit.health.high_rhat <= _LARGEST_RHAT
    return has_settled and (fit.run.draws[..., 0].size >= _FEWEST_DRAWS or left_out.is_exact)


def leave_out(
    model: Model, draws: np.ndarray, data: Data, repeats: Repeats, discounts: np.ndarray
) -> LeftOut:
    """Rows that were repeated on purpose are left out together, as they vouch for each other.

    `discounts` is the share of each row's weight that the fit gave it. If some rows got none,
    only those are used.
    """
    likelihood, counts = model.likelihood, data.response.count
    if (n_draws := draws[..., 0].size) > likelihood.judged_draws:
        draws = np.ascontiguousarray(draws[:, :: -(-n_draws // int(likelihood.judged_draws))])
        n_draws = draws[..., 0].size
    if is_exact := not discounts.all():
        counts = counts * (discounts == 0)
    taken = np.where(repeats.beyond_chance() | (counts % 1).any(), counts, 1)
    most = int(np.clip(likelihood.judged_values // n_draws, _FEWEST_ROWS, _MOST_ROWS))
    chosen = _whole_units(units := repeats.units(), counts, most)
    rows, counts, taken = data.take(chosen), counts[chosen], taken[chosen]
    units = np.unique(units[chosen], return_inverse=True)[1]
    chunks, ratios = _chunks_of(model, draws, rows), np.zeros((units.max() + 1, n_draws))
    if not is_exact:
        (targets,), powers = model.targets(rows), taken * discounts[chosen]
        for chunk in chunks():
            logs = likelihood.log_density(chunk, targets[chunk.rows]).T * powers[chunk.rows, None]
            for unit, removed in zip(units[chunk.rows], logs, strict=True):
                ratios[unit] -= removed
    worth = counts * counts.sum() / (counts @ np.bincount(units, taken)[units])
    return LeftOut(rows, chunks, importance_shares(ratios)[units], worth, is_exact)


def _chunks_of(model: Model, draws: np.ndarray, rows: Data) -> Callable[[], Iterable[Chunk]]:
    if len(rows) * draws[..., 0].size * model.network.n_outputs > _MOST_KEPT_OUTPUTS:
        return partial(model.chunks, draws, rows)
    return list(model.chunks(draws, rows)).copy


def _whole_units(units: np.ndarray, counts: np.ndarray, most: int) -> np.ndarray:
    """About `most` of the rows that carry weight, from evenly spaced units."""
    sizes = np.bincount(units, counts > 0)
    count = max(round(most / sizes[sizes > 0].mean()), 1)
    is_chosen = np.isin(units, evenly_spaced(sizes, count)) & (counts > 0)
    return evenly_spaced(is_chosen, 2 * most)
