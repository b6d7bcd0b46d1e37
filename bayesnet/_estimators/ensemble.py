"""The baseline: an ensemble of networks trained with early stopping."""

from dataclasses import fields
from typing import Any, Self

from .._steps.modelling import build_perceptron, precision, torch_device
from .._steps.reading import RawTable
from .._steps.tasks import Classification
from .._tables.encoder import Encoder
from .._tables.matrices import as_table
from .._torch import require_torch
from .base import FittedAttribute
from .class_predictions import ClassPredictions


class EarlyStoppingEnsembleClassifier(ClassPredictions):
    """An average of networks, each stopped on the log loss of its own validation rows.

    It is the baseline to compare `BayesianMLPClassifier` with: it takes the same inputs, and has
    the same prediction and uncertainty methods, with members in the place of draws.

    Parameters
    ----------
    hidden_layer_sizes : sequence of int, default=(100,)
    activation : {"relu", "smooth_relu", "tanh", "logistic", "identity", "gelu"}, default="relu"
    n_members : int, default=10
    learning_rate : float, default=0.003
        Adam's step size.
    alpha : float, default=0.0001
        The strength of the L2 penalty on weights, as in ``MLPClassifier``.
    batch_size : int, default=64
    validation_fraction : float, default=0.15
        The share of each class that a member holds out.
    patience : int, default=20
        Epochs without a better validation loss after which a member returns to its best weights.
    max_epochs : int, default=1000
    class_weight : dict or "balanced", optional
        Multiplies each row's weight in the loss.
    fit_intercept, standardize, device, dtype, random_state, verbose
        As for `BayesianMLPClassifier`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    best_epochs_, validation_losses_ : ndarray of shape (n_members,)
        Each member's best epoch, and its validation log loss there.
    feature_importances_, input_names_, input_mean_, input_scale_, n_features_in_, feature_names_in_
        As for `BayesianMLPClassifier`.
    """

    activation: str

    best_epochs_ = FittedAttribute(lambda fit: fit.best_epochs)
    validation_losses_ = FittedAttribute(lambda fit: fit.validation_losses)

    def __init__(
        self,
        hidden_layer_sizes: Any = (100,),
        activation: str = "relu",
        *,
        n_members: int = 10,
        learning_rate: float = 0.003,
        alpha: float = 0.0001,
        batch_size: int = 64,
        validation_fraction: float = 0.15,
        patience: int = 20,
        max_epochs: int = 1000,
        fit_intercept: bool = True,
        standardize: bool = True,
        class_weight: Any = None,
        device: Any = "cpu",
        dtype: Any = "float32",
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store_arguments(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train the members. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            An array, sparse matrix or DataFrame. Categories and missing values are welcome.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            Classes, or a 0/1 matrix of several labels.
        sample_weight : array-like of shape (n_rows,), optional
            Only the ratios of the weights matter.

        Returns
        -------
        self
        """
        require_torch("Training an ensemble")
        from .._steps.ensemble_training import Recipe, train

        recipe = Recipe(**{field.name: getattr(self, field.name) for field in fields(Recipe)})
        table = as_table(X)
        task = Classification.read(y, sample_weight, table.shape[0], self.class_weight).weighted()
        raw = RawTable.read(table, Encoder.survey(table, task.is_counted))
        encoder, data = raw.encode(task.responses, self.standardize)
        network = build_perceptron(
            data.coding.n_inputs,
            self.hidden_layer_sizes,
            sum(likelihood.n_outputs for likelihood in task.of_classes),
            self.activation,
            self.fit_intercept,
        )
        hardware = precision(self.dtype), torch_device(self.device)
        self._keep(train(recipe, encoder, data, network, task.of_classes, *hardware))
        return self
