"""From an estimator's ``prior`` argument to the layout of a model's weights and their priors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.data import Data
from .._model.heads import Head, copula_of
from .._model.layout import Layout, Tensor, TensorPrior, build_layout
from .._model.model import Network
from .._model.monotone import constrained
from .._model.perceptron import Perceptron
from .._model.torch_prior import TorchPrior, is_distribution
from .._options import resolve
from ._ard import ARD
from ._base import Inputs, Prior
from ._normal import Normal, NormalInverseGamma, ScaledNormal
from ._sparse import Horseshoe, RegularizedHorseshoe, SpikeAndSlab
from ._tabular import Tabular

NAMED: dict[str, type[Prior]] = {
    "normal": Normal,
    "scaled_normal": ScaledNormal,
    "normal_inverse_gamma": NormalInverseGamma,
    "ard": ARD,
    "tabular": Tabular,
    "horseshoe": Horseshoe,
    "regularized_horseshoe": RegularizedHorseshoe,
    "spike_and_slab": SpikeAndSlab,
}


# The typical deviation of the intercepts of sets of rows, in log odds and in deviations of y.
_LOGIT_SET_SCALE, _REGRESSION_SET_SCALE = 0.5, 0.15
# Steep log odds could be made by the skip path alone or by the layers alone, and chains do not
# cross between those two modes. Above this factor, they are left to the layers.
_LOGIT_SKIP_LIMIT = 2.5
# A skip path that is switched off cannot cancel the layers' stiff moves. Where y has almost no
# noise, chains then diverge.
_REGRESSION_SKIP_FLOOR = 0.05


@dataclass(repr=False, eq=False)
class _FromTorch(Prior):
    torch_prior: TorchPrior

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        return TensorPrior(centered=True, torch_prior=self.torch_prior)


@dataclass(frozen=True)
class _Choice:
    """The user's prior for each layer, as a network's terms ask it."""

    by_layer: list[Prior]
    first_tensor: Tensor
    inputs: Inputs

    @property
    def first(self) -> TensorPrior:
        return self.of_layer(self.first_tensor)

    @property
    def skip_scale(self) -> float:
        return self.by_layer[0]._skip_scale()

    @property
    def pools(self) -> np.ndarray | None:
        if not self.inputs.pools:
            return None
        has_own = self.inputs.has_many_levels | (self.inputs.signs != 0)
        columns = np.where(has_own, 1 + self.inputs.groups, 0)
        return np.unique(np.append(columns, 0), return_inverse=True)[1][:-1]

    @property
    def spike_width(self) -> float:
        return self.by_layer[-1]._spike_width()

    @property
    def skip_bounds(self) -> tuple[float, float]:
        return (
            (_REGRESSION_SKIP_FLOOR, 0.0) if self.inputs.is_regression else (0.0, _LOGIT_SKIP_LIMIT)
        )

    @property
    def gap_shares(self) -> np.ndarray:
        return np.asarray(self.inputs.gap_shares) * self.inputs.pools

    @property
    def set_scale(self) -> float:
        return _REGRESSION_SET_SCALE if self.inputs.is_regression else _LOGIT_SET_SCALE

    @property
    def by_target(self) -> str:
        return "layer" if self.inputs.n_targets == 1 else "unit"

    def of_layer(self, tensor: Tensor) -> TensorPrior:
        is_last = tensor.layer == len(self.by_layer) - 1
        return self.by_layer[tensor.layer]._describe(tensor, is_last)

    def of_curves(self, tensor: Tensor) -> TensorPrior:
        return self.by_layer[0]._describe_curves(tensor, self.first)


def is_smooth(prior: Any) -> bool:
    """Whether the core has a gradient in all that an estimator's `prior` argument brings."""
    return not any(
        is_distribution(choice) or resolve("prior", choice, NAMED, Prior)._holds_still(layer)
        for layer, choice in enumerate(prior if isinstance(prior, list | tuple) else [prior])
    )


def apply_prior(
    prior: Any, network: Network, heads: Sequence[Head], data: Data, inputs: Inputs
) -> Layout:
    """`prior` is an estimator's argument. The heads' parameters bring their own priors."""
    n_layers = network.n_layers
    per_layer = prior if isinstance(prior, list | tuple) else [prior] * n_layers
    if len(per_layer) != n_layers:
        raise ValueError(
            f"prior has {len(per_layer)} entries, but the network has {n_layers} layers of weights "
            "(the output layer counts). Give one prior for each, or a single prior for all."
        )
    chosen = [
        _FromTorch(TorchPrior.adopt(choice))
        if is_distribution(choice)
        else resolve("prior", choice, NAMED, Prior)._settle(inputs)
        for choice in per_layer
    ]
    described = network.priors(_Choice(chosen, network.tensors[0], inputs))
    tensor, first = described[0]
    for head in heads:
        described += head.priors()
    if copula := copula_of(heads):
        described += copula.priors()
    if not tensor.transposed:
        described += chosen[0]._add_to_first_layer(tensor, first, data)
    if np.any(inputs.signs):
        assert isinstance(network, Perceptron)
        described = constrained(described, network, np.asarray(inputs.signs))
    return build_layout(described, inputs.groups)
