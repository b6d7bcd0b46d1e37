"""Making and reading a censored y."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._model.response import Response
from .columns import read_numbers
from .targets import require_length

_FIELDS = ("lower", "upper", "entry")


def censored(lower: Any, upper: Any, entry: Any = None) -> np.ndarray:
    """Make a y whose values are known only to lie between two ends.

    Parameters
    ----------
    lower, upper : float or array-like of shape (n_rows,)
        Each y is above `lower`, and at most `upper`. Equal ends are an exact value. An infinite end
        is open: ``upper=np.inf`` for an event that has not yet happened, and ``lower=-np.inf`` for
        a value under a detection limit.
    entry : float or array-like of shape (n_rows,), optional
        For delayed entry: a row would not be in the table unless its y was above this.

    Returns
    -------
    structured ndarray of shape (n_rows,)
        With the fields ``"lower"``, ``"upper"`` and, if it was given, ``"entry"``. It can be split
        and indexed as any other y.

    Examples
    --------
    >>> import numpy as np
    >>> censored([2.0, 5.0, 1.0], [2.0, np.inf, 3.0])["upper"]
    array([ 2., inf,  3.])
    """
    given = {"lower": lower, "upper": upper} | ({} if entry is None else {"entry": entry})
    columns = {name: _numbers(name, values) for name, values in given.items()}
    lengths = {name: len(columns[name]) for name, values in given.items() if np.ndim(values)}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The ends must have one value for each row, but their lengths are {lengths}."
        )
    y = np.empty(max(lengths.values(), default=1), [(name, float) for name in given])
    for name, values in columns.items():
        y[name] = values
    _check_ends(y["lower"], y["upper"], columns.get("entry"))
    return y


def _numbers(name: str, values: Any) -> np.ndarray:
    array = np.atleast_1d(np.asarray(values))
    if array.ndim > 1:
        raise ValueError(f"{name} must have one value for each row; got shape {array.shape}.")
    if array.dtype.kind in "mM":
        raise ValueError(
            f"{name} holds dates or durations. Give numbers in a unit of your choice, such as "
            "(end - start) / np.timedelta64(1, 'D')."
        )
    numbers = (
        array.astype(float)
        if array.dtype.kind in "biuf"
        else read_numbers(pd.Series(array, name=name), "give a limit such as '<5' as two ends")
    )
    _refuse(
        np.isnan(numbers) | np.ma.getmask(values),
        f"{name} is missing",
        "For an open end, use np.inf or -np.inf.",
    )
    return numbers


def _refuse(is_wrong: np.ndarray, fault: str, cure: str) -> None:
    if is_wrong.any():
        others = f" and {is_wrong.sum() - 1:,} more" if is_wrong.sum() > 1 else ""
        raise ValueError(f"{fault} in row {is_wrong.argmax()}{others}. {cure}")


def _check_ends(lower: np.ndarray, upper: np.ndarray, entry: np.ndarray | None) -> None:
    _refuse(
        lower > upper,
        "The interval is reversed, with lower above upper,",
        "Give the lower end first.",
    )
    _refuse(
        (lower == upper) & np.isinf(lower),
        "Both ends are the same infinity",
        "A value that is known only to lie above c has lower=c and upper=np.inf.",
    )
    if entry is not None:
        _refuse(
            (entry >= upper) | ((entry > lower) & np.isinf(upper) & np.isfinite(lower)),
            "The entry is not before the event, or is after the censoring,",
            "Measure both from the same origin, and drop rows that were never at risk.",
        )


def is_structured(y: Any) -> bool:
    return isinstance(y, np.ndarray) and y.dtype.names is not None


def read_intervals(y: np.ndarray, weights: np.ndarray) -> Response:
    """From what `censored` makes, or from scikit-survival's pairs of (event, time)."""
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    require_length(y, len(weights))
    if y.dtype.names in (_FIELDS[:2], _FIELDS):
        y = censored(*(y[name] for name in y.dtype.names))
    else:
        y = _from_events(y)
    lower, upper = y["lower"].copy(), y["upper"].copy()
    entry = y["entry"].copy() if "entry" in (y.dtype.names or ()) else None
    counts = weights * (np.isfinite(lower) | np.isfinite(upper))
    if entry is not None:
        lower = np.maximum(lower, entry)
    # A row that says nothing needs finite numbers all the same.
    is_blank = np.isinf(lower) & np.isinf(upper)
    if not is_blank.all():
        lower[is_blank], upper[is_blank] = lower[is_blank.argmin()], upper[is_blank.argmin()]
    return Response(lower, upper, None, counts, is_censored=True, entry=entry)


def _from_events(y: np.ndarray) -> np.ndarray:
    names = y.dtype.names or ()
    if len(names) != 2:
        raise ValueError(
            f"y has the fields {names}, but it must have two, the event and then the time, or come "
            "from bayesnet.censored."
        )
    event, time = (y[name] for name in names)
    if time.dtype == bool or not np.isin(event, (0, 1)).all():
        looks_swapped = time.dtype.kind in "biuf" and np.isin(time, (0, 1)).all()
        raise ValueError(
            f"The first field of y, {names[0]!r}, must be True for an event and False for a "
            f"censored row, and the second, {names[1]!r}, must be the time. "
            + ("They seem to be swapped." if looks_swapped else "Make the first one boolean.")
        )
    time = _numbers("The time", time)
    _refuse(np.isinf(time), "The time is infinite", "Give the last time at which the row was seen.")
    _refuse(time < 0, "The time is negative", "Times must be counted from each row's start.")
    return censored(time, np.where(event, time, np.inf))


def read_times(y: Any, weights: np.ndarray) -> Response:
    """A censored y that cannot be negative."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    if not is_structured(y) or y.size != len(y):
        raise ValueError(
            "y must be a structured array of (event, time) with one element for each row, as "
            "scikit-survival has it, or come from bayesnet.censored(time, np.where(event, time, "
            "np.inf))."
        )
    response = read_intervals(y, weights)
    for end in response.fields:
        _refuse(
            np.isfinite(end) & (end < 0),
            "The time is negative",
            "Times must be counted from each row's start.",
        )
    # An entry at the very start rules nothing out, not even an event at zero.
    entry = response.entry
    if entry is not None:
        entry = np.where(entry > 0, entry, -np.inf) if (entry > 0).any() else None
    return replace(response, lower=np.maximum(response.lower, 0), entry=entry)


def require_events(response: Response) -> None:
    if np.isinf(response.upper[response.count > 0]).all():
        raise ValueError(
            "y has no event: every row with a weight is censored, so there is nothing to learn "
            "from. Check that True marks an event, and add rows or follow them for longer."
        )
