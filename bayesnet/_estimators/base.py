"""What all the estimators share: they hold one fit, and read everything from it."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._model.chunk import Chunk
from .._storage import models, pickles
from .._tables.matrices import as_table
from .metadata import changed_requests, own_requests


class FittedAttribute:
    """Reads from the fit. Unlike a property, it can be assigned to, as a plain attribute can."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self.read = read

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        return self if estimator is None else self.read(estimator._fitted)


def _feature_names(fit: Any) -> np.ndarray:
    if fit.predictor.encoder.feature_names is None:
        raise AttributeError("There is no feature_names_in_, as X had no column names in fit.")
    return fit.predictor.encoder.feature_names


class NetworkEstimator(BaseEstimator):
    """Predicts by averaging over sets of weights: posterior draws, or an ensemble's members."""

    hidden_layer_sizes: Any
    fit_intercept: bool
    standardize: bool
    device: Any
    dtype: Any

    n_features_in_ = FittedAttribute(lambda fit: len(fit.predictor.encoder.names))
    feature_names_in_ = FittedAttribute(_feature_names)

    def _store_arguments(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's `locals()` as attributes, unchanged, as scikit-learn requires."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        own_requests(clone)
        return clone

    def __dir__(self) -> list[str]:
        # A notebook reads every attribute that is listed, and these can take many seconds. It
        # still completes their names, which it finds in the class.
        names = set(object.__dir__(self)) - {"feature_importances_", "ess_", "rhat_"}
        return [name for name in sorted(names) if hasattr(self, name)]

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit_value" in vars(self)

    @property
    def _fitted(self) -> Any:
        """A PosteriorFit or an EnsembleFit."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._fit_value

    def _keep(self, fit: Any) -> None:
        """The one step of `fit` that changes the estimator."""
        self._fit_value = fit
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), FittedAttribute):
                delattr(self, name)  # It was assigned to, and would hide the new fit's.

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return pickles.pack(state.pop("_fit_value", None), state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        fit, attributes = pickles.unpack(state)
        super().__setstate__(attributes if fit is None else attributes | {"_fit_value": fit})

    def _checked(self, X: Any) -> Any:
        """X as a table, if it has the columns that fit saw."""
        encoder = self._fitted.predictor.encoder
        table = as_table(X, encoder.names)
        is_named = isinstance(table, pd.DataFrame) and encoder.feature_names is not None
        if is_named and table.columns.tolist() == encoder.names:
            return table  # The checks below are slow for one row.
        if misplaced := encoder.misplaced_column(table):
            raise ValueError(
                "The feature names should match those that were passed during fit.\n"
                f"Feature names must be in the same order as they were in fit.\n{misplaced}"
            )
        is_plain = isinstance(table, np.ndarray) and encoder.feature_names is None
        if not (is_plain and table.shape[1] == len(encoder.names)):
            validate_data(self, table, skip_check_array=True, reset=False)
        return table

    def _predict_with(self, X: Any, reduce: Callable[[Any, Chunk], np.ndarray]) -> np.ndarray:
        """Apply `reduce` over all of X, as `Predictor.predict` does."""
        return self._fitted.predictor.predict(self._checked(X), reduce)

    def _predicted_draws(self, likelihood: Any, chunk: Chunk) -> np.ndarray:
        """What it predicts under each draw, as (rows, draws) or (rows, classes, draws)."""
        raise NotImplementedError

    @property
    def _output_names(self) -> list[str]:
        """Of the `_predicted_draws` of all the targets."""
        raise NotImplementedError

    @property
    def _likelihoods(self) -> list[Any]:
        return self._fitted.predictor.likelihoods

    @property
    def _target_names(self) -> tuple[str, ...]:
        """Of several targets. A lone one has none."""
        count = len(self._fitted.predictor.heads)
        return tuple(map(str, range(count))) if count > 1 else ()

    def _uncertainty_frame(self, X: Any, parts: np.ndarray) -> pd.DataFrame:
        """From a last axis of (aleatoric, epistemic) to what `predict_uncertainty` returns."""
        sources = {
            "total": parts.sum(axis=-1),
            "aleatoric": parts[..., 0],
            "epistemic": parts[..., 1],
        }
        index = X.index if isinstance(X, pd.DataFrame) else None
        if not (names := self._target_names):
            return pd.DataFrame(sources, index)
        return pd.concat({key: pd.DataFrame(v, index, names) for key, v in sources.items()}, axis=1)

    @property
    def input_names_(self) -> np.ndarray:
        """The network's inputs, after categories and gaps have been spread into 0/1 inputs."""
        return np.array(self._fitted.predictor.encoder.input_names, object)

    @property
    def input_mean_(self) -> np.ndarray:
        """What is subtracted from each input before the network sees it."""
        return self._fitted.predictor.encoder.mean

    @property
    def input_scale_(self) -> np.ndarray:
        """What each input is then divided by."""
        return self._fitted.predictor.encoder.scale

    @property
    def feature_importances_(self) -> np.ndarray:
        """How far the mean prediction moves when each column is shuffled; the values sum to one.

        It is computed when first read, from up to 256 training rows and 256 draws.
        """
        return self._fitted.importances.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted estimator to a file that `bayesnet.load` opens without running code.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced whole or not at all, and keeps its permissions.
        """
        fit, kind = self._fitted, type(self)
        if not kind.__module__.startswith(f"{__package__}."):
            raise ValueError(
                f"save cannot store the code of the subclass {kind.__name__}; use pickle or joblib."
            )
        attributes = {k: v for k, v in vars(self).items() if models.is_stored_attribute(k)}
        parameters, requests = self.get_params(deep=False), changed_requests(self)
        models.write(path, models.StoredModel(kind.__name__, parameters, fit, attributes, requests))


def for_each_target(values: Sequence[Any], join: Callable[[Any], Any] = np.array) -> Any:
    """An attribute has one value for a lone target."""
    return values[0] if len(values) == 1 else join(values)
