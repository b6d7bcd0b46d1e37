"""What all the estimators share: reading tables, predicting in chunks, and atomic fits."""

import copy
import os
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._memory import chunks
from .._model.data import Data
from .._model.likelihood import Likelihood
from .._model.perceptron import ACTIVATIONS, Perceptron
from .._options import check_choice, check_count
from .._tables.encoder import Encoder
from .._tables.matrices import as_table
from .._tables.targets import read_weights

# A fitted estimator keeps its training rows if they hold at most this many values.
_MOST_KEPT_VALUES = 2_000_000
# Whole vectors of rows keep the core efficient however many draws there are.
_FEWEST_CHUNK_ROWS = 32


class NetworkEstimator(BaseEstimator):
    """Predicts by averaging over sets of weights: posterior draws, or an ensemble's members."""

    hidden_layer_sizes: Any
    activation: str
    fit_intercept: bool
    standardize: bool
    device: Any
    dtype: Any

    # With the attributes that end in an underscore, these make up the fitted state.
    _PRIVATE_STATE: tuple[str, ...] = ("_encoder", "_network", "_likelihood", "_kept")
    _encoder: Encoder
    _network: Any
    _likelihood: Likelihood
    _kept: Data  # the training rows, or a spread of them

    def _store_arguments(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's `locals()` as attributes, unchanged, as scikit-learn requires."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    @property
    def _weights(self) -> np.ndarray:
        """(draws, size); each row begins with the network's weights."""
        raise NotImplementedError

    def _encode_targets(self, y: Any, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set `_likelihood`, and return y as numbers, with the rows' final weights."""
        raise NotImplementedError

    def _target_units(self) -> tuple[float, float]:
        """The origin and the unit, in y's own units, of the targets that the likelihood sees."""
        return 0.0, 1.0

    def _n_outputs(self) -> int:
        return 1

    def _mean_prediction(self, outputs: np.ndarray) -> np.ndarray:
        """From (draws, outputs, rows) to (rows, anything)."""
        raise NotImplementedError

    def _fitted_state(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name in self._PRIVATE_STATE or (name.endswith("_") and not name.startswith("_"))
        }

    def _replace_fit(self, fit: Callable[[Self], None]) -> None:
        """Run `fit` on an unfitted copy, and take its state only if that succeeds."""
        fitted = self._fitted_state()
        unfitted = {name: value for name, value in vars(self).items() if name not in fitted}
        draft = copy.copy(self)
        draft.__dict__ = dict(unfitted)
        fit(draft)
        self.__dict__ = unfitted | draft._fitted_state()

    def _read_training_data(self, X: Any, y: Any, sample_weight: Any) -> Data:
        for name in ("fit_intercept", "standardize"):
            check_choice(name, getattr(self, name), (False, True))
        table = as_table(X)
        validate_data(self, table, skip_check_array=True)
        observed, weights = self._encode_targets(y, read_weights(sample_weight, table.shape[0]))
        self._encoder, values = Encoder.fit(table, weights, self.standardize)
        origin, unit = self._target_units()
        targets = (observed - origin) / unit
        data = Data(values, self._encoder.mean, self._encoder.scale, targets, weights, observed)
        n_kept = max(_MOST_KEPT_VALUES // values.shape[1], 100)
        self._kept = data.take(
            np.arange(len(data)) if len(data) <= n_kept else data.spread_rows(1000)
        )
        return data

    def _precision(self) -> np.dtype:
        name = np.dtype(self.dtype).name if isinstance(self.dtype, type | np.dtype) else self.dtype
        check_choice("dtype", name, ("float32", "float64"))
        return np.dtype(name)

    def _torch_device(self) -> str:
        import torch

        try:
            return str(torch.empty(0, device=self.device).device)
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise ValueError(
                f"device={self.device!r} is not available to torch ({error}). Use 'cpu', or a "
                "device such as 'cuda' that your build of torch supports."
            ) from error

    def _perceptron(self) -> Perceptron:
        sizes = self.hidden_layer_sizes
        hidden = list(sizes) if isinstance(sizes, list | tuple | np.ndarray) else [sizes]
        for size in hidden:
            check_count("Each of hidden_layer_sizes", size)
        check_choice("activation", self.activation, ACTIVATIONS)
        widths = (len(self._encoder.mean), *map(int, hidden), self._n_outputs())
        return Perceptron(widths, self.activation, bool(self.fit_intercept))

    def _read_table(self, X: Any) -> Any:
        check_is_fitted(self)
        table = as_table(X)
        if misplaced := self._encoder.misplaced_column(table):
            raise ValueError(
                "The feature names should match those that were passed during fit.\n"
                f"Feature names must be in the same order as they were in fit.\n{misplaced}"
            )
        validate_data(self, table, skip_check_array=True, reset=False)
        return table

    def _output_chunks(self, inputs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield rows and their (draws, outputs, rows) outputs, a bounded amount at a time."""
        weights = self._weights
        # Each call into a torch module has a fixed cost per draw, so it gets longer chunks.
        least = _FEWEST_CHUNK_ROWS * (1 if isinstance(self._network, Perceptron) else 8)
        for rows in chunks(len(inputs), len(weights) * self._network.n_outputs, least):
            yield rows, self._network.outputs(weights, inputs[rows])

    def _predict_with(self, X: Any, reduce: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply `reduce`, from (draws, outputs, rows) to (rows, ...), over all of X."""
        table, result, done = self._read_table(X), np.empty(0), 0
        for inputs in self._encoder.transform(table):
            for _, outputs in self._output_chunks(inputs):
                part = reduce(outputs)
                if not done:
                    result = np.empty((table.shape[0], *part.shape[1:]), part.dtype)
                result[done : done + len(part)] = part
                done += len(part)
        return result

    @property
    def input_names_(self) -> np.ndarray:
        """The network's inputs, after categories and gaps have been spread into 0/1 inputs."""
        check_is_fitted(self)
        return np.array(self._encoder.input_names, object)

    @property
    def input_mean_(self) -> np.ndarray:
        """What is subtracted from each input before the network sees it."""
        check_is_fitted(self)
        return self._encoder.mean

    @property
    def input_scale_(self) -> np.ndarray:
        """What each input is then divided by."""
        check_is_fitted(self)
        return self._encoder.scale

    @property
    def feature_importances_(self) -> np.ndarray:
        """How far the mean prediction moves when each column is shuffled; the values sum to one.

        It is computed when read, from up to 256 training rows and 256 draws.
        """
        check_is_fitted(self)
        rows, groups = self._kept.spread_rows(256), self._encoder.groups
        inputs, weights = self._kept.inputs(rows), thin(self._weights, 256)
        shuffled = inputs[np.random.default_rng(0).permutation(len(inputs))]
        intact = self._mean_prediction(self._network.outputs(weights, inputs))
        changes = np.empty(self.n_features_in_)
        for column in range(len(changes)):
            outputs = self._network.outputs(weights, np.where(groups == column, shuffled, inputs))
            distances = np.abs(self._mean_prediction(outputs) - intact).sum(axis=1)
            changes[column] = np.average(distances, weights=self._kept.weights[rows])
        return changes / (changes.sum() or 1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted estimator to a file that `bayesnet.load` opens without running code.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced whole or not at all.
        """
        from .._saving import save  # It must know every estimator, so it sits above them.

        check_is_fitted(self)
        save(self, path)


def thin(draws: np.ndarray, count: int) -> np.ndarray:
    """At most `count` evenly spaced draws."""
    return draws[:: -(-len(draws) // count)]


def by_row(values: np.ndarray) -> np.ndarray:
    """Move the draws, which come first, to a contiguous last axis behind the rows.

    NumPy then sums them in the same order whether there is one row or many.
    """
    return np.ascontiguousarray(values.T, float)


def uncertainty_frame(X: Any, parts: np.ndarray) -> pd.DataFrame:
    """From rows of (aleatoric, epistemic) to the table that `predict_uncertainty` returns."""
    columns = {"total": parts.sum(axis=1), "aleatoric": parts[:, 0], "epistemic": parts[:, 1]}
    return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)
