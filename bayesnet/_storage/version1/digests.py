"""The digests by which version 1 knew a prior and named a checkpoint. They must not change."""

import hashlib
import json
from typing import Any

import numpy as np

from ..._fitted.setup import Setup
from ..._model.layout import Layout
from ..._model.model import Network
from ..._model.perceptron import Perceptron
from ..._model.torch_prior import onto_support


def prior_digest(layout: Layout) -> str:
    parts: list[Any] = [
        (factor.family, float(factor.first), float(factor.second), factor.held)
        for factor in layout.hyperparameters
    ]
    for block in layout.blocks:
        parts += [float(block.scale), block.centered, block.links, block.groups.tolist()]
        torch_prior = block.torch_prior
        parts += [
            block.directions.tolist(),
            torch_prior and _three_densities(torch_prior.distribution),
        ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _three_densities(distribution: Any) -> list[float]:
    import torch

    points = onto_support(distribution)(torch.tensor([-1.0, 0.1, 2.0]))
    return [round(value, 3) for value in distribution.log_prob(points).flatten().tolist()]


def _network(network: Network) -> Any:
    if isinstance(network, Perceptron):
        return {
            "widths": network.widths,
            "activation": network.activation,
            "fit_intercept": network.fit_intercept,
        }
    from ..._model.module import fixed_state

    digest = hashlib.sha256(repr(network.module).encode())
    for value in fixed_state(network.module).values():
        digest.update(value.tobytes())
    return digest.hexdigest()


def checkpoint_name(
    setup: Setup, table_digest: str, schedule: list[Any], degrees_of_freedom: float
) -> str:
    """`schedule` is the seed, n_warmup, n_draws, and the draws already held."""
    model, likelihood = setup.model, setup.model.likelihood
    parts = [
        table_digest,
        setup.given.targets_digest,
        _network(model.network),
        {
            "name": likelihood.name,
            # The argument was recorded for the Gaussian too, which ignores it.
            "degrees_of_freedom": float(degrees_of_freedom)
            if likelihood.measure == "densities"
            else 4.0,
            "log_noise": likelihood.log_noise,
            "learns_noise": likelihood.learns_noise,
        },
        prior_digest(model.layout),
        setup.plan.sampler.get_params(),
        *(setup.plan.metric, setup.plan.n_chains, setup.standardize, model.dtype.name),
        type(setup.plan.sampler).__name__,
        *schedule,
    ]
    return hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
