"""The architecture can be named apart from the prior."""

import numpy as np
import pytest
from torch import nn

from bayesnet.priors import _NAMED as PRIORS

from ..support import assert_same_draws, classifier, regressor, set_up, tiny_budget

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 4))
AMOUNTS = np.exp(X[:, 0] + 0.5 * RNG.normal(size=120))
BOTH = [(classifier, AMOUNTS > 1), (regressor, AMOUNTS)]


def architecture_of(estimator, y):
    model = set_up(estimator, X, y)[0].model
    network = model.network
    is_robust = bool(network.basis and network.basis.is_robust)
    names = [t.name for t in network.tensors if t.name != "waves"]  # Those are the default prior's.
    return names, network.activation, is_robust, model.likelihood.name


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("make", "y"), BOTH)
def test_under_a_named_architecture_only_the_prior_differs(make, y, prior):
    tabular, plain = architecture_of(make(), y), architecture_of(make(prior="normal"), y)
    assert "skip_curve" in tabular[0] and tabular[1:3] == ("smooth_relu", True)
    assert plain[:3] == (["weight_0", "bias_0", "weight_1", "bias_1"], "relu", False)
    assert architecture_of(make(prior=prior, architecture="tabular"), y) == tabular
    assert architecture_of(make(prior=prior, architecture="plain"), y) == plain


@tiny_budget
@pytest.mark.parametrize(("prior", "named"), [("tabular", "tabular"), ("ard", "plain")])
@pytest.mark.parametrize(("make", "y"), BOTH)
def test_auto_follows_the_prior(make, y, prior, named):
    assert_same_draws(make(prior=prior).fit(X, y), make(prior=prior, architecture=named).fit(X, y))


@tiny_budget
def test_single_switches_override_it_and_the_summary_says_so():
    model = regressor(prior="horseshoe", architecture="tabular", curves=False, activation="tanh")
    assert (
        "4 tanh units, robust inputs on, curves off, skip path on"
        in model.fit(X, AMOUNTS).summary()
    )
    model = regressor(architecture="plain", curves=True)
    assert (
        "4 relu units, robust inputs off, curves on, skip path off"
        in model.fit(X, AMOUNTS).summary()
    )
    assert model.likelihood_ == "gaussian" and "noise" not in model.draws_


def test_a_dense_metric_drops_no_part_of_a_named_architecture():
    large = {"hidden_layer_sizes": (16,), "metric": "dense"}
    assert "curve_0" not in architecture_of(regressor(**large), AMOUNTS)[0]
    assert "curve_0" in architecture_of(regressor(**large, architecture="tabular"), AMOUNTS)[0]


def test_bad_architectures_are_refused():
    with pytest.raises(ValueError, match="architecture must be"):
        regressor(architecture="wide").fit(X, AMOUNTS)
    with pytest.raises(ValueError, match="network= replaces"):
        regressor(architecture="tabular", network=nn.Linear(4, 1)).fit(X, AMOUNTS)
