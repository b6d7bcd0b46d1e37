"""Reading a y of any kind: exact or censored, and of one target or several."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._model.response import Response
from .intervals import is_structured, read_intervals
from .matrices import as_table
from .targets import read_quantities, require_length, target_numbers


def split_targets(y: Any) -> tuple[tuple[str, ...], list[Any]]:
    """Their names, and their columns. A lone target has no name, and stays as it was given."""
    if hasattr(y, "columns"):
        if len(y.columns) == 1:
            return (), [y]
        frame = as_table(y)
        return tuple(map(str, frame.columns)), [column for _, column in frame.items()]
    if sparse.issparse(y) and y.ndim == 2 and y.shape[1] > 1:
        y = y.toarray()
    if isinstance(y, pd.Series):
        return (), [y]
    matrix = y if isinstance(y, np.ndarray) else np.asarray(y)
    if matrix.ndim != 2 or matrix.shape[1] < 2:
        return (), [y]
    if np.ma.is_masked(matrix):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    return tuple(map(str, range(matrix.shape[1]))), list(np.asarray(matrix).T)


@contextmanager
def naming_target(name: str | None) -> Iterator[None]:
    """Errors say which of several targets they are about."""
    try:
        yield
    except ValueError as error:
        if name is None:
            raise
        raise ValueError(f"In the target {name!r}: {error}") from None


def read_response(y: Any, weights: np.ndarray, may_have_gaps: bool) -> Response:
    """Of one quantity. A row in which it was not measured has no count."""
    if is_structured(y):
        response = read_intervals(y, weights)
        if response.entry is None and response.is_exact.all():
            return replace(response, is_censored=False)
        return response
    if not may_have_gaps:
        return Response.of(read_quantities(y, len(weights)), weights)
    values = read_with_gaps(y, len(weights))
    if np.isinf(values).any():
        raise ValueError(
            f"y is infinite in row {np.isinf(values).argmax()}. Use NaN for a value that was not "
            "measured, and bayesnet.censored for the two ends of an interval."
        )
    counts = weights * ~np.isnan(values)
    return Response.of(
        np.where(np.isnan(values), np.nan_to_num(values[counts.argmax()]), values), counts
    )


def read_label(y: Any, n_rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of a column of a 0/1 matrix: its classes, each row's, and where it was measured."""
    try:
        values = read_with_gaps(y, n_rows)
    except ValueError:
        require_length(y, n_rows)
        values = np.full(n_rows, -1.0)
    if not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise ValueError(
            "y has several columns, so each must be a label of 0 or 1, but this one has other "
            "values. For several targets with more classes, use MultiOutputClassifier."
        )
    dtype = np.asarray(y).dtype
    classes = np.array([0, 1], dtype if dtype.kind in "biuf" else int)
    return classes, (values == 1).astype(int), ~np.isnan(values)


def read_with_gaps(y: Any, n_rows: int) -> np.ndarray:
    require_length(y, n_rows)
    return target_numbers(pd.Series(y).rename("y"))


def require_information(response: Response) -> None:
    is_counted = response.count > 0
    if not is_counted.any():
        raise ValueError(
            "y is never measured: every row with a weight is NaN, or open at both ends. Leave this "
            "target out."
        )
    for side, end in (("above", response.upper), ("below", response.lower)):
        if np.isinf(end[is_counted]).all():
            raise ValueError(
                f"Every y is known only to lie {side} its limit, so there is no event or value to "
                "learn from. Check which rows are marked as censored."
            )
