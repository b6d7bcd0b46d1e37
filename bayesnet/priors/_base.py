"""What every prior does: describe each of a network's tensors."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.data import Data
from .._model.layout import Tensor, TensorPrior
from .._options import Options, check_choice

ROLES = {"weight": "local", "unit": "unit", "input": "input", "layer": "layer"}
# The prior deviation of the skip path's output, where the prior has no say in it.
SKIP_SCALE = 0.6


@dataclass(frozen=True)
class Inputs:
    """What the first layer takes."""

    is_tabular: bool  # whether `Tabular` has its full form
    variance: float  # summed over the inputs, and at least one
    is_indicator: np.ndarray
    groups: np.ndarray  # for each input, the column that it comes from
    is_regression: bool
    pools: bool = False  # whether the skip path has learned scales
    has_many_levels: np.ndarray | bool = False  # for each input, of its column of categories
    gap_shares: np.ndarray | float = 0  # as `PriorChoice` has them
    n_targets: int = 1
    signs: np.ndarray | int = 0  # for each input, the way in which the outputs must move with it
    may_center: bool = False  # whether the sampler gains from partly centred weights


class Prior(Options):
    """The base class of the priors. It is for ``isinstance``, not for subclassing."""

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        raise NotImplementedError

    def _add_to_first_layer(
        self, tensor: Tensor, prior: TensorPrior, data: Data
    ) -> list[tuple[Tensor, TensorPrior]]:
        return []

    def _settle(self, inputs: Inputs) -> "Prior":
        """The prior to use, given what the first layer takes."""
        return self

    def _describe_curves(self, tensor: Tensor, first: TensorPrior) -> TensorPrior:
        """Of the first layer's curves or tails, given the prior of its other weights."""
        factors = {role: factor for role, factor in first.factors.items() if role != "gate"}
        return replace(first, factors=factors, gated_by=first.switch)

    def _skip_scale(self) -> float:
        return SKIP_SCALE

    def _spike_width(self) -> float:
        """As the last layer's prior; see `PriorChoice`."""
        return 0.0

    def _holds_still(self, layer: int) -> bool:
        """Whether it gives this layer switches or Gibbs updates, which no gradient moves."""
        return False

    def _check_grouping(self) -> None:
        settings = self.get_params()
        check_choice(f"{type(self).__name__}'s group", settings["group"], ROLES)
        check_choice(f"{type(self).__name__}'s centered", settings["centered"], (False, True))
