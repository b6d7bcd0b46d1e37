"""The state of a set of chains, and the step that moves one of them on."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._densities.base import Target
from .._memory import require_memory
from .._model.shear import Shear
from .._options import check_count
from ..samplers._base import Context, Sampler
from ..samplers._chain import Chain
from ..samplers._trajectories import Trajectories, trajectories_for
from ..samplers._warmup import Warmup
from .workers import Cancellation

_USUAL_ITERATIONS = 300


@dataclass(frozen=True)
class Sampling:
    """What to sample, and how."""

    target: Target
    sampler: Sampler
    metric: str
    n_chains: int
    n_warmup: int
    n_draws: int  # in all, with any that the run already has
    may_extend: bool = False  # whether a run that has not mixed goes on, with more thinning
    thinning: int = 1
    most_gradients: float = math.inf  # that a chain may spend, if the run is to go on
    shortens_trajectories: bool = False  # so that a run of the usual length keeps to that too
    cure_for_size: str = "Or sample fewer parameters."

    @property
    def warmup(self) -> Warmup:
        return Warmup.of(self.n_warmup, self.metric, self.target.shears and self.sampler._can_shear)

    @property
    def trajectories(self) -> Trajectories:
        if not self.shortens_trajectories:
            return trajectories_for(self.target)
        return trajectories_for(self.target, self.most_gradients / _USUAL_ITERATIONS)

    def context(self, n_threads: int = 1, check: Callable[[], None] | None = None) -> Context:
        """For one chain, as a density serves one thread."""
        density = self.target.density(n_threads, check)
        return Context(
            self.target, density, self.metric, self.warmup, self.trajectories, self.thinning
        )

    def check(self, n_held: int = 0) -> None:
        """Refuse what cannot work. `n_held` draws are in memory from earlier runs."""
        check_count("n_chains", self.n_chains)
        check_count("n_warmup", self.n_warmup, least=0)
        check_count("n_draws", self.n_draws)
        size = self.target.dimension
        n_stored = self.n_chains * (self.n_draws + n_held)
        require_room_for_draws(n_stored, size, self.target.dtype, self.cure_for_size)
        self.sampler._check(self.target, self.metric, self.n_chains)
        # Samplers that cannot shear keep running sums, and no window.
        windows = self.warmup.windows if self.sampler._can_shear else ()
        if n_window := max(map(len, windows), default=0):
            # Each chain keeps positions and gradients, twice while a round runs. An estimate of the
            # metric then takes about four float64 copies.
            require_memory(
                n_window * size * (4 * self.n_chains * self.target.dtype.itemsize + 32),
                f"Warm-up's window of {n_window:,} draws of {size:,} parameters",
                f"Reduce n_warmup or n_chains. {self.cure_for_size}",
            )


def require_room_for_draws(count: int, size: int, dtype: np.dtype, cure_for_size: str) -> None:
    require_memory(
        int(count) * (size * dtype.itemsize + 64),
        f"Storing {count:,} draws of {size:,} parameters",
        f"Reduce n_draws or n_chains. {cure_for_size}",
    )


@dataclass(frozen=True)
class Run:
    """Plain data, so that it can be saved and resumed. All chains are at the same iteration."""

    chains: list[Chain]
    n_warmup: int
    draws: np.ndarray  # (chain, draw, dimension)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)  # each (chain, draw)
    stopped_by: str | None = None
    shear: Shear | None = None  # the coordinates of the chains' positions; draws are always plain
    thinning: int = 1  # transitions from one draw to the next
    n_to_replace: int = 0  # draws that are still to go, as new ones come
    replaces_all: bool = False  # whether those are the oldest, or every other one

    @classmethod
    def fresh(cls, sampling: Sampling, entropy: int) -> Self:
        generators = np.random.default_rng(entropy).spawn(sampling.n_chains)
        chains = [Chain.fresh(index, rng, sampling.target) for index, rng in enumerate(generators)]
        draws = np.empty((sampling.n_chains, 0, sampling.target.dimension), sampling.target.dtype)
        return cls(chains, sampling.n_warmup, draws)

    def back_in_warmup(self, n_warmup: int) -> Self:
        """The chains go on from where they are. Draws from before they have settled must go."""
        chains = [replace(chain, iteration=max(self.n_warmup, 1)) for chain in self.chains]
        return type(self)(chains, n_warmup, self.draws[:, :0], shear=self.shear)

    @property
    def iteration(self) -> int:
        return self.chains[0].iteration

    @property
    def n_draws(self) -> int:
        return self.draws.shape[1]

    @property
    def n_gradients(self) -> int:
        return sum(chain.n_gradients for chain in self.chains)

    @property
    def n_divergences(self) -> int:
        return int(self.statistics.get("n_undone", self.statistics["diverging"]).sum())


class Leg(NamedTuple):
    chain: Chain
    draws: np.ndarray
    statistics: dict[str, np.ndarray]


def advance(
    sampling: Sampling, chain: Chain, n_iterations: int, n_threads: int, cancellation: Cancellation
) -> Leg:
    """Run a copy of `chain`, so that a task can be repeated if its worker is lost."""
    cancellation.enter()
    chain, target = copy.deepcopy(chain), sampling.target
    context = sampling.context(n_threads, cancellation.check)
    positions, records = [], []
    for _ in range(n_iterations):
        record = sampling.sampler._iterate(chain, context)
        if chain.iteration > sampling.n_warmup:
            positions.append(chain.position)
            records.append(record)
    chain.n_gradients += context.density.n_gradients
    draws = target.report(np.array(positions, target.dtype).reshape(-1, target.dimension))
    names = records[0] if records else ()
    return Leg(chain, draws, {name: np.array([row[name] for row in records]) for name in names})
