"""The Bayesian regressor."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from .._model import mixtures
from .._model.likelihood import Likelihood
from .._options import check_choice, check_number
from .._tables.matrices import measure
from .._tables.targets import read_quantities
from .base import by_row, uncertainty_frame
from .bayesian import BayesianEstimator

# The median of the prior on the noise scale, relative to the deviation of y.
_TYPICAL_NOISE = 0.5


class BayesianMLPRegressor(RegressorMixin, BayesianEstimator):
    """A neural network regressor that averages over draws from the posterior of its weights.

    Parameters
    ----------
    likelihood : {"gaussian", "student_t", "poisson"}, default="gaussian"
        "student_t" resists outliers. "poisson" is for counts; the network gives the log rate.
    noise_scale : float, optional
        A known noise scale, in the units of y. By default it is learned, under a wide log-normal
        prior whose median is half the deviation of y.
    degrees_of_freedom : float, default=4.0
        Of the Student-t likelihood; over 2, so that it has a variance.
    standardize : bool, default=True
        Whether to centre and scale the inputs and, unless the likelihood is Poisson, y.
    hidden_layer_sizes, activation, prior, sampler, metric, n_chains, n_warmup, n_draws
        As for `BayesianMLPClassifier`.
    network, fit_intercept, backend, device, dtype, warm_start, checkpoint, max_time, callbacks
        As for `BayesianMLPClassifier`.
    n_jobs, random_state, verbose
        As for `BayesianMLPClassifier`.

    Attributes
    ----------
    target_mean_, target_scale_ : float
        y is ``target_mean_ + target_scale_ * output``, plus noise.

    Notes
    -----
    It also has the attributes of `BayesianMLPClassifier`, other than ``classes_``. ``waic_``,
    ``loo_`` and ``draws_["noise_scale"]`` are in the units of y as given.
    """

    likelihood: str
    noise_scale: float | None
    degrees_of_freedom: float

    def __init__(
        self,
        hidden_layer_sizes: Any = (24, 12),
        activation: str = "relu",
        *,
        likelihood: str = "gaussian",
        noise_scale: float | None = None,
        degrees_of_freedom: float = 4.0,
        prior: Any = "ard",
        sampler: Any = "nuts",
        metric: str = "diag",
        n_chains: int = 4,
        n_warmup: int = 75,
        n_draws: int = 225,
        network: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        backend: str = "auto",
        device: Any = "cpu",
        dtype: Any = "float32",
        warm_start: bool = False,
        checkpoint: Any = None,
        max_time: float | None = None,
        callbacks: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store_arguments(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.likelihood == "poisson"
        return tags

    def _encode_targets(self, y: Any, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        check_choice("likelihood", self.likelihood, ("gaussian", "student_t", "poisson"))
        check_number("noise_scale", self.noise_scale, optional=True)
        check_number("degrees_of_freedom", self.degrees_of_freedom)
        if self.degrees_of_freedom <= 2:
            raise ValueError(f"degrees_of_freedom must be over 2; got {self.degrees_of_freedom}.")
        values = read_quantities(y, len(weights))
        self.target_mean_, self.target_scale_ = 0.0, 1.0
        if self.likelihood == "poisson":
            if self.noise_scale is not None:
                raise ValueError("likelihood='poisson' has no noise scale; leave noise_scale=None.")
            if (values < 0).any():
                raise ValueError(
                    f"likelihood='poisson' is for counts, but y is negative in row "
                    f"{values.argmin()}. Use 'gaussian' or 'student_t'."
                )
            self._likelihood = Likelihood("poisson")
            return values, weights

        mean, deviation = (float(part[0]) for part in measure(values[:, None], weights))
        if self.standardize:
            self.target_mean_, self.target_scale_ = mean, deviation
        noise = self.noise_scale or _TYPICAL_NOISE * deviation
        self._likelihood = Likelihood(
            self.likelihood,
            float(self.degrees_of_freedom),
            math.log(noise / self.target_scale_),
            learns_noise=self.noise_scale is None,
        )
        return values, weights

    def _target_units(self) -> tuple[float, float]:
        return self.target_mean_, self.target_scale_

    def _means(self, outputs: np.ndarray) -> np.ndarray:
        """The mean of y, as (rows, draws)."""
        values = by_row(outputs[:, 0])
        if self._likelihood.name == "poisson":
            return np.exp(np.minimum(values, 300))  # The square of this is still finite.
        return self.target_mean_ + self.target_scale_ * values

    def _mean_prediction(self, outputs: np.ndarray) -> np.ndarray:
        return self._means(outputs).mean(axis=1, keepdims=True)

    def _noise_scales(self) -> np.ndarray:
        return self._noise(self._weights) * self.target_scale_

    def _moments(self, outputs: np.ndarray) -> np.ndarray:
        """Rows of (mean, aleatoric variance, epistemic variance)."""
        means, likelihood = self._means(outputs), self._likelihood
        aleatoric = mean = means.mean(axis=1)
        if likelihood.name != "poisson":
            freedom = likelihood.degrees_of_freedom
            inflation = freedom / (freedom - 2) if likelihood.name == "student_t" else 1
            aleatoric = np.full_like(mean, inflation * np.mean(self._noise_scales() ** 2))
        return np.column_stack([mean, aleatoric, means.var(axis=1)])

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the mean of y.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        return_std : bool, default=False
            Also return the standard deviation of a new observation, noise included.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
        std : ndarray of shape (n_rows,)
            Only if `return_std`.
        """
        if not return_std:
            return self._predict_with(X, self._mean_prediction)[:, 0]
        mean, aleatoric, epistemic = self._predict_with(X, self._moments).T
        return mean, np.sqrt(aleatoric + epistemic)

    def predict_draws(self, X: Any) -> np.ndarray:
        """Predict the mean of y under each draw, chain after chain.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_draws, n_rows)
        """
        return self._predict_with(X, self._means).T

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Predict a central interval for a new observation, noise included.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        coverage : float, default=0.9
            The probability that the interval holds. For counts, it holds at least that.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper bounds.
        """
        check_number("coverage", coverage, below=1)

        def bounds(outputs: np.ndarray) -> np.ndarray:
            mixture = self._likelihood, self._means(outputs), self._noise_scales()
            levels = (1 - coverage) / 2, (1 + coverage) / 2
            return np.column_stack([mixtures.quantile(*mixture, level) for level in levels])

        return self._predict_with(X, bounds)

    def predict_uncertainty(self, X: Any) -> pd.DataFrame:
        """Split the variance of each prediction by its source.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        DataFrame of shape (n_rows, 3)
            ``total`` is the sum of ``aleatoric``, the noise, and ``epistemic``, the disagreement
            between draws, which more data would reduce.
        """
        return uncertainty_frame(X, self._predict_with(X, self._moments)[:, 1:])
