"""Networks whose outputs move one way with some inputs, whatever their coordinates are.

Each hidden unit is made to rise with those inputs or to fall, by the signs of the weights that lead
into it, and passes that on by the signs of those that lead out. Under a convex activation a falling
unit so adds a concave part, as in Runje and Shankaranarayana (2023). Such units can hardly make the
minimum of two inputs, so others work in pairs, and give the larger and the smaller of their values.
"""

from dataclasses import replace

import numpy as np

from .layout import Features, Role, Tensor, TensorPrior
from .perceptron import Perceptron

# A signed weight is its scale times softplus(slope * z + shift), as in csrc/kernels/prior.hpp.
# Most are near zero: weights of one sign add up, and a dense layer of them is nearly linear.
RECTIFIER_SLOPE, RECTIFIER_SHIFT = 2.5, -1.5
# Those scales, over the free ones. A curve's ramps add up too, as do a later layer's inputs.
_OF_INPUTS, _OF_RAMPS, _OF_UNITS = 1.6, 0.5, 0.45
# In the skip path. Curves and tails have room, as signed hidden units stand in for them poorly.
_OF_SKIP = {Features.CURVE: 4.8, Features.TAIL: 11.0}


def with_pairs(network: Perceptron) -> Perceptron:
    """Half of the first layer's units, if they are smooth rectifiers, which pairs are built on."""
    if network.activation != "smooth_relu" or network.n_layers == 1:
        return network
    return replace(network, n_paired=2 * (network.widths[1] // 4))


def constrained(
    priors: list[tuple[Tensor, TensorPrior]], network: Perceptron, signs: np.ndarray
) -> list[tuple[Tensor, TensorPrior]]:
    """`signs` has 1, -1 or 0 for each input."""
    changed = []
    for tensor, prior in priors:
        if prior.directions.size:
            prior = replace(prior, directions=prior.directions * (signs == 0)[:, None])
        elif tensor.role in (Role.LAYER, Role.SKIP, Role.NOISE):
            own = _signs_of(tensor, network, signs)
            if not np.isnan(own).all():
                _require_support(prior)
                prior = replace(prior, signs=own.astype(np.float32))
        changed.append((tensor, prior))
    return changed


def _unit_signs(network: Perceptron, layer: int) -> np.ndarray:
    """Of the units that this layer's weights lead into."""
    width = network.widths[layer + 1]
    if layer == network.n_layers - 1:
        return np.ones(width)
    n_paired = network.n_paired if layer == 0 else 0
    return np.append(np.ones(n_paired), np.resize([1, -1], width - n_paired))


def _signs_of(tensor: Tensor, network: Perceptron, signs: np.ndarray) -> np.ndarray:
    if tensor.layer > 0:
        rows, size = _unit_signs(network, tensor.layer - 1), _OF_UNITS
    else:
        rows = signs[network.basis.sources(tensor.features)] if network.basis else signs
        size = _OF_RAMPS if tensor.features is Features.CURVE else _OF_INPUTS
    if tensor.role is Role.LAYER:
        columns = size * _unit_signs(network, tensor.layer)
    elif tensor.role is Role.SKIP:
        columns = np.full(tensor.columns, _OF_SKIP.get(tensor.features, _OF_INPUTS))
    else:  # Noise that grew with an input would send its lower quantiles the wrong way.
        columns = np.zeros(tensor.columns)
    return np.where(rows[:, None] == 0, np.nan, np.outer(rows, columns))


def _require_support(prior: TensorPrior) -> None:
    if prior.torch_prior or prior.centered:
        cause = "a torch distribution" if prior.torch_prior else "centered=True or gibbs=True"
        raise ValueError(
            f"monotonic_cst fixes the signs of weights, which a prior with {cause} cannot have. "
            "Use one of bayesnet.priors with those options off, or leave out monotonic_cst."
        )
