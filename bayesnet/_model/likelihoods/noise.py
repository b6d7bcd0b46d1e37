"""What the likelihoods with a noise scale share."""

import math

import numpy as np

from ..chunk import Chunk

# The median of the prior on the noise scale, relative to the deviation of y.
TYPICAL_NOISE = 0.5
NOISE_SPREAD = 2.0  # the deviation of that prior's logarithm
# Varying noise is at least this share of the spread of y. A network can fit the rows of some small
# region exactly, and the noise there would shrink until no step was short enough.
LEAST_VARYING_NOISE = 0.02
_COARSEST_RESOLUTION = 2.5  # times the spread of y


def noise_floor(values: np.ndarray, repeats: np.ndarray, spread: float, varies: bool) -> float:
    """The least noise that cannot collapse onto recurring values, where a density has no bound.

    `values` are distinct and in order. `repeats` is the rows that hold each, or zero if it has a
    probability of its own. At a resolution of r, a scale of r / sqrt(2 pi) keeps r times the
    density below one.
    """
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(np.minimum(gaps[:-1], gaps[1:]), _COARSEST_RESOLUTION * spread)
    resolution = float((np.maximum(repeats - 1, 0) * nearest).sum() / max(repeats.sum(), 1))
    return max(resolution / math.sqrt(2 * math.pi), LEAST_VARYING_NOISE * spread * varies)


def typical_row(parameters: dict[str, np.ndarray]) -> Chunk:
    """The features are centred, so its outputs are zero."""
    zeros = np.zeros_like(parameters["noise_scale"])
    return Chunk(slice(None), {"location": zeros, "log_scale": zeros}, parameters)


def with_noise_at_most(chunk: Chunk, largest: np.ndarray) -> Chunk:
    """`largest` is each draw's bound on the output that the noise follows."""
    log_scale = chunk.outputs["log_scale"]
    return chunk.with_outputs(log_scale=np.minimum(log_scale, largest.astype(log_scale.dtype)))
