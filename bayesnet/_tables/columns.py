"""Reading one column: as numbers, as categories, or not at all."""

import datetime
import re
import warnings
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

_PLAIN_NUMBER = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}")
# Digits with what people and spreadsheets put around them: separators, signs, currency, percent.
_NUMBER_LIKE = re.compile(
    r"[-+\u2212(<>~'$€£¥\s]*[.,]?\d[\d\s.,'\u2019_]*([eE][+-]?\d+)?[-%)$€£¥\s]*"
)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s?[^\W\d]{1,3}")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_LIKE = re.compile(
    r"(\d{1,4}([-/.])\d{1,2}\2(\d\d|\d{4})|\d{4}-[01]\d"
    rf"|\d{{1,2}}[- ]{_MONTH}[-, ]+\d{{2,4}}"
    rf"|{_MONTH} (\d{{1,2}},? )?\d{{4}}|\d{{1,2}}:\d\d(:\d\d)?)([ T].*)?",
    re.IGNORECASE,
)
_IDENTIFIER_NAME = re.compile(r"(?i:(.*[_ .-])?(id|uuid|index)|id[_ .-].*|unnamed: 0)|.*[a-z]I[dD]")
_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)
_NUMBERS = (Real, Decimal, np.bool_)


def label_of(value: Any) -> str:
    """One spelling for a value: pandas turns whole numbers into floats beside a missing one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _refuse_times(name: Any, example: Any) -> ValueError:
    return ValueError(
        f"Column {name!r} holds dates or times, such as {str(example)!r}, as text or among other "
        "values, where they could mean several things. Convert the whole column, in fit too, with "
        "pandas.to_datetime(column, format=...), or drop it."
    )


def _distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return each row's index into the distinct values (-1 if missing), and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = pd.factorize(column)
        return codes, list(distinct)
    values = column.to_numpy(object)
    for kind in set(map(type, values)):
        if issubclass(kind, dict | list | set | np.ndarray | complex):
            raise TypeError(
                f"Column {column.name!r} holds a {kind.__name__}, but each cell of the X argument "
                "must be a string or a real number. Spread it over several columns, or drop it."
            )
    codes, distinct = pd.factorize(values)
    return codes, list(distinct)


def read_labels(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's index into some labels, and those. The empty string stands for a missing value."""
    codes, distinct = _distinct(column)
    return codes % (len(distinct) + 1), np.array([*map(label_of, distinct), ""], object)


def read_numbers(
    column: pd.Series, other_cure: str = "fit with it as .astype('category')"
) -> np.ndarray:
    """Each row as a float, NaN if missing. Text is read only where it has a single meaning."""
    if types.is_complex_dtype(column):
        raise ValueError(
            f"Complex data not supported, as in column {column.name!r}; split it in two."
        )
    if types.is_numeric_dtype(column) or types.is_bool_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    codes, distinct = _distinct(column)
    for value in distinct:
        if isinstance(value, _TIMES):
            raise _refuse_times(column.name, value)
    texts = [label_of(value) for value in distinct if not isinstance(value, _NUMBERS)]
    texts = [text for text in texts if text and text.lower() != "nan"]
    unclear = [text for text in texts if not _PLAIN_NUMBER.fullmatch(text)]
    dotted = [text for text in texts if "." in text]
    if len(dotted) < len(texts) and all(map(_GROUPED_OR_DECIMAL.fullmatch, dotted)):
        unclear += dotted  # "1.200" beside "950" may well be twelve hundred.
    if unclear:
        raise ValueError(
            f"Column {column.name!r} should hold numbers, but has text that is not plainly one: "
            f"{', '.join(map(repr, unclear[:3]))}. Convert it (pandas.to_numeric, or read_csv's "
            f"decimal=, thousands= and na_values=), or {other_cure}."
        )
    numbers = [v if isinstance(v, _NUMBERS) else label_of(v) or np.nan for v in distinct]
    return np.array([*map(float, numbers), np.nan])[codes]


def _warn_if_identifier(column: pd.Series) -> None:
    if len(column) < 20 or not types.is_integer_dtype(column) or not column.is_unique:
        return
    counts_rows = column.notna().all() and int(column.max()) - int(column.min()) + 1 == len(column)
    if counts_rows or _IDENTIFIER_NAME.fullmatch(str(column.name)):
        warnings.warn(
            f"Column {column.name!r} looks like an identifier, and is being used as a quantity. "
            "Drop it, or convert it to float if it is one.",
            UserWarning,
            stacklevel=2,
        )


def holds_categories(column: pd.Series) -> bool:
    """Decide how to read a training column, or refuse it."""
    if types.is_numeric_dtype(column) or types.is_bool_dtype(column):
        _warn_if_identifier(column)
        return False
    declared = isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype)
    codes, distinct = _distinct(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    labels = [label_of(value) for value in distinct]
    counts[[not label for label in labels]] = 0
    n_present, n_distinct = counts.sum(), np.count_nonzero(counts)

    def mostly(pattern: re.Pattern[str]) -> bool:
        matches = np.array([bool(pattern.fullmatch(label)) for label in labels], bool)
        # Counted by row and by value, so that a column which is half "?" is still seen as numbers.
        return counts[matches].sum() > n_present / 2 or matches.sum() > max(n_distinct / 2, 2)

    if not declared:
        if all(isinstance(value, _NUMBERS) for value in distinct):
            return False
        if any(isinstance(value, _TIMES) for value in distinct) or mostly(_DATE_LIKE):
            raise _refuse_times(column.name, distinct[counts.argmax()])
        if mostly(_NUMBER_LIKE) or (n_distinct > 12 and mostly(_NUMBER_WITH_UNIT)):
            return False
    if n_present >= 20 and n_distinct > 0.9 * n_present:
        raise ValueError(
            f"Column {column.name!r} looks like an identifier or free text: {n_distinct:,} "
            f"distinct values in {n_present:,} rows, so nothing carries over to new rows. Drop it."
        )
    # Good (1953): the share of the rows whose value is unique is that of new rows with a new one.
    if not declared and n_present >= 20 and (n_lone := np.sum(counts == 1)) > n_present / 2:
        warnings.warn(
            f"Column {column.name!r} may be free text or an identifier: {n_lone:,} of its "
            f"{n_present:,} rows have a value that no other has, so it will tell little about new "
            "rows. Drop it, or make features of it. If it is categories, use .astype('category').",
            UserWarning,
            stacklevel=2,
        )
    return True
