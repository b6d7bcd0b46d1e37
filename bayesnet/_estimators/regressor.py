"""The Bayesian regressor."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._fitted.extrapolation import warn_if_unsure
from .._model.chunk import Chunk
from .._model.likelihoods import FOR_QUANTITIES
from .._model.survival import concordance
from .._steps.tasks import Regression, Task
from .._tables.intervals import is_structured
from .._tables.responses import split_targets
from .._tables.targets import read_weights
from .base import FittedAttribute, for_each_target
from .quantity_predictions import QuantityPredictions


def _target_correlation(fit: Any) -> np.ndarray:
    if fit.target_correlation is None:
        raise AttributeError("There is no target_correlation_, as y had one target.")
    return fit.target_correlation.copy()


class BayesianMLPRegressor(RegressorMixin, QuantityPredictions):
    """A neural network regressor that averages over draws from the posterior of its weights.

    y may have several targets, with NaN where one was not measured, and it may be
    `~bayesnet.censored`.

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
    monotonic_cst : array-like of int of shape (n_features,) or dict, optional
        For each column, 1 if the mean and the quantiles of y may only rise with it, -1 if they may
        only fall, and 0 if it is free. A dict gives them by column name. The columns may hold
        numbers, dates or ordered categories. Every draw obeys the rules, for every target.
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
    target_mean_, target_scale_ : float or ndarray of shape (n_targets,)
        The mean and the deviation of y or, for the lognormals, of log y. Under a fixed shape, that
        is ``target_mean_ + target_scale_ * output``, plus noise.
    target_correlation_ : ndarray of shape (n_targets, n_targets)
        Only if y has several targets: how their noise goes together, in normal scores.

    Notes
    -----
    It also has the attributes of `BayesianMLPClassifier`, other than ``classes_``. ``waic_`` and
    ``loo_`` are of y as given. ``draws_["noise_scale"]`` is in the units of `noise_scale`, and is
    that of a typical row. The negative binomial has ``draws_["dispersion"]``: its variance is
    ``mean + dispersion * mean**2``. Of several targets, such keys end in each one's position, as
    ``"noise_scale_0"`` does.
    """

    noise_scale: float | None
    degrees_of_freedom: float

    target_mean_ = FittedAttribute(
        lambda fit: for_each_target([each.origin for each in fit.predictor.likelihoods])
    )
    target_scale_ = FittedAttribute(
        lambda fit: for_each_target([each.unit for each in fit.predictor.likelihoods])
    )
    target_correlation_ = FittedAttribute(_target_correlation)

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
        monotonic_cst: Any = None,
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
        # Any likelihood takes several targets, but the check behind this tag makes negative ones.
        tags.target_tags.multi_output = not tags.target_tags.positive_only
        return tags

    def _read_task(self, y: Any, sample_weight: Any, n_rows: int) -> Task:
        return Regression.read(y, sample_weight, n_rows, self.likelihood)

    def predict(self, X: Any, return_std: bool = False, quantiles: Any = None) -> Any:
        """Predict the mean of y, or its quantiles.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        return_std : bool, default=False
            Also return the standard deviation of a new observation, noise included.
        quantiles : float or array-like of shape (n_quantiles,), optional
            Return `predict_quantiles` at these levels in place of the mean. A ``Pipeline`` passes
            this on, so ``pipeline.predict(X, quantiles=[0.05, 0.95])`` is a 90% interval.

        Returns
        -------
        mean : ndarray of shape (n_rows,) or (n_rows, n_targets)
            With `quantiles`, it has a last axis for them.
        std : ndarray of the same shape
            Only if `return_std`.
        """
        if quantiles is not None:
            if return_std:
                raise ValueError("Give return_std=True or quantiles, but not both.")
            return self.predict_quantiles(X, quantiles)
        if return_std:
            mean, aleatoric, epistemic = np.moveaxis(self._moments(X), -1, 0)
            return mean, np.sqrt(aleatoric + epistemic)
        table, fit = self._checked(X), self._fitted
        means = fit.predictor.predict(table, lambda own, chunk: own.mean_prediction(chunk)[:, 0])
        if fit.target_moments is not None:
            warn_if_unsure(fit.predictor, fit.target_moments, table, means)
        return means

    def _predicted_draws(self, likelihood: Any, chunk: Chunk) -> np.ndarray:
        return likelihood.means(chunk)

    @property
    def _output_names(self) -> list[str]:
        return [f"mean of {name}" for name in self._target_names] or ["mean prediction"]

    def _moments(self, X: Any) -> np.ndarray:
        return self._predict_with(X, lambda likelihood, chunk: likelihood.moments(chunk))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R², the share of the variance of y that the predictions explain.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        y : array-like of shape (n_rows,) or (n_rows, n_targets)
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        float
            Of several targets, the mean of their scores on the rows where they were measured. A
            censored y has no variance, so its score is the concordance: of the pairs of rows whose
            order is known, the share that the predicted medians put in that order.
        """
        if is_structured(y):
            medians = self.predict_quantiles(X, 0.5)
            responses = self._read_responses(y, read_weights(sample_weight, len(medians)))
            return float(np.mean(list(map(concordance, responses, -medians.reshape(len(y), -1).T))))
        if not split_targets(y)[0]:
            return super().score(X, y, sample_weight)
        means, scores = self.predict(X), []
        for own, response in zip(
            means.T, self._read_responses(y, read_weights(sample_weight, len(means))), strict=False
        ):
            if np.count_nonzero(response.count) > 1:
                scores.append(r2_score(response.y, own, sample_weight=response.count))
        return float(np.mean(scores))

    def predict_draws(self, X: Any) -> np.ndarray:
        """Predict the mean of y under each draw, chain after chain.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_draws, n_rows) or (n_draws, n_rows, n_targets)
        """
        return np.moveaxis(self._predict_with(X, self._predicted_draws), -1, 0)

    def predict_uncertainty(self, X: Any) -> pd.DataFrame:
        """Split the variance of each prediction by its source.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        DataFrame of shape (n_rows, 3)
            ``total`` is the sum of ``aleatoric``, the noise, and ``epistemic``, the disagreement
            between draws, which more data would reduce. Of several targets, each of the three has
            a column for each.
        """
        return self._uncertainty_frame(X, self._moments(X)[..., 1:])
