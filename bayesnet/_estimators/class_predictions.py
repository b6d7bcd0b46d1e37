"""The prediction methods that both classifiers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin

from .._model.chunk import Chunk
from .._options import check_number
from .base import FittedAttribute, NetworkEstimator


def _classes(fit: Any) -> np.ndarray:
    first, *others = fit.predictor.likelihoods
    return np.arange(1 + len(others)) if others else first.classes


class ClassPredictions(ClassifierMixin, NetworkEstimator):
    class_weight: Any

    classes_ = FittedAttribute(_classes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def _by_class(self, X: Any, reduce: Callable[[Any, Chunk], np.ndarray]) -> np.ndarray:
        """`reduce` gives (rows, classes, ...). Several labels each keep their second class."""
        values = self._predict_with(X, reduce)
        return values[:, :, 1] if self._target_names else values

    def _predicted_draws(self, likelihood: Any, chunk: Chunk) -> np.ndarray:
        """Of two classes, only the second's."""
        draws = likelihood.predicted_draws(chunk).T
        return draws[:, 1] if draws.shape[1] == 2 else draws

    @property
    def _output_names(self) -> list[str]:
        shown = self._target_names or self.classes_[int(len(self.classes_) == 2) :]
        return [f"P({each})" for each in shown]

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class or, of several labels, those more likely than not.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_labels)
        """
        probabilities = self.predict_proba(X)
        if self._target_names:
            return (probabilities > 0.5).astype(self._likelihoods[0].classes.dtype)
        return self.classes_[probabilities.argmax(axis=1)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict class probabilities, averaged over the draws or members.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            Of several labels, each column has one label's probability. The same holds for the
            other methods.
        """
        return self._by_class(X, lambda likelihood, chunk: likelihood.mean_prediction(chunk))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Predict the logarithm of `predict_proba`, finite even where that rounds to zero.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        return self._by_class(X, lambda likelihood, chunk: likelihood.log_mean_prediction(chunk))

    def predict_proba_draws(self, X: Any) -> np.ndarray:
        """Predict class probabilities under each draw (chain after chain) or member.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_draws, n_rows, n_classes)
        """
        draws = self._by_class(X, lambda likelihood, chunk: likelihood.predicted_draws(chunk).T)
        return np.moveaxis(draws, 2, 0)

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
        return self._by_class(
            X, lambda likelihood, chunk: np.quantile(likelihood.predicted_draws(chunk), levels, 0).T
        )

    def predict_uncertainty(self, X: Any) -> pd.DataFrame:
        """Split the entropy of each prediction, in nats, by its source.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)

        Returns
        -------
        DataFrame of shape (n_rows, 3)
            ``total`` is the sum of ``aleatoric``, the overlap of the classes, and ``epistemic``,
            the disagreement between draws or members, which more data would reduce. Of several
            labels, each of the three has a column for each.
        """

        def entropies(likelihood: Any, chunk: Chunk) -> np.ndarray:
            probabilities = likelihood.predicted_draws(chunk)
            total = special.entr(probabilities.mean(axis=0)).sum(axis=0)
            aleatoric = special.entr(probabilities).mean(axis=0).sum(axis=0)
            return np.column_stack([aleatoric, np.maximum(total - aleatoric, 0)])

        return self._uncertainty_frame(X, self._predict_with(X, entropies))
