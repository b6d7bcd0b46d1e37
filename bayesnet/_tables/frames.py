"""From Polars, Arrow and their kin to pandas, column by column: their own ways need pyarrow."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .instants import with_colon

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def to_pandas(X: Any, known: Sequence[Any] = ()) -> pd.DataFrame:
    """The index of a pandas frame that X was made from is left out, unless it is among `known`."""
    import narwhals

    if type(X).__name__ == "RecordBatch":
        import pyarrow

        X = pyarrow.Table.from_batches([X])
    try:
        frame = narwhals.from_native(X)
    except TypeError as error:
        raise TypeError(
            f"X is a {type(X).__name__}, which cannot be read as a table. Collect its rows in a "
            "pandas or Polars frame, or an Arrow table."
        ) from error
    if isinstance(frame, narwhals.LazyFrame):
        raise ValueError("X is a lazy frame, whose rows are not known yet. Pass X.collect().")
    metadata = getattr(getattr(X, "schema", None), "pandas_metadata", None) or {}
    index = metadata.get("index_columns", [])
    return pd.DataFrame(
        {
            column.name: _series(column)
            for column in frame.iter_columns()
            if column.name in known
            or not (column.name in index or _UNNAMED_INDEX.fullmatch(column.name))
        }
    )


def _series(column: Any) -> pd.Series:
    import narwhals

    kind, native = column.dtype, column.to_native()
    if _is_from_pandas(getattr(native, "type", None)):
        return _restored(native)
    is_plain_integer = kind.is_integer() and "128" not in str(kind) and not column.null_count()
    if kind.is_float() or is_plain_integer:
        return pd.Series(column.to_numpy())
    if kind in (narwhals.Datetime, narwhals.Duration):
        # Python's own times have no nanoseconds.
        ticks = column.cast(narwhals.Int64).fill_null(np.iinfo(np.int64).min).to_numpy()
        letter = "M" if kind == narwhals.Datetime else "m"
        times = pd.Series(ticks.astype(f"{letter}8[{kind.time_unit}]"))
        zone = getattr(kind, "time_zone", None)
        return times.dt.tz_localize("UTC").dt.tz_convert(with_colon(zone)) if zone else times
    if kind == narwhals.Enum:
        return pd.Series(pd.Categorical(column.to_list(), kind.categories, ordered=True))
    if getattr(getattr(native, "type", None), "ordered", False):
        levels = native.combine_chunks().dictionary.to_pylist()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    return pd.Series(column.to_list(), dtype="category" if kind == narwhals.Categorical else object)


def _is_from_pandas(arrow_type: Any) -> bool:
    """Arrow holds periods and intervals as bare numbers, in types that pandas has added to it."""
    of_values = getattr(arrow_type, "value_type", arrow_type)
    return getattr(of_values, "extension_name", "").startswith("pandas.")


def _restored(column: Any) -> pd.Series:
    """Of such a type, or of a dictionary of one."""
    if hasattr(column.type, "extension_name"):
        return pd.Series(column.type.to_pandas_dtype().__from_arrow__(column))
    levels = [
        column.type.value_type.to_pandas_dtype().__from_arrow__(part.dictionary)
        for part in column.chunks
    ]
    parts = [
        pd.Series(
            pd.Categorical.from_codes(
                part.indices.fill_null(-1).to_numpy(), own, column.type.ordered
            )
        )
        for part, own in zip(column.chunks, levels, strict=True)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.Series([], dtype=object)
