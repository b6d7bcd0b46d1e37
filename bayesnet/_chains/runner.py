"""Drives chains in rounds. Between rounds it reports, saves, and decides whether to go on.

A chain's draws do not depend on where rounds end, so none of that can change a result.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from .._options import check_number
from ..callbacks import Callback, Progress, _as_callbacks
from . import effort
from .deadline import Costs, Deadline
from .meetings import meet
from .progress import progress_bar
from .run import Leg, Run, Sampling, advance
from .workers import Cancellation, count_workers, workers_share_memory

_WATCHED_ROUND_SECONDS = 0.4
_ROUND_BYTES = 1 << 25


@dataclass(frozen=True)
class Controls:
    """Settings that govern a run without changing its draws."""

    n_jobs: int | None = None
    verbose: int = 0
    max_time: float | None = None
    callbacks: Any = None
    # Is offered the run after each round, and told whether that is its last.
    checkpoint: Callable[[Run, bool], None] | None = None
    # From draws to the quantities whose mixing matters, both (chain, draw, ...).
    monitored: Callable[[np.ndarray], np.ndarray] = np.asarray
    costs: Costs = field(default_factory=Costs)
    signature: str = ""  # ends a warning, to say whose run it is


class Runner:
    """Brings a run up to `sampling.n_draws` draws, leaving the run it was given as it was."""

    def __init__(self, sampling: Sampling, run: Run, controls: Controls) -> None:
        check_number("max_time", controls.max_time, optional=True)
        self.sampling = replace(sampling, target=sampling.target.in_coordinates(run.shear))
        self.controls = controls
        self.deadline = (
            Deadline(controls.max_time, controls.costs, sampling) if controls.max_time else None
        )
        self.callbacks: Sequence[Callback] = _as_callbacks(controls.callbacks)
        self.n_workers = count_workers(controls.n_jobs)
        self.run, self.was_called_off = (
            replace(run, stopped_by=None),
            run.stopped_by == "a callback",
        )
        self.store = np.empty(
            (sampling.n_chains, self.sampling.n_draws, sampling.target.dimension), run.draws.dtype
        )
        self.store[:, : self.run.n_draws] = self.run.draws
        self.started = time.monotonic()
        self.round_size, self.seconds_each = 1, 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> int:
        run = self.run
        return self.warmup_left + self.sampling.n_draws - run.n_draws + run.n_to_replace

    @property
    def warmup_left(self) -> int:
        return max(self.run.n_warmup - self.run.iteration, 0)

    @property
    def meetings(self) -> tuple[int, ...]:
        """Those of the run's warm-up, which may have been cut short."""
        return replace(self.sampling, n_warmup=self.run.n_warmup).warmup.meetings

    def execute(self) -> Run:
        controls, cancellation = self.controls, Cancellation()
        n_tasks = min(self.n_workers, self.sampling.n_chains)
        n_threads = self.n_workers // n_tasks if workers_share_memory() else 1
        # On a cluster even a lone chain goes to a worker, which n_jobs=1 would prevent.
        pool = Parallel(n_tasks if workers_share_memory() else self.n_workers, prefer="threads")
        with ExitStack() as stack:
            stack.callback(cancellation.finish)
            stack.enter_context(pool)
            done, shown = self.run.iteration, bool(controls.verbose)
            bar = stack.enter_context(progress_bar(done + self.remaining, done, shown=shown))
            self._notify([callback.on_fit_begin for callback in self.callbacks])
            if self.was_called_off:  # Whatever stopped it may be content with the same draws again.
                self._notify([callback.on_progress for callback in self.callbacks])
            while self.remaining and not (self.run.stopped_by and self.run.n_draws):
                size, began = self._next_round(), self.elapsed
                run, task = self.run, delayed(advance)
                sampling = replace(self.sampling, n_warmup=run.n_warmup, thinning=run.thinning)
                self._absorb(
                    pool(task(sampling, c, size, n_threads, cancellation) for c in run.chains)
                )
                self.round_size, self.seconds_each = size, (self.elapsed - began) / size
                self._reconsider()
                bar.total = self.run.iteration + self.remaining
                bar.set_description("sampling" if self.run.n_draws else "warm-up", refresh=False)
                bar.update(size)
                self._after_round()
        self.run = replace(self.run, draws=np.ascontiguousarray(self.run.draws))
        self._notify([callback.on_fit_end for callback in self.callbacks])
        self._warn_if_cut_short()
        return self.run

    def _next_round(self) -> int:
        controls, run = self.controls, self.run
        if run.stopped_by:
            return 1
        limits = [self.remaining, self.warmup_left or _ROUND_BYTES // self.store[:, 0].nbytes]
        stops = [*self.meetings, *(self.deadline.last_chances if self.deadline else ())]
        limits += [at - run.iteration for at in stops if at > run.iteration]
        limits += [c.interval - run.iteration % c.interval for c in self.callbacks]
        if controls.verbose or controls.max_time or controls.checkpoint:
            seconds = _WATCHED_ROUND_SECONDS
            if controls.max_time:
                seconds = min(seconds, controls.max_time / 10)
            fitting = int(seconds / self.seconds_each) if self.seconds_each else 1
            limits += [fitting, 4 * self.round_size]
        return max(min(limits), 1)

    def _absorb(self, legs: list[Leg]) -> None:
        run = replace(self.run, chains=[leg.chain for leg in legs])
        count, n_kept, statistics = len(legs[0].draws), run.n_draws, run.statistics
        if run.n_to_replace:
            statistics = {name: values.copy() for name, values in statistics.items()}
            for values in (self.store, *statistics.values()):
                effort.make_room(values, run, count)
            run, n_kept = replace(run, n_to_replace=run.n_to_replace - count), n_kept - count
        for index, leg in enumerate(legs):
            self.store[index, n_kept : n_kept + count] = leg.draws
        added = {
            name: np.array([leg.statistics[name] for leg in legs]) for name in legs[0].statistics
        }
        statistics = {
            name: np.hstack([statistics[name][:, :n_kept], values]) if statistics else values
            for name, values in added.items()
        }
        self.run = replace(run, draws=self.store[:, : n_kept + count], statistics=statistics)

    def _reconsider(self) -> None:
        """What the chains decide together, from their draws alone, at set iterations."""
        if self.run.iteration in self.meetings:
            self.run = meet(self.sampling, self.run)
            self.sampling = replace(
                self.sampling, target=self.sampling.target.in_coordinates(self.run.shear)
            )
        if self.run.iteration == self.run.n_warmup:
            self.sampling.sampler._confer(self.run.chains, self.sampling.trajectories)
        if self.sampling.may_extend and not (self.remaining or self.run.stopped_by):
            self.run = effort.extended(self.run, self.sampling, self.controls.monitored)

    def _notify(self, hooks: list[Callable[[Progress], None]]) -> None:
        run = self.run
        progress = Progress(
            run.iteration,
            run.n_warmup,
            self.elapsed,
            run.statistics,
            run.draws,
            self.controls.monitored,
        )
        for hook in hooks:
            hook(progress)
        if progress._stopping and self.remaining:
            self._stop("a callback")

    def _after_round(self) -> None:
        run, deadline = self.run, self.deadline
        due = [c for c in self.callbacks if run.iteration % c.interval == 0 or not self.remaining]
        self._notify([callback.on_progress for callback in due])
        if deadline and self.remaining and deadline.is_due(run, self.elapsed, self.seconds_each):
            self._stop("max_time")
        if deadline and deadline.ends_warmup(run, self.elapsed, self.seconds_each):
            self._end_warmup()
        # A run whose warm-up is cut short is no longer the run that the checkpoint promises.
        if self.controls.checkpoint and self.run.n_warmup == self.sampling.n_warmup:
            self.controls.checkpoint(self.run, bool(self.run.stopped_by) or not self.remaining)

    def _stop(self, cause: str) -> None:
        self.run = replace(self.run, stopped_by=self.run.stopped_by or cause)
        self._end_warmup()

    def _end_warmup(self) -> None:
        # Samplers settle their step size in the last warm-up iteration, so there must be one more.
        self.run = replace(self.run, n_warmup=min(self.run.n_warmup, self.run.iteration + 1))

    def _warn_if_cut_short(self) -> None:
        run, sampling = self.run, self.sampling
        if run.stopped_by == "a callback" or (
            not self.remaining and run.n_warmup == sampling.n_warmup
        ):
            return
        self.run = replace(run, stopped_by="max_time")
        owed = ", before the chains had mixed" if run.n_to_replace else ""
        warnings.warn(
            f"Sampling stopped early to meet max_time={self.controls.max_time:g} s, with "
            f"{run.n_warmup} of {sampling.n_warmup} warm-up iterations and {run.n_draws} of "
            f"{self.sampling.n_draws} draws in each chain{owed}. Raise max_time to finish."
            + self.controls.signature,
            UserWarning,
            stacklevel=2,
        )
