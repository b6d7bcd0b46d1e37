"""What the functions of this package return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._options import check_number


def central_interval(draws: np.ndarray, coverage: float) -> np.ndarray:
    check_number("coverage", coverage, below=1)
    # However few the draws, a further one then falls inside as often as `coverage` says.
    ends = np.quantile(draws, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0, method="weibull")
    return np.moveaxis(ends, 0, -1)


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Shapley values, as `explain` returns them.

    With more than two classes, or several targets, `values`, `base_values` and `draws` each have a
    last axis for those.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_features)
        How much each column adds to each row's prediction.
    base_values : ndarray of shape (n_rows,)
        The mean prediction for the background, which is the same in every row.
    data : ndarray of shape (n_rows, n_features)
        The rows that were explained.
    feature_names : list of str
    output_names : list of str
        What is predicted, with an entry for each class or target if they have an axis.
    draws : ndarray of shape (n_draws, n_rows, n_features)
        The values under up to 48 posterior draws. Their mean is `values`.
    """

    values: np.ndarray
    base_values: np.ndarray
    data: np.ndarray
    feature_names: list[str]
    output_names: list[str]
    draws: np.ndarray

    def interval(self, coverage: float = 0.9) -> np.ndarray:
        """Return a central credible interval for each value.

        Parameters
        ----------
        coverage : float, default=0.9
            Beyond 0.97, the interval is the whole range of the draws, and grows no further.

        Returns
        -------
        ndarray of the shape of `values`, and then 2
            The lower and upper bounds.
        """
        return central_interval(self.draws, coverage)

    def to_shap(self) -> Any:
        """Return the values as a ``shap.Explanation``, for shap's plots.

        Returns
        -------
        shap.Explanation
            Its ``lower_bounds`` and ``upper_bounds`` are those of 90% intervals.
        """
        try:
            import shap
        except ImportError as error:
            raise ImportError("to_shap needs shap: pip install shap") from error

        lower, upper = np.moveaxis(self.interval(), -1, 0)
        return shap.Explanation(
            self.values,
            base_values=self.base_values,
            data=self.data,
            feature_names=self.feature_names,
            output_names=self.output_names if self.values.ndim > 2 else None,
            lower_bounds=lower,
            upper_bounds=upper,
        )

    def __repr__(self) -> str:
        rows, columns = self.data.shape
        return f"Explanation({', '.join(self.output_names)}; rows={rows}, columns={columns})"


@dataclass(frozen=True, eq=False, repr=False)
class TreatmentEffect:
    """The effect of a treatment, as `treatment_effect` returns it.

    Effects are in the units of y or, for two classes, in the probability of the second.

    Attributes
    ----------
    levels : tuple
        The column's two values. Effects are those of the second over the first.
    estimate : float
        The average effect, which is the mean of `draws`.
    draws : ndarray of shape (n_draws,)
        From the corrected posterior of the average effect.
    row_effects : ndarray of shape (n_rows,)
        The effect for each row, which is the mean of `row_draws`.
    row_draws : ndarray of shape (n_row_draws, n_rows)
    propensities : ndarray of shape (n_rows,)
        Each row's chance of having the second value, given its other columns.
    """

    levels: tuple[Any, Any]
    draws: np.ndarray
    row_draws: np.ndarray
    propensities: np.ndarray

    @property
    def estimate(self) -> float:
        return float(self.draws.mean())

    @property
    def row_effects(self) -> np.ndarray:
        return self.row_draws.mean(axis=0)

    def interval(self, coverage: float = 0.9) -> np.ndarray:
        """Return a central credible interval for the average effect.

        Parameters
        ----------
        coverage : float, default=0.9

        Returns
        -------
        ndarray of shape (2,)
            The lower and upper bounds.
        """
        return central_interval(self.draws, coverage)

    def row_intervals(self, coverage: float = 0.9) -> np.ndarray:
        """Return a central credible interval for each row's effect.

        Parameters
        ----------
        coverage : float, default=0.9

        Returns
        -------
        ndarray of shape (n_rows, 2)
        """
        return central_interval(self.row_draws, coverage)

    def __repr__(self) -> str:
        (first, second), (low, high) = self.levels, self.interval()
        return (
            f"TreatmentEffect({second!r} over {first!r}: {self.estimate:.4g}, "
            f"90% interval {low:.4g} to {high:.4g})"
        )
