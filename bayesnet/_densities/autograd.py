"""A network's posterior in torch: the compiled core's twin, and the way to a GPU."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch.nn.functional import softplus

from .._model.chunk import as_one_draw
from .._model.data import Data
from .._model.layout import Block, Hyperparameters, Layout
from .._model.model import Model
from .._model.module import TORCH_DTYPES
from .._model.monotone import RECTIFIER_SHIFT, RECTIFIER_SLOPE
from .._model.perceptron import core_for
from .._model.shear import Shear
from .._model.torch_prior import onto_support
from .posterior import Posterior

if TYPE_CHECKING:
    from .._core import Density


def differentiate(
    function: Callable[[torch.Tensor], torch.Tensor],
    position: np.ndarray,
    wants_gradient: bool,
    device: str = "cpu",
) -> tuple[float, np.ndarray | None]:
    with torch.inference_mode(False), torch.set_grad_enabled(wants_gradient):
        argument = torch.from_numpy(position).to(device).requires_grad_(wants_gradient)
        value = torch.as_tensor(function(argument))
        if value.numel() != 1:
            raise ValueError(f"log_density must return one number, not shape {tuple(value.shape)}.")
        if not wants_gradient:
            return value.item(), None
        if not value.requires_grad:  # a constant, such as -inf outside the support
            return value.item(), np.zeros_like(position)
        return value.item(), torch.autograd.grad(value, argument)[0].cpu().numpy()


def _total(terms: torch.Tensor) -> torch.Tensor:
    return terms.sum(dtype=torch.float64)


def _bounded(factor: Hyperparameters, values: torch.Tensor) -> torch.Tensor:
    if not (factor.floor or factor.limit):
        return values
    first, others = values.reshape(-1)[:1], values.reshape(-1)[1:]
    if factor.limit:
        first = first / torch.sqrt(1 + (first / factor.limit) ** 2)
    if factor.floor:
        first = torch.sqrt(factor.floor**2 + first**2)
    return torch.cat([first, others]).reshape(values.shape)


def _hyperprior(factor: Hyperparameters, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the multipliers and the log density of their coordinates."""
    multipliers, log_density = _unbounded_hyperprior(factor, x)
    return _bounded(factor, multipliers), log_density


def _unbounded_hyperprior(
    factor: Hyperparameters, x: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    if factor.family == "log_normal":
        return torch.exp(factor.first * x), -0.5 * x**2
    if factor.family == "inverse_gamma":
        return torch.exp(x / 2), -factor.first * x - factor.second * torch.exp(-x)
    if factor.family == "half_cauchy":
        return torch.exp(x), x - softplus(2 * (x - np.log(factor.first)), threshold=40)
    if factor.family == "damped_square":
        square = (1 + x) ** 2
        return factor.first * square / torch.sqrt(1 + square), -square / 2
    on = (x >= 1).to(x.dtype)
    log_mass = on * np.log(factor.first) + (1 - on) * np.log1p(-factor.first)
    return on, torch.where((x >= 0) & (x < 2), log_mass, -torch.inf)


def _log_spike(layout: Layout, position: torch.Tensor) -> torch.Tensor:
    """The density of scales that share a spike, over that of independent ones."""
    log_odds = position.new_zeros((), dtype=torch.float64)
    for factor in layout.hyperparameters:
        if factor.family == "damped_square" and (width := factor.second):
            z = 1 + position[factor.offset]
            log_odds = log_odds - np.log(width) - (width**-2 - 1) * z**2 / 2
    return torch.log((1 + torch.exp(log_odds)) / 2)


def _scales(block: Block, multipliers: torch.Tensor) -> torch.Tensor:
    """`multipliers` has the layout of a position."""
    scale = multipliers.new_full((1, 1), block.scale)
    for role, offset in block.links.items():
        if role != "slab":
            scale = scale * multipliers[torch.tensor(offset + block.members(role))]
    if "slab" in block.links:
        slab = multipliers[block.links["slab"]]
        scale = slab * scale / torch.hypot(slab, scale)
    return scale


def _weights(
    block: Block, x: torch.Tensor, scale: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return a block's weights and the log density of its coordinates."""
    if block.torch_prior:
        constrain = onto_support(block.torch_prior.distribution)
        weights = constrain(x)
        log_jacobian = constrain.log_abs_det_jacobian(x, weights)
        return weights, block.torch_prior.distribution.log_prob(weights) + log_jacobian
    if block.centered:
        return x, -0.5 * (x / scale) ** 2 - torch.log(scale)
    if block.signs.size:
        signs = x.new_tensor(block.signs)
        rectified = softplus(RECTIFIER_SLOPE * x + RECTIFIER_SHIFT, threshold=40)
        return torch.where(signs.isnan(), x, signs.nan_to_num() * rectified) * scale, -0.5 * x**2
    if block.centering:
        deviation = torch.sqrt(1 + block.centering * scale**2)
        return x * scale / deviation, -0.5 * (x / deviation) ** 2 - torch.log(deviation)
    return x * scale, -0.5 * x**2


def transform(layout: Layout, position: torch.Tensor) -> tuple[list[torch.Tensor], torch.Tensor]:
    """Return each block's weights, and the log prior."""
    matrices, parts = [], [position.new_zeros(layout.blocks[-1].span.stop)]
    log_prior = _log_spike(layout, position)
    for factor in layout.hyperparameters:
        values, terms = _hyperprior(factor, position[factor.span])
        parts.append(values)
        log_prior = log_prior + _total(terms)
    multipliers = torch.cat(parts)
    for block in layout.blocks:
        scale = _scales(block, multipliers)
        weights, terms = _weights(block, position[block.span].view(block.rows, -1), scale)
        matrices.append(weights)
        if block.directions.size:
            matrices[0] = matrices[0] + weights.new_tensor(block.directions) @ weights
        log_prior = log_prior + _total(terms)
    return matrices, log_prior


def _rescaled(
    shear: Shear, log_scale: torch.Tensor, along: torch.Tensor, change: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """As in `Shear.to_plain`, with the log Jacobian."""
    assert shear.rescaling
    arrays = shear.response, shear.covariance, shear.rescaling.axes, shear.rescaling.shares
    response, covariance, axes, shares = map(along.new_tensor, arrays)
    is_scaled = along.new_tensor(shear.rescaling.is_scaled)
    scales = torch.exp(log_scale * is_scaled)
    widths = (1 + shares * torch.expm1(-2 * log_scale)) ** -0.5
    change = change + torch.einsum("kmj,kj->km", covariance, along - along / scales)
    turned = torch.einsum("kmj,kj->km", response + covariance, along)
    change = torch.einsum("kmj,kj->km", axes, widths**2 * change + (widths - widths**2) * turned)
    return change / scales, torch.log(widths / scales).sum()


class TorchPosterior(Posterior):
    def __init__(self, model: Model, data: Data, device: str) -> None:
        super().__init__(model, data)
        self.device = device

    def _rows(self, rows: np.ndarray | None) -> list[torch.Tensor]:
        """The features with the sets behind them, and then each head's targets and row weights."""
        if rows is None and "rows" in self._cache:
            return self._cache["rows"]
        data, chosen = self.data, slice(None) if rows is None else rows
        boost = 1 if rows is None else len(data) / len(rows)
        features = self.network.features(data.inputs(chosen))
        arrays = [np.hstack([features, self.sets[chosen]]) if self.sets.size else features]
        for targets, response in zip(self.targets, data.responses, strict=True):
            arrays += [targets[chosen], boost * response.row_weights[chosen]]
        tensors = [torch.from_numpy(array.astype(self.dtype)).to(self.device) for array in arrays]
        return self._cache.setdefault("rows", tensors) if rows is None else tensors

    def _anchored(self, matrices: dict[str, torch.Tensor]) -> dict[int, torch.Tensor]:
        """B'W h(y), for each output whose y is warped."""
        found = {}
        for head, anchors in zip(self.heads, self.anchors or (), strict=False):
            if anchors is not None:
                parameters = {k: v.double() for k, v in head.torch_parameters(matrices).items()}
                levels = head.likelihood.levels(parameters, torch)
                found[head.first_output] = levels.new_tensor(anchors) @ levels
        return found

    def density(self, n_threads: int = 1, check: Callable[[], None] | None = None) -> Density:
        forward = self.network.torch_function(TORCH_DTYPES[self.dtype.name], self.device)
        names = [block.tensor.name for block in self.layout.blocks]

        def unshear(position: torch.Tensor, shear: Shear) -> tuple[torch.Tensor, Any]:
            """The plain position, and the part of the log Jacobian that varies."""
            matrices = transform(self.layout, position)[0]
            outputs = forward(matrices, self._rows(None)[0]).T
            arrays = (
                shear.basis,
                self.directions,
                shear.curvatures,
                shear.response,
                shear.covariance,
            )
            basis, directions, curvatures, response, covariance, offset = (
                torch.tensor(array, dtype=torch.float64, device=self.device)
                for array in (*arrays, shear.offset)
            )
            along = position[shear.span].view(-1, len(offset)).T.double() @ basis.T
            weighed = (curvatures * outputs[: len(offset)]) @ directions.T
            if anchored := self._anchored(dict(zip(names, matrices, strict=True))):
                weighed = weighed.clone()
                for output, values in anchored.items():
                    weighed[output] -= values
            change = (
                offset + (response @ along[..., None] - covariance @ weighed[..., None])[..., 0]
            )
            log_jacobian: Any = 0
            if shear.rescaling:
                log_scale = self._log_multiplier(position, shear.rescaling.coordinate)
                change, log_jacobian = _rescaled(shear, log_scale, along, change)
            plain = position.clone()
            plain[shear.span] += (change @ basis).T.flatten().to(position.dtype)
            return plain, log_jacobian

        def log_posterior(position: torch.Tensor, rows: np.ndarray | None) -> torch.Tensor:
            plain, log_jacobian = unshear(position, self.shear) if self.shear else (position, 0)
            matrices, log_prior = transform(self.layout, plain)
            (inputs, *outcomes), total = self._rows(rows), log_prior + log_jacobian
            outputs, named = forward(matrices, inputs), dict(zip(names, matrices, strict=True))
            for head, targets, row_weights in zip(
                self.heads, outcomes[::2], outcomes[1::2], strict=True
            ):
                terms = head.likelihood.torch_log_density(head.torch_chunk(outputs, named), targets)
                total = total + _total(row_weights * terms)
            if self.model.copula:
                total = total + self._coupling(outputs, named, outcomes[::2], outcomes[1::2])
            return total

        def evaluate(position: np.ndarray, rows: np.ndarray | None, wants_gradient: bool) -> Any:
            # torch's distributions raise on a NaN, which here is only a divergence.
            if not np.isfinite(position).all():
                return np.nan, position
            return differentiate(
                lambda x: log_posterior(x, rows), position, wants_gradient, self.device
            )

        return core_for(self.dtype).callback(evaluate, self.dimension, self.n_rows, check)

    def _coupling(
        self,
        outputs: torch.Tensor,
        matrices: dict[str, torch.Tensor],
        targets: list[torch.Tensor],
        row_weights: list[torch.Tensor],
    ) -> torch.Tensor:
        copula, scores = self.model.copula, []
        assert copula is not None
        for index in copula.heads:
            head, own = self.heads[index], targets[index].cpu().numpy().astype(float)
            chunk = as_one_draw(head.torch_chunk(outputs, matrices))
            scores.append(head.likelihood.noise_scores(chunk, own, torch))
        weights = torch.stack([row_weights[index] for index in copula.heads], 1)
        parameters, is_measured = matrices[copula.tensor.name].double().T, weights.cpu().numpy() > 0
        terms = copula.log_terms(parameters, torch.stack(scores, -1), is_measured, torch)
        return _total(weights.amax(1) * terms[0])

    def _log_multiplier(self, position: torch.Tensor, coordinate: int) -> torch.Tensor:
        factor = next(each for each in self.layout.hyperparameters if each.offset == coordinate)
        return torch.log(_hyperprior(factor, position[coordinate].double())[0])

    def _weights(self, positions: np.ndarray) -> np.ndarray:
        draws = super()._weights(positions)
        for block in self.layout.blocks:
            if block.torch_prior:
                x = torch.tensor(positions[:, block.span], device=self.device)
                draws[:, block.span] = (
                    onto_support(block.torch_prior.distribution)(x).detach().cpu().numpy()
                )
        return draws
