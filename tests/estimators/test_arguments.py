"""Every constructor argument is classed for warm starts, and is treated as its class says."""

import copy
import inspect
from functools import cache

import numpy as np
import pytest
from torch import nn

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor
from bayesnet._steps.arguments import Bearing, names_of

from ..support import classifier, regressor, tiny_budget

X = np.random.default_rng(0).normal(size=(40, 3))
Y = X[:, 0] + np.sin(5 * X[:, 1])
OTHER_MODELS = {
    "hidden_layer_sizes": (5,),
    "activation": "tanh",
    "fit_intercept": False,
    "network": nn.Linear(3, 1),
    "standardize": False,
    "architecture": "plain",
    "robust_inputs": False,
    "curves": False,
    "skip_path": False,
    "prior": "ard",
    "monotonic_cst": [1, 0, 0],
    "link": "probit",
    "likelihood": "gaussian",
    "noise_scale": 0.5,
    "degrees_of_freedom": 9,
    "varying_noise": False,
    "class_weight": {True: 2},
}


def test_every_constructor_argument_has_a_bearing():
    kinds = BayesianMLPClassifier, BayesianMLPRegressor
    taken = {name for kind in kinds for name in inspect.signature(kind).parameters}
    assert taken == set(names_of(*Bearing))
    assert OTHER_MODELS.keys() == set(names_of(Bearing.MODEL, Bearing.TARGETS))


@cache
def fitted(is_classifier):
    y = Y > 0 if is_classifier else Y
    return (classifier() if is_classifier else regressor(likelihood="student_t")).fit(X, y), y


@tiny_budget
@pytest.mark.parametrize("name", OTHER_MODELS)
def test_a_warm_start_refuses_another_model(name):
    model, y = fitted(name in classifier().get_params())
    with pytest.raises(ValueError, match="has changed"):
        copy.copy(model).set_params(warm_start=True, **{name: OTHER_MODELS[name]}).fit(X, y)
