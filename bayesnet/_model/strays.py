"""Strays: a few values that lie beyond a wide gap, in a column or in y."""

import numpy as np

# A value is a stray if it is this many times further from the median than the one before it.
WIDE_GAP = 30
# Where the tail is known to be light, a gap as narrow as this will do.
_NARROW_GAP = 4
# In a power-law tail, the largest value passes for a stray with a chance of exp(-_SURPRISE).
_SURPRISE = 10
TAIL_VALUES = 20  # that a tail's weight is estimated from


def lie_beyond_a_gap(distances: np.ndarray, ratio: float = WIDE_GAP) -> np.ndarray:
    """For each of these rising distances but the first, whether such a gap comes before it."""
    return (distances[:-1] > 0) & (distances[1:] / ratio > distances[:-1])


def gap_for_tail(distances: np.ndarray) -> float:
    """The ratio that makes a stray after a tail with these rising, positive distances."""
    logs = np.log(distances[(len(distances) + 1) // 2 - 1 :])
    tail_index = np.mean(logs[1:] - logs[0]) if len(logs) > 2 else np.inf  # Hill's (1975)
    return float(np.exp(np.clip(_SURPRISE * tail_index, *np.log([_NARROW_GAP, WIDE_GAP]))))
