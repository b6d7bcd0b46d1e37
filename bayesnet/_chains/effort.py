"""Working harder on a run that has not mixed, without storing more draws."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..diagnostics._convergence import ess_and_rhat
from .health import Health
from .run import Run, Sampling

MOST_THINNING = 8
# A run is left as it is if, even at the bounds, its ESS would stay below this share of its draws.
_HOPELESS_SHARE = 0.1


def extended(run: Run, sampling: Sampling, monitored: Callable[[np.ndarray], np.ndarray]) -> Run:
    """If the run is poor and the bounds allow, set it to go as far again, working twice as hard.

    Wild draws, or those of a chain that was stuck, would spoil any longer run, so then all are
    replaced instead.
    """
    n_steps = run.statistics["n_steps"][:, run.n_draws // 2 :].mean()
    spent = n_steps * run.n_draws * run.thinning  # Going on costs as much again.
    left = sampling.most_gradients - run.n_gradients / sampling.n_chains
    room = min(MOST_THINNING / run.thinning, 1 + left / spent)
    if room < 2:
        return run
    values = monitored(run.draws)
    health = Health(run.draws, run.statistics, *ess_and_rhat(values), "")
    may_replace = run.iteration <= run.n_warmup + 2 * run.n_draws
    is_spoiled = may_replace and _has_wild_draws(values)
    if not (health.problems() or is_spoiled):
        return run
    chains = copy.deepcopy(run.chains)
    were_stuck = [
        sampling.sampler._review(
            chain, {name: each[chain.index] for name, each in run.statistics.items()}
        )
        for chain in chains
    ]
    # One chain may stray into a narrow place. If most are stuck though their steps have been
    # shortened once, the posterior has ever narrower ones, and more work would not settle them.
    if run.iteration > run.n_warmup + run.n_draws and np.mean(were_stuck) > 0.5:
        return run
    if is_spoiled or (may_replace and any(were_stuck)):
        return replace(run, chains=chains, n_to_replace=run.n_draws, replaces_all=True)
    lengthens = sampling.sampler._lengthen(chains, sampling.trajectories, n_steps)
    if not lengthens and np.median(health.ess) * room < _HOPELESS_SHARE * run.draws[..., 0].size:
        return run
    halved = replace(run, chains=chains, n_to_replace=run.n_draws // 2, replaces_all=False)
    return halved if lengthens else replace(halved, thinning=2 * run.thinning)


def _has_wild_draws(values: np.ndarray) -> bool:
    """Whether a few draws decide some chain's mean of most of the (chain, draw, ...) values.

    That happens if the chain had not settled when warm-up ended. R-hat and ESS go by ranks, and
    so cannot see it.
    """
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=1)
    is_decided = np.abs(values.mean(axis=1) - median) > high - low
    return bool(np.any((is_decided & (high > low)).mean(axis=1) > 0.5))


def make_room(values: np.ndarray, run: Run, count: int) -> None:
    """Drop from (chain, draw, ...) values, in place, the next `count` draws that are to go.

    Draws leave only as their replacements come, so a run that is stopped still has them all.
    """
    n_draws, dropped = values.shape[1], np.arange(count)
    if not run.replaces_all:
        dropped = n_draws % 2 + n_draws // 2 - run.n_to_replace + 2 * dropped
    kept = np.delete(np.arange(n_draws), dropped)
    for chain in values:
        chain[: len(kept)] = chain[kept]
