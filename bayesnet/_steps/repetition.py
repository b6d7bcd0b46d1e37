"""What repeated rows are worth: measurements that share their noise, copies, and large weights."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._fitted.setup import Setup
from .._model.data import Data, evenly_spaced, repeats_of
from .._model.repeats import Repeats
from .._model.warping.tally import normal_scores
from .arguments import Arguments
from .tasks import Task, chooses_likelihood

_LEAST_SHARE = 0.2  # of the rows, that repeats must make up to matter
_FEWEST_GROUPS, _MOST_GROUPS, _MOST_CELLS = 15, 300, 50
_LEAST_CORRELATION = 0.02  # Less is taken as none.
# Copies are named if they are this many times likelier than chance. Columns of a few levels that go
# together make many, so there it takes more.
_COPIES_BEYOND_CHANCE, _COPIES_OF_LEVELS, _MOST_LEVELS = 30, 3000, 16
_LARGE_WEIGHT = 5  # on average
_HELD_SHARE, _MOST_HELD, _FEWEST_OF_A_CLASS = 0.05, 2000, 20


@dataclass(frozen=True)
class Evidence:
    repeats: Repeats
    problems: list[str]  # that the model cannot allow for


def weigh(arguments: Arguments, task: Task, setup: Setup, data: Data) -> tuple[Setup, Evidence]:
    """Settle what each row counts for. A likelihood that was named takes them as they are given."""
    likelihood = setup.model.likelihood
    repeats = Repeats.of(data)
    problems = [_overstated_evidence(data, repeats, likelihood.of_rates)]
    correlation = _shared_noise(data, repeats) if task.is_regression else 0.0
    if correlation and not chooses_likelihood(arguments):
        problems.append(_unmodelled_repeats(correlation, repeats))
        correlation = 0.0
    held_out = _rows_to_hold_out(task, data, repeats) if setup.plan.is_minibatch else None
    setup = replace(setup, correlation=correlation, held_out=held_out)
    return setup, Evidence(repeats, [problem for problem in problems if problem])


def _shared_noise(data: Data, repeats: Repeats) -> float:
    """The correlation of y's noise among rows with the same inputs, if they are not so by chance.

    A network would thread such groups, and take what is left for all of the noise. So this asks a
    smoother model: it is the posterior mean under Gaussian processes fitted to the groups' means.
    """
    counts = repeats_of(data.row_weights)
    is_repeat = repeats.beyond_chance()
    if np.average(is_repeat, weights=counts) < _LEAST_SHARE:
        return 0.0
    sizes = np.bincount(repeats.groups, counts)
    n_groups = np.count_nonzero(sizes)
    # A column that names the groups gives each its own effect already.
    if n_groups < _FEWEST_GROUPS or data.coding.counts.max() >= n_groups / 2:
        return 0.0
    ranks = np.unique(data.response.y, return_inverse=True)[1]
    scores = normal_scores(np.bincount(ranks, counts))[ranks]
    means = np.bincount(repeats.groups, counts * scores) / np.maximum(sizes, 1)
    deviations = scores - means[repeats.groups]
    if np.average(is_repeat & (np.abs(deviations) > 1e-9), weights=counts) < _LEAST_SHARE / 2:
        return 0.0  # They are copies, which mean what weights mean.
    within = counts @ deviations**2 / (counts.sum() - n_groups)
    chosen = evenly_spaced(sizes, _MOST_GROUPS)
    cells = data.cells(np.unique(repeats.groups, return_index=True)[1][chosen]).values
    between = within * np.geomspace(1e-3, 1e3, 37)
    noise = between + within * np.mean(1 / sizes[chosen])
    kernels = _kernels(cells, data.coding.counts > 0, means[chosen])
    evidence = special.logsumexp([_log_evidence(k, means[chosen], noise) for k in kernels], axis=0)
    correlation = float(special.softmax(evidence) @ (between / (between + within)))
    return round(correlation, 2) if correlation >= _LEAST_CORRELATION else 0.0


def _kernels(cells: np.ndarray, is_category: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Smooth functions of all the cells together, and sums of functions of one."""
    leading = np.argsort(-np.abs((y - y.mean()) @ cells) * ~is_category - 1e9 * is_category)
    values = [cells[:, i] / (1 if is_category[i] else cells[:, i].std() or 1) for i in leading]
    squares = np.array(
        [
            2.0 * (each != each[:, None]) if is_category[i] else (each - each[:, None]) ** 2
            for i, each in zip(leading[:_MOST_CELLS], values, strict=False)
        ]
    )
    joint = [np.exp(-squares.mean(axis=0) / (2 * length**2)) for length in (1, 2, 5)]
    additive = [np.exp(-squares / (2 * length**2)).mean(axis=0) for length in (1, 2)]
    return [*joint, *additive, (joint[0] + 4 * additive[0]) / 5]


def _log_evidence(kernel: np.ndarray, y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each noise variance, averaged over the size of the function."""
    values, vectors = np.linalg.eigh(kernel)
    variances = np.geomspace(0.01, 100, 13)[:, None, None] * values.clip(0) + noise[:, None]
    terms = (y @ vectors) ** 2 / variances + np.log(variances)
    return special.logsumexp(-0.5 * terms.sum(axis=2), axis=0)


def _overstated_evidence(data: Data, repeats: Repeats, of_rates: bool) -> str:
    """If copies or weights count the same observation many times, say so, with the cure."""
    is_counted = data.row_weights > 0
    mean_weight = data.row_weights[is_counted].mean()
    if mean_weight >= _LARGE_WEIGHT and not of_rates:
        if _share_of_copies(data, data.row_weights) < 0.5:
            return ""
        return (
            f"sample_weight averages {mean_weight:,.3g}, so these {is_counted.sum():,} rows count "
            f"as {data.row_weights.sum():,.0f} observations, and the fit is surer than they can "
            "make it; unless each row really was observed that often, divide the weights by their "
            "mean"
        )
    if repeats.groups.max() + 1 > (1 - _LEAST_SHARE) * len(data):
        return ""
    if (share := _share_of_copies(data, is_counted * 1.0)) < _LEAST_SHARE:
        return ""
    return (
        f"{share:.0%} of the rows are exact copies of others, far more than chance would give, and "
        "each counts as fresh evidence, so the fit is too sure of new rows; unless they are "
        "separate observations, drop the duplicates"
    )


def _share_of_copies(data: Data, weights: np.ndarray) -> float:
    copies, rows = Repeats.of(data, with_y=True, weights=weights), data.spaced_rows(2000)
    columns = [data.response.y[rows], *data.values[rows].T[data.coding.counts == 0]]
    has_levels = max(len(pd.unique(column)) for column in columns) <= _MOST_LEVELS
    is_copy = copies.beyond_chance(_COPIES_OF_LEVELS if has_levels else _COPIES_BEYOND_CHANCE)
    surplus = is_copy * (1 - 1 / np.maximum(copies.sizes, 1))
    if (share := float(np.average(surplus, weights=weights))) < _LEAST_SHARE:
        return share
    if _twins_disagree(data, copies, weights):
        return 0.0
    # Columns that go together repeat their common values by chance, but not their rare ones.
    first = np.unique(copies.groups, return_index=True)[1]
    chances = Repeats.of(data.take(first), True, 2.0 * (weights[first] > 0)).by_chance
    is_rare = chances <= np.median(chances[weights[first] > 0]) * (1 + 1e-9)
    among_rare = np.average(surplus, weights=weights * is_rare[copies.groups])
    return share if among_rare >= _LEAST_SHARE else 0.0


def _twins_disagree(data: Data, copies: Repeats, weights: np.ndarray) -> bool:
    """Copies have one y. Rows that only happen to be alike agree little more than any two do."""
    shares = np.bincount(pd.factorize(data.response.y)[0], weights) / weights.sum()
    if len(shares) > _MOST_LEVELS:  # So many values do not agree by chance.
        return False
    n_twins, by_chance = Repeats.of(data, weights=weights).sizes - 1, shares @ shares
    agreement = (copies.sizes - 1) / np.where(n_twins > 0, n_twins, 1)
    return bool(np.average(agreement, weights=weights * (n_twins > 0)) < (1 + by_chance) / 2)


def _unmodelled_repeats(correlation: float, repeats: Repeats) -> str:
    """What to say if repeated measurements share much of their noise, and the model ignores it."""
    if np.median(repeats.discounts(correlation)) > 0.6:
        return ""
    return (
        f"rows with the same inputs share about {correlation:.0%} of their noise, but count as "
        "independent, so intervals for new rows are too narrow; add a column of categories that "
        "names each group, or use the default model, which allows for it"
    )


def _rows_to_hold_out(task: Task, data: Data, repeats: Repeats) -> np.ndarray:
    """Rows that were repeated on purpose stay together, and a rare class stays in the fit."""
    is_open = data.row_weights > 0
    if task.n_classes:
        labels = data.response.y.astype(int)
        is_open &= np.bincount(labels, is_open)[labels] >= _FEWEST_OF_A_CLASS
    units = repeats.units()
    lots = np.random.RandomState(1).random_sample(units.max() + 1)[units]
    return np.flatnonzero(is_open & (lots < min(_HELD_SHARE, _MOST_HELD / max(is_open.sum(), 1))))
