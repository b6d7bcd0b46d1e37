"""Columns of labels."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._model.coding import UNKNOWN
from .columns import label_of, read_labels
from .readers import Reader
from .spelling import Spellings, distinct_categories, warn_if_unseen

_MOST_CHECKED = 5000  # rows, for labels that are suspect


@dataclass(frozen=True)
class Categories(Reader):
    """One cell has the category's index. If there is an order, a second has its rank."""

    kind = "categories"

    labels: tuple[str, ...]  # "" is the category of missing values
    order: tuple[str, ...] = ()  # as it was declared, with any levels that no row had

    @classmethod
    def survey(cls, column: pd.Series, is_counted: np.ndarray) -> Self:
        codes, labels = read_labels(column)
        counts = np.bincount(codes[is_counted], minlength=len(labels))
        found = distinct_categories(labels, counts, column.name)
        order = declared_order(column)
        # Two levels have no order that their own inputs lack.
        return cls(tuple(found), order if len(order) > 2 and len(found) > 1 else ())

    def stored(self) -> dict[str, Any]:
        return {"kind": self.kind, "labels": list(self.labels), "order": list(self.order)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(tuple(stored["labels"]), tuple(stored["order"]))

    @property
    def counts(self) -> list[int]:
        return [len(self.labels), 0] if self.order else [len(self.labels)]

    def input_names(self, column: str) -> list[str]:
        names = [f"{column}={label or 'missing'}" for label in self.labels]
        return [*names, f"{column}: rank"] if self.order else names

    @cached_property
    def _known(self) -> Spellings:
        return Spellings(self.labels)

    @cached_property
    def _declared(self) -> Spellings:
        return Spellings(self.order)

    def read(self, column: pd.Series) -> np.ndarray:
        """A new label gets a code of its own below UNKNOWN, which is that of a new gap."""
        codes, labels = read_labels(column)
        places = self._known.find(labels).astype(float)
        places[places < 0] = [_new_code(label) for label in labels[places < 0]]
        if not self.order:
            return places[codes, None]
        ranks = self._declared.find(labels)
        return np.column_stack([places, np.where(ranks < 0, np.nan, ranks)])[codes]

    @cached_property
    def _known_cells(self) -> dict[str, list[float]]:
        cells = self.read(pd.Series(self.labels, dtype=object))
        return dict(zip(self.labels, cells.tolist(), strict=True))

    def read_plain(self, values: list[Any]) -> list[list[float]] | None:
        known = self._known_cells
        if all(type(value) in (str, int, bool) and str(value) in known for value in values):
            return [known[str(value)] for value in values]
        return None

    def check(self, column: pd.Series) -> None:
        codes, labels = read_labels(column.iloc[:: len(column) // _MOST_CHECKED + 1])
        counts = np.bincount(codes, minlength=len(labels)) * (labels != "")
        is_new = (self._known.find(labels) < 0) & (self._declared.find(labels) < 0)
        warn_if_unseen(
            labels[is_new & (counts > 0)], counts @ is_new, counts.sum(), self._known, column.name
        )

    def grid(self, column: pd.Series, resolution: int) -> tuple[pd.Series, np.ndarray]:
        codes, labels = read_labels(column)
        places = np.where(labels == "", -1, self._known.find(labels))[codes]
        rows = np.flatnonzero(places >= 0)
        _, first, counts = np.unique(places[rows], return_index=True, return_counts=True)
        chosen = rows[first[np.sort(np.argsort(-counts, kind="stable")[:resolution])]]
        if self.order:
            chosen = chosen[np.argsort(self._declared.find(labels[codes[chosen]]))]
        elif isinstance(column.dtype, pd.CategoricalDtype):
            chosen = chosen[np.argsort(column.cat.codes.to_numpy()[chosen])]
        return column.iloc[chosen], column.iloc[chosen].to_numpy(object)


@dataclass(frozen=True)
class Ranks(Reader):
    """Ordered categories as one number. Any other label is a gap."""

    kind = "ranks"

    order: tuple[str, ...]

    def stored(self) -> dict[str, Any]:
        return {"kind": self.kind, "order": list(self.order)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(tuple(stored["order"]))

    @cached_property
    def _categories(self) -> Categories:
        return Categories(self.order, self.order)

    def input_names(self, column: str) -> list[str]:
        return self._categories.input_names(column)[-1:]

    def read(self, column: pd.Series) -> np.ndarray:
        return self._categories.read(column)[:, 1:]

    def check(self, column: pd.Series) -> None:
        self._categories.check(column)

    def grid(self, column: pd.Series, resolution: int) -> tuple[pd.Series, np.ndarray]:
        return self._categories.grid(column, resolution)


def _new_code(label: str) -> int:
    """Forty bits, which a float holds exactly and standardising leaves alone."""
    if not label:
        return UNKNOWN
    digest = hashlib.sha256(label.encode(errors="replace")).digest()
    return UNKNOWN - 1 - int.from_bytes(digest[:5])


def declared_order(column: pd.Series) -> tuple[str, ...]:
    levels: Any = ()
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        levels = column.dtype.categories
    elif getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        levels = column.array.__arrow_array__().combine_chunks().dictionary.to_pylist()
    return tuple(dict.fromkeys(map(label_of, levels)))
