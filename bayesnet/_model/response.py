"""What was observed of a target in each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Response:
    """Each array has an entry for each row. What the weights mean is settled when y is read."""

    # y lies above the first and at most at the second, but equal ends are an exact value. A class
    # is given by its index.
    lower: np.ndarray
    upper: np.ndarray
    exposure: np.ndarray | None  # If y is a rate, what each row's count was divided by.
    count: np.ndarray  # the observations that the row stands for: none if it was not measured
    is_relative: bool = False  # whether only the ratios of the counts were given
    is_censored: bool = False  # whether the ends may differ
    entry: np.ndarray | None = None  # If given, a row would have gone unseen unless y was above it.
    lots: np.ndarray | None = None  # Between 0 and 1. They break ties, for a copula.

    @classmethod
    def of(
        cls, y: np.ndarray, row_weights: np.ndarray | None = None, are_exposures: bool = False
    ) -> Self:
        """Of exact values. A row of weight zero is left out, whatever the weights are."""
        if row_weights is None:
            return cls(y, y, None, np.ones(len(y)))
        if are_exposures:
            return cls(y, y, np.where(row_weights > 0, row_weights, 1), np.sign(row_weights))
        return cls(y, y, None, row_weights)

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def y(self) -> np.ndarray:
        """The exact values. A censored row has its upper end, or its lower if that one is open."""
        if not self.is_censored:
            return self.lower
        return np.where(np.isfinite(self.upper), self.upper, self.lower)

    @property
    def is_exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def fields(self) -> list[np.ndarray]:
        """All that was observed, so that two rows agree in these only if their outcomes do."""
        if not self.is_censored:
            return [self.lower]
        return [self.lower, self.upper] + ([] if self.entry is None else [self.entry])

    @cached_property
    def row_weights(self) -> np.ndarray:
        """What multiplies each row's term in the core, which is for one unit of exposure."""
        return self.count if self.exposure is None else self.count * self.exposure

    def take(self, rows: slice | np.ndarray) -> Self:
        exposure = None if self.exposure is None else self.exposure[rows]
        return replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            exposure=exposure,
            count=self.count[rows],
            entry=None if self.entry is None else self.entry[rows],
            lots=None if self.lots is None else self.lots[rows],
        )

    def reweighted(self, factors: np.ndarray) -> Self:
        return replace(self, count=self.count * factors)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With y on another scale. `function` must never decrease."""
        entry = None if self.entry is None else function(self.entry)
        return replace(self, lower=function(self.lower), upper=function(self.upper), entry=entry)
