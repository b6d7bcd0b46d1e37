"""The Bayesian regressor."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import RegressorMixin

from .._model.chunk import Chunk
from .._model.likelihoods import FOR_QUANTITIES
from .._model.likelihoods.quantities import by_row
from .._model.response import Response
from .._options import check_count, check_number, entropy_from
from .._steps.tasks import Regression, Task
from .._tables.targets import read_quantities
from .base import FittedAttribute, uncertainty_frame
from .bayesian import BayesianEstimator


class BayesianMLPRegressor(RegressorMixin, BayesianEstimator):
    """A neural network regressor that averages over draws from the posterior of its weights.

    Parameters
    ----------
    likelihood : str, default="auto"
        "learned" learns the shape of y, with its skew, bounds, ties and steps. The fixed shapes are
        "gaussian"; "student_t", which resists outliers; "lognormal" for positive, skewed amounts;
        "hurdle_lognormal" for amounts that are often zero; and "negative_binomial" or "poisson" for
        counts, or for rates whose ``sample_weight`` is their exposure. "auto" is "learned" in the
        tabular `architecture`, unless `noise_scale` is given or `standardize` is off, and otherwise
        "gaussian".
    varying_noise : {"auto", True, False}, default="auto"
        Whether the noise scale depends on the inputs: its logarithm is then a sum of curves.
        "auto" means True in the tabular `architecture`, unless `noise_scale` is given or the
        likelihood is one of counts.
    noise_scale : float, optional
        A known noise scale, in the units of y (for the lognormals, of log y). By default it is
        learned, under a wide log-normal prior whose median is half the deviation of y.
    degrees_of_freedom : float, default=4.0
        Of the Student-t likelihood; over 2, so that it has a variance.
    standardize : bool, default=True
        Whether to centre and scale the inputs and, unless it is a count, y.
    hidden_layer_sizes, activation, prior, sampler, metric, n_chains, n_warmup, n_draws
        As for `BayesianMLPClassifier`.
    network, fit_intercept, backend, device, dtype, warm_start, checkpoint, max_time, callbacks
        As for `BayesianMLPClassifier`.
    architecture, robust_inputs, curves, skip_path, calibrate, n_jobs, random_state, verbose
        As for `BayesianMLPClassifier`.

    Attributes
    ----------
    likelihood_ : str
        The likelihood that was used.
    calibration_ : dict
        What `calibrate` multiplies by, in predictions: the ``"noise"`` scale, and the
        ``"noise_floor"`` that keeps the default model's noise from collapsing while it is fitted.
        Where needed, a ``"shift"`` of the output or a power of the upper ``"tail"`` keeps the
        predicted total near the observed one.
    noise_correlation_ : float
        The share of the noise that rows with identical inputs were found to have in common. The
        default model gives such rows an intercept. It is zero if they are alike only by chance.
    target_mean_, target_scale_ : float
        The mean and the deviation of y or, for the lognormals, of log y. Under a fixed shape, that
        is ``target_mean_ + target_scale_ * output``, plus noise.

    Notes
    -----
    It also has the attributes of `BayesianMLPClassifier`, other than ``classes_``. ``waic_`` and
    ``loo_`` are of y as given. ``draws_["noise_scale"]`` is in the units of `noise_scale`, and is
    that of a typical row. The negative binomial has ``draws_["dispersion"]``: its variance is
    ``mean + dispersion * mean**2``.
    """

    likelihood: str
    noise_scale: float | None
    degrees_of_freedom: float
    varying_noise = "auto"  # Older pickles lack it.

    likelihood_ = FittedAttribute(lambda fit: fit.predictor.likelihood.name)
    noise_correlation_ = FittedAttribute(lambda fit: fit.noise_correlation)
    target_mean_ = FittedAttribute(lambda fit: fit.predictor.likelihood.origin)
    target_scale_ = FittedAttribute(lambda fit: fit.predictor.likelihood.unit)

    def __init__(
        self,
        hidden_layer_sizes: Any = "auto",
        activation: str = "auto",
        *,
        likelihood: str = "auto",
        varying_noise: Any = "auto",
        noise_scale: float | None = None,
        degrees_of_freedom: float = 4.0,
        prior: Any = "tabular",
        sampler: Any = "auto",
        metric: str = "diag",
        n_chains: int = 4,
        n_warmup: int = 75,
        n_draws: Any = "auto",
        network: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        architecture: str = "auto",
        robust_inputs: Any = "auto",
        curves: Any = "auto",
        skip_path: Any = "auto",
        calibrate: Any = "auto",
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
        kind = FOR_QUANTITIES.get(str(self.likelihood))
        tags.target_tags.positive_only = kind is not None and kind.is_positive
        return tags

    def _read_task(self, y: Any, sample_weight: Any, n_rows: int) -> Task:
        return Regression.read(y, sample_weight, n_rows, self.likelihood)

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
            return self._predict_with(X, self._likelihood.mean_prediction)[:, 0]
        mean, aleatoric, epistemic = self._predict_with(X, self._likelihood.moments).T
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
        return self._predict_with(X, self._likelihood.means).T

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
        return self.predict_quantiles(X, [(1 - coverage) / 2, (1 + coverage) / 2])

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """Predict quantiles of a new observation, noise included.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
            For counts, the least count whose distribution function reaches the level.
        """
        if np.ndim(quantiles) > 1 or not np.size(quantiles):
            raise ValueError(f"quantiles must be a list of levels, such as [0.5]; got {quantiles}.")
        for level in np.ravel(quantiles).tolist():
            check_number("Each of quantiles", level, below=1)
        levels = np.array(quantiles, float, ndmin=1)
        return self._predict_with(X, partial(self._likelihood.quantiles, levels=levels))

    def predict_log_density(self, X: Any, y: Any) -> np.ndarray:
        """Evaluate the log of the predictive density at each row's y, in the units of y.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)

        Returns
        -------
        ndarray of shape (n_rows,)
            For counts, ratings and a value that many rows share, such as zero, a log probability.
            Minus infinity for a y that a named likelihood cannot give.
        """
        table, likelihood = self._checked(X), self._likelihood
        values = read_quantities(y, table.shape[0])
        is_possible = likelihood.supports(values)
        targets = likelihood.targets(Response.of(np.where(is_possible, values, 1)))

        def log_mean(chunk: Chunk) -> np.ndarray:
            logs = by_row(likelihood.log_density(chunk, targets[chunk.rows]))
            return special.logsumexp(logs, axis=1) - np.log(logs.shape[1])

        logs = np.where(is_possible, self._fitted.predictor.predict(table, log_mean), -np.inf)
        return likelihood.with_leak(logs, values)

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draw new observations, noise included.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        n_samples : int, default=1
        random_state : int or NumPy generator, optional

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
            Each column comes from one posterior draw, so a sum over rows has the right spread.
        """
        check_count("n_samples", n_samples)
        rng, predictor = np.random.default_rng(entropy_from(random_state)), self._fitted.predictor
        chosen = predictor.with_draws(np.resize(rng.permutation(len(predictor.draws)), n_samples))
        return chosen.predict(self._checked(X), partial(self._likelihood.sample, rng=rng), rng)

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
        return uncertainty_frame(X, self._predict_with(X, self._likelihood.moments)[:, 1:])
