"""Shapley values, for one row and for a table."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._model.data import random_sample
from .._options import check_count
from .._tables.matrices import as_table, rows_as_frame
from ..inspection import Explanation, explain
from ..inspection._results import central_interval
from ..model_selection._wrapped import in_kind_of
from ._base import Display, literal

_MOST_ROWS = 300  # that are explained for a picture
_LONGEST_VALUE = 24  # characters of a label


@dataclass(repr=False, eq=False)
class RowReasonsDisplay(Display):
    """What each column adds to one row's prediction, with credible intervals.

    Attributes
    ----------
    reasons : pandas.DataFrame
        The ``value`` and its interval's ``low`` and ``high`` ends, the largest first. The index
        has each column's name and its content. Any columns left over are summed in a last row.
    base : float
        The mean prediction for the background.
    output : str
        What is predicted.
    coverage : float
    figure_, ax_
    """

    reasons: pd.DataFrame
    base: float
    output: str
    coverage: float

    @classmethod
    def from_explanation(
        cls,
        explanation: Explanation,
        row: int = 0,
        *,
        target: Any = None,
        coverage: float = 0.9,
        max_features: int = 10,
        ax: Any = None,
    ) -> Self:
        """Draw a bar for each of a row's leading columns.

        Parameters
        ----------
        explanation : Explanation
        row : int, default=0
            A position among the rows that were explained.
        target : str or int, optional
            Which class or target to show, by its name or its position, if there are several.
        coverage : float, default=0.9
        max_features : int, default=10
        ax : matplotlib axes, optional
        """
        check_count("max_features", max_features)
        one, n_rows = _of_one_output(explanation, target), len(explanation.data)
        if not isinstance(row, int | np.integer) or not -n_rows <= row < n_rows:
            raise ValueError(f"row must be a position among the {n_rows} explained; got {row!r}.")
        order = np.argsort(-np.abs(one.values[row]), kind="stable")
        shown, rest = order[:max_features], order[max_features:]
        labels = [f"{one.feature_names[i]} = {_as_text(one.data[row, i])}" for i in shown]
        draws = one.draws[:, row, shown]
        if len(rest):
            labels.append(f"{len(rest)} more")
            draws = np.column_stack([draws, one.draws[:, row, rest].sum(axis=1)])
        low, high = central_interval(draws, coverage).T
        reasons = pd.DataFrame({"value": draws.mean(axis=0), "low": low, "high": high}, labels)
        return cls(reasons, float(one.base_values[row]), one.output_names[0], coverage).plot(ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, row: int = 0, *, background: Any = None, **options: Any
    ) -> Self:
        """Explain the row of X at this position, and draw it.

        `background` is as for `~bayesnet.inspection.explain`, and `options` are those of
        `from_explanation`.
        """
        explanation = explain(estimator, _rows_of(estimator, X, np.array([row])), background)
        return cls.from_explanation(explanation, **options)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax, positions = self._axes(ax), -np.arange(len(self.reasons))
        values, low, high = self.reasons.to_numpy().T
        ax.barh(positions, values, color=np.where(values > 0, "C3", "C0"), alpha=0.7)
        ax.hlines(positions, low, high, "black")
        ax.axvline(0, color="gray", linewidth=0.8)
        ax.set_yticks(positions, map(literal, self.reasons.index))
        prediction = self.base + values.sum()
        ax.set_title(literal(f"{self.output}: {prediction:.4g}, from a base of {self.base:.4g}"))
        ax.set_xlabel(f"Shapley value, with its {self.coverage:.0%} credible interval")
        return self


@dataclass(repr=False, eq=False)
class TableReasonsDisplay(Display):
    """What each column adds to the predictions of many rows, with a dot for each row.

    A dot is solid where its credible interval leaves out zero, and faint where it does not.

    Attributes
    ----------
    values : pandas.DataFrame
        The Shapley values of the leading columns, the largest on average first.
    ranks : pandas.DataFrame
        Each row's place in its column, from 0 to 1, which colours its dot. It is NaN for gaps and
        for categories, whose dots are grey.
    is_sure : pandas.DataFrame
        Whether each interval leaves out zero.
    output : str
        What is predicted.
    coverage : float
    figure_, ax_
    """

    values: pd.DataFrame
    ranks: pd.DataFrame
    is_sure: pd.DataFrame
    output: str
    coverage: float

    @classmethod
    def from_explanation(
        cls,
        explanation: Explanation,
        *,
        target: Any = None,
        coverage: float = 0.9,
        max_features: int = 10,
        ax: Any = None,
    ) -> Self:
        """Draw a line of dots for each leading column. The options are as for one row's display."""
        check_count("max_features", max_features)
        one = _of_one_output(explanation, target)
        shown = np.argsort(-np.abs(one.values).mean(axis=0), kind="stable")[:max_features]
        low, high = np.moveaxis(central_interval(one.draws[..., shown], coverage), -1, 0)
        ranks = np.column_stack([_ranks(one.data[:, index]) for index in shown])
        names = [one.feature_names[index] for index in shown]
        arrays = one.values[:, shown], ranks, (low > 0) | (high < 0)
        values, places, is_sure = (pd.DataFrame(each, columns=names) for each in arrays)
        return cls(values, places, is_sure, one.output_names[0], coverage).plot(ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, background: Any = None, **options: Any
    ) -> Self:
        """Explain up to 300 rows of X, and draw them.

        `background` is as for `~bayesnet.inspection.explain`, and `options` are those of
        `from_explanation`.
        """
        rows = random_sample(np.ones(as_table(X).shape[0]), _MOST_ROWS)
        explanation = explain(estimator, _rows_of(estimator, X, rows), background)
        return cls.from_explanation(explanation, **options)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        from matplotlib import cm, colormaps

        ax, positions = self._axes(ax), -np.arange(self.values.shape[1])
        scale = cm.ScalarMappable(cmap=colormaps["viridis"].with_extremes(bad="gray"))
        scale.set_clim(0, 1)
        colors = scale.to_rgba(self.ranks.to_numpy().ravel())
        colors[:, 3] = np.where(self.is_sure.to_numpy().ravel(), 0.9, 0.25)
        heights = positions + np.random.default_rng(0).uniform(-0.3, 0.3, self.values.shape)
        ax.scatter(self.values.to_numpy().ravel(), heights.ravel(), 10, colors, linewidths=0)
        ax.axvline(0, color="gray", linewidth=0.8)
        ax.set_yticks(positions, map(literal, self.values.columns))
        ax.set_title(literal(f"Reasons for {self.output}"))
        ax.set_xlabel(f"Shapley value; faint if its {self.coverage:.0%} interval holds zero")
        bar = self.figure_.colorbar(scale, ax=ax, label="the column's value", aspect=40)
        bar.set_ticks([0, 1], labels=["low", "high"])
        return self


def _rows_of(estimator: Any, X: Any, rows: np.ndarray) -> Any:
    return in_kind_of(X, rows_as_frame(as_table(X), rows), estimator)


def _of_one_output(explanation: Explanation, target: Any) -> Explanation:
    names = explanation.output_names
    if len(names) == 1:
        return explanation
    found = [i for i, name in enumerate(names) if name in (f"P({target})", f"mean of {target}")]
    if not found and isinstance(target, int | np.integer) and 0 <= target < len(names):
        found = [int(target)]
    if not found:
        raise ValueError(
            f"The explanation is of {', '.join(names)}. Choose one by target=, with its class, its "
            f"name or its position; got {target!r}."
        )
    arrays = {
        key: getattr(explanation, key)[..., found[0]] for key in ("values", "base_values", "draws")
    }
    return replace(explanation, output_names=[names[found[0]]], **arrays)


def _as_text(value: Any) -> str:
    if pd.isna(value):
        return "missing"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    text = str(value).removesuffix(" 00:00:00")
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."


def _ranks(values: np.ndarray) -> np.ndarray:
    column = pd.Series(values).infer_objects()
    if column.dtype.kind not in "biufmM":
        return np.full(len(column), np.nan)
    ranks = column.rank().to_numpy(float)
    return (ranks - 0.5) / max(column.count(), 1)
