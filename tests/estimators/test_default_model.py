"""The default prior: what it adds, and that what a user names is left as it was."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from bayesnet import BayesianMLPClassifier
from bayesnet._model import features
from bayesnet.priors import ARD, Tabular
from bayesnet.samplers import NUTS

from ..frames import Y, mixed_frame
from ..monte_carlo import assert_mean
from ..support import (
    QUICK,
    assert_same_draws,
    classifier,
    posterior,
    regressor,
    set_up,
    tiny_budget,
    wrong_model,
)

pytestmark = tiny_budget


@pytest.mark.parametrize("named", [{}, {"output_scale": 2.5, "group": "unit"}], ids=str)
@pytest.mark.parametrize(
    "network",
    [{"hidden_layer_sizes": ()}, {"network": torch.nn.Linear(5, 1), "sampler": NUTS(max_depth=2)}],
    ids=["linear", "module"],
)
def test_without_hidden_layers_of_its_own_it_is_ard(network, named, data):
    default = classifier(**network).set_params(**{f"prior__{k}": v for k, v in named.items()})
    assert_same_draws(default.fit(*data), classifier(prior=ARD(**named), **network).fit(*data))


def test_other_priors_get_a_plain_rectified_perceptron(data):
    plain = {"activation": "relu", "robust_inputs": False, "curves": False, "skip_path": False}
    model = classifier(prior="ard").fit(*data)
    assert_same_draws(model, classifier(prior="ard", **plain).fit(*data))
    assert model._fitted.setup.model.network.basis is None


@pytest.mark.parametrize("make", [classifier, regressor])
def test_ards_keys_keep_their_shapes(make):
    frame = mixed_frame().assign(twin=lambda X: X["noise"] + Y / 9, tail=np.exp(np.arange(60) / 6))
    old, new = (make(**prior).fit(frame, Y) for prior in ({"prior": "ard"}, {}))
    assert "shared_0" in old.draws_
    assert all(new.draws_[key].shape == draws.shape for key, draws in old.draws_.items())
    assert new.input_names_.tolist() == old.input_names_.tolist()
    np.testing.assert_array_equal(new.input_scale_, old.input_scale_)
    assert new.draws_["scale_input_curve_0"].shape[2:] == new.feature_importances_.shape == (7,)
    assert new.ess_.shape == (sum(draws[0, 0].size for draws in new.draws_.values()),)


@pytest.mark.parametrize("prior", ["tabular", "horseshoe", torch.distributions.Laplace(0.0, 1.0)])
@pytest.mark.parametrize(
    ("part", "key"), [("robust_inputs", "tail_0"), ("curves", "curve_0"), ("skip_path", "skip")]
)
def test_each_part_has_a_switch(prior, part, key, data):
    X, y = np.column_stack([data[0], np.exp(np.arange(120) / 9)]), data[1]
    for value in (True, False):
        layout = posterior(classifier(prior=prior, **{part: value}), X, y).layout
        assert (layout.block(key) is not None) == value


def test_named_settings_are_obeyed(data):
    network = posterior(classifier(activation="tanh", standardize=False), *data).network
    far = np.full((1, 5), 1e6)
    assert network.activation == "tanh" and network.basis.n_curves > 0
    np.testing.assert_allclose(network.features(far)[:, :5], far)
    assert "noise_scale" not in regressor(noise_scale=0.3).fit(*data).draws_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"curves": "yes"}, "curves must be one of 'auto', False, True"),
        ({"skip_path": True, "network": torch.nn.Linear(5, 1)}, "network= replaces"),
        ({"robust_inputs": True, "standardize": False}, "needs standardize=True"),
        ({"prior": Tabular(curve_scale=0)}, "curve_scale must be a positive"),
        ({"prior": Tabular(scale=-1)}, "Tabular's scale must be a positive"),
    ],
)
def test_bad_settings(settings, message, data):
    with pytest.raises(ValueError, match=message):
        classifier(**settings).fit(*data)


@pytest.mark.parametrize("settings", [{"sampler": "gad_mala"}, {"metric": "dense"}], ids=str)
def test_a_full_matrix_is_not_given_more_weights_than_it_can_learn(settings, data):
    small, large = (
        set_up(classifier(hidden_layer_sizes=(size,), **settings), *data)[0].model.layout
        for size in (2, 30)
    )
    assert small.block("curve_0") and not large.block("curve_0") and large.n_free < 500


@wrong_model
def test_the_prior_is_what_its_docstring_says():
    X = np.linspace([0, 5], [1, 3], 30) ** [1, 2]
    prior = Tabular(2, layer_spread=0.2, group_spread=0.5, shared_scale=0, curve_scale=0.3)
    # A noise scale this large leaves the prior as it is.
    model = regressor(prior=prior, noise_scale=1e6, hidden_layer_sizes=(1,), n_draws=3000)
    # At so long a step, the shortest onward trajectory is half a period, and only flips signs.
    draws = model.set_params(n_warmup=100, sampler=NUTS(max_depth=5)).fit(X, X[:, 0]).draws_
    column = draws["scale_input_0"][..., 0]
    own = draws["scale_curve_0"] * draws["scale_input_curve_0"][..., 0]
    standard = [
        draws["weight_0"][..., 0, 0] / (2 / 2**0.5 * draws["scale_0"] * column),
        draws["curve_0"][..., 0, 0] / (0.3 * 2 / 2**0.5 * own * column),
        draws["skip"][..., 0, 0] / (0.6 / 2**0.5 * draws["scale_input_skip"][..., 0]),
        np.log(column) / 0.5,
        np.log(own) / np.hypot(0.6, 0.3),
    ]
    levels = np.array([0.1, 0.5, 0.9])
    assert_mean(np.dstack(standard)[..., None] < stats.norm.ppf(levels), levels, 0.03)


@wrong_model
def test_the_terms_are_switched_off_together_as_often_as_the_docstring_says():
    X = np.linspace([0, 5], [1, 3], 100) ** [1, 2]
    model = regressor(noise_scale=1e6, hidden_layer_sizes=(1,), n_warmup=100, n_draws=4000)
    draws = model.set_params(sampler=NUTS(max_depth=5)).fit(X, X[:, 0]).draws_
    assert draws["scale_input_skip"].min() == pytest.approx(0.05, rel=0.01)
    above_floor = np.sqrt(np.maximum(draws["scale_input_skip"] ** 2 - 0.05**2, 0))
    factors = draws["scale_1"] / 0.7, above_floor / 1.2, draws["scale_waves"] / 1.2
    z = np.array([0.3, 0.6, 1.5])
    is_below = np.dstack(factors)[..., None] < z**2 / np.hypot(1, z)
    chances = stats.halfnorm.cdf(z, scale=[[0.3], [1]])  # in the spike, and out of it
    assert_mean(is_below, chances.mean(axis=0), 0.03)
    assert_mean(is_below.all(axis=2), (chances**3).mean(axis=0), 0.03)


@wrong_model
def test_every_chain_leaves_steep_log_odds_to_the_layers():
    X = np.random.default_rng(0).normal(size=(500, 30))
    model = BayesianMLPClassifier(n_draws=100, random_state=0).fit(X, X.sum(axis=1) > 0)
    assert model.draws_["scale_input_skip"].max() < 2.5
    # Without that limit, most chains switch the layers off, at a factor of about 0.1.
    assert model.draws_["scale_2"].mean(axis=1).min() > 1


@wrong_model  # A curve ramps where the truth jumps, so intervals may miss the rows at a jump.
def test_curves_follow_steps():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(900, 2))
    truth = np.floor(5 * X[:, 0]) % 2
    y = truth + 0.1 * rng.normal(size=900)
    model = regressor(**QUICK).fit(X[:300], y[:300])
    assert model.score(X[300:], truth[300:]) > 0.8
    assert model.feature_importances_[0] > 0.9


def test_jumps_are_sought_in_more_rows_than_describe_the_columns(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 2))
    y = rng.random(len(X)) < np.where(X[:, 0] > 0.3, 0.58, 0.42)
    few = np.arange(300)  # in which this jump is lost in the noise
    monkeypatch.setattr(
        features, "sample_rows", lambda weights, _, *more: np.flatnonzero(weights) if more else few
    )
    assert "tail_0" in classifier(n_warmup=2, n_draws=2).fit(X, y).draws_


@pytest.mark.parametrize("dtype", [bool, "category"])
def test_a_jump_is_sought_within_a_category_or_a_flag(dtype):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.uniform(size=600), "is_old": rng.random(600) < 0.15})
    y = X["is_old"] * (6 + 6 * (X["load"] > 0.4)) + rng.normal(size=600)
    model = regressor(n_warmup=2, n_draws=2)
    assert "tail_0" in model.fit(X.astype({"is_old": dtype}), y).draws_
    assert "tail_0" not in model.fit(X[["load"]], y).draws_


def test_a_column_that_is_out_is_out_of_every_part():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"kind": rng.choice(list("abc"), 80), "idle": rng.lognormal(0, 2, 80)})
    parts = {"robust_inputs": True, "curves": True, "skip_path": True}
    model = classifier(prior="spike_and_slab", n_draws=60, **parts).fit(X, X["kind"] == "a")
    is_out = model.draws_["included_0"][..., 1].ravel() == 0
    assert model.inclusion_probabilities_.shape == (2,) and is_out.any()
    first, second = (model.predict_proba_draws(X.assign(idle=value)) for value in (0.1, 30.0))
    np.testing.assert_array_equal(first[is_out], second[is_out])


def test_values_that_differ_only_by_rounding_get_one_knot():
    rng = np.random.default_rng(0)
    hour = rng.integers(24, size=2000)
    X, y = np.sin(hour * np.pi / 12)[:, None], rng.normal(hour == 2, 0.3)
    assert len(np.unique(X)) > 13
    knots = set_up(regressor(), X, y)[0].model.network.basis.knots
    assert np.diff(knots).min() > 1e-3
