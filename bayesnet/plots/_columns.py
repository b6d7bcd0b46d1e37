"""Which columns matter, and how."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._model.data import evenly_spaced
from .._options import check_count, check_number
from .._tables.categories import Categories
from .._tables.matrices import as_table, column_at, find_column, rows_as_frame
from .._tables.survey import reader_for
from ..model_selection._wrapped import in_kind_of, take_apart, unwrap
from ._base import Display, literal, target_index

_UNITS: dict[str, Any] = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_UNITS |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_MOST_MARKED = 12  # values on a curve


@dataclass(repr=False, eq=False)
class RelevanceDisplay(Display):
    """The columns that predictions depend on most.

    Attributes
    ----------
    importances : pandas.Series
        The leading ``feature_importances_``, by column, the largest first.
    figure_, ax_
    """

    importances: pd.Series

    @classmethod
    def from_estimator(cls, estimator: Any, *, max_features: int = 20, ax: Any = None) -> Self:
        """Draw a bar for each of the `max_features` leading columns."""
        check_count("max_features", max_features)
        steps, model = take_apart(estimator)
        importances, names = model.feature_importances_, _names_after(steps, model)
        return cls(pd.Series(importances, names).nlargest(max_features)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax, positions = self._axes(ax), -np.arange(len(self.importances))
        ax.barh(positions, self.importances)
        ax.set_yticks(positions, map(literal, self.importances.index))
        ax.set(title="Feature relevance", xlabel="share of the change in predictions when shuffled")
        return self


@dataclass(repr=False, eq=False)
class EffectDisplay(Display):
    """How the mean prediction moves with one column, with a credible band.

    The column is set to each value in turn in up to 100 rows, and their predictions are averaged,
    as in a partial dependence plot. Each posterior draw gives one such curve.

    Attributes
    ----------
    column : str
    values : ndarray of shape (n_values,)
        Numbers, dates, durations or categories.
    curves : dict of ndarray of shape (n_values, 3)
        For the prediction, or for each class shown: the band's lower end, the mean, its upper end.
    coverage : float
    figure_, ax_
    """

    column: str
    values: np.ndarray
    curves: dict[str, np.ndarray]
    coverage: float

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        column: Any,
        *,
        target: Any = None,
        coverage: float = 0.9,
        resolution: int = 40,
        ax: Any = None,
    ) -> Self:
        """Draw one column's effect.

        Parameters
        ----------
        estimator : fitted estimator
        X : table of shape (n_rows, n_features)
            The rows to average over; of many, an even spread of 100.
        column : str or int
            A name, or else a position.
        target : str or int, optional
            Which of several targets to show, by its name or its position. By default, all.
        coverage : float, default=0.9
        resolution : int, default=40
            Values between the column's 1% and 99% quantiles, or its commonest categories. Whole
            numbers and times are shown only at values that X has.
        ax : matplotlib axes, optional
        """
        check_number("coverage", coverage, below=1)
        check_count("resolution", resolution, least=2)
        table = as_table(X)
        rows = evenly_spaced(np.ones(table.shape[0]), 100)
        index, title = find_column(table, column)
        values, shown = _grid(estimator, column_at(table, index).rename(title), index, resolution)
        varied = rows_as_frame(table, np.tile(rows, len(values))).reset_index(drop=True)
        varied.isetitem(index, values.repeat(len(rows)).reset_index(drop=True))
        model, inputs = unwrap(estimator, in_kind_of(X, varied, estimator))
        draws, labels = _labelled_draws(model, inputs, target)
        means = draws.reshape(len(draws), len(values), len(rows), -1).mean(axis=2)
        low, high = np.quantile(means, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0)
        bands = zip(labels, np.stack([low, means.mean(axis=0), high]).T, strict=True)
        return cls(title, shown, dict(bands), coverage).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax, positions = self._axes(ax), np.arange(len(self.values))
        is_curve, along, title = self.values.dtype.kind in "fMm", self.values, self.column
        if along.dtype.kind == "m":
            word = next(
                (w for w, u in _UNITS.items() if np.ptp(along) >= np.timedelta64(2, u)),
                "nanoseconds",
            )
            along, title = along / np.timedelta64(1, _UNITS[word]), f"{title} ({word})"
        for index, (label, (low, mean, high)) in enumerate(
            (k, v.T) for k, v in self.curves.items()
        ):
            style = {"color": f"C{index}", "label": literal(label)}
            if is_curve:
                ax.plot(along, mean, marker="o" * (len(along) <= _MOST_MARKED), **style)
                ax.fill_between(along, low, high, color=style["color"], alpha=0.2, linewidth=0)
            else:
                shifted = positions + 0.4 * ((index + 0.5) / len(self.curves) - 0.5)
                ax.vlines(shifted, low, high, style["color"])
                ax.plot(shifted, mean, "o", **style)
        if not is_curve:
            ax.set_xlim(-0.5, len(positions) - 0.5)
            ax.set_xticks(positions, map(literal, self.values), rotation=90 * (len(positions) > 6))
        ax.set(title=f"Effect, with its {self.coverage:.0%} credible band", xlabel=literal(title))
        if len(self.curves) > 1:
            ax.legend(fontsize="small")
        subject = (
            "probability" if all(key.startswith("P(") for key in self.curves) else "mean prediction"
        )
        ax.set_ylabel(literal(*self.curves) if len(self.curves) == 1 else subject)
        return self


def _labelled_draws(model: Any, X: Any, target: Any) -> tuple[np.ndarray, list[str]]:
    """As (draws, rows, curves)."""
    draws = model._predict_with(X, model._predicted_draws)
    draws = np.moveaxis(draws.reshape(len(draws), -1, draws.shape[-1]), -1, 0)
    names, labels = model._target_names, model._output_names
    if target is None:
        return draws, labels
    index = target_index(model, target)
    return (draws[..., [index]], [labels[index]]) if names else (draws, labels)


def _names_after(steps: list[Any], model: Any) -> Any:
    """The names of the columns that the transformers hand to the model, as far as they tell."""
    encoder, names = model._fitted.predictor.encoder, None
    if encoder.feature_names is not None or not steps:
        return encoder.column_names
    for step in steps:
        try:
            names = step.get_feature_names_out(names)
        except (AttributeError, ValueError):
            names = None
            break
    # A bare "x1" could be taken for a column of X.
    return [f"input {index}" for index in range(len(encoder.names))] if names is None else names


def _grid(
    estimator: Any, column: pd.Series, index: int, resolution: int
) -> tuple[pd.Series, np.ndarray]:
    """Through the reader that fit chose or, behind transformers, the one that it would choose."""
    steps, model = take_apart(estimator)
    if not steps and index < model.n_features_in_:
        reader = model._fitted.predictor.encoder.reader(index)
    else:
        is_counted = np.ones(len(column), bool)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                reader = reader_for(column, is_counted)
                reader.read(column)
            except ValueError:  # The transformers know what to make of it.
                reader = Categories.survey(column, is_counted)
    values, shown = reader.grid(column, resolution)
    if values.empty:
        raise ValueError(f"Column {column.name!r} is empty in X, so there is no range to show.")
    return values, shown
