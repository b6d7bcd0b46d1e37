"""The predictive distributions that the regressor and the survival estimator share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._model.chunk import Chunk
from .._model.likelihoods.quantities import by_row
from .._model.response import Response
from .._options import check_count, check_number, entropy_from
from .._tables.responses import read_response, split_targets
from .base import FittedAttribute, for_each_target
from .bayesian import BayesianEstimator


class QuantityPredictions(BayesianEstimator):
    """Of several targets, each result has an axis for them behind that of the rows."""

    likelihood: str
    varying_noise = "auto"  # Older pickles lack it.

    likelihood_ = FittedAttribute(lambda fit: fit.setup.model.likelihood.name)
    noise_correlation_ = FittedAttribute(lambda fit: fit.noise_correlation)

    def _read_responses(self, y: Any, weights: np.ndarray) -> list[Response]:
        """A y to judge predictions by."""
        (names, columns), n_targets = split_targets(y), len(self._likelihoods)
        if len(columns) != n_targets:
            raise ValueError(
                f"y has {len(columns)} targets, but fit saw {n_targets}. Give the same ones."
            )
        if (
            hasattr(y, "columns")
            and names != self._target_names
            and {*names} == {*self._target_names}
        ):
            raise ValueError(
                f"The targets must be in the order that fit saw: {self._target_names}."
            )
        return [read_response(column, weights, may_have_gaps=bool(names)) for column in columns]

    def _given_y(
        self,
        table: Any,
        responses: list[Response],
        reduce: Callable[[Any, Chunk, Response], np.ndarray],
    ) -> np.ndarray:
        """As `_predict_with`, where `reduce` also takes the chunk's rows of a response."""

        def of_each(by_head: list[Chunk]) -> np.ndarray:
            parts = [response.take(by_head[0].rows) for response in responses]
            values = list(map(reduce, self._likelihoods, by_head, parts))
            return for_each_target(values, lambda each: np.stack(each, axis=1))

        return self._fitted.predictor.predict_jointly(table, of_each)

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Predict a central interval for a new observation, noise included.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        coverage : float, default=0.9
            The probability that the interval holds. For counts, it holds at least that.

        Returns
        -------
        ndarray of shape (n_rows, 2) or (n_rows, n_targets, 2)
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
        ndarray of shape (n_rows, n_quantiles) or (n_rows, n_targets, n_quantiles)
            For counts, the least count whose distribution function reaches the level.
        """
        if np.ndim(quantiles) > 1 or not np.size(quantiles):
            raise ValueError(f"quantiles must be a list of levels, such as [0.5]; got {quantiles}.")
        for level in np.ravel(quantiles).tolist():
            check_number("Each of quantiles", level, below=1)
        levels = np.array(quantiles, float, ndmin=1)
        return self._predict_with(X, lambda likelihood, chunk: likelihood.quantiles(chunk, levels))

    def predict_log_density(self, X: Any, y: Any) -> np.ndarray:
        """Evaluate the log of the predictive density at each row's y, in the units of y.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        y : array-like of shape (n_rows,) or (n_rows, n_targets)

        Returns
        -------
        ndarray of the shape of y
            For counts, ratings, a censored value and one that many rows share, such as zero, a log
            probability. Minus infinity for a y that a named likelihood cannot give. Each of several
            targets is taken by itself, and gets NaN where it was not measured.
        """
        table = self._checked(X)
        return self._given_y(
            table, self._read_responses(y, np.ones(table.shape[0])), _log_densities
        )

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draw new observations, noise included.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        n_samples : int, default=1
        random_state : int or NumPy generator, optional

        Returns
        -------
        ndarray of shape (n_rows, n_samples) or (n_rows, n_targets, n_samples)
            Each sample comes from one posterior draw, so a sum over rows has the right spread. So
            does one over targets, whose noise is correlated as it was in training.
        """
        check_count("n_samples", n_samples)
        rng, predictor = np.random.default_rng(entropy_from(random_state)), self._fitted.predictor
        chosen = predictor.with_draws(np.resize(rng.permutation(len(predictor.draws)), n_samples))
        if self._fitted.target_correlation is None:
            return chosen.predict(self._checked(X), lambda own, chunk: own.sample(chunk, rng), rng)
        root = np.linalg.cholesky(self._fitted.target_correlation)

        def correlated(by_head: list[Chunk]) -> np.ndarray:
            shape = len(root), *by_head[0].outputs["location"].shape
            scores = np.tensordot(root, rng.standard_normal(shape), 1)
            parts = zip(self._likelihoods, by_head, scores, strict=True)
            return np.stack([likelihood.at_scores(*given) for likelihood, *given in parts], axis=1)

        return chosen.predict_jointly(self._checked(X), correlated, rng)


def _log_densities(likelihood: Any, chunk: Chunk, response: Response) -> np.ndarray:
    y, is_exact = response.y, response.is_exact
    if response.is_censored:
        likelihood.require_intervals()
    is_possible = likelihood.supports(y) | ~is_exact
    lower, upper = (np.where(is_possible, end, 1) for end in (response.lower, response.upper))
    targets = likelihood.targets(replace(response, lower=lower, upper=upper, count=np.ones(len(y))))
    logs = by_row(likelihood.log_density(chunk, targets))
    logs = np.where(is_possible, special.logsumexp(logs, axis=1) - np.log(logs.shape[1]), -np.inf)
    return np.where(response.count > 0, likelihood.with_leak(logs, y), np.nan)
