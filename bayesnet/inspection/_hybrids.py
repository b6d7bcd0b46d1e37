"""Rows that take some of their columns from a row to be explained, and the rest from another."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.base import NetworkEstimator
from .._model.data import random_sample, sample_by_weight
from .._tables.encoder import Encoder
from .._tables.matrices import as_table, column_names, rows_as_frame
from ..model_selection._wrapped import in_kind_of, take_apart, unwrap

# The mean over so many rows is within 5% of their deviation.
_MOST_BACKGROUND = 500


def network_in(model: Any) -> NetworkEstimator:
    if not isinstance(inner := take_apart(model)[1], NetworkEstimator):
        raise ValueError(
            f"{type(inner).__name__} is not one of bayesnet's estimators. Give a fitted one, or a "
            "pipeline or search that ends in one."
        )
    return inner


def read_block(model: Any, X: Any, warns: bool = True) -> np.ndarray:
    """X as the innermost estimator's encoder reads it."""
    inner, inputs = unwrap(model, X)
    encoder, table = inner._fitted.predictor.encoder, inner._checked(inputs)
    blocks = encoder.checked_blocks(table) if warns else encoder.blocks(table)
    return np.vstack([block for _, block in blocks])


@dataclass(frozen=True, eq=False)
class Hybrids(ABC):
    rows: np.ndarray  # to be explained. These and the next are blocks of the encoder's.
    background: np.ndarray
    weights: np.ndarray  # of the background

    def between(self, rows: np.ndarray, others: np.ndarray, is_own: np.ndarray) -> np.ndarray:
        """A block with a hybrid for each row, then each of the `others`, and then each step.

        Both count through the background and then the rows to be explained. `is_own` is (others,
        steps, columns), and says which columns come from the row.
        """
        block = self._between(rows, others, is_own)
        return block.reshape(-1, block.shape[-1])

    @abstractmethod
    def _between(self, rows: np.ndarray, others: np.ndarray, is_own: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class _OfCells(Hybrids):
    """Without transformers, each cell comes from one column, so no hybrid needs to be read."""

    stacked: np.ndarray
    cell_columns: np.ndarray

    def _between(self, rows: np.ndarray, others: np.ndarray, is_own: np.ndarray) -> np.ndarray:
        own, other = self.stacked[rows, None, None], self.stacked[others, None]
        return np.where(is_own[..., self.cell_columns], own, other)


@dataclass(frozen=True, eq=False)
class _Transformed(Hybrids):
    stacked: pd.DataFrame
    model: Any
    X: Any

    def _between(self, rows: np.ndarray, others: np.ndarray, is_own: np.ndarray) -> np.ndarray:
        columns = [
            column.take(np.where(own, rows[:, None, None], others[:, None]).ravel())
            for (_, column), own in zip(
                self.stacked.items(), np.moveaxis(is_own, 2, 0), strict=True
            )
        ]
        frame = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
        return read_block(self.model, in_kind_of(self.X, frame, self.model), warns=False)


def hybrids_of(model: Any, X: Any, background: Any) -> Hybrids:
    inner, table, rows = network_in(model), as_table(X), read_block(model, X)
    encoder, steps = inner._fitted.predictor.encoder, take_apart(model)[0]
    if background is not None:
        frame, weights = _sample_of(background, table)
    elif steps:
        frame, weights = _before_transformers(inner, steps, table)
    else:
        block, weights = _training_rows(inner)
        return _OfCells(rows, block, weights, np.vstack([block, rows]), encoder.cell_columns)
    block = read_block(model, in_kind_of(X, frame, model))
    if not steps:
        return _OfCells(rows, block, weights, np.vstack([block, rows]), encoder.cell_columns)
    stacked = pd.concat([frame, rows_as_frame(table)], ignore_index=True)
    return _Transformed(rows, block, weights, stacked, model, X)


def _sample_of(background: Any, table: Any) -> tuple[pd.DataFrame, np.ndarray]:
    given = as_table(background)
    are_named = isinstance(given, pd.DataFrame) and isinstance(table, pd.DataFrame)
    if given.shape[1] != table.shape[1] or (
        are_named and column_names(given) != column_names(table)
    ):
        raise ValueError(
            f"background must have the columns of X in the same order, which are "
            f"{column_names(table)}; it has {column_names(given)}."
        )
    frame = rows_as_frame(given, random_sample(np.ones(given.shape[0]), _MOST_BACKGROUND))
    return frame.set_axis(rows_as_frame(table, slice(1)).columns, axis=1), np.ones(len(frame))


def _training_rows(inner: NetworkEstimator) -> tuple[np.ndarray, np.ndarray]:
    """As a block, with their gaps, and their weights."""
    encoder: Encoder = inner._fitted.predictor.encoder
    if not len(kept := inner._fitted.kept):
        raise ValueError(
            "A compact model has no training rows to compare with. Give some typical rows, as "
            "background=X_train."
        )
    rows, weights = sample_by_weight(kept.row_weights, _MOST_BACKGROUND)
    block = np.array(kept.values[rows], float)
    is_gap = encoder.were_gaps(block)
    is_gap[:, block.shape[1] - len(encoder.flagged) :] = False
    return np.where(is_gap, np.nan, block), weights


def _before_transformers(
    inner: NetworkEstimator, steps: list[Any], table: Any
) -> tuple[pd.DataFrame, np.ndarray]:
    """The training rows, if the transformers can be undone, and otherwise those of X."""
    (block, weights), encoder = _training_rows(inner), inner._fitted.predictor.encoder
    values, names = block[:, : len(encoder.names)], rows_as_frame(table, slice(1)).columns
    if not encoder.readers and len(names) == values.shape[1]:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # of lost names
                for step in reversed(steps):
                    values = step.inverse_transform(values)
                again = frame = pd.DataFrame(np.asarray(values), columns=names)
                for step in steps:
                    again = step.transform(again)
            if np.allclose(again, block[:, : len(names)], equal_nan=True):
                return frame, weights
        except (AttributeError, KeyError, TypeError, ValueError):
            pass  # Many transformers have no inverse.
    cause = "The pipeline's transformers cannot be undone to get its training rows back"
    if table.shape[0] == 1:
        raise ValueError(f"{cause}. Give some rows to compare with, as background=X_train.")
    warnings.warn(
        f"{cause}, so the rows of X are compared with each other. To compare them with typical "
        "rows, give background=X_train.",
        UserWarning,
        stacklevel=4,
    )
    return _sample_of(table, table)
