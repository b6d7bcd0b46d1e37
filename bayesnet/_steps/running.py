"""From a start to a finished run."""

from dataclasses import replace
from functools import partial

from .._chains.deadline import Costs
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
from .forecast import costs_of, warn_if_slow
from .modelling import posterior_of, reason_for_torch
from .resuming import Start
from .sizing import cure_for_size


def run_chains(arguments: Arguments, start: Start, data: Data, kept: Data, began: float) -> Run:
    """`began` is when the fit did, by the monotonic clock."""
    setup, plan, schedule = start.setup, start.setup.plan, start.schedule
    if plan.is_minibatch and setup.discounts is None:
        data = with_heavy_rows_split(data)
    target = posterior_of(setup.model, data, arguments, setup)
    n_draws = schedule.n_held + schedule.n_draws
    sampler = plan.sampler._for_table(len(data))
    sampling = Sampling(target, sampler, plan.metric, plan.n_chains, schedule.n_warmup, n_draws)
    sampling = replace(
        sampling,
        may_extend=sampler._sets_own_effort() and _may_extend(start),
        most_gradients=plan.most_gradients,
        shortens_trajectories=plan.shortens_trajectories,
        cure_for_size=cure_for_size(setup.encoder, setup.model.network.n_outputs),
    )
    sampling.check(schedule.n_held)
    n_workers = count_workers(n_jobs := jobs_for(arguments, setup.model))
    controls = Controls(
        n_jobs,
        arguments.verbose,
        arguments.max_time,
        arguments.callbacks,
        Writer(start.checkpoint, setup, schedule) if start.checkpoint else None,
        partial(setup.model.monitored, kept),
        costs_of(sampling, setup, data, began, n_workers) if arguments.max_time else Costs(),
        arguments.signature,
    )
    run = start.run or Run.fresh(sampling, start.entropy)
    if run.n_draws < n_draws:  # Draws that a warm start began with all stay.
        run = replace(run, n_to_replace=0)
    runner = Runner(sampling, run, controls)
    warn_if_slow(sampling, runner.remaining, arguments.max_time, n_workers)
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
        and not schedule.n_held
        and schedule.n_warmup >= FULL_WARMUP
        and schedule.n_draws >= FULL_DRAWS
        and plan.n_chains >= FULL_CHAINS
    )
