"""Noticing predicted means that the fit is very unsure of, beyond the range of a column.

A skewed y grows as the exponential of the network's output. A value that is ordinary for a skewed
column can then carry the mean far off. Intervals show that doubt, but a bare prediction does not.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._model.data import Data, measure
from .._model.likelihoods.quantities import Quantities
from .._tables.ranges import distances_beyond
from .predictor import Predictor
from .setup import Setup

# In standard deviations of y. Nearly all the training values lie within this many of their mean,
# so a prediction with more doubt says less than they do.
_MOST_DOUBT = 3
_MOST_EXAMINED = 100  # rows, which bounds the cost


def moments_of_targets(setup: Setup, data: Data) -> np.ndarray | None:
    """As (2, targets): each quantity's mean and deviation, or NaN if it is censored or constant."""
    # A fit that an earlier release began has no ranges to tell what lies beyond.
    if not isinstance(setup.model.likelihoods[0], Quantities) or setup.encoder.ranges is None:
        return None
    moments = np.full((2, len(data.responses)), np.nan)
    for index, response in enumerate(data.responses):
        if response.is_censored:
            continue
        mean, deviation, is_constant = measure(response.y[:, None] * 1.0, response.row_weights)
        if not is_constant[0]:
            moments[:, index] = mean[0], deviation[0]
    return moments


def warn_if_unsure(
    predictor: Predictor, moments: np.ndarray, table: Any, means: np.ndarray
) -> None:
    """`means` are the table's predictions. Only those that are extreme for y are examined."""
    (centers, deviations), encoder = moments, predictor.encoder
    means = means.reshape(len(means), -1)
    with np.errstate(all="ignore"):
        extremity = np.fmax.reduce(np.abs(means - centers) / deviations, axis=1)
    rows = np.flatnonzero(extremity > _MOST_DOUBT)
    if not len(rows):
        return
    rows = rows[np.argsort(-extremity[rows], kind="stable")[:_MOST_EXAMINED]]
    chosen = table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]
    block = np.vstack([each for _, each in encoder.blocks(chosen)])
    distances = distances_beyond(block, encoder.number_ranges)
    is_beyond = distances.max(axis=1) > 1  # Less than the range itself is modest extrapolation.
    if encoder.are_far(block).any() or not is_beyond.any():  # Far values have their own warning.
        return
    rows, block, distances = rows[is_beyond], block[is_beyond], distances[is_beyond]
    doubts = predictor.predict_block(block, lambda own, chunk: own.means(chunk).std(axis=1))
    shares = np.nan_to_num(doubts.reshape(len(rows), -1) / deviations)
    worst, target = np.unravel_index(shares.argmax(), shares.shape)
    if shares[worst, target] > _MOST_DOUBT:
        cell = int(distances[worst].argmax())
        warnings.warn(
            "Some predictions beyond the range of the training data are guesses. In row "
            f"{rows[worst]}, {encoder.describe_value(cell, block[worst, cell])}. Its mean "
            f"of {means[rows[worst], target]:.3g} is in doubt by {shares[worst, target]:.0f} "
            "standard deviations of y. Use predict_interval for such rows. If the column is "
            "skewed, fit on its logarithm.",
            UserWarning,
            stacklevel=3,
        )
