"""All that decides a run's next draws, apart from the state of its chains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.data import Data
from .._model.model import Model
from .._model.repeats import Repeats
from .._model.response import Response
from .._model.sets import OneValuedSets
from .._tables.encoder import Encoder
from .plan import Plan


@dataclass(frozen=True)
class Given:
    """What the user gave. Unlike what is derived from it, this is the same on every machine."""

    table_digest: str
    targets_digest: str  # of y and the weights
    arguments: dict[str, str]  # those that decide the draws, as they were spelled
    defaults: tuple[str, ...]  # which of them were left at their defaults
    table_form: str = "cells"  # what the table's digest was taken of


@dataclass(frozen=True)
class Discounts:
    """What an earlier release took from the rows. Its chains go on with that, as they began."""

    correlation: float  # of the noise in rows with the same inputs, which counted for less
    held_out: np.ndarray | None  # the rows that a minibatch fit kept aside


@dataclass(frozen=True)
class Setup:
    """What the fit made of `given`. A run is continued with this, never with one made afresh."""

    given: Given
    plan: Plan
    encoder: Encoder
    model: Model
    standardize: bool
    # What each row counts for, if that is not what a new fit would make of the same weights.
    row_weights: np.ndarray | None = None
    # Fractional weights are multiplied by this, which makes up for their being uneven.
    weight_factor: float = 1.0
    one_valued: OneValuedSets | None = None
    discounts: Discounts | None = None  # only in a fit that release 0.3.0 or an earlier one began
    target_names: tuple[str, ...] = ()  # if there are several

    @property
    def skips_batches(self) -> bool:
        """Whether each chain leaves a few rows to the others, so that it can be calibrated on them.

        Minibatch draws are too noisy to be reweighted where classes separate.
        """
        is_usual = self.discounts is None and self.one_valued is None
        has_classes = self.model.likelihood.can_separate
        return self.plan.is_minibatch and self.plan.n_chains > 1 and has_classes and is_usual

    def by_target(self, findings: Sequence[Sequence[str]]) -> list[str]:
        """What is said of each target, under its name if there are several."""
        if not self.target_names:
            return list(findings[0])
        pairs = zip(self.target_names, findings, strict=True)
        return [f"in the target {name!r}, {text}" for name, texts in pairs for text in texts]

    def shares(self, data: Data, repeats: Repeats) -> np.ndarray:
        """The share of each row's weight that the posterior gives it."""
        if self.one_valued:
            return self.weight_factor * self.one_valued.shares(data, repeats.groups)
        if self.discounts is None:
            return np.full(len(repeats.sizes), self.weight_factor)
        shares = 1 / (1 + np.maximum(repeats.sizes - 1, 0) * self.discounts.correlation)
        if self.discounts.held_out is not None:
            shares[self.discounts.held_out] = 0
        return shares

    def read_again(self, table: Any, encoder: Encoder, data: Data) -> Data:
        """The rows that `encoder` has made `data` of, as this setup sees them."""
        values = data.values
        if not self.encoder.fills_as(encoder):  # An earlier release read the table in another way.
            values = self.encoder.training_values(table)
        responses = data.responses
        if self.discounts is not None:
            row_weights = data.row_weights if self.row_weights is None else self.row_weights
            responses = (Response.of(data.response.y, row_weights, self.model.likelihood.of_rates),)
        return Data(
            values, self.encoder.coding, responses, samples_evenly=self.discounts is not None
        )
