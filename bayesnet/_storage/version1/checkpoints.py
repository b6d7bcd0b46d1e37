"""Checkpoints of version 1, which hold a run alone, and are named by a digest of its setup.

So to find one, this builds the setup that 0.1.0 would have made of the same call.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._chains.run import Run
from ..._densities.base import Target
from ..._fitted.predictor import rows_to_keep
from ..._fitted.setup import Discounts, Setup
from ..._model.data import Data
from ..._model.heads import heads_of
from ..._model.likelihoods import Gaussian, Likelihood, StudentT
from ..._model.likelihoods.quantities import NoiseOptions
from ..._model.model import Model, Network, count_weights
from ..._model.perceptron import Perceptron
from ..._model.response import Response
from ...priors._applying import apply_prior
from ...priors._base import Inputs
from ...samplers import NUTS
from .. import archive, dense_tables, schema
from ..code import Code
from . import digests, upgrade

_LATER_ARGUMENTS = ("architecture", "robust_inputs", "curves", "skip_path", "varying_noise")


@dataclass(frozen=True)
class Call:
    """A call of `fit`."""

    arguments: Any
    table: Any
    observed: np.ndarray  # y, or the index of its class
    weights: np.ndarray  # sample_weight times class_weight
    setup: Setup  # what this release makes of it
    posterior_of: Callable[[Model, Data], Target]


def find_run(directory: Path, schedule: list[Any], call: Call) -> tuple[Setup, Run] | None:
    if all("-" in path.name for path in directory.glob("*.checkpoint")) or not _was_possible(call):
        return None
    setup, data = _set_up(call)
    table_digest = next(dense_tables.digests(call.table, call.weights))
    freedom = call.arguments.degrees_of_freedom
    name = digests.checkpoint_name(setup, table_digest, schedule, freedom)
    if not (path := directory / f"{name}.checkpoint").exists():
        return None
    with archive.reading(path, "checkpoint") as reader:
        run = schema.build_run(upgrade.upgrade_run(reader.content(partial(upgrade.revive, Code()))))
    return (setup, run) if _has_density(run, setup, call.posterior_of(setup.model, data)) else None


def _was_possible(call: Call) -> bool:
    return call.arguments.likelihood in ("", "auto", "gaussian", "student_t", "poisson") and all(
        getattr(call.arguments, name) in ("auto", "plain", False) for name in _LATER_ARGUMENTS
    )


def _set_up(call: Call) -> tuple[Setup, Data]:
    """Every weight counted as observations, and texts that look alike were different categories."""
    now, likelihood = call.setup, _likelihood(call)
    encoder = dense_tables.survey(call.table, call.weights)
    values = encoder.raw_values(call.table)
    encoder = encoder.scaled(values, call.weights, now.standardize, robust=False)
    response = Response.of(call.observed, call.weights, likelihood.of_rates)
    data = Data(
        encoder.complete_all(values, call.table), encoder.coding, (response,), samples_evenly=True
    )
    network = _network(call, data.coding.n_inputs, likelihood)
    # Where it is not in its full form, the default prior is ARD, which was the default then.
    inputs = Inputs(False, 1, encoder.is_indicator, encoder.groups, is_regression=False)
    heads = heads_of([likelihood], count_weights(network))
    layout = apply_prior(call.arguments.prior, network, heads, rows_to_keep(data), inputs)
    model = Model(network, (likelihood,), layout, now.model.dtype)
    sampler = NUTS() if str(call.arguments.sampler) == "auto" else now.plan.sampler
    plan = replace(now.plan, sampler=sampler, shortens_trajectories=False)
    return Setup(
        now.given,
        plan,
        encoder,
        model,
        now.standardize,
        call.weights,
        discounts=Discounts(0.0, None),
    ), data


def _likelihood(call: Call) -> Likelihood:
    arguments, now = call.arguments, call.setup.model.likelihood
    if arguments.likelihood in ("", "poisson"):  # A classifier has no such argument.
        return now.without_emphasis()
    freedom = float(arguments.degrees_of_freedom)
    options = NoiseOptions(
        arguments.noise_scale, freedom, call.setup.standardize, False, False, np.empty(0)
    )
    # Outliers had their full say in the unit of y, under Student-t noise too.
    normal = Gaussian.of(Response.of(call.observed, call.weights), options)
    if arguments.likelihood == "student_t":
        return StudentT(**vars(normal), degrees_of_freedom=freedom)
    return normal


def _network(call: Call, n_inputs: int, likelihood: Likelihood) -> Network:
    if not isinstance(now := call.setup.model.network, Perceptron):
        return now
    activation = "relu" if call.arguments.activation == "auto" else now.activation
    is_open = str(call.arguments.hidden_layer_sizes) == "auto"
    widths = (n_inputs, *((24, 12) if is_open else now.widths[1:-1]), likelihood.n_outputs)
    return Perceptron(widths, activation, now.fit_intercept)


def _has_density(run: Run, setup: Setup, target: Target) -> bool:
    """Version 1 knew a user's code by little more than its name, but a chain knows its density."""
    if setup.plan.sampler._has_noisy_gradients:  # That of a minibatch cannot be recomputed.
        return True
    density = target.density()
    return all(
        np.isclose(density(chain.position, gradient=False)[0], chain.log_density, 1e-4, 1e-2)
        for chain in run.chains
    )
