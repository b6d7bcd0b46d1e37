"""Where a run starts: afresh, from an earlier fit, or from a checkpoint."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._chains.run import Run
from .._fitted.posterior import PosteriorFit
from .._fitted.setup import Setup
from .._options import entropy_from, is_generator
from .._storage.checkpoints import Call, Folder, Saved, Schedule, with_digest_of
from .arguments import Arguments
from .changes import carried_on, first_change
from .modelling import posterior_of
from .tasks import Task


@dataclass(frozen=True)
class Start:
    setup: Setup
    schedule: Schedule
    entropy: int
    run: Run | None = None
    checkpoint: Path | None = None  # the file to keep the run in


def find_start(
    arguments: Arguments, setup: Setup, previous: PosteriorFit | None, table: Any, task: Task
) -> Start:
    entropy = entropy_from(arguments.random_state)
    # Without a seed any run is as good as another, so whichever was begun is resumed.
    seed = None if arguments.random_state is None else entropy
    n_draws = (previous.setup if previous else setup).plan.n_draws(arguments.n_draws)
    start = Start(setup, Schedule(seed, int(arguments.n_warmup), n_draws), entropy)
    if previous is not None:
        earlier = with_digest_of(previous.setup, setup, table, task.given_weights)
        start = _warm(start, replace(previous, setup=earlier))
    if arguments.checkpoint is None:
        return start
    return _from_checkpoint(start, arguments, table, task)


def _warm(start: Start, previous: PosteriorFit) -> Start:
    previous.require_whole("warm_start=True")
    if change := first_change(previous.setup, start.setup):
        raise ValueError(
            f"warm_start=True continues the earlier chains, but {change} has changed. "
            "Restore it, or set warm_start=False to start afresh."
        )
    run, n_warmup = replace(previous.run, stopped_by=None), start.schedule.n_warmup
    # A warm-up that was cut short is below n_warmup too, so what counts is what was asked for.
    asked = previous.setup.given.arguments.get("n_warmup")
    is_raised = asked not in (None, start.setup.given.arguments["n_warmup"])
    if is_raised and n_warmup > run.n_warmup:
        run = run.back_in_warmup(n_warmup)
    schedule = replace(start.schedule, n_warmup=run.n_warmup, n_held=run.n_draws)
    return replace(start, setup=carried_on(previous.setup, start.setup), schedule=schedule, run=run)


def _from_checkpoint(start: Start, arguments: Arguments, table: Any, task: Task) -> Start:
    folder = Folder(arguments.checkpoint, start.setup, start.schedule)
    posterior = partial(posterior_of, arguments=arguments)
    call = Call(arguments, table, task.responses[0].y, task.given_weights, start.setup, posterior)
    # A generator gives each fit a new seed, so the same call could never find its own run by that.
    any_seed = is_generator(arguments.random_state) and not arguments.shares_checkpoint
    for saved in folder.candidates(call):
        seed = saved.schedule.seed if any_seed else start.schedule.seed
        wanted = replace(start, schedule=replace(start.schedule, seed=seed))
        if _is_same_run(saved, wanted) and _extends(run := saved.read_run(), start.run):
            setup = carried_on(saved.setup, start.setup)
            return Start(setup, saved.schedule, start.entropy, run, saved.path)
    start = replace(start, checkpoint=folder.path)
    adapted = folder.adapted(call) if task.is_plain else None  # Old files have no other kind.
    if adapted and _extends(adapted[1], start.run):
        schedule = replace(start.schedule, n_draws=adapted[0].plan.n_draws(arguments.n_draws))
        return replace(start, setup=adapted[0], schedule=schedule, run=adapted[1])
    if not (arguments.shares_checkpoint or start.run):
        folder.require_no_other_run()
    return start


def _is_same_run(saved: Saved, start: Start) -> bool:
    """An argument left at its default both times is unchanged, even if the default is not."""
    before, now = saved.setup.given, start.setup.given
    # A call that spells out what was the default then is the same call too.
    as_before = {name for name in before.defaults if before.arguments[name] == now.arguments[name]}
    untouched = set(before.defaults) & set(now.defaults) | as_before
    arguments = now.arguments | {name: before.arguments[name] for name in untouched}
    budget = {name: getattr(saved.schedule, name) for name in untouched & {"n_warmup", "n_draws"}}
    return replace(start.schedule, **budget) == saved.schedule and not first_change(
        saved.setup, replace(start.setup, given=replace(now, arguments=arguments))
    )


def _extends(saved: Run, held: Run | None) -> bool:
    """Unseeded fits share a checkpoint, so it may not be a continuation of this very run."""
    return held is None or np.array_equal(saved.draws[:, : held.n_draws], held.draws)
