"""Fitting a shear to a posterior, and the metric that goes with it."""

import numpy as np

from .._memory import chunks
from .._model.data import Data
from .._model.layout import Block
from .._model.model import Model
from .._model.perceptron import Perceptron
from .._model.shear import Shear, coarse

# A sheared gradient keeps every row's activations, which beyond this takes too much memory.
_MOST_ROWS = 100_000
# More directions than this lengthen the step no further.
_MOST_DIRECTIONS = 24
# The directions are chosen on at most this many values of the features.
_MOST_DESIGN_VALUES = 1_000_000
# A half would give every coordinate the same curvature, but slow those that only move together.
_METRIC_POWER = 0.45
# Multipliers are the slowest coordinates, and trade off against each other, so they get less.
_MULTIPLIER_POWER = 0.25


def sheared_blocks(model: Model, n_rows: int) -> list[Block]:
    """The last biases and the skip path, unless their priors rule a shear out."""
    if n_rows > _MOST_ROWS:
        return []
    blocks = map(model.layout.block_of, model.network.shearable)
    usable = [b for b in blocks if not b.centered and (not b.links or _is_pooled(b))]
    is_idle = all(block.tensor.is_bias for block in usable) or not _scales(usable).any()
    return [] if is_idle else usable


def _is_pooled(block: Block) -> bool:
    return block.links.keys() == {"input"} and not block.tensor.is_bias


def _learned_scale(blocks: list[Block]) -> int | None:
    """The coordinate of the one that a shear follows, which is that of the numbers."""
    return next((block.links["input"] for block in blocks if block.links), None)


def all_outputs(model: Model, data: Data, draws: np.ndarray) -> np.ndarray:
    """(draws, outputs, rows)"""
    parts = chunks(len(data), data.values.shape[1], least=1024)
    return np.concatenate([model.network.outputs(draws, data.cells(p)) for p in parts], axis=2)


def to_cancel(
    model: Model, targets: list[np.ndarray], draws: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """What a shear holds steady: the last units or, if y is warped, their distances from it."""
    parts = []
    for head, own in zip(model.heads, targets, strict=True):
        parts.append(outputs[:, head.units])
        if (anchors := head.likelihood.anchors(own)) is not None:
            levels = head.likelihood.levels(head.parameters_in(draws))
            parts[-1] = parts[-1] - (anchors @ levels.T).T[:, None]
    return np.concatenate(parts, axis=1)


def anchors_of(
    model: Model, targets: list[np.ndarray], shear: Shear, directions: np.ndarray
) -> list[np.ndarray | None]:
    """For each head with a warp, the (directions, levels) matrix that takes it to B'W h(y)."""
    found: list[np.ndarray | None] = []
    for head, own in zip(model.heads, targets, strict=True):
        if (anchors := head.likelihood.anchors(own)) is None:
            found.append(None)
        else:
            weighed = directions.astype(float) * shear.curvatures[head.units]
            found.append((anchors.T @ weighed.T).T)
    return found


def _scales(blocks: list[Block]) -> np.ndarray:
    """Zero where a coordinate takes no part, as it has another learned scale or a fixed sign."""
    followed = _learned_scale(blocks)
    takes_part = (
        block.links["input"] + block.groups == followed if block.links else np.ones(block.rows)
        for block in blocks
    )
    return np.concatenate(
        [b.scale * each * b.has_free_row for b, each in zip(blocks, takes_part, strict=True)]
    )


def directions_of(model: Model, data: Data, basis: np.ndarray) -> np.ndarray:
    """Each direction's output for each row: the network's, with all its other weights at zero."""
    blocks, n_outputs = sheared_blocks(model, len(data)), model.heads[-1].units.stop
    weights = np.zeros((len(basis), model.layout.dimension), model.dtype)
    weights[:, blocks[0].offset : blocks[-1].span.stop : n_outputs] = basis * _scales(blocks)
    return np.ascontiguousarray(all_outputs(model, data, weights)[:, 0])


def fit_shear(
    model: Model,
    data: Data,
    targets: list[np.ndarray],
    positions: np.ndarray,
    draws: np.ndarray,
    earlier: Shear | None,
) -> tuple[Shear, list[np.ndarray]]:
    """`positions` are plain, and `draws` their weights. Also return the positions, sheared."""
    blocks, outputs = sheared_blocks(model, len(data)), all_outputs(model, data, draws)
    by_head = [
        head.likelihood.curvature(head.chunk(outputs, head.parameters_in(draws)), own)
        * response.row_weights
        for head, own, response in zip(model.heads, targets, data.responses, strict=True)
    ]
    if copula := model.copula:  # What the other targets explain of one's noise makes it stiffer.
        precisions = np.linalg.inv(copula.correlations(draws[:, copula.span].astype(float)))
        for head, factor in zip(copula.heads, precisions.mean(axis=0).diagonal(), strict=True):
            by_head[head] = by_head[head] * factor
    curvatures, scales = np.vstack(by_head).astype(model.dtype), _scales(blocks)
    rows = data.sample(max(_MOST_DESIGN_VALUES // len(scales), 100))
    n_features = sum(block.rows for block in blocks if not block.tensor.is_bias)
    features = model.network.features(data.inputs(rows))[:, :n_features]
    design = np.hstack([np.ones((len(rows), len(scales) - n_features)), features]) * scales
    coordinate, is_used = _learned_scale(blocks), scales > 0
    # A bias does not have the learned scale, so it is a direction of its own.
    n_fixed = 0 if coordinate is None else len(scales) - n_features
    is_used[:n_fixed] = False
    start = earlier.basis[n_fixed:] if earlier else None
    leading = _leading_directions(design, is_used, curvatures[:, rows].mean(axis=0), start)
    basis = np.vstack([np.eye(n_fixed, len(scales)), leading])
    directions = directions_of(model, data, basis)
    sheared = to_cancel(model, targets, draws, outputs)
    given = blocks[0].offset, basis, directions, curvatures, positions, sheared
    if coordinate is None:
        return Shear.around(*given)
    return Shear.rescaled_around(*given, draws, coordinate, n_fixed)


def _leading_directions(
    design: np.ndarray, is_used: np.ndarray, curvatures: np.ndarray, start: np.ndarray | None
) -> np.ndarray:
    """Nearly the leading right singular vectors of the weighted (rows, coordinates) `design`.

    Subspace iteration, unlike an eigensolver, gives one answer where singular values tie.
    """
    design, size = np.compress(is_used, design, axis=1), int(is_used.sum())
    fresh = np.random.default_rng(0).standard_normal((size, min(size, _MOST_DIRECTIONS)))
    basis = fresh if start is None else np.compress(is_used, start, axis=1).T
    for _ in range(3):
        basis = np.linalg.qr(design.T @ (curvatures[:, None] * (design @ basis)) + basis)[0]
    directions = np.zeros((basis.shape[1], len(is_used)))
    directions[:, is_used] = coarse(basis.T)
    return directions


def pooled_scales(
    model: Model, shear: Shear, squares: np.ndarray, counts: list[float]
) -> np.ndarray:
    """A diagonal metric from mean squared gradients, which are the mean curvatures.

    Units are interchangeable, so their weights share an estimate, and a few draws make it precise.
    `counts` has each head's number of observations.
    """
    layout, curvatures = model.layout, squares.astype(float)
    by_target = set()
    if len(model.heads) > 1 and isinstance(model.network, Perceptron):
        by_target = {tensor.name for term in model.network.terms for tensor in term.output_tensors}
    for block in layout.blocks:
        matrix = curvatures[block.span].reshape(block.rows, block.columns)
        if block.tensor.name in by_target:  # Targets are not interchangeable.
            if block.tensor.layer > 0:
                matrix[:] = matrix.mean(axis=0, keepdims=True)
        else:
            matrix[:] = matrix.mean(axis=1 if block.tensor.layer == 0 else None, keepdims=True)
    curvatures[shear.span][shear.basis.any(axis=0).repeat(len(shear.curvatures))] = 1
    is_weight = np.arange(layout.n_free) < layout.blocks[-1].span.stop
    powers = np.where(is_weight, _METRIC_POWER, _MULTIPLIER_POWER)
    scales = np.maximum(curvatures[: layout.n_free], 1) ** -powers
    for head, count in zip(model.heads, counts, strict=True):
        scales[head.span] = 1 / np.sqrt(
            head.likelihood.parameter_curvatures(count, squares[head.span])
        )
    return scales / np.median(scales)
