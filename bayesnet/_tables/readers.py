"""What each kind of column must provide, and the simplest kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .columns import read_numbers


class Reader(ABC):
    """Turns a column into cells. Subclasses are frozen dataclasses whose fields are plain data."""

    kind: ClassVar[str]  # its name in a file

    def stored(self) -> dict[str, Any]:
        return {"kind": self.kind}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls()

    @property
    def counts(self) -> list[int]:
        """For each of its cells, the number of categories, or zero for a number."""
        return [0]

    def input_names(self, column: str) -> list[str]:
        return [column]

    def check(self, column: pd.Series) -> None:
        """Warn of what is suspect in a column that is to be predicted."""
        return

    def read_plain(self, values: list[Any]) -> list[list[float]] | None:
        """As `read`, if the values are so plain that they need neither pandas nor a `check`."""
        return None

    @abstractmethod
    def read(self, column: pd.Series) -> np.ndarray:
        """As (rows, cells), with NaN for a number that is missing."""

    @abstractmethod
    def grid(self, column: pd.Series, resolution: int) -> tuple[pd.Series, np.ndarray]:
        """Values that span a column, in order: as it would hold them, and as they are shown.

        Those on a line are shown as floats, dates or durations, and others as objects.
        """


@dataclass(frozen=True)
class Numbers(Reader):
    kind = "numbers"

    def read(self, column: pd.Series) -> np.ndarray:
        return read_numbers(column)[:, None]

    def read_plain(self, values: list[Any]) -> list[list[float]] | None:
        is_plain = all(type(value) in (float, int, bool) for value in values)
        return [[float(value)] for value in values] if is_plain else None

    def grid(self, column: pd.Series, resolution: int) -> tuple[pd.Series, np.ndarray]:
        numbers = read_numbers(column)
        rows = np.flatnonzero(~np.isnan(numbers))
        distinct, first = np.unique(numbers[rows], return_index=True)
        if len(distinct) <= 2:
            return column.iloc[rows[first]], column.iloc[rows[first]].to_numpy(object)
        if (distinct % 1).any():
            line = _line_through(numbers[rows], resolution)
            return pd.Series(line), line
        # Whole numbers may be codes, and a pipeline need not know any but those that it saw.
        chosen = spread_over(numbers, resolution)
        return column.iloc[chosen], numbers[chosen]


def _line_through(values: np.ndarray, resolution: int) -> np.ndarray:
    low, high = np.quantile(values, [0.01, 0.99])
    return np.linspace(low, high, resolution)


def spread_over(places: np.ndarray, resolution: int) -> np.ndarray:
    """A row for each distinct place, in order, or for an even spread if they are many."""
    rows = np.flatnonzero(~np.isnan(places))
    distinct, first = np.unique(places[rows], return_index=True)
    if len(distinct) > resolution:
        line = _line_through(places[rows], resolution)
        nearest = np.interp(line, distinct, np.arange(len(first))).round().astype(int)
        first = first[np.unique(nearest)]
    return rows[first]
