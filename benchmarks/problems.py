"""The models of the speed benchmark."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special
from sklearn.datasets import load_iris, make_classification

from . import datasets

# name: (rows, inputs, hidden layers, classes)
SHAPES = {
    "tiny": (120, 4, (16,), 3),
    "reference": (500, 64, (35,), 10),
    "binary": (500, 30, (32,), 2),
    "tall": (5000, 20, (64,), 2),
    "two_layer": (500, 30, (32, 32), 2),
    "wide": (1000, 784, (100,), 10),
}


@dataclass
class Problem:
    """Tanh units, no biases, N(0, 1) priors, float32."""

    data: datasets.Split
    hidden: tuple[int, ...]
    n_classes: int
    tolerance = 0.02  # the distance from a long run that counts as an answer

    @property
    def shapes(self) -> list[tuple[int, int]]:
        n_outputs = 1 if self.n_classes == 2 else self.n_classes
        return list(pairwise((self.data.X.shape[1], *self.hidden, n_outputs)))

    @property
    def size(self) -> int:
        return sum(n_in * n_out for n_in, n_out in self.shapes)

    @property
    def flops(self) -> int:
        """Those of a gradient's matrix products; the inputs need no derivative."""
        return len(self.data.y) * (6 * self.size - 2 * int(np.prod(self.shapes[0])))

    def inputs(self, X: np.ndarray) -> np.ndarray:
        """Rows last, which is the faster layout in JAX."""
        return np.ascontiguousarray(X.T, "float32")

    def logits(self, weights: Any, values: Any, arrays: Any) -> Any:
        """From (inputs, rows) to (outputs, rows). `arrays` is numpy, jax.numpy or torch."""
        start = 0
        for n_in, n_out in self.shapes:
            values = arrays.tanh(values) if start else values
            values = weights[start : start + n_in * n_out].reshape(n_out, n_in) @ values
            start += n_in * n_out
        return values

    def predict(self, draws: np.ndarray) -> np.ndarray:
        """From (chain, draw, size) to test probabilities of shape (chain, draw, row, class)."""
        inputs = self.inputs(self.data.X_test)
        logits = np.array([[self.logits(w, inputs, np).T for w in chain] for chain in draws])
        if self.n_classes == 2:
            logits = np.concatenate([0 * logits, logits], axis=-1)
        return special.softmax(logits, axis=-1)

    def estimator(self, **settings: Any) -> Any:
        from bayesnet import BayesianMLPClassifier

        model = {"activation": "tanh", "prior": "normal", "fit_intercept": False}
        model |= {"hidden_layer_sizes": self.hidden, "standardize": False}
        return BayesianMLPClassifier(**model | settings)


def load(name: str) -> Problem:
    """The reference model is Lau's (2018), on digits; "tiny" is iris; the rest are made up."""
    n_rows, n_inputs, hidden, n_classes = SHAPES[name]
    if name == "reference":
        return Problem(datasets.load("digits"), hidden, n_classes)
    X, y = load_iris(return_X_y=True)
    if name != "tiny":
        X, y = make_classification(
            n_rows + 500, n_inputs, n_informative=10, n_classes=n_classes, random_state=0
        )
    order = np.random.default_rng(0).permutation(len(y))
    train, test = order[:n_rows], order[n_rows:]
    return Problem(datasets.standardized(X[train], y[train], X[test], y[test]), hidden, n_classes)


def set_up(model: Any, X: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    """The setup of `model.fit`, and the target that it would sample."""
    from bayesnet._steps import arguments, modelling

    given, task = arguments.Arguments.of(model), model._read_task(y, None, len(y))
    setup, data, _ = modelling.set_up(given, X, task)
    return setup, modelling.posterior_of(setup.model, data, given)
