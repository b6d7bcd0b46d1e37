"""Checking the container that X comes in."""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .frames import to_pandas

_SEPARATORS = ";\t|,"


def as_table(X: Any, known: Sequence[Any] = ()) -> Any:
    """Return a DataFrame, a CSR matrix or a numeric array, copying nothing that is one already.

    `known` is the columns of a fit that X is meant for.
    """
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind in "fiub":
        return X
    if not isinstance(X, pd.DataFrame) and hasattr(X, "collect_schema") | hasattr(X, "schema"):
        X = to_pandas(X, known)
    if isinstance(X, pd.DataFrame):
        if X.empty:
            raise ValueError(f"X has shape {X.shape}, but needs at least one row and one column.")
        _refuse_unsplit(X)
        return with_plain_strings(X)
    _refuse_records(X)
    X = with_plain_strings(X)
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


def _is_view(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and "_view" in str(dtype)


def with_plain_strings(data: Any) -> Any:
    """scikit-learn cannot use NumPy's StringDType, nor pandas Arrow's string and binary views."""
    if getattr(getattr(data, "dtype", None), "kind", "") == "T":
        return data.astype(object)
    if isinstance(data, pd.Series) and _is_view(data.dtype):
        values = data.array.__arrow_array__().to_pylist()
        return pd.Series(values, data.index, object, data.name)
    if isinstance(data, pd.DataFrame) and any(map(_is_view, data.dtypes.to_numpy())):
        return pd.concat([with_plain_strings(column) for _, column in data.items()], axis=1)
    return data


def _refuse_records(X: Any) -> None:
    """scikit-learn would take named fields for a vector, and advise reshaping it."""
    if sparse.issparse(X):  # One format is a dict.
        return
    if isinstance(X, Mapping):
        kind, cure = "a dict", "pandas.DataFrame(X), or pandas.DataFrame([X]) for one row"
    elif isinstance(X, np.ndarray) and X.dtype.names:
        kind, cure = "a structured array", "pandas.DataFrame(X)"
    elif isinstance(X, list | tuple | np.ndarray | pd.Series) and _begins_with_record(X):
        kind, cure = "a list of records", "pandas.DataFrame(list(X))"
    else:
        return
    raise ValueError(f"X is {kind}, but it must be a table. Convert it: {cure}.")


def _begins_with_record(X: Any) -> bool:
    first = next(iter(X), None) if getattr(X, "ndim", 1) == 1 else None
    return isinstance(first, Mapping) or is_dataclass(first)


def _refuse_unsplit(frame: pd.DataFrame) -> None:
    if frame.shape[1] > 1 or not isinstance(name := frame.columns[0], str):
        return
    if not any(separator in name for separator in _SEPARATORS):
        return
    cells = with_plain_strings(frame.iloc[:, 0]).head(20).dropna().tolist()
    for separator in _SEPARATORS:
        if separator in name and cells and all(separator in str(cell) for cell in cells):
            raise ValueError(
                f"X is one column, {name!r}, whose values are joined by {separator!r}. Read the "
                f"file with that separator: pandas.read_csv(path, sep={separator!r})."
            )


def column_names(table: Any) -> list[Any]:
    """As plain data: text, or whole numbers."""
    if not isinstance(table, pd.DataFrame):
        return list(range(table.shape[1]))
    return [name if isinstance(name, str | int) else str(name) for name in table.columns]


def column_titles(table: Any) -> list[str]:
    return [name if isinstance(name, str) else f"x{name}" for name in column_names(table)]


def feature_names(table: Any) -> np.ndarray | None:
    """What scikit-learn would keep as ``feature_names_in_``."""
    blank = BaseEstimator()
    validate_data(blank, table, skip_check_array=True)
    return getattr(blank, "feature_names_in_", None)


def dense_rows(table: Any, rows: slice | np.ndarray) -> np.ndarray:
    return np.asarray(table[rows].toarray() if sparse.issparse(table) else table[rows], float)


def refuse_infinity(values: np.ndarray, names: Sequence[Any]) -> None:
    infinite = np.isinf(values).any(axis=0)
    if infinite.any():
        raise ValueError(
            f"Column {names[infinite.argmax()]!r} of X contains infinity. Replace it with a finite "
            "number, or with NaN to treat it as missing."
        )


def find_column(table: Any, column: Any) -> tuple[int, str]:
    """A column's position and its title."""
    given = list(table.columns) if isinstance(table, pd.DataFrame) else list(range(table.shape[1]))
    if column in given:
        index = given.index(column)
    elif isinstance(column, int | np.integer) and 0 <= column < len(given):
        index = int(column)
    else:
        raise ValueError(f"X has no column {column!r}. Give one of {given}, or a position.")
    return index, column_titles(table)[index]


def column_at(table: Any, index: int) -> pd.Series:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, index]
    return pd.Series(dense_rows(table[:, [index]], slice(None))[:, 0])


def rows_as_frame(table: Any, rows: slice | np.ndarray = slice(None)) -> pd.DataFrame:
    is_frame = isinstance(table, pd.DataFrame)
    return table.iloc[rows] if is_frame else pd.DataFrame(dense_rows(table, rows))
