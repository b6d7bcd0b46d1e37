"""Predicted survival curves, beside those that the rows themselves give."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._model.censoring import Marginal
from .._model.data import random_sample
from .._model.response import Response
from .._model.survival import is_right_censored, kaplan_meier
from .._options import check_count, check_number
from .._tables.intervals import read_times
from ..model_selection._wrapped import survival_in
from ._base import Display, literal

_MOST_ROWS, _TIMES = 200, 60  # that a group's curve is the mean of, and is drawn at


@dataclass(repr=False, eq=False)
class SurvivalDisplay(Display):
    """The mean predicted survival curve of each group of rows, beside its Kaplan-Meier curve.

    The times beyond the last event in training are shaded.

    Attributes
    ----------
    times : ndarray of shape (n_times,)
    curves : dict of ndarray of shape (n_times, 3)
        For each group: the credible band's lower end, the mean, and its upper end.
    observed : dict of pairs of ndarray
        For each group: the times at which its Kaplan-Meier curve steps, and its values there. If y
        has intervals, they are those of Turnbull's estimate.
    last_event_time, coverage : float
    figure_, ax_
    """

    times: np.ndarray
    curves: dict[str, np.ndarray]
    observed: dict[str, tuple[np.ndarray, np.ndarray]]
    last_event_time: float
    coverage: float

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        groups: Any = 3,
        times: Any = None,
        coverage: float = 0.9,
        ax: Any = None,
    ) -> Self:
        """Draw the curves of some rows, which are best held out.

        Parameters
        ----------
        estimator : fitted BayesianMLPSurvival
        X : table of shape (n_rows, n_features)
            A group's predicted curve is the mean over up to 200 of its rows.
        y : structured array of shape (n_rows,), optional
        groups : int or array-like of shape (n_rows,), default=3
            The number of equal groups to make by predicted risk, or each row's group.
        times : array-like of shape (n_times,), optional
            By default, from zero to the last time in training.
        coverage : float, default=0.9
        ax : matplotlib axes, optional
        """
        check_number("coverage", coverage, below=1)
        model, X = survival_in(estimator, X)
        table = model._checked(X)
        times = np.linspace(0, model.unique_times_[-1], _TIMES) if times is None else np.sort(times)
        response = None if y is None else read_times(y, np.ones(table.shape[0]))
        curves, observed = {}, {}
        for label, is_member in _groups(model, table, groups).items():
            rows = random_sample(is_member, _MOST_ROWS)
            chosen = table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]
            draws = model.predict_survival_draws(chosen, times).mean(axis=1)
            low, high = np.quantile(draws, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0)
            curves[label] = np.column_stack([low, draws.mean(axis=0), high])
            if response is not None:
                observed[label] = _observed_curve(response.take(np.flatnonzero(is_member)))
        return cls(times, curves, observed, model.last_event_time_, coverage).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax = self._axes(ax)
        for index, (label, curve) in enumerate(self.curves.items()):
            (low, mean, high), color = curve.T, f"C{index}"
            ax.plot(self.times, mean, color=color, label=literal(label))
            ax.fill_between(self.times, low, high, color=color, alpha=0.2, linewidth=0)
            if label in self.observed:
                times, shares = self.observed[label]
                ax.step([0, *times], [1, *shares], ":", where="post", color=color)
        if self.observed:
            ax.plot([], [], ":", color="gray", label="Kaplan-Meier")
        if self.times[-1] > self.last_event_time:
            span = self.last_event_time, self.times[-1]
            ax.axvspan(*span, color="gray", alpha=0.15, linewidth=0, label="beyond the last event")
        ax.set(title=f"Survival, with {self.coverage:.0%} credible bands", xlabel="time")
        ax.set(ylabel="share without the event", xlim=self.times[[0, -1]], ylim=(0, 1.02))
        ax.legend(fontsize="small")
        return self


def _groups(model: Any, table: Any, groups: Any) -> dict[str, np.ndarray]:
    """Whether each row is in each."""
    n_rows = table.shape[0]
    if np.ndim(groups):
        if len(groups) != n_rows:
            raise ValueError(f"groups must have an entry for each of the {n_rows} rows of X.")
        codes, labels = pd.factorize(pd.Series(groups), sort=True)
        return {str(label): codes == index for index, label in enumerate(labels)}
    check_count("groups", groups)
    if (count := min(groups, n_rows)) == 1:
        return {"all rows": np.ones(n_rows, bool)}
    codes = np.argsort(np.argsort(model.predict(table), kind="stable")) * count // n_rows
    return {f"risk group {index + 1} of {count}": codes == index for index in range(count)}


def _observed_curve(response: Response) -> tuple[np.ndarray, np.ndarray]:
    if is_right_censored(response):
        return kaplan_meier(response)
    marginal = Marginal.of(response)
    return marginal.values, 1 - marginal.shares
