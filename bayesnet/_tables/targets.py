"""Checking y and the weights of rows."""

import warnings
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._model.data import repeats_of
from .columns import read_numbers
from .matrices import with_plain_strings
from .spelling import warn_of_variants

_WELL_FILLED = 10  # rows in a class


def _as_vector(y: Any, n_rows: int) -> np.ndarray:
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    if getattr(getattr(y, "dtype", None), "names", None):
        raise ValueError(
            "y is a structured array, as censored values and times are, but plain ones are needed "
            "here. For those, use BayesianMLPSurvival or BayesianMLPRegressor."
        )
    y = with_plain_strings(y)
    # NumPy would turn a NaN among strings into the label "nan".
    as_given = np.asarray(y, object) if isinstance(y, list | tuple) else np.asarray(y)
    missing = pd.isna(as_given) | np.ma.getmask(y)
    if missing.any():
        rows = np.nonzero(np.atleast_1d(missing))[0]
        raise ValueError(
            f"y contains NaN, or a missing or masked value, in {len(rows)} rows, the first being "
            f"row {rows[0]}. Drop those rows, or fill in their targets."
        )
    vector = column_or_1d(np.asarray(y), warn=True)
    require_length(vector, n_rows)
    return vector


def require_length(y: Any, n_rows: int) -> None:
    if len(y) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)}. Give one "
            "target for each row."
        )


def read_classes(y: Any, n_rows: int) -> np.ndarray:
    labels = _as_vector(y, n_rows)
    if labels.dtype == object:
        is_text = {isinstance(label, str) for label in labels}
        if len(is_text) > 1:
            raise ValueError("y mixes text and numbers. Make its labels one type: y.astype(str).")
        if is_text == {False} and isinstance(y, pd.Series):
            labels = np.array(labels.tolist())
        if not isinstance(labels.flat[0], str | Number | np.generic) or labels.ndim > 1:
            raise ValueError(
                f"Unknown label type: y holds values such as {labels[0]!r}, but scikit-learn's "
                "metrics need labels to be text or whole numbers. Convert them: y.astype(str)."
            )
    if labels.dtype.kind in "OU" and any(not str(label).strip() for label in set(labels)):
        raise ValueError("y has blank, that is missing, labels. Drop those rows, or fill them in.")
    assert_all_finite(labels, input_name="y")
    check_classification_targets(labels)
    if isinstance(labels[0], str):
        warn_of_variants(sorted(set(labels.tolist())), "y")
    return labels


def warn_of_lone_classes(classes: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> None:
    """Among classes that are well filled, one with a single row is likely a slip."""
    n_rows = np.bincount(codes, repeats_of(weights), len(classes))
    lone = classes[n_rows == 1].tolist()
    if lone and n_rows.max() >= _WELL_FILLED:
        listed = ", ".join(map(ascii, lone[:5])) + ", ..." * (len(lone) > 5)
        warnings.warn(
            f"y has only one row of the class{'es' * (len(lone) > 1)} {listed}, which is too few "
            "to learn from. If that is a misspelling or a row of totals, mend it or drop it.",
            UserWarning,
            stacklevel=2,
        )


def target_numbers(column: pd.Series) -> np.ndarray:
    return read_numbers(
        column, "number ordered categories by .cat.codes, or fit classes with BayesianMLPClassifier"
    )


def read_quantities(y: Any, n_rows: int) -> np.ndarray:
    values = target_numbers(pd.Series(_as_vector(y, n_rows), name="y"))
    assert_all_finite(values, input_name="y")
    return values


def read_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    if np.ma.is_masked(sample_weight):
        raise ValueError(
            "sample_weight has masked values. To leave those rows out, use .filled(0)."
        )
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=float, copy=True, input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},); got {weights.shape}.")
    if (weights < 0).any():
        raise ValueError(
            f"sample_weight is negative in row {weights.argmin()}. A weight is the number of "
            "observations that a row stands for, so it must be zero or more."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero; at least one weight must be positive.")
    return weights


def as_counts(weights: np.ndarray) -> np.ndarray:
    """Weights that sum to one, as AdaBoost's do, say how rows compare, not how many there are.

    They are scaled to the number of equal rows that would be as informative (Kish 1965).
    """
    n_equal = (weights / weights.max()).sum() ** 2 / ((weights / weights.max()) ** 2).sum()
    if np.isclose(weights.sum(), 1, 1e-4):
        return np.round(weights / weights.sum() * n_equal, 9)
    if weights.sum() < n_equal / 20:
        warnings.warn(
            f"sample_weight sums to {weights.sum():.3g}, so these {len(weights):,} rows count as "
            "only that many observations, and the prior will outweigh them. If the weights are "
            "relative, divide them by their mean.",
            UserWarning,
            stacklevel=6,
        )
    return weights


def class_factors(
    class_weight: Any, classes: np.ndarray, codes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(codes, weights, len(classes))
        return totals.sum() / (np.count_nonzero(totals) * np.where(totals, totals, 1))
    if not isinstance(class_weight, dict):
        raise ValueError(f"class_weight must be None, 'balanced' or a dict; got {class_weight!r}.")
    labels = classes.tolist()
    # A label that is only absent from this fold is fine; one in place of a real label is a slip.
    if set(class_weight) - set(labels) and set(labels) - set(class_weight):
        raise ValueError(f"class_weight names {list(class_weight)}, but the classes are {labels}.")
    factors = np.array([class_weight.get(label, 1.0) for label in labels], float)
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise ValueError(f"class_weight must not be negative or infinite; got {class_weight}.")
    return factors


def weigh_classes(
    class_weight: Any, classes: np.ndarray, codes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The rows' weights times their classes'. Stored digests rest on this very rounding."""
    if not isinstance(class_weight, str):
        return weights * class_factors(class_weight, classes, codes, weights)[codes]
    totals = np.bincount(codes, weights, len(classes))
    return weights * totals.sum() / (np.count_nonzero(totals) * np.where(totals, totals, 1))[codes]
