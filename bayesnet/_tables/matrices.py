"""Checking the container that X comes in, and measuring its columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from .._memory import chunks


def as_table(X: Any) -> Any:
    """Return a DataFrame, a CSR matrix or a numeric array, copying nothing that is one already."""
    if hasattr(X, "to_pandas") and hasattr(X, "schema"):  # Arrow tables and Polars frames
        X = X.to_pandas()
    if isinstance(X, pd.DataFrame):
        if X.empty:
            raise ValueError(f"X has shape {X.shape}, but needs at least one row and one column.")
        return X
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(X.mask, np.nan, X.data.astype(float if X.dtype.kind in "fiub" else object))
    if isinstance(X, list | tuple) and np.asarray(X[:1], object).ndim == 2:
        if np.asarray(X, object).ndim != 2:
            raise ValueError("The rows of X differ in length; fill the gaps with None.")
        X = np.asarray(X, object)  # Left to itself, NumPy would turn numbers beside text into text.
    array = check_array(X, accept_sparse="csr", dtype=None, ensure_all_finite=False, input_name="X")
    if array.dtype.kind not in "fiub":
        return pd.DataFrame(array)
    return X if isinstance(X, np.memmap) else array


def dense_rows(table: Any, rows: slice) -> np.ndarray:
    return np.asarray(table[rows].toarray() if sparse.issparse(table) else table[rows], float)


def refuse_infinity(values: np.ndarray, names: Sequence[Any]) -> None:
    infinite = np.isinf(values).any(axis=0)
    if infinite.any():
        raise ValueError(
            f"Column {names[infinite.argmax()]!r} of X contains infinity. Replace it with a finite "
            "number, or with NaN to treat it as missing."
        )


def measure(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's weighted mean and standard deviation, ignoring NaN, in chunks.

    Columns are first mapped onto [-1, 1], so that neither a huge offset nor an extreme magnitude
    costs precision. A constant column's deviation is given as its size, or one.
    """
    parts, n_columns = list(chunks(*values.shape)), values.shape[1]
    low, high = np.full(n_columns, np.nan), np.full(n_columns, np.nan)
    for rows in parts:
        block = values[rows][weights[rows] > 0]
        low = np.fmin(low, np.fmin.reduce(block, axis=0, initial=np.nan))
        high = np.fmax(high, np.fmax.reduce(block, axis=0, initial=np.nan))
    middle, reach = np.nan_to_num(low / 2 + high / 2), np.nan_to_num(high / 2 - low / 2)
    # Values that differ only by rounding, such as 0.3 and 0.1 + 0.2, are one value.
    constant = reach <= np.maximum(np.finfo(float).eps * np.abs(middle), 1e-300)
    reach[constant] = 1

    total, first, second = np.zeros((3, n_columns))
    for rows in parts:
        block = (values[rows] - middle) / reach
        counted = ~np.isnan(block) & (weights[rows, None] > 0)
        block[~counted] = 0
        total += np.einsum("r,rc->c", weights[rows], counted)
        first += np.einsum("r,rc->c", weights[rows], block)
        second += np.einsum("r,rc,rc->c", weights[rows], block, block)
    total[total == 0] = 1
    mean = np.where(constant, 0, first / total)
    deviation = reach * np.sqrt(np.maximum(second / total - mean**2, 1e-16))
    return middle + reach * mean, np.where(constant, np.maximum(np.abs(middle), 1), deviation)
