"""The Bayesian estimator of times to an event."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._model.censoring import Censoring
from .._model.chunk import Chunk
from .._model.likelihoods.quantities import by_row
from .._model.response import Response
from .._model.survival import concordance
from .._options import check_number
from .._steps.tasks import Survival, Task
from .._tables.intervals import read_times
from .._tables.targets import read_weights
from .base import FittedAttribute
from .quantity_predictions import QuantityPredictions


def _read_grid(times: Any, censoring: Censoring) -> np.ndarray:
    grid = np.asarray(times)
    if grid.dtype.kind not in "iuf" or grid.ndim > 1 or not grid.size or not (grid >= 0).all():
        raise ValueError(f"times must be a list of numbers that are zero or more; got {times!r}.")
    if grid.max() > censoring.times[-1]:
        warnings.warn(
            f"The times go up to {grid.max():.6g}, but the last event in training was at "
            f"{censoring.last_event:.6g}, and no row was followed beyond "
            f"{censoring.times[-1]:.6g}. Beyond the last event, a curve rests on an assumed shape.",
            UserWarning,
            stacklevel=4,
        )
    return np.atleast_1d(grid.astype(float))


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalFunction:
    """One row's chance of lasting beyond a time. Call it with a time, or a list of times.

    Attributes
    ----------
    x, y : ndarray of shape (n_times,)
        The estimator's ``unique_times_``, and the chances at those.
    domain : tuple of float
        The times that training covered.
    """

    _likelihood: Any
    _chunk: Chunk  # of one row

    @property
    def x(self) -> np.ndarray:
        return self._likelihood.censoring.times.copy()

    @cached_property
    def y(self) -> np.ndarray:
        return self(self.x.clip(0))

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, float(self.x[-1])

    def __call__(self, times: Any) -> Any:
        grid = _read_grid(times, self._likelihood.censoring)
        outputs = {name: v.repeat(len(grid), axis=1) for name, v in self._chunk.outputs.items()}
        chances = self._likelihood.exceedance(replace(self._chunk, outputs=outputs), grid).mean(
            axis=0
        )
        return chances if np.ndim(times) else float(chances[0])

    def __repr__(self) -> str:
        return f"SurvivalFunction(domain={self.domain})"


class BayesianMLPSurvival(QuantityPredictions):
    """A neural network for times to an event, which averages over draws from its posterior.

    It is `BayesianMLPRegressor`'s model, with the conventions of scikit-survival. y is a structured
    array of (event, time), where the event is False if the row was censored, or comes from
    `~bayesnet.censored`, which also takes intervals and delayed entry.

    Parameters
    ----------
    likelihood : {"auto", "learned", "lognormal", "gaussian"}, default="auto"
        "auto" is "learned", which learns the shape of the times. "lognormal" is an accelerated
        failure time model.
    monotonic_cst : array-like of int of shape (n_features,) or dict, optional
        For each column, 1 if the risk may only rise with it, so that times shorten and curves
        fall; -1 if the risk may only fall; and 0 if it is free. A dict gives them by column name.
    varying_noise, standardize
        As for `BayesianMLPRegressor`.
    hidden_layer_sizes, activation, prior, sampler, metric, n_chains, n_warmup, n_draws
        As for `BayesianMLPClassifier`.
    network, fit_intercept, backend, device, dtype, warm_start, checkpoint, max_time, callbacks
        As for `BayesianMLPClassifier`.
    architecture, robust_inputs, curves, skip_path, calibrate, n_jobs, random_state, verbose
        As for `BayesianMLPClassifier`.

    Attributes
    ----------
    last_event_time_ : float
        Beyond this, curves and quantiles rest on the shape that was assumed.
    unique_times_ : ndarray
        The distinct times in training or, if there are over 200, that many of their quantiles.
    likelihood_, calibration_, noise_correlation_
        As for `BayesianMLPRegressor`.

    Notes
    -----
    It also has the attributes of `BayesianMLPClassifier`, other than ``classes_``.
    """

    last_event_time_ = FittedAttribute(lambda fit: fit.setup.model.likelihood.censoring.last_event)
    unique_times_ = FittedAttribute(lambda fit: fit.setup.model.likelihood.censoring.times.copy())

    def __init__(
        self,
        hidden_layer_sizes: Any = "auto",
        activation: str = "auto",
        *,
        likelihood: str = "auto",
        varying_noise: Any = "auto",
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
        tags.target_tags.required = True
        return tags

    def _read_task(self, y: Any, sample_weight: Any, n_rows: int) -> Task:
        return Survival.read(y, sample_weight, n_rows, self.likelihood)

    def _read_responses(self, y: Any, weights: np.ndarray) -> list[Response]:
        return [read_times(y, weights)]

    def _grid(self, times: Any) -> np.ndarray:
        return _read_grid(times, self._likelihoods[0].censoring)

    def _predicted_draws(self, likelihood: Any, chunk: Chunk) -> np.ndarray:
        return _risks(likelihood, chunk)

    @property
    def _output_names(self) -> list[str]:
        return ["risk"]

    def predict(self, X: Any) -> np.ndarray:
        """Predict a risk, which is higher where the event is likely to come sooner.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
            The chance that the row's event comes no later than one of those in training. So it
            rests on no time beyond the last of them.
        """
        return self._predict_with(
            X, lambda likelihood, chunk: _risks(likelihood, chunk).mean(axis=1)
        )

    def predict_draws(self, X: Any) -> np.ndarray:
        """Predict the risk under each draw, chain after chain.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_draws, n_rows)
        """
        return self._predict_with(X, self._predicted_draws).T

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        y : structured array of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        float
            Of the pairs of rows whose order is known, the share in which the one with the sooner
            event has the higher risk. Chance gives a half. Entries play no part.
        """
        risks = self.predict(X)
        return concordance(read_times(y, read_weights(sample_weight, len(risks))), risks)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> np.ndarray:
        """Predict the chance that the event has not happened by each time.

        A time beyond all those in training draws a warning.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        return_array : bool, default=False
            As in scikit-survival, this stands for ``times=unique_times_``.
        times : array-like of shape (n_times,), optional

        Returns
        -------
        ndarray of shape (n_rows, n_times), or of shape (n_rows,)
            With no times, a function of time for each row, as scikit-survival's metrics and
            scorers take them. Each holds its row's draws, so for many rows give `times`.
        """
        if times is None and not return_array:
            return self._predict_with(X, _functions)
        grid = self._grid(self.unique_times_ if times is None else times)
        return self._predict_with(X, partial(_by_time, grid, lambda s: s.mean(axis=1)))

    def predict_survival_draws(self, X: Any, times: Any) -> np.ndarray:
        """Predict the survival function under each draw, chain after chain.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        times : array-like of shape (n_times,)

        Returns
        -------
        ndarray of shape (n_draws, n_rows, n_times)
        """
        grid = self._grid(times)
        return np.moveaxis(self._predict_with(X, partial(_by_time, grid, np.asarray)), 2, 0)

    def predict_survival_interval(self, X: Any, times: Any, coverage: float = 0.9) -> np.ndarray:
        """Predict a central credible band for the survival function.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        times : array-like of shape (n_times,)
        coverage : float, default=0.9
            The share of the draws that the band holds at each time.

        Returns
        -------
        ndarray of shape (n_rows, n_times, 2)
            The lower and upper bounds.
        """
        check_number("coverage", coverage, below=1)
        grid, levels = self._grid(times), [(1 - coverage) / 2, (1 + coverage) / 2]
        return self._predict_with(
            X, partial(_by_time, grid, lambda s: np.quantile(s, levels, axis=1).T)
        )

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """Predict quantiles of the time to the event.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        quantiles : float or array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1. The median is 0.5.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
            Any beyond ``last_event_time_`` rest on the shape that was assumed.
        """
        return super().predict_quantiles(X, quantiles).clip(0)


def _by_time(times: np.ndarray, reduce: Any, likelihood: Any, chunk: Chunk) -> np.ndarray:
    """`reduce` takes the (rows, draws) chances of lasting beyond one time."""
    return np.stack([reduce(by_row(likelihood.exceedance(chunk, time))) for time in times], axis=1)


def _risks(likelihood: Any, chunk: Chunk) -> np.ndarray:
    """As (rows, draws)."""
    return 1 - _by_time(likelihood.censoring.event_times, np.asarray, likelihood, chunk).mean(
        axis=1
    )


def _functions(likelihood: Any, chunk: Chunk) -> np.ndarray:
    functions = np.empty(chunk.outputs["location"].shape[1], object)
    for row in range(len(functions)):
        outputs = {name: values[:, [row]] for name, values in chunk.outputs.items()}
        functions[row] = SurvivalFunction(likelihood, replace(chunk, outputs=outputs))
    return functions
