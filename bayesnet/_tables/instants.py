"""Reading typed dates and durations exactly, whatever their unit, zone and library."""

import datetime
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_KINDS = {
    "date": (datetime.date, np.datetime64, pd.Period),
    "duration": (datetime.timedelta, np.timedelta64, datetime.time),
}
_EPOCH = datetime.datetime(1970, 1, 1)
_LAST_SECOND = 9e9  # pandas knows the rules of zones this far on either side of 1970.


class Instants(NamedTuple):
    seconds: np.ndarray  # whole ones since 1970, in universal time if there is a zone; or NaN
    fractions: np.ndarray  # of a second
    zone: str | None  # the commonest


def time_kind(column: pd.Series) -> str | None:
    """Text is never read as a date: 01/02/03 has too many meanings."""
    if column.dtype.kind in "mM":
        return "date" if column.dtype.kind == "M" else "duration"
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return None
    if len(column) and isinstance(column.iloc[0], str):
        return None
    types = set(map(type, column.dropna()))
    matching = (kind for kind, bases in _KINDS.items() if all(issubclass(t, bases) for t in types))
    return next(matching, None) if types else None


def read_instants(column: pd.Series) -> Instants:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        universal = column.dt.tz_convert(None).to_numpy()
        return Instants(*_split(universal), _zone_of(column.dt.tz, column.dropna().head(1)))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM":
        return Instants(*_split(column.to_numpy()), None)
    if zone := getattr(getattr(column.dtype, "pyarrow_dtype", None), "tz", None):
        ticks = column.array.__arrow_array__().to_numpy()  # in universal time
        return Instants(*_split(ticks), with_colon(zone))
    values = column.to_numpy(object)
    codes, distinct = pd.factorize(values)
    is_zoned = [isinstance(v, datetime.datetime) and v.tzinfo is not None for v in distinct]
    zone = None
    if any(is_zoned):
        if not all(is_zoned):
            raise ValueError(
                f"Column {column.name!r} has times with a zone and times without one, which "
                "cannot be put in order. Give them all a zone, for example by tz_localize."
            )
        # Python holds the two passes through the hour that clocks repeat to be equal.
        distinct, codes = values[codes >= 0], np.where(codes < 0, -1, np.cumsum(codes >= 0) - 1)
        zone = Counter(_zone_of(each.tzinfo, [each]) for each in distinct).most_common(1)[0][0]
    seconds, fractions = np.array([*map(_split_one, distinct), (np.nan, 0)])[codes].T
    return Instants(seconds, fractions, zone)


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kind, is_missing = values.dtype.kind, np.isnat(values)
    whole = values.astype(f"{kind}8[s]")
    nanoseconds = (values - whole).astype("m8[ns]").astype(np.int64)
    return np.where(is_missing, np.nan, whole.astype(np.int64)), ~is_missing * nanoseconds / 1e9


def _split_one(value: Any) -> tuple[float, float]:
    value = value.to_timestamp() if isinstance(value, pd.Period) else value
    value = value.asm8 if isinstance(value, pd.Timestamp | pd.Timedelta) else value
    if isinstance(value, np.datetime64 | np.timedelta64):
        seconds, fractions = _split(np.array([value]))
        return seconds[0], fractions[0]
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EPOCH, value.replace(tzinfo=None))
    if isinstance(value, datetime.datetime):
        value = value - _EPOCH.replace(tzinfo=value.tzinfo and datetime.UTC)
    elif isinstance(value, datetime.date):
        value = value - _EPOCH.date()
    return value.days * 86_400 + value.seconds, value.microseconds * 1000 / 1e9


def with_colon(zone: str) -> str:
    """Arrow also spells offsets as "-0330" and "+07", which pandas misreads or refuses."""
    offset = re.fullmatch(r"([+-]\d\d):?(\d\d)?", zone)
    return f"{offset[1]}:{offset[2] or '00'}" if offset else zone


def _zone_of(zone: Any, examples: Any) -> str:
    """Its name in the time zone database or, if it has none, its offset, such as "+05:30"."""
    in_path = re.search(r"(?:zoneinfo/|tzfile\(')([A-Z][\w/+-]*)'", repr(zone))
    if (
        name := getattr(zone, "key", None)
        or getattr(zone, "zone", None)
        or (in_path and in_path[1])
    ):
        return str(name)
    return with_colon(next((each.strftime("%z") for each in examples), "+0000")[:5])


def local_seconds(seconds: np.ndarray, zone: str | None) -> np.ndarray:
    """As the clocks of that zone show them."""
    if zone is None:
        return seconds
    near = np.nan_to_num(seconds).clip(-_LAST_SECOND, _LAST_SECOND).astype(np.int64)
    shown = pd.DatetimeIndex(near.astype("M8[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return seconds + (shown.to_numpy().astype("M8[s]").astype(np.int64) - near)
