"""The map of uncertainty over two columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._options import check_choice
from .._tables.columns import holds_categories, read_numbers
from .._tables.instants import time_kind
from .._tables.intervals import is_structured, read_intervals
from .._tables.matrices import as_table, dense_rows
from .._tables.responses import split_targets
from ..model_selection._wrapped import in_kind_of, unwrap
from ._base import Display, literal, target_index


@dataclass(repr=False, eq=False)
class UncertaintyDisplay(Display):
    """A map of a model's uncertainty over two features.

    Attributes
    ----------
    grid : pair of ndarray of shape (resolution, resolution)
    uncertainty : ndarray of shape (resolution, resolution)
    label : str
    points : DataFrame
        The rows drawn over the map.
    targets : ndarray or None
    figure_, ax_
    """

    grid: tuple[np.ndarray, np.ndarray]
    uncertainty: np.ndarray
    label: str
    points: pd.DataFrame
    targets: np.ndarray | None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        kind: str = "epistemic",
        target: Any = 0,
        resolution: int = 100,
        margin: float = 0.5,
        ax: Any = None,
    ) -> Self:
        """Draw the map around some rows.

        Parameters
        ----------
        estimator : estimator fitted on two numeric columns
        X : table of shape (n_rows, 2)
        y : array-like of shape (n_rows,), optional
            Colours the rows.
        kind : {"epistemic", "aleatoric", "total"}, default="epistemic"
        target : str or int, default=0
            Which of several targets to show: a name, or else a position.
        resolution : int, default=100
            Grid points along each side.
        margin : float, default=0.5
            How far the map reaches beyond the rows, as a share of their range.
        ax : matplotlib axes, optional
        """
        check_choice("kind", kind, ("epistemic", "aleatoric", "total"))
        table = as_table(X)
        is_frame = isinstance(table, pd.DataFrame)
        points = _as_numbers(table if is_frame else pd.DataFrame(dense_rows(table, slice(None))))
        low, high = points.min().to_numpy(float), points.max().to_numpy(float)
        reach = margin * (high - low)
        first, second = np.meshgrid(*np.linspace(low - reach, high + reach, resolution).T)
        grid = pd.DataFrame(
            np.column_stack([first.ravel(), second.ravel()]), columns=points.columns
        )
        estimator, inputs = unwrap(estimator, in_kind_of(X, grid, estimator))
        values, label = _uncertainty(estimator, inputs, kind, target)
        if y is not None:
            y = split_targets(y)[1][target_index(estimator, target)]
            y = read_intervals(y, np.ones(len(y))).y if is_structured(y) else y
        points = points if is_frame else points.add_prefix("x")
        return cls(
            (first, second),
            values.reshape(first.shape),
            label,
            points,
            None if y is None else np.asarray(y),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax = self._axes(ax)
        surface = ax.contourf(*self.grid, self.uncertainty, levels=16, cmap="Greys")
        self.figure_.colorbar(surface, ax=ax, label=self.label)
        colors = {}
        if self.targets is not None:
            colors = {"c": np.unique(self.targets, return_inverse=True)[1], "cmap": "coolwarm"}
        ax.scatter(
            *self.points.to_numpy(float).T, s=18, edgecolors="white", linewidths=0.4, **colors
        )
        ax.set(xlabel=literal(self.points.columns[0]), ylabel=literal(self.points.columns[1]))
        return self


def _uncertainty(model: Any, X: Any, kind: str, target: Any) -> tuple[np.ndarray, str]:
    if hasattr(model, "predict_uncertainty"):
        values = model.predict_uncertainty(X)[kind].to_numpy().reshape(X.shape[0], -1)
        label = f"{kind} {'entropy (nats)' if hasattr(model, 'classes_') else 'variance'}"
        return values[:, target_index(model, target)], label
    if kind != "epistemic":
        raise ValueError(
            "The variance of a censored time rests on a tail that no row has shown. Use "
            "kind='epistemic', which shows the doubt about the risk."
        )
    return model.predict_draws(X).var(axis=0), "epistemic variance of the risk"


def _as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.shape[1] != 2:
        raise ValueError(f"The map needs two numeric columns, but X has shape {frame.shape}.")
    for name, column in frame.items():
        if column.dtype.kind not in "iufb" and (time_kind(column) or holds_categories(column)):
            raise ValueError(
                f"The map needs two numeric columns, but {name!r} is not one. Use EffectDisplay."
            )
    return frame.apply(read_numbers)
