"""The learned likelihood's terms in torch. csrc/kernels/warped.hpp is their twin."""

import math

import numpy as np
import torch

from .pieces import Pieces
from .warped import Noise


def log_terms(
    pieces: Pieces,
    levels: torch.Tensor,
    rises: torch.Tensor,
    locations: torch.Tensor,
    noise: Noise,
    places: np.ndarray,
) -> torch.Tensor:
    """Of (rows, 2) places, under one draw. Densities are per unit of place."""
    terms, is_point = torch.zeros_like(locations), places[:, 0] == places[:, 1]
    variances = noise.variance[0].expand(len(places))
    chance, shock_mean, shock_variance = (each[0] for each in noise[1:])
    for rows, n_ends in ((np.flatnonzero(is_point), 1), (np.flatnonzero(~is_point), 2)):
        residuals = [
            levels[piece] + levels.new_tensor(share) * rises[piece] - locations[rows]
            for piece, share in zip(*pieces.split(places[rows, :n_ends].T), strict=True)
        ]
        core = _log_mass(residuals, variances[rows]) + torch.log1p(-chance)
        residuals = [each - shock_mean for each in residuals]
        shocked = _log_mass(residuals, variances[rows] + shock_variance) + chance.log()
        terms[rows] = torch.logaddexp(core, shocked)
    return terms + rises.log()[pieces.split(places[:, 0])[0]] * levels.new_tensor(is_point * 1.0)


def normal_terms(
    locations: torch.Tensor, variances: torch.Tensor, ends: torch.Tensor
) -> torch.Tensor:
    """Of (rows, 2) ends, with no warp and no shock. csrc/kernels/censored.hpp is its twin."""
    terms, is_point = torch.zeros_like(locations), ends[:, 0] == ends[:, 1]
    for rows, n_ends in ((is_point, 1), (~is_point, 2)):
        terms[rows] = _log_mass(list(ends[rows, :n_ends].T - locations[rows]), variances[rows])
    return terms


def _log_mass(residuals: list[torch.Tensor], variance: torch.Tensor) -> torch.Tensor:
    """A normal log density at one residual, or the log probability between two."""
    if len(residuals) == 1:
        return -0.5 * (residuals[0] ** 2 / variance + torch.log(2 * math.pi * variance))
    lower, upper = (each / variance.sqrt() for each in residuals)
    # Mirrored if need be, the interval leans to the left, where small probabilities are precise.
    near = torch.minimum(upper, -lower)
    far = torch.maximum(torch.minimum(lower, -upper), near.clip(None, 0) - 12)
    whole = torch.special.log_ndtr(near)
    return whole + torch.log((-torch.expm1(torch.special.log_ndtr(far) - whole)).clip(1e-20))
