"""The points of warm-up at which chains stop, and choose new coordinates together."""

from dataclasses import replace

import numpy as np

from .._model.shear import Shear
from ..samplers._base import Context, Sampler
from ..samplers._chain import Chain
from .run import Run, Sampling

_NEWTON_STEPS = 3


def meet(sampling: Sampling, run: Run) -> Run:
    """`sampling.target` is in the run's coordinates."""
    shear, positions = sampling.target.fit_shear([chain.position for chain in run.chains])
    sampling = replace(sampling, target=sampling.target.in_coordinates(shear))
    for chain, position in zip(run.chains, positions, strict=True):
        context = sampling.context()
        sampling.sampler._move_to(position, chain, context)
        if run.shear is None:
            _descend(sampling.sampler, shear, chain, context)
        chain.n_gradients += context.density.n_gradients
        chain.memory.pop("window", None)
    squares = [chain.memory.pop("gradient_squares", None) for chain in run.chains]
    pooled = None if squares[0] is None else np.mean([each["mean"] for each in squares], axis=0)
    scales = None if pooled is None else sampling.target.scales(pooled)
    sampling.sampler._regroup(run.chains, sampling.trajectories, scales)
    return replace(run, shear=shear)


def _descend(sampler: Sampler, shear: Shear, chain: Chain, context: Context) -> None:
    """Newton's method on the sheared coordinates, whose curvature is about one.

    A random start is hundreds of deviations from their mode, and would heat the whole network.
    """
    for _ in range(_NEWTON_STEPS):
        before = chain.point
        gradient = context.density(chain.position)[1]
        sampler._move_to(shear.moved(chain.position, shear.along(gradient)), chain, context)
        if not chain.log_density > before[2]:
            chain.point = before
            return
