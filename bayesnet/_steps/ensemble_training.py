"""Training an ensemble's members side by side, as one batch of matrices."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning

from .._chains.progress import progress_bar
from .._fitted.ensemble import EnsembleFit
from .._fitted.predictor import Predictor, rows_to_keep
from .._memory import chunks, require_memory
from .._model.data import Data
from .._model.heads import Head, heads_of
from .._model.likelihoods import Likelihood
from .._model.model import count_weights
from .._model.module import TORCH_DTYPES
from .._model.perceptron import Perceptron
from .._options import check_count, check_number, entropy_from
from .._tables.encoder import Encoder


@dataclass(frozen=True)
class Recipe:
    n_members: int
    learning_rate: float
    alpha: float
    batch_size: int
    validation_fraction: float
    patience: int
    max_epochs: int
    random_state: Any
    verbose: int

    def __post_init__(self) -> None:
        for name in ("n_members", "batch_size", "patience", "max_epochs"):
            check_count(name, getattr(self, name))
        check_number("learning_rate", self.learning_rate)
        check_number("alpha", self.alpha, zero=True)
        check_number("validation_fraction", self.validation_fraction, below=1)


@dataclass(frozen=True)
class Members:
    weights: np.ndarray  # (members, size), each at its best epoch
    best_epochs: np.ndarray
    losses: np.ndarray  # on the validation rows
    n_unfinished: int


def train(
    recipe: Recipe,
    encoder: Encoder,
    data: Data,
    network: Perceptron,
    likelihoods: Sequence[Likelihood],
    dtype: np.dtype,
    device: str,
) -> EnsembleFit:
    size = count_weights(network)
    heads = heads_of(likelihoods, size)
    require_memory(
        64 * recipe.n_members * size,
        f"Training {recipe.n_members:,} members of {size:,} weights",
        "Reduce n_members or hidden_layer_sizes.",
    )
    rng = np.random.default_rng(entropy_from(recipe.random_state))
    with torch.inference_mode(False), torch.enable_grad():
        members = Trainer(network, heads, data, dtype, device).train(recipe, rng)
    if not np.isfinite(members.losses).all():
        raise ValueError("Training blew up. Lower learning_rate, or use standardize=True.")
    # Where its validation rows separate, a member's loss creeps down for ever, to no harm.
    if members.n_unfinished > recipe.n_members / 2 and members.losses.mean() > 0.05:
        warnings.warn(
            f"{members.n_unfinished} of {recipe.n_members} members were still improving after "
            f"{recipe.max_epochs} epochs. Raise max_epochs or learning_rate.",
            ConvergenceWarning,
            stacklevel=3,
        )
    predictor = Predictor(encoder, network, heads, members.weights.astype(dtype))
    return EnsembleFit(predictor, rows_to_keep(data), members.best_epochs, members.losses)


def _split(data: Data, fraction: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Stratified training and validation rows. Every class keeps a row for training.

    Several labels have too many combinations to be stratified by.
    """
    strata = data.response.y if len(data.responses) == 1 else np.zeros(len(data))
    training, validation = [], []
    for label in np.unique(strata):
        rows = rng.permutation(np.flatnonzero((strata == label) & (data.row_weights > 0)))
        n_held = min(max(round(fraction * len(rows)), 1), max(len(rows) - 1, 0))
        validation.append(rows[:n_held])
        training.append(rows[n_held:])
    kept, held = np.concatenate(training), np.concatenate(validation)
    return kept, held if len(held) else kept


def _initial_weights(network: Perceptron, n_members: int, rng: np.random.Generator) -> np.ndarray:
    """Glorot and Bengio's (2010) uniform start."""
    parts = []
    for tensor in network.tensors:
        bound = np.sqrt(6 / sum(network.widths[tensor.layer : tensor.layer + 2]))
        parts.append(rng.uniform(-bound, bound, (n_members, tensor.size)))
    return np.hstack(parts)


class Trainer:
    def __init__(
        self, network: Perceptron, heads: Sequence[Head], data: Data, dtype: np.dtype, device: str
    ) -> None:
        self.network, self.heads, self.data = network, heads, data
        self.options = {"dtype": TORCH_DTYPES[dtype.name], "device": device}
        self.forward = network.torch_function(TORCH_DTYPES[dtype.name], device)
        self.tensors = network.tensors
        self.sizes = [tensor.size for tensor in self.tensors]
        typical = data.row_weights[data.row_weights > 0].mean()
        self.inputs, self.row_weights = map(
            self._tensor, (data.inputs(), data.row_weights / typical)
        )
        self.outcomes = [
            (self._tensor(response.y), self._tensor(response.row_weights / typical))
            for response in data.responses
        ]

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, **self.options)  # type: ignore[arg-type]

    def _losses(self, parameters: torch.Tensor, rows: np.ndarray) -> torch.Tensor:
        """Each member's summed log loss on its own line of `rows`."""
        index = torch.from_numpy(rows)
        matrices = [
            part.view(len(parameters), tensor.rows, tensor.columns)
            for part, tensor in zip(parameters.split(self.sizes, 1), self.tensors, strict=True)
        ]
        outputs = self.forward(matrices, self.inputs[index])
        terms = [
            row_weights[index]
            * head.likelihood.torch_log_density(head.torch_chunk(outputs, {}), y[index])
            for head, (y, row_weights) in zip(self.heads, self.outcomes, strict=True)
        ]
        return -reduce(torch.add, terms).sum(dim=1)

    def _validate(self, parameters: torch.Tensor, rows: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            parts = chunks(rows.shape[1], len(rows) * max(self.network.widths))
            total = torch.stack([self._losses(parameters, rows[:, part]) for part in parts]).sum(0)
            return (total / self.row_weights[torch.from_numpy(rows)].sum(dim=1)).cpu().numpy()

    def train(self, recipe: Recipe, rng: np.random.Generator) -> Members:
        splits = [
            _split(self.data, recipe.validation_fraction, rng) for _ in range(recipe.n_members)
        ]
        training, validation = map(np.array, zip(*splits, strict=True))
        best = _initial_weights(self.network, recipe.n_members, rng)
        best_losses, best_epochs = np.full(len(best), np.inf), np.zeros(len(best), int)
        active = np.arange(len(best))
        optimizer = _Adam(self._tensor(best), recipe.learning_rate)
        decay = recipe.alpha * self._tensor(
            np.repeat([not t.is_bias for t in self.tensors], self.sizes)
        )
        with progress_bar(
            recipe.max_epochs, description="epochs", shown=bool(recipe.verbose)
        ) as bar:
            for epoch in range(1, recipe.max_epochs + 1):
                order = rng.permuted(training[active], axis=1)
                for batch in np.array_split(order, -(-order.shape[1] // recipe.batch_size), axis=1):
                    parameters = optimizer.parameters.detach().requires_grad_()
                    (gradient,) = torch.autograd.grad(
                        self._losses(parameters, batch).sum(), parameters
                    )
                    optimizer.step(gradient.addcmul_(decay, optimizer.parameters) / batch.shape[1])
                losses = self._validate(optimizer.parameters, validation[active])
                better = losses < best_losses[active]
                best[active[better]] = optimizer.parameters.cpu().numpy()[better]
                best_losses[active[better]], best_epochs[active[better]] = losses[better], epoch
                going = epoch - best_epochs[active] < recipe.patience
                active = active[going]
                optimizer.keep(going)
                bar.update()
                if not len(active):
                    break
        return Members(best, best_epochs, best_losses, len(active))


class _Adam:
    """Adam (Kingma and Ba 2015) on a matrix from which the rows of finished members can be dropped,
    which torch's own optimisers do not allow."""

    def __init__(self, parameters: torch.Tensor, rate: float) -> None:
        self.parameters, self.rate, self.count = parameters, rate, 0
        self.mean, self.square = torch.zeros_like(parameters), torch.zeros_like(parameters)

    def step(self, gradient: torch.Tensor) -> None:
        self.count += 1
        # The offset keeps the moments of dead units from decaying into slow, denormal numbers.
        gradient = gradient + 1e-15
        self.mean.lerp_(gradient, 0.1)
        self.square.lerp_(gradient * gradient, 0.001)
        rate = self.rate * (1 - 0.999**self.count) ** 0.5 / (1 - 0.9**self.count)
        self.parameters.addcdiv_(self.mean, self.square.sqrt().add_(1e-8), value=-rate)

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            kept = torch.from_numpy(rows)
            self.parameters, self.mean = self.parameters[kept], self.mean[kept]
            self.square = self.square[kept]
