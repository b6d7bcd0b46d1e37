"""Predictions for training rows as if the fit had not seen them, from the draws in hand."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._model.data import Data, evenly_spaced
from .._model.likelihoods import Classes, Likelihood
from .._model.model import Model, flatten, output_chunks
from .._model.repeats import Repeats

_MOST_ROWS, _FEWEST_ROWS, _MOST_SHARES = 2000, 200, 1_000_000
# A regressor's likelihood is slow to evaluate, and its check needs fewer draws.
_MOST_REGRESSOR_DRAWS, _MOST_REGRESSOR_SHARES = 300, 250_000
_MOST_KEPT_OUTPUTS = 4_000_000  # More are computed again for each pass.

Outputs = Iterable[tuple[slice, np.ndarray]]


def affordable(likelihood: Likelihood, draws: np.ndarray) -> np.ndarray:
    """As many of the draws as a check needs."""
    if isinstance(likelihood, Classes):
        return draws
    return np.ascontiguousarray(draws[:, :: -(-draws[..., 0].size // _MOST_REGRESSOR_DRAWS)])


@dataclass(frozen=True)
class LeftOut:
    """A draw is weighted by one over its likelihood of what is left out (Gelfand et al. 1992)."""

    model: Model
    draws: np.ndarray
    rows: Data
    shares: np.ndarray  # (rows, draws): the weights, which sum to one in each row
    counts: np.ndarray  # each row's weight; together, the independent rows that they are worth
    is_exact: bool  # whether the rows really were left out, so that the draws weigh alike
    kept: Outputs  # the network's, for each chunk of the rows; empty if they are too many

    @classmethod
    def of(
        cls, model: Model, draws: np.ndarray, data: Data, repeats: Repeats, discounts: np.ndarray
    ) -> Self:
        """Rows that were repeated on purpose are left out together, as they vouch for each other.

        `discounts` is the share of each row's weight that the fit gave it. If some rows got none,
        only those are used.
        """
        weights, n_draws = model.likelihood.n_observations(data.weights), draws[..., 0].size
        if is_exact := not discounts.all():
            weights = weights * (discounts == 0)
        taken = np.where(repeats.beyond_chance() | (weights % 1).any(), weights, 1)
        n_shares = _MOST_SHARES if isinstance(model.likelihood, Classes) else _MOST_REGRESSOR_SHARES
        most = int(np.clip(n_shares // n_draws, _FEWEST_ROWS, _MOST_ROWS))
        chosen = _whole_units(units := repeats.units(), weights, most)
        rows, weights, taken = data.take(chosen), weights[chosen], taken[chosen]
        units = np.unique(units[chosen], return_inverse=True)[1]
        ratios = np.zeros((units.max() + 1, n_draws))
        parameters, powers = model.parameters(draws), taken * discounts[chosen]
        can_keep = len(rows) * n_draws * model.network.n_outputs <= _MOST_KEPT_OUTPUTS
        kept = list(_outputs(model, draws, rows)) if can_keep else []
        for part, outputs in () if is_exact else kept or _outputs(model, draws, rows):
            logs = model.likelihood.log_density(outputs, rows.targets[part], parameters)
            for unit, removed in zip(units[part], logs.T * powers[part, None], strict=True):
                ratios[unit] -= removed
        ratios -= np.nan_to_num(ratios, copy=False).max(axis=1, keepdims=True)
        shares = np.exp(ratios, out=ratios)
        shares /= shares.sum(axis=1, keepdims=True)
        counts = weights * weights.sum() / (weights @ np.bincount(units, taken)[units])
        return cls(model, draws, rows, shares.astype(np.float32)[units], counts, is_exact, kept)

    @cached_property
    def class_probabilities(self) -> np.ndarray:
        """As (rows, classes), without class weights or calibration."""
        likelihood = self.model.likelihood
        assert isinstance(likelihood, Classes)
        return self.map(
            lambda part: np.einsum(
                "rd,dcr->rc", part.shares, likelihood.probabilities(part.outputs)
            )
        )

    def map(self, function: Callable[["Part"], np.ndarray]) -> np.ndarray:
        """Join what `function` gives for each chunk of the rows."""
        parameters, rows = self.model.parameters(self.draws), self.rows
        parts = (
            Part(outputs, parameters, self.shares[chunk], rows.targets[chunk], rows.observed[chunk])
            for chunk, outputs in self.kept or _outputs(self.model, self.draws, rows)
        )
        return np.concatenate([function(part) for part in parts])


class Part(NamedTuple):
    outputs: np.ndarray
    parameters: np.ndarray
    shares: np.ndarray
    targets: np.ndarray
    observed: np.ndarray

    def predicted(self, likelihood: Likelihood) -> tuple[np.ndarray, np.ndarray]:
        """The outputs as they are for predicting, and the parameters."""
        return likelihood.for_prediction(self.outputs.copy(), self.parameters), self.parameters

    def average(self, values: np.ndarray) -> np.ndarray:
        """From (rows, draws) to (rows,)."""
        return (self.shares * values).sum(axis=1, dtype=float)


def _outputs(model: Model, draws: np.ndarray, rows: Data) -> Outputs:
    return output_chunks(model.network, flatten(draws), rows.cells())


def _whole_units(units: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """About `most` of the rows that carry weight, from evenly spaced units."""
    sizes = np.bincount(units, weights > 0)
    count = max(round(most / sizes[sizes > 0].mean()), 1)
    is_chosen = np.isin(units, evenly_spaced(sizes, count)) & (weights > 0)
    return evenly_spaced(is_chosen, 2 * most)
