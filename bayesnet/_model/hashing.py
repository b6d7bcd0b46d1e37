"""Numbers that look random, and depend on nothing but their keys."""

import numpy as np


def mixed(keys: np.ndarray) -> np.ndarray:
    """SplitMix64 (Steele, Lea and Flood 2014): unrelated bits for related keys."""
    keys = (keys + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def as_shares(bits: np.ndarray) -> np.ndarray:
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def keys_of(values: np.ndarray) -> np.ndarray:
    """64 bits for each row of a matrix, which are the same only for rows that are."""
    keys = np.zeros(len(values), np.uint64)
    for column in values.T:
        keys = mixed(keys ^ (column.astype(float) + 0.0).view(np.uint64))  # Minus zero is zero.
    return keys
