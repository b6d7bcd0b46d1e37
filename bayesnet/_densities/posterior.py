"""A network's posterior: what its back ends share, and the compiled one."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._memory import chunks
from .._model.data import Data
from .._model.layout import Block, Hyperparameters
from .._model.model import Model
from .._model.perceptron import Perceptron, core_for
from .._model.shear import Shear
from . import shearing
from .base import Target

if TYPE_CHECKING:
    from .._core import Density

# Most of a network's coordinates keep their standard normal prior, which a trajectory has
# all but decorrelated after this distance.
_NETWORK_HORIZON = 1.1
_SHEARED_HORIZON = 1.25


class Posterior(Target):
    start_advice = "Check the prior's scales, and use standardize=True if the inputs are large."

    def __init__(self, model: Model, data: Data) -> None:
        network, layout = model.network, model.layout
        self.network, self.heads, self.layout = network, model.heads, layout
        self.dimension, self.n_free = layout.dimension, layout.n_free
        self.data, self.dtype, self.n_rows = data, model.dtype, len(data)
        pairs = zip(model.likelihoods, model.targets(data), strict=True)
        self.targets = [likelihood.for_sampling(targets) for likelihood, targets in pairs]
        self.sets = sets_of(model, data)
        is_indicator = np.zeros(self.dimension, bool)
        for factor in layout.hyperparameters:
            is_indicator[factor.span] = factor.family == "indicator"
        self.discrete: np.ndarray = np.flatnonzero(is_indicator)
        self.model, self.shears = model, bool(shearing.sheared_blocks(model, len(data)))
        if network.n_layers > 1:
            self.horizon = _SHEARED_HORIZON if self.shears else _NETWORK_HORIZON
        self.shear: Shear | None = None
        self.directions: np.ndarray | None = None  # the shear's outputs for each row
        self.anchors: list[np.ndarray | None] | None = None  # for each head
        self._cache: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

    def initial_position(self, chain: int, attempt: int, rng: np.random.Generator) -> np.ndarray:
        """Multipliers start near one and inputs switched on; no unit starts saturated."""
        position = rng.standard_normal(self.dimension) * 0.1
        position[self.discrete] = 1.5
        for block in self.layout.blocks:
            spread = min(block.scale, block.rows**-0.5) * 0.5**attempt
            position[block.span] *= 10 * (spread if block.centered else spread / block.scale)
        if isinstance(self.network, Perceptron) and not self.network.is_plain:
            # The outputs and the noise start tame, so that the chains' curvatures are alike.
            direct = {tensor for term in self.network.terms for tensor in term.output_tensors}
            for tensor in direct.union(self.model.unit_tensors):
                position[self.layout.block_of(tensor).span] *= 0.1
            for head in self.heads:
                position[head.span] *= 0.1
        if copula := self.model.copula:
            start = copula.start([self.data.responses[head] for head in copula.heads])
            position[copula.span] = 0.1 * position[copula.span] + start
        self._start_outputs(position)
        return position

    def _start_outputs(self, position: np.ndarray) -> None:
        """Set the last biases of any head for which zero is too far off."""
        biases = self.network.last_biases
        if biases is None or (block := self.layout.block_of(biases)).centered:
            return
        for head, response in zip(self.heads, self.data.responses, strict=True):
            if (output := head.likelihood.starting_output(response)) is not None:
                # A user's module may end in biases that are not one for each output.
                units = head.units if len(self.heads) > 1 else slice(None)
                position[block.span][units] = output / block.scale

    def _weights(self, positions: np.ndarray) -> np.ndarray:
        """Of plain positions."""
        return core_for(self.dtype).transform(self.layout, positions)

    def _plain(self, positions: np.ndarray) -> np.ndarray:
        if self.shear is None or self.directions is None:
            return positions
        plain = np.empty_like(positions)
        for part in chunks(len(positions), self.shear.curvatures.size, 16):
            weights = self._weights(positions[part])
            outputs = shearing.all_outputs(self.model, self.data, weights)
            outputs = shearing.to_cancel(self.model, self.targets, weights, outputs)
            plain[part] = self.shear.to_plain(positions[part], weights, self.directions, outputs)
        return plain

    def report(self, positions: np.ndarray) -> np.ndarray:
        return self._weights(self._plain(positions))

    def in_coordinates(self, shear: Shear | None) -> Posterior:
        if shear is self.shear:
            return self
        target = copy.copy(self)
        target.shear, target._cache = shear, self._cache
        if shear is not None:
            target.directions = shearing.directions_of(self.model, self.data, shear.basis)
            target.anchors = shearing.anchors_of(self.model, self.targets, shear, target.directions)
        return target

    def fit_shear(self, positions: list[np.ndarray]) -> tuple[Shear, list[np.ndarray]]:
        plain = self._plain(np.array(positions))
        return shearing.fit_shear(
            self.model, self.data, self.targets, plain, self._weights(plain), self.shear
        )

    def scales(self, squares: np.ndarray) -> np.ndarray:
        assert self.shear is not None
        counts = [response.row_weights.sum() for response in self.data.responses]
        return shearing.pooled_scales(self.model, self.shear, squares, counts)

    def update_held(
        self, position: np.ndarray, density: Density, rng: np.random.Generator, discrete: bool
    ) -> np.ndarray:
        position = position.copy()
        factors = {factor.offset: factor for factor in self.layout.hyperparameters}
        for block in self.layout.blocks:
            for role, offset in block.links.items():
                if factors[offset].held and factors[offset].family == "inverse_gamma":
                    _draw_variances(position, block, role, factors[offset], rng)
        if discrete and len(self.discrete):
            _flip_indicators(position, self.discrete, density, rng)
        return position


def _draw_variances(
    position: np.ndarray, block: Block, role: str, factor: Hyperparameters, rng: np.random.Generator
) -> None:
    """The conjugate update of Neal (1996), section 3.2."""
    members = np.broadcast_to(block.members(role), (block.rows, block.columns)).ravel()
    squares = np.bincount(members, (position[block.span].astype(float) / block.scale) ** 2)
    shape = factor.first + np.bincount(members) / 2
    position[factor.span] = np.log((factor.second + squares / 2) / rng.gamma(shape))


def _flip_indicators(
    position: np.ndarray, indicators: np.ndarray, density: Density, rng: np.random.Generator
) -> None:
    """Draw each indicator from its conditional, by Barker's rule."""
    current = density(position, gradient=False)[0]
    for index, threshold in zip(indicators, rng.logistic(size=len(indicators)), strict=True):
        before = position[index]
        position[index] = 0.5 if before >= 1 else 1.5
        flipped = density(position, gradient=False)[0]
        if flipped - current > threshold:
            current = flipped
        else:
            position[index] = before


def sets_of(model: Model, data: Data) -> np.ndarray:
    """As `find_sets` of the network gives them."""
    places = [sets.find_all(data) for sets in model.network.sets]
    return np.ascontiguousarray(np.array(places, np.int64).reshape(len(places), len(data)).T)


def core_rows(model: Model, data: Data, targets: list[np.ndarray], sets: np.ndarray) -> object:
    """The rows as the core takes them, with the heads' targets and weights side by side."""
    row_weights = [response.row_weights for response in data.responses]
    values, counts = (
        each[0].reshape(len(data), -1) if len(each) == 1 else np.column_stack(each)  # no copy
        for each in (targets, row_weights)
    )
    return core_for(model.dtype).data(model.network, data.values, data.coding, values, counts, sets)


class NativePosterior(Posterior):
    def density(self, n_threads: int = 1, check: Callable[[], None] | None = None) -> Density:
        core = core_for(self.dtype)
        # Chains share one packed copy of the rows. Packing is lazy, so an unused one costs nothing.
        if "rows" not in self._cache:
            self._cache.setdefault(
                "rows", core_rows(self.model, self.data, self.targets, self.sets)
            )
        shear = self.shear, self.directions
        return core.posterior(
            self._cache["rows"],
            self.heads,
            self.layout,
            *shear,
            n_threads,
            check,
            self.anchors,
        )
