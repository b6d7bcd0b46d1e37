"""Exact Hamiltonian samplers. Their trajectories run in the core; this tunes them."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .. import _core
from .._options import check_choice, check_count
from ._adaptation import adapt_metric, adapt_step_size
from ._base import Context, Sampler, Statistics
from ._chain import Chain
from ._trajectories import Trajectories

# How NUTS moves in networks with hidden layers. Each was chosen by effective draws per gradient.
_WINDOW_LEVELS = 3  # the windows at a trajectory's ends are an eighth of it each
_PERSISTENCE = 0.6  # the correlation of its momentum with the one that the last trajectory left


@dataclass(repr=False, eq=False, kw_only=True)
class Hamiltonian(Sampler):
    target_accept: float = 0.8
    step_size: float | None = None

    def _validate(self) -> None:
        self._check_numbers("target_accept", below=1)
        self._check_numbers("step_size", optional=True)

    def _launch(self, chain: Chain, context: Context, stretch: float = 1.0) -> tuple[Any, ...]:
        """The arguments with which each of the core's trajectories begins."""
        momentum = chain.momentum()
        if (last := chain.memory.pop("momentum", None)) is not None:
            momentum = _PERSISTENCE * last + math.sqrt(1 - _PERSISTENCE**2) * momentum
        return context.density, chain.metric, chain.point, momentum, stretch * chain.step_size

    def _prepare(self, chain: Chain, context: Context) -> None:
        if self.step_size is None:
            self._search_step_size(chain, context)
        else:
            chain.step_size = self.step_size

    def _search_step_size(self, chain: Chain, context: Context) -> None:
        """Find, by doubling or halving, the largest step that one leapfrog takes well."""

        def holds() -> bool:
            launch = self._launch(chain, context)
            return _core.leapfrog(*launch, 1)[2] < -math.log(0.8)  # type: ignore[call-arg]

        growing = holds()
        while 1e-30 < chain.step_size < 1e20:
            chain.step_size *= 2 if growing else 0.5
            if holds() != growing:
                chain.step_size /= 2 if growing else 1
                return
        cause = "flat, so it cannot be normalised" if growing else "not continuous at this point"
        raise ValueError(
            f"No step size suits this density: it seems to be {cause}. Check the density and its "
            "gradient, and start inside its support."
        )

    def _adapt(self, chain: Chain, context: Context, statistics: Statistics) -> None:
        if self.step_size is None:
            adapt_step_size(chain, context, self.target_accept - statistics["acceptance_rate"])
        if adapt_metric(chain, context) and self.step_size is None:
            self._search_step_size(chain, context)
            del chain.memory["tuner"]

    def _confer(self, chains: list[Chain], trajectories: Trajectories) -> None:
        if self.step_size is None:
            trajectories.pool_step_sizes(chains)


@dataclass(repr=False, eq=False, kw_only=True)
class NUTS(Hamiltonian):
    """The multinomial no-U-turn sampler; ``sampler="nuts"``.

    Parameters
    ----------
    target_accept : float, default=0.8
        The mean acceptance that warm-up aims for. Higher means smaller steps and fewer divergences.
    step_size : float, optional
        A fixed step size, in place of the tuned one.
    max_depth : int, optional
        A trajectory has at most ``2**max_depth - 1`` steps. The default is 10, except in networks
        with hidden layers: there it is from 3 to 8, enough to cross the prior at the tuned step.
        Such trajectories rarely turn round, so without a `max_depth` each draw comes from the far
        end of its trajectory, and part of the momentum carries on. Both leave the posterior exact.

    References
    ----------
    Betancourt (2017), "A conceptual introduction to Hamiltonian Monte Carlo".

    Neal (1994), "An improved acceptance procedure for the hybrid Monte Carlo algorithm".
    """

    max_depth: int | None = None
    _termination: ClassVar[str] = "no_u_turn"

    def _validate(self) -> None:
        super()._validate()
        self._check_counts("max_depth", most=30, optional=True)

    def _cost(self, tree_size: int) -> float:
        return min(tree_size, 2 ** (self.max_depth or 30))

    def _sets_own_effort(self) -> bool:
        return self.max_depth is None and self.step_size is None

    def _review(self, chain: Chain, statistics: Statistics) -> bool:
        # A chain can reach a narrower region than any met in warm-up, and would stay stuck there.
        acceptance = min(half.mean() for half in np.array_split(statistics["acceptance_rate"], 2))
        divergent = statistics["diverging"].mean()
        if acceptance < self.target_accept - 0.12 or divergent > 0.01:
            # The acceptance is 2 Phi(-c step^2) (Beskos et al. 2013).
            wanted, found = special.ndtri(np.clip([self.target_accept, acceptance], 0.01, 0.99) / 2)
            chain.step_size *= min(math.sqrt(wanted / found), 0.7)
        return acceptance < self.target_accept / 2 or divergent > 0.05

    def _lengthen(self, chains: list[Chain], trajectories: Trajectories, n_steps: float) -> bool:
        # Slow directions gain more from one long trajectory than from two short ones. A second
        # doubling would pass the point at which trajectories turn round.
        if not trajectories.may_double or n_steps > 127 or "added_depth" in chains[0].memory:
            return False
        for chain in chains:
            chain.memory["added_depth"] = 1
        return True

    def _rule(self, chain: Chain) -> dict[str, Any]:
        return {"termination": self._termination}

    def _transition(self, chain: Chain, context: Context) -> Statistics:
        trajectories, rule = context.trajectories, self._rule(chain)
        # Where trees end at their depth limit, what counts is to get far.
        is_onward = (
            trajectories.rarely_turn and self._termination == "no_u_turn" and not self.max_depth
        )
        is_rough = chain.iteration < context.warmup.rough_until
        depth = self.max_depth or trajectories.depth_limit(chain, is_onward, is_rough)
        if is_onward:
            rule["window_depth"] = max(depth - _WINDOW_LEVELS, 0)
        launch = self._launch(chain, context)
        chain.point, momentum, statistics = _core.tree(
            *launch, chain.seed(), max_depth=depth, **rule
        )
        # Until its coordinates settle, a chain has energy to lose, which fresh momenta carry off.
        if is_onward and chain.iteration >= context.warmup.settled_from:
            chain.memory["momentum"] = momentum
        return statistics


class SliceNUTS(NUTS):
    """The original no-U-turn sampler, with a slice variable; ``sampler="slice_nuts"``.

    Parameters
    ----------
    target_accept, step_size, max_depth
        As for `NUTS`.

    References
    ----------
    Hoffman and Gelman (2014), "The No-U-Turn Sampler".
    """

    _termination = "slice"


@dataclass(repr=False, eq=False, kw_only=True)
class XHMC(NUTS):
    """Exhaustive HMC: a trajectory ends when the virial stops changing; ``sampler="xhmc"``.

    Parameters
    ----------
    target_accept, step_size, max_depth
        As for `NUTS`.
    delta : float, default=0.1
        The threshold on the trajectory's mean rate of change of the virial. Smaller is longer.
    rule : {"stan", "per_state"}, default="stan"
        ``"per_state"`` (Lau 2018) divides that mean by the number of states, so it stops much
        sooner at the same `delta`. Both leave the posterior exact.

    References
    ----------
    Betancourt (2016), "Identifying the optimal integration time in Hamiltonian Monte Carlo".
    """

    delta: float = 0.1
    rule: str = "stan"

    def _validate(self) -> None:
        super()._validate()
        self._check_numbers("delta")
        check_choice("XHMC's rule", self.rule, ("stan", "per_state"))

    def _rule(self, chain: Chain) -> dict[str, Any]:
        return {
            "termination": "exhaustion" if self.rule == "stan" else "mean_exhaustion",
            "threshold": self.delta,
            "center": chain.memory.get("center"),
        }


@dataclass(repr=False, eq=False, kw_only=True)
class FixedLength(Hamiltonian):
    n_steps: int = 32
    jitter: float = 0.3

    def _validate(self) -> None:
        super()._validate()
        self._check_counts("n_steps")
        self._check_numbers("jitter", zero=True, below=1)

    def _cost(self, tree_size: int) -> float:
        return self.n_steps

    def _stretch(self, chain: Chain) -> float:
        return chain.rng.uniform(1 - self.jitter, 1 + self.jitter)


@dataclass(repr=False, eq=False, kw_only=True)
class HMC(FixedLength):
    """Hamiltonian Monte Carlo with trajectories of a fixed length; ``sampler="hmc"``.

    Parameters
    ----------
    target_accept, step_size
        As for `NUTS`.
    n_steps : int, default=32
        Leapfrog steps in a trajectory.
    jitter : float, default=0.3
        Each trajectory's step is multiplied by a uniform draw from ``1 ± jitter``, so that it
        cannot resonate with the posterior.
    """

    def _window(self) -> int:
        return 1

    def _transition(self, chain: Chain, context: Context) -> Statistics:
        chain.point, statistics = _core.windowed(
            *self._launch(chain, context, self._stretch(chain)),
            chain.seed(),
            n_steps=self.n_steps,
            window=self._window(),
        )
        return statistics


@dataclass(repr=False, eq=False, kw_only=True)
class WindowedHMC(HMC):
    """HMC that accepts between windows of states at the two ends; ``sampler="windowed_hmc"``.

    Parameters
    ----------
    target_accept, step_size, n_steps, jitter
        As for `HMC`.
    window : int, optional
        States in each window, from 1 (plain HMC) to ``n_steps + 1``. By default, a quarter.

    References
    ----------
    Neal (1994), "An improved acceptance procedure for the hybrid Monte Carlo algorithm".
    """

    window: int | None = None

    def _validate(self) -> None:
        super()._validate()
        check_count("WindowedHMC's window", self.window, most=self.n_steps + 1, optional=True)

    def _window(self) -> int:
        return self.window or self.n_steps // 4 + 1
