"""The baseline: an ensemble of networks trained with early stopping."""

import warnings
from dataclasses import fields
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._memory import require_memory
from .._options import check_count, check_number, entropy_from
from .classifying import NetworkClassifier


class EarlyStoppingEnsembleClassifier(NetworkClassifier):
    """An average of networks, each stopped on the log loss of its own validation rows.

    It is the baseline to compare `BayesianMLPClassifier` with: it takes the same inputs, and has
    the same prediction and uncertainty methods, with members in the place of draws.

    Parameters
    ----------
    hidden_layer_sizes : sequence of int, default=(100,)
    activation : {"relu", "tanh", "logistic", "identity", "gelu"}, default="relu"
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
    fit_intercept, standardize, class_weight, device, dtype, random_state, verbose
        As for `BayesianMLPClassifier`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    best_epochs_, validation_losses_ : ndarray of shape (n_members,)
        Each member's best epoch, and its validation log loss there.
    feature_importances_, input_names_, input_mean_, input_scale_, n_features_in_, feature_names_in_
        As for `BayesianMLPClassifier`.
    """

    n_members: int
    learning_rate: float
    alpha: float
    validation_fraction: float
    max_epochs: int
    random_state: Any
    verbose: int

    _PRIVATE_STATE = (*NetworkClassifier._PRIVATE_STATE, "_members")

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

    @property
    def _weights(self) -> np.ndarray:
        return self._members

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train the members. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            An array, sparse matrix or DataFrame. Categories and missing values are welcome.
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            Only the ratios of the weights matter.

        Returns
        -------
        self
        """
        for name in ("n_members", "batch_size", "patience", "max_epochs"):
            check_count(name, getattr(self, name))
        check_number("learning_rate", self.learning_rate)
        check_number("alpha", self.alpha, zero=True)
        check_number("validation_fraction", self.validation_fraction, below=1)
        self._replace_fit(lambda draft: draft._train(X, y, sample_weight))
        return self

    def _train(self, X: Any, y: Any, sample_weight: Any) -> None:
        import torch

        from .training import Recipe, Trainer

        data, dtype = self._read_training_data(X, y, sample_weight), self._precision()
        self._network = self._perceptron()
        size = sum(tensor.size for tensor in self._network.tensors)
        require_memory(
            64 * self.n_members * size,
            f"Training {self.n_members:,} members of {size:,} weights",
            "Reduce n_members or hidden_layer_sizes.",
        )
        recipe = Recipe(**{field.name: getattr(self, field.name) for field in fields(Recipe)})
        rng = np.random.default_rng(entropy_from(self.random_state))
        with torch.inference_mode(False), torch.enable_grad():
            trainer = Trainer(self._network, self._likelihood, data, dtype, self._torch_device())
            members = trainer.train(recipe, rng, bool(self.verbose))
        if not np.isfinite(members.losses).all():
            raise ValueError("Training blew up. Lower learning_rate, or use standardize=True.")
        self._members = members.weights.astype(dtype)
        self.best_epochs_, self.validation_losses_ = members.best_epochs, members.losses
        # Where its validation rows separate, a member's loss creeps down for ever, to no harm.
        if members.n_unfinished > self.n_members / 2 and members.losses.mean() > 0.05:
            warnings.warn(
                f"{members.n_unfinished} of {self.n_members} members were still improving after "
                f"{self.max_epochs} epochs. Raise max_epochs or learning_rate.",
                ConvergenceWarning,
                stacklevel=2,
            )
