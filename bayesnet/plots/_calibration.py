"""Whether predicted probabilities and intervals hold on new rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import is_regressor
from sklearn.calibration import calibration_curve
from sklearn.pipeline import Pipeline

from .._model.data import evenly_spaced
from .._options import check_count
from .._tables.intervals import is_structured
from .._tables.responses import read_with_gaps, split_targets
from ..model_selection import log_density, neg_crps, neg_log_loss
from ..model_selection._scorers import exact_values
from ..model_selection._wrapped import regressor_in, unwrap
from ._base import Display, literal, target_index


@dataclass(repr=False, eq=False)
class CalibrationDisplay(Display):
    """How often classifiers are right, or regressors' intervals hold, against how sure they are.

    Attributes
    ----------
    curves : dict
        For each label, the mean predicted probability and the observed frequency in each bin.
        For a regressor, each central interval's stated and observed coverage.
    subject : str
        What the predicted probabilities are.
    figure_, ax_
    """

    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    subject: str = "predicted probability"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        baseline: Any = None,
        n_bins: int = 10,
        ax: Any = None,
    ) -> Self:
        """Draw the curves on held-out data.

        Parameters
        ----------
        estimator : fitted classifier or regressor
        X, y : held-out rows
        baseline : fitted estimator, or dict of names and estimators, optional
        n_bins : int, default=10
            The bins hold equal numbers of rows. With two classes they are of the second class's
            probability; with more, of the predicted class's. For a regressor, the intervals to try.
            Several targets are taken together.
        ax : matplotlib axes, optional
        """
        others = {} if baseline is None else baseline
        if not isinstance(others, Mapping):
            others = {f"{_name(baseline)} (baseline)": baseline}
        check_count("n_bins", n_bins)
        curves, models = {}, {_name(estimator): estimator, **others}
        if hasattr(unwrap(estimator)[0], "predict_quantiles") or is_regressor(estimator):
            stated = (np.arange(n_bins) + 0.5) / n_bins
            for name, model in models.items():
                if is_structured(y):
                    score = f"log density {log_density(model, X, y):.3g}"
                    curves[f"{name}, {score}"] = stated, _censored_coverages(model, X, y, stated)
                else:
                    score = f"CRPS {-neg_crps(model, X, y):.3g}"
                    curves[f"{name}, {score}"] = stated, _coverages(model, X, y, stated)
            return cls(curves, "stated coverage of the interval").plot(ax)
        for name, model in models.items():
            happened, claimed = _claims(model, X, y)
            frequency, mean = calibration_curve(
                happened, claimed, n_bins=n_bins, strategy="quantile"
            )
            curves[f"{name}, log loss {-neg_log_loss(model, X, y):.3f}"] = mean, frequency
        return cls(curves).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax = self._axes(ax)
        ax.plot([0, 1], [0, 1], color="gray", linestyle=":", label="perfect")
        for label, (predicted, observed) in self.curves.items():
            ax.plot(predicted, observed, marker="o", label=literal(label))
        ax.set(title="Calibration", xlabel=self.subject, ylabel="observed frequency")
        ax.legend(fontsize="small")
        return self


def _claims(model: Any, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Whether something happened, and the probability that it was given."""
    probabilities, (names, columns) = model.predict_proba(X).clip(0, 1), split_targets(y)
    if names:
        labels = np.column_stack([read_with_gaps(each, len(probabilities)) for each in columns])
        return labels[~np.isnan(labels)] == 1, probabilities[~np.isnan(labels)]
    column = probabilities.argmax(axis=1) if len(model.classes_) > 2 else 1
    happened = np.asarray(y) == model.classes_[column]
    return happened, probabilities[np.arange(len(happened)), column]


def _coverages(estimator: Any, X: Any, y: Any, stated: np.ndarray) -> np.ndarray:
    model, X = regressor_in(estimator, X)
    quantiles = model.predict_quantiles(X, np.append(1 - stated, 1 + stated) / 2)
    observed = exact_values(model, y, len(quantiles), "Coverage")
    low, high = np.hsplit(quantiles[~np.isnan(observed)], 2)
    observed = observed[~np.isnan(observed)][:, None]
    return ((low <= observed) & (observed <= high)).mean(axis=0)


def _censored_coverages(estimator: Any, X: Any, y: Any, stated: np.ndarray) -> np.ndarray:
    """A censored row counts by the chance, given what was seen of it, that an interval holds it."""

    def shares_below(likelihood: Any, chunk: Any, response: Any) -> np.ndarray:
        likelihood.require_intervals()
        return likelihood.shares_below(chunk, response).mean(axis=1).T

    model, X = regressor_in(estimator, X)
    responses = model._read_responses(y, np.ones(len(y)))
    shares = model._given_y(model._checked(X), responses, shares_below).reshape(len(y), -1, 2)
    low, high = shares[np.column_stack([each.count > 0 for each in responses])].T[..., None]
    high = np.maximum(high, low + 1e-9)
    overlaps = np.minimum(high, (1 + stated) / 2) - np.maximum(low, (1 - stated) / 2)
    return (overlaps.clip(0) / (high - low)).mean(axis=0)


def _name(model: Any) -> str:
    return type(model[-1] if isinstance(model, Pipeline) else model).__name__


@dataclass(repr=False, eq=False)
class IntervalDisplay(Display):
    """A regressor's predictions and their intervals, against the observed values.

    Attributes
    ----------
    observed, predicted : ndarray of shape (n_rows,)
    intervals : ndarray of shape (n_rows, 2)
    coverage : float
    figure_, ax_
    """

    observed: np.ndarray
    predicted: np.ndarray
    intervals: np.ndarray
    coverage: float

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        target: Any = 0,
        coverage: float = 0.9,
        ax: Any = None,
    ) -> Self:
        """Draw held-out rows; of many, an even spread of 200.

        Parameters
        ----------
        estimator : fitted regressor
        X, y : held-out rows
        target : str or int, default=0
            Which of several targets to show: a name, or else a position.
        coverage : float, default=0.9
        ax : matplotlib axes, optional
        """
        model, X = regressor_in(estimator, X)
        intervals = model.predict_interval(X, coverage)
        observed = exact_values(model, y, n_rows := len(intervals), "IntervalDisplay")
        index = target_index(model, target)
        observed, means = (
            each.reshape(n_rows, -1)[:, index] for each in (observed, model.predict(X))
        )
        intervals, rows = intervals.reshape(n_rows, -1, 2)[:, index], ~np.isnan(observed)
        return cls(observed[rows], means[rows], intervals[rows], coverage).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        ax, (low, high) = self._axes(ax), self.intervals.T
        is_inside = (low <= self.observed) & (self.observed <= high)
        rows = np.argsort(self.predicted)[evenly_spaced(np.ones(len(low)), 200)]
        ax.vlines(
            self.predicted[rows],
            low[rows],
            high[rows],
            alpha=0.25,
            label=f"{self.coverage:.0%} interval",
        )
        for shown, color, label in (
            (is_inside, "C0", "inside"),
            (~is_inside, "firebrick", "outside"),
        ):
            chosen = rows[shown[rows]]
            ax.scatter(
                self.predicted[chosen],
                self.observed[chosen],
                12,
                color,
                label=f"{label}: {shown.mean():.0%}",
            )
        ax.axline((self.predicted.mean(),) * 2, slope=1, color="gray", linestyle=":")
        ax.set(title="Predictions and their intervals", xlabel="predicted", ylabel="observed")
        ax.legend(fontsize="small")
        return self
