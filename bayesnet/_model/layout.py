"""Where each weight and hyperparameter lies in the vector that samplers move.

The vector holds the blocks of weights (the network's, then the likelihood's parameters, then any
that the prior adds), then the smooth hyperparameters, then those that samplers hold still:
Gibbs-updated variances and indicators. A stored draw has the same layout, with weights and scales
in place of their unconstrained coordinates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from .torch_prior import TorchPrior


class Role(StrEnum):
    """What a tensor does, as files record it."""

    LAYER = "layer"  # It feeds the units of its layer.
    BIAS = "bias"
    SKIP = "skip"  # It goes straight from the features to the outputs.
    INTERCEPT = "intercept"  # It is added to the outputs of a set of rows.
    NOISE = "noise"  # It goes from the features to the log noise scale.
    LIKELIHOOD = "likelihood"  # It is a parameter of the likelihood, and no part of the network.


class Features(StrEnum):
    """Which of a basis's features a tensor's rows take. The values are stored."""

    MAIN = "main"  # one for each input
    CURVE = "curve"
    TAIL = "tail"
    WAVE = "wave"


@dataclass(frozen=True)
class Tensor:
    """An array of weights, seen as a matrix with a row per input and a column per unit."""

    name: str
    shape: tuple[int, ...]
    rows: int
    layer: int = 0  # whose prior it has
    role: Role = Role.LAYER
    features: Features = Features.MAIN
    transposed: bool = False  # torch keeps units first; the vector keeps them last

    @property
    def is_bias(self) -> bool:
        return self.role is Role.BIAS

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> int:
        return self.size // self.rows


@dataclass(frozen=True)
class Hyperprior:
    """The distribution of a multiplier of weight scales.

    ==============  =================================  ===========================
    family          first, second                      multiplier of coordinate x
    ==============  =================================  ===========================
    log_normal      spread                             exp(spread x)
    inverse_gamma   shape, scale (of the variance)     exp(x / 2)
    half_cauchy     scale                              exp(x)
    damped_square   scale, width of the spike          scale z^2 / sqrt(1 + z^2)
    indicator       probability                        floor(x), for x in [0, 2)
    ==============  =================================  ===========================

    There z = 1 + x is standard normal. A sampler crosses zero freely in z, where in a logarithm it
    would stray far down. The damping keeps large scales rare, as they shorten its step.

    Those with a width share a spike at zero. With even odds, the first z of each has that width as
    its deviation, in place of one. Once any of them is large, the others are as without the spike.

    That family's first multiplier m may be held softly above a `floor` and below a `limit`. Its
    square is then floor^2 + m^2 / (1 + (m / limit)^2). A limit of zero stands for none.
    """

    family: str
    first: float
    second: float = 0.0
    held: bool = False
    floor: float = 0.0
    limit: float = 0.0


@dataclass(frozen=True)
class TensorPrior:
    """Normal weights whose scale is `scale` times one multiplier for each role in `factors`.

    The roles are "layer", "input", "unit" and "local" (one multiplier for all, per row, per column
    and per weight), "gate" (a second per row, such as on or off) and "slab" (a soft cap on the
    product).
    """

    scale: float = 1.0
    factors: dict[str, Hyperprior] = field(default_factory=dict)
    centered: bool = False
    pooled: bool = False  # all rows form one group
    # If not empty, (inputs, rows): this times the weights is added to the first layer's weights.
    directions: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    torch_prior: TorchPrior | None = None  # which replaces all of the above
    # If given, the input that each row comes from. Rows then share multipliers by table column.
    sources: np.ndarray | None = None
    groups: np.ndarray | None = None  # if given, each row's entry of the "input" multipliers
    # The rows of flags for gaps that have an "input" multiplier of their own, and its prior.
    of_gaps: tuple[np.ndarray, Hyperprior] | None = None
    pooled_with: Tensor | None = None  # whose "input" multipliers it shares
    # The role of the first layer's multipliers, one for each column, that serve as its gate.
    gated_by: str | None = None
    # If not empty, (rows, columns). Where this is not NaN, a weight is this times its scale times a
    # rectified standard normal value; see `monotone.py`.
    signs: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    # Unless they are centred or have signs, the coordinates have the prior variance
    # 1 + centering * scale^2. So the larger a scale, the more nearly its weights are centred.
    centering: float = 0.0

    @property
    def switch(self) -> str | None:
        """The role of the multipliers that switch its columns on and off, if it has any."""
        return "gate" if "gate" in self.factors else None


@dataclass(frozen=True)
class Hyperparameters:
    name: str
    offset: int
    shape: tuple[int, ...]
    family: str
    first: float
    second: float
    held: bool
    floor: float = 0.0
    limit: float = 0.0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)


@dataclass(frozen=True)
class Block:
    tensor: Tensor
    offset: int
    scale: float
    centered: bool
    groups: np.ndarray  # for each row, its entry of the "input" and "gate" multipliers
    links: dict[str, int]  # role: offset of its multipliers
    directions: np.ndarray
    torch_prior: TorchPrior | None = None
    signs: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    centering: float = 0.0

    @property
    def rows(self) -> int:
        return self.tensor.rows

    @property
    def columns(self) -> int:
        return self.tensor.columns

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.rows * self.columns)

    @property
    def has_free_row(self) -> np.ndarray:
        """For each row, whether its weights may have either sign."""
        return np.isnan(self.signs).all(axis=1) if self.signs.size else np.ones(self.rows, bool)

    def members(self, role: str) -> np.ndarray:
        """Each weight's multiplier, as indices that broadcast to (rows, columns)."""
        if role in ("input", "gate"):
            return self.groups[:, None]
        if role == "unit":
            return np.arange(self.columns)[None, :]
        if role == "local":
            return np.arange(self.rows * self.columns).reshape(self.rows, self.columns)
        return np.zeros((1, 1), int)


@dataclass(frozen=True)
class Layout:
    blocks: tuple[Block, ...]
    hyperparameters: tuple[Hyperparameters, ...]

    @property
    def dimension(self) -> int:
        return (self.hyperparameters or self.blocks)[-1].span.stop

    @property
    def n_free(self) -> int:
        return next(
            (factor.offset for factor in self.hyperparameters if factor.held), self.dimension
        )

    def block(self, name: str) -> Block | None:
        return next((block for block in self.blocks if block.tensor.name == name), None)

    def block_of(self, tensor: Tensor) -> Block:
        return next(block for block in self.blocks if block.tensor.name == tensor.name)

    def named(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Split the last axis of `values` into named views."""
        lead, parts = values.shape[:-1], {}
        for block in self.blocks:
            part = values[..., block.span]
            if block.tensor.transposed:
                part = part.reshape(*lead, block.rows, block.columns).swapaxes(-1, -2)
            parts[block.tensor.name] = part.reshape(lead + block.tensor.shape)
        for factor in self.hyperparameters:
            parts[factor.name] = values[..., factor.span].reshape(lead + factor.shape)
        return parts


def _hyperparameter_name(tensor: Tensor, role: str) -> str:
    stem = {"layer": "scale", "gate": "included"}.get(role, f"scale_{role}")
    if tensor.name == f"weight_{tensor.layer}":
        return f"{stem}_{tensor.layer}"
    return f"{stem}_{tensor.name}"


def build_layout(priors: Sequence[tuple[Tensor, TensorPrior]], input_groups: np.ndarray) -> Layout:
    """Lay out tensors in order. `input_groups` ties the first layer's rows to table columns."""
    blocks: list[Block] = []
    wanted: list[tuple[Hyperprior, int, str]] = []
    offset = 0
    for tensor, prior in priors:
        groups = np.zeros(tensor.rows, int) if prior.pooled else np.arange(tensor.rows)
        if not blocks and not prior.pooled and tensor.rows == len(input_groups):
            groups = input_groups
        if prior.sources is not None and not prior.pooled:
            groups = input_groups[prior.sources]
        if prior.groups is not None:
            groups = prior.groups
        wanted += [(hyperprior, len(blocks), role) for role, hyperprior in prior.factors.items()]
        extras = prior.directions, prior.torch_prior, prior.signs, prior.centering
        blocks.append(Block(tensor, offset, prior.scale, prior.centered, groups, {}, *extras))
        offset = blocks[-1].span.stop

    factors = []
    for hyperprior, index, role in sorted(wanted, key=lambda entry: entry[0].held):
        block = blocks[index]
        by_column = priors[index][1].sources is not None and not priors[index][1].pooled
        per_group = (int((input_groups if by_column else block.groups).max()) + 1,)
        shapes = {"input": per_group, "gate": per_group, "unit": (block.columns,)}
        shape = (block.rows, block.columns) if role == "local" else shapes.get(role, ())
        name = _hyperparameter_name(block.tensor, role)
        factors.append(Hyperparameters(name, offset, shape, **vars(hyperprior)))
        blocks[index] = replace(block, links={**block.links, role: offset})
        offset = factors[-1].span.stop
        if role == "input" and (of_gaps := priors[index][1].of_gaps):
            rows, groups = of_gaps[0], block.groups.copy()
            groups[rows] = factors[-1].size + np.arange(len(rows))  # Theirs follow the columns'.
            name = _hyperparameter_name(block.tensor, "gaps")
            factors.append(Hyperparameters(name, offset, rows.shape, **vars(of_gaps[1])))
            blocks[index], offset = replace(blocks[index], groups=groups), factors[-1].span.stop
    for index, (_, prior) in enumerate(priors):
        if prior.gated_by:
            gate = {"gate": blocks[0].links[prior.gated_by]}
            blocks[index] = replace(blocks[index], links=blocks[index].links | gate)
        if prior.pooled_with:
            owner = next(block for block in blocks if block.tensor == prior.pooled_with)
            blocks[index] = replace(blocks[index], links={"input": owner.links["input"]})
    return Layout(tuple(blocks), tuple(factors))
