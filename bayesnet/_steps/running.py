"""From a start to a finished run."""

import math
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from .._chains.run import Run, Sampling
from .._chains.runner import Controls, Runner
from .._chains.workers import count_workers, default_jobs
from .._densities.batched import with_heavy_rows_split
from .._fitted.plan import FULL_CHAINS, FULL_DRAWS, FULL_WARMUP
from .._model.data import Data
from .._model.model import Model
from .._model.perceptron import Perceptron
from .._storage.checkpoints import Writer
from .arguments import Arguments
from .modelling import posterior_of, reason_for_torch
from .resuming import Start

_SLOW_FIT_SECONDS = 600


def run_chains(arguments: Arguments, start: Start, data: Data, kept: Data) -> Run:
    setup, plan, schedule = start.setup, start.setup.plan, start.schedule
    if plan.is_minibatch and setup.discounts is None:
        data = with_heavy_rows_split(data)
    target = posterior_of(setup.model, data, arguments, setup)
    n_draws = schedule.n_held + schedule.n_draws
    sampling = Sampling(
        target, plan.sampler, plan.metric, plan.n_chains, schedule.n_warmup, n_draws
    )
    sampling = replace(
        sampling,
        may_extend=_may_extend(start),
        most_gradients=plan.most_gradients,
        shortens_trajectories=plan.shortens_trajectories,
    )
    sampling.check(schedule.n_held)
    controls = Controls(
        jobs_for(arguments, setup.model),
        arguments.verbose,
        arguments.max_time,
        arguments.callbacks,
        Writer(start.checkpoint, setup, schedule) if start.checkpoint else None,
        partial(setup.model.monitored, kept),
    )
    run = start.run or Run.fresh(sampling, start.entropy)
    if run.n_draws < n_draws:  # Draws that a warm start began with all stay.
        run = replace(run, n_to_replace=0)
    runner = Runner(sampling, run, controls)
    _warn_if_slow(sampling, controls, runner.remaining)
    return runner.execute()


def jobs_for(arguments: Arguments, model: Model) -> int | None:
    """torch has threads of its own, and holds Python's lock between its operations."""
    is_native = not reason_for_torch(model, arguments) and arguments.backend != "torch"
    return default_jobs() if arguments.n_jobs is None and is_native else arguments.n_jobs


def _may_extend(start: Start) -> bool:
    plan, schedule, network = start.setup.plan, start.schedule, start.setup.model.network
    return (
        isinstance(network, Perceptron)
        and network.n_layers > 1
        and plan.sampler._sets_own_effort()
        and not schedule.n_held
        and schedule.n_warmup >= FULL_WARMUP
        and schedule.n_draws >= FULL_DRAWS
        and plan.n_chains >= FULL_CHAINS
    )


def _warn_if_slow(sampling: Sampling, controls: Controls, n_iterations: int) -> None:
    target = sampling.target
    if (
        sampling.sampler._has_noisy_gradients
        or (controls.max_time or math.inf) <= _SLOW_FIT_SECONDS
    ):
        return
    density, timings = target.density(), []
    position = target.initial_position(0, 0, np.random.default_rng(0))
    for _ in range(3):  # The first call also packs the data.
        began = time.perf_counter()
        density(position)
        timings.append(time.perf_counter() - began)
    n_passes = (
        sampling.n_chains
        * n_iterations
        * sampling.sampler._cost(sampling.trajectories.typical_steps)
    )
    seconds = min(timings) * n_passes / count_workers(controls.n_jobs)
    if seconds > _SLOW_FIT_SECONDS:
        warnings.warn(
            f"This fit is projected to take about {seconds / 60:,.0f} minutes. Faster options: "
            "sampler='adam_langevin' (minibatches), sampler='mclmc' with "
            "sampler__steps_per_draw=4, more cores or a smaller network. max_time= bounds it, and "
            "checkpoint= lets it resume.",
            UserWarning,
            stacklevel=4,
        )
