"""The directions in which inputs vary together."""

from dataclasses import replace

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._memory import MOST_VALUES
from .data import Data

_MOST_AXES = 32
# Relative to the mean variance of an input. Weaker axes would add parameters and little else.
_SMALLEST_VARIANCE = 0.3


def shared_directions(data: Data) -> np.ndarray:
    """The principal axes that stand out from noise, as (inputs, axes). y is never read.

    Each is as long as the fourth root of its variance. Independent inputs have none. Columns
    with very many categories take no part.
    """
    is_narrow = ~data.coding.is_wide
    if not is_narrow.any():
        return np.empty((data.coding.n_inputs, 0), np.float32)
    narrow = replace(data, values=data.values[:, is_narrow], coding=data.coding.only(is_narrow))
    if len(data) > max(MOST_VALUES // narrow.coding.n_inputs, 100):
        narrow = narrow.take(narrow.sample(1000))
    axes = _leading_axes(narrow)
    directions = np.zeros((data.coding.n_inputs, axes.shape[1]), np.float32)
    directions[is_narrow.repeat(data.coding.widths)] = axes
    return directions


def _leading_axes(data: Data) -> np.ndarray:
    share = data.row_weights / data.row_weights.sum()
    inputs = data.inputs()
    inputs = (inputs - share @ inputs) * np.sqrt(share)[:, None]
    variances = np.einsum("ri,ri->i", inputs, inputs)
    n_varying = np.count_nonzero(variances > 1e-12 * variances.max())
    if n_varying < 2:
        return np.empty((len(variances), 0), np.float32)
    n_axes = min(_MOST_AXES, *inputs.shape)
    _, deviations, axes = randomized_svd(inputs, n_axes, n_iter=4, random_state=0)
    strengths, rank = deviations**2 * n_varying / variances.sum(), np.arange(n_axes)
    # If the axes from one on were mere noise, it would not pass Marchenko and Pastur's edge.
    n_left = np.maximum(n_varying - rank, 1)
    noise = (n_varying - np.cumsum(strengths) + strengths) / n_left
    edge = 1.05 * noise * (1 + np.sqrt(n_left / data.row_weights.sum())) ** 2
    kept = np.logical_and.accumulate(strengths > np.maximum(edge, _SMALLEST_VARIANCE))
    axes = axes[kept] * strengths[kept, None] ** 0.25
    # A fixed sign and a coarse grid keep the rounding of one BLAS or another out of the posterior.
    axes *= np.sign(axes @ np.linspace(1, 2, len(variances)) ** np.pi)[:, None]
    return (np.round(axes.T * 256) / 256 + 0).astype(np.float32)
