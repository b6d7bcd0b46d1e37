"""What "auto" makes of a table's size: the sampler, the network's width, its bins and the effort.

These rules read sizes, and never the clock, so a seeded fit is the same on a busy machine.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fitted.plan import MOST_GRADIENTS, Plan, Sizes, takes_minibatches
from .._model.features import USUAL_BINS, Bins
from .._options import is_auto, resolve
from ..priors._applying import is_smooth
from ..samplers import NUTS, AdamLangevin, Sampler
from ..samplers._adam import MOST_EXACT_ROWS
from ..samplers._names import NAMED
from .architecture import Architecture
from .arguments import Arguments
from .tasks import Task

_MOST_ROW_GRADIENTS = 105e6  # in a chain, at twenty columns
USUAL_WIDTHS = (24, 12)
# By the rows that they are for. With the skip path and the noise, each fills whole vectors.
_WIDTHS = {0: (30, 16), 50_000: (46, 24), 250_000: (62, 32)}
_WIDTHS_BY_CLASSES = {0: (0, 0), 6: (62, 32), 16: (126, 64)}  # whichever is wider
_MOST_FOR_TARGETS = 64
_BATCH_SIZES = {0: 512, 150_000: 1024}


def plan_fit(arguments: Arguments, task: Task, n_cells: int) -> Plan:
    n_rows = int(np.count_nonzero(task.is_counted))
    sampler = _choose_sampler(arguments, n_rows)
    # An exact sampler keeps the small network, which is what it can afford.
    sizes = Sizes(USUAL_WIDTHS, USUAL_BINS)
    if takes_minibatches(sampler):
        sizes = _minibatch_sizes(n_rows, task.n_classes)
        if not sampler.get_params()["batch_size"]:
            sampler.set_params(batch_size=_by_size(_BATCH_SIZES, n_rows))
    sizes = sizes._replace(hidden_layers=_for_targets(sizes.hidden_layers, len(task.responses)))
    if not is_auto(arguments.hidden_layer_sizes):
        sizes = sizes._replace(hidden_layers=arguments.hidden_layer_sizes)
    return Plan(
        sampler=sampler,
        metric=arguments.metric,
        n_chains=int(arguments.n_chains),
        most_gradients=_most_gradients(n_rows, n_cells),
        shortens_trajectories=is_auto(arguments.sampler) and n_rows <= MOST_EXACT_ROWS,
        sizes=sizes,
    )


def _choose_sampler(arguments: Arguments, n_rows: int) -> Sampler:
    """The copy keeps the fit from changing with the user's object."""
    if not is_auto(arguments.sampler):
        return replace(resolve("sampler", arguments.sampler, NAMED, Sampler))
    return AdamLangevin() if n_rows > MOST_EXACT_ROWS and _suits_minibatches(arguments) else NUTS()


def _suits_minibatches(arguments: Arguments) -> bool:
    """A linear model's posterior is quick to sample exactly."""
    is_native = arguments.backend != "torch" and str(arguments.device) == "cpu"
    is_built_in = arguments.network is None and Architecture.of(arguments).is_deep
    return is_native and is_built_in and arguments.metric == "diag" and is_smooth(arguments.prior)


def _by_size(choices: dict[int, Any], size: int) -> Any:
    return choices[max(least for least in choices if least <= size)]


def _minibatch_sizes(n_rows: int, n_classes: int) -> Sizes:
    widths = max(_by_size(_WIDTHS, n_rows), _by_size(_WIDTHS_BY_CLASSES, n_classes))
    growth = max(n_rows / MOST_EXACT_ROWS, 1) ** 0.2
    return Sizes(widths, Bins(min(round(40 * growth), 64), round(USUAL_BINS.in_all * 1.2 * growth)))


def _for_targets(widths: tuple[int, ...], n_targets: int) -> tuple[int, ...]:
    """A last hidden layer that is narrow beside the targets mixes slowly."""
    if n_targets == 1:
        return widths
    return tuple(
        max(width, USUAL_WIDTHS[0], min(2 * n_targets, _MOST_FOR_TARGETS)) for width in widths
    )


def _most_gradients(n_rows: int, n_cells: int) -> float:
    """For each chain. It bounds the time of a fit where NUTS would go on for minutes."""
    # A row's cost is that of its cells and of six more. Wider tables may take their time.
    affordable = _MOST_ROW_GRADIENTS / n_rows * (20 + 6) / (min(n_cells, 20) + 6)
    return min(affordable, MOST_GRADIENTS)
