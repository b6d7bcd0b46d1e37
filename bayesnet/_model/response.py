"""What was observed of a target in each row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Response:
    """Each array has an entry for each row. What the weights mean is settled when y is read."""

    # y lies between these two, so equal ends are an exact value. A class is given by its index.
    lower: np.ndarray
    upper: np.ndarray
    exposure: np.ndarray | None  # If y is a rate, what each row's count was divided by.
    count: np.ndarray  # the observations that the row stands for
    is_relative: bool = False  # whether only the ratios of the counts were given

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

    @property
    def y(self) -> np.ndarray:
        """The exact values."""
        return self.lower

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
        )

    def reweighted(self, factors: np.ndarray) -> Self:
        return replace(self, count=self.count * factors)
