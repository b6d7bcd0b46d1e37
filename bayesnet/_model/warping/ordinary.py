"""Finding the few values of y that are too far out to belong to any tail.

A warp would learn them faithfully, as a small chance of a huge y, and that would swamp every mean.
"""

from typing import Any

import numpy as np

from ..._memory import chunks
from ..strays import TAIL_VALUES, gap_for_tail, lie_beyond_a_gap
from .tally import Tally

# More rows than this are a group, which is modelled as it is.
_MOST_STRAYS = 7


def ordinary_range(
    y: np.ndarray, weights: np.ndarray, inputs: np.ndarray, is_category: Any
) -> np.ndarray:
    """The least and the greatest y that are not strays. `inputs` has a column for each cell."""
    tally = Tally.of(y, weights)
    ends = np.array([y[weights > 0].min(), y[weights > 0].max()])
    for end, side in enumerate((-1, 1)):
        outward = tally.only(np.arange(len(tally.values))[::side])
        if (last := _last_ordinary(outward, side)) is not None:
            is_beyond = (side * y > side * last) & (weights > 0)
            if not _are_marked(inputs, is_category, is_beyond, weights):
                ends[end] = last
    return ends


def _last_ordinary(outward: Tally, side: int) -> float | None:
    """Each distinct value counts once in the distances, so that ties do not hide their spread."""
    halves = side * outward.values / 2
    if len(halves) < 3:
        return None
    median = halves[(len(halves) - 1) // 2]
    n_beyond = np.cumsum(outward.repeats[::-1])[::-1] - outward.repeats
    is_few = (n_beyond <= _MOST_STRAYS) & (n_beyond <= outward.repeats.sum() / 10)
    for index in np.flatnonzero(is_few[:-1] & (halves[:-1] >= median)):
        # With few values, the median is no guide, and distances are from the other end.
        origin = median if index >= TAIL_VALUES else halves[0]
        distances = halves[max(index - TAIL_VALUES, 0) : index + 2] - origin
        if len(distances := distances[distances > 0]) < 2:
            continue
        if lie_beyond_a_gap(distances, gap_for_tail(distances[:-1]))[-1]:
            return float(outward.values[index])
    return None


def _are_marked(
    inputs: np.ndarray, is_category: Any, chosen: np.ndarray, weights: np.ndarray
) -> bool:
    """Whether some input singles out the chosen rows, so that the network can learn them."""
    own, others = np.asarray(inputs[chosen], float), weights * ~chosen
    is_lone = len(np.unique(own, axis=0)) == 1
    is_category = np.broadcast_to(is_category, inputs.shape[1])
    for cell in np.flatnonzero(is_category & (np.ptp(own, axis=0) == 0) & (not is_lone)):
        if others @ (inputs[:, cell] == own[0, cell]) <= weights[chosen].sum() / 2:
            return True
    for side in (-1, 1):
        least, n_as_far = (side * own).min(axis=0), np.zeros(inputs.shape[1])
        low, high = np.full((2, inputs.shape[1]), [[np.inf], [-np.inf]])
        for rows in chunks(*inputs.shape):
            block = side * np.asarray(inputs[rows], float)[others[rows] > 0]
            n_as_far += others[rows][others[rows] > 0] @ (block >= least)
            low = np.minimum(low, block.min(axis=0, initial=np.inf))
            high = np.maximum(high, block.max(axis=0, initial=-np.inf))
        # Any one row is the furthest out in some column, by chance, so it must be far out.
        is_far = (high > low) & (least - high > high - low)
        if (is_far if is_lone else n_as_far <= weights[chosen].sum() / 2)[~is_category].any():
            return True
    return False
