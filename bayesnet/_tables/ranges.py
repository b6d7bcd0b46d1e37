"""Noticing values that lie far outside those of the training rows."""

import warnings

import numpy as np

from .._model.bulk import sample_rows
from .._model.data import extremes

# A value is far if it lies beyond the last training value by this many times that one's distance
# from the median. So a long tail gets much room, and the side on which a column is bounded little.
_FAR = 10
# If fewer rows than this differ from the median, they say little of the range, and get more room.
_ENOUGH_ROWS = 30


def ranges_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As (4, columns): the least and greatest value, and the limits beyond which a value is far.

    NaN and rows without weight are ignored. All are rounded, so that they point to no row.
    """
    low, high = extremes(values, weights)
    sample = np.sort(values[sample_rows(weights, values.shape[1])], axis=0)  # NaN goes last.
    middles = np.count_nonzero(~np.isnan(sample), axis=0) // 2
    medians = sample[middles, np.arange(len(middles))]
    medians = np.where(np.isnan(medians), low, medians)
    n_others = np.count_nonzero((sample < medians) | (sample > medians), axis=0)
    room = _ENOUGH_ROWS / n_others.clip(1, _ENOUGH_ROWS)
    with np.errstate(all="ignore"):
        # Either side gets at least the whole range.
        reaches = np.maximum(_FAR * np.array([medians - low, high - medians]), high - low)
        below, above = room * reaches
        unit = 10 ** (np.floor(np.log10(high - low)) - 2)
        return np.round(np.array([low, high, low - below, high + above]) / unit) * unit


def distances_beyond(block: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """How far each value lies outside its column's range, as a share of that; zero for a gap."""
    low, high = ranges[:2]
    with np.errstate(all="ignore"):
        return np.fmax(np.maximum(low - block, block - high) / (high - low), 0)


def warn_of_far_values(findings: list[str]) -> None:
    listed = "; ".join(findings[:5])
    if len(findings) > 5:
        listed += f"; and so in {len(findings) - 5} more columns"
    warnings.warn(
        f"Some values lie far outside the training data, so their rows' predictions are guesses: "
        f"{listed}. Check the units, and replace a code such as -999 with NaN.",
        UserWarning,
        stacklevel=6,
    )
