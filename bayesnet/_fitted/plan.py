"""What kind of fit it is. `_steps/planning.py` settles that before the table is encoded."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._model.features import Bins
from .._options import is_auto
from ..samplers import AdamLangevin, Sampler

# The default run. A user who asks for less wants a quick fit, converged or not.
FULL_CHAINS, FULL_WARMUP, FULL_DRAWS = 4, 75, 225
MOST_GRADIENTS = 140_000  # in a chain, however small the table
_MINIBATCH_DRAWS = 25  # in a chain. Neighbours are alike, and each slows every prediction.


class Sizes(NamedTuple):
    hidden_layers: Any  # as `hidden_layer_sizes` gives them
    bins: Bins


def takes_minibatches(sampler: Sampler) -> bool:
    return isinstance(sampler, AdamLangevin)


@dataclass(frozen=True)
class Plan:
    sampler: Sampler
    metric: str
    n_chains: int
    most_gradients: float  # that a chain spends of its own accord
    shortens_trajectories: bool  # to keep to that, which a sampler that was named does not
    sizes: Sizes | None = None  # A stored fit has its network, and needs none.

    @property
    def is_minibatch(self) -> bool:
        """If so, its chains are not meant to agree, and it is judged by its predictions."""
        return takes_minibatches(self.sampler)

    @property
    def batch_size(self) -> int:
        """Of a minibatch fit."""
        return self.sampler.get_params()["batch_size"]

    def n_draws(self, asked: Any) -> int:
        """In each chain, given the estimator's argument."""
        if not is_auto(asked):
            return int(asked)
        return _MINIBATCH_DRAWS if self.is_minibatch else FULL_DRAWS
