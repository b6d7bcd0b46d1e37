"""The prediction methods that both classifiers share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin

from .._model.chunk import Chunk
from .._options import check_number
from .base import FittedAttribute, NetworkEstimator, uncertainty_frame


class ClassPredictions(ClassifierMixin, NetworkEstimator):
    class_weight: Any

    classes_ = FittedAttribute(lambda fit: fit.predictor.likelihood.classes)

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict class probabilities, averaged over the draws or members.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        return self._predict_with(X, self._likelihood.mean_prediction)

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Predict the logarithm of `predict_proba`, finite even where that rounds to zero.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        return self._predict_with(X, self._likelihood.log_mean_prediction)

    def predict_proba_draws(self, X: Any) -> np.ndarray:
        """Predict class probabilities under each draw (chain after chain) or member.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_draws, n_rows, n_classes)
        """
        draws = self._likelihood.predicted_draws
        return self._predict_with(X, lambda chunk: draws(chunk).transpose(2, 0, 1)).swapaxes(0, 1)

    def predict_proba_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """Predict a central credible interval for each class probability.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        coverage : float, default=0.9
            The share of the draws or members that the interval holds.

        Returns
        -------
        ndarray of shape (n_rows, n_classes, 2)
            The lower and upper bounds.
        """
        check_number("coverage", coverage, below=1)
        levels = [(1 - coverage) / 2, (1 + coverage) / 2]
        draws = self._likelihood.predicted_draws
        return self._predict_with(X, lambda chunk: np.quantile(draws(chunk), levels, 0).T)

    def predict_uncertainty(self, X: Any) -> pd.DataFrame:
        """Split the entropy of each prediction, in nats, by its source.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        DataFrame of shape (n_rows, 3)
            ``total`` is the sum of ``aleatoric``, the overlap of the classes, and ``epistemic``,
            the disagreement between draws or members, which more data would reduce.
        """

        def entropies(chunk: Chunk) -> np.ndarray:
            probabilities = self._likelihood.predicted_draws(chunk)
            total = special.entr(probabilities.mean(axis=0)).sum(axis=0)
            aleatoric = special.entr(probabilities).mean(axis=0).sum(axis=0)
            return np.column_stack([aleatoric, np.maximum(total - aleatoric, 0)])

        return uncertainty_frame(X, self._predict_with(X, entropies))
