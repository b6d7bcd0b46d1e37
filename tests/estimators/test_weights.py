"""Weights move what they should, and neither invent evidence nor erase it."""

import warnings

import numpy as np
import pytest
from scipy import special, stats
from sklearn.ensemble import AdaBoostClassifier

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, MisfitWarning
from bayesnet._model.likelihoods import FOR_QUANTITIES
from bayesnet.priors import Normal

from ..support import (
    LINEAR,
    QUICK,
    assert_same_draws,
    classifier,
    posterior,
    regressor,
    tiny_budget,
)

pytestmark = tiny_budget


@pytest.mark.parametrize(("n_classes", "link"), [(2, "logit"), (2, "probit"), (3, "logit")])
def test_class_weights_multiply_each_draws_odds(n_classes, link, data):
    X, y = data[0], np.minimum(np.arange(120) % 7, n_classes - 1)
    plain, weighted = (classifier(link=link, class_weight=w).fit(X, y) for w in (None, "balanced"))
    assert_same_draws(plain, weighted)
    odds = plain.predict_proba_draws(X) / np.bincount(y)
    expected = odds / odds.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(weighted.predict_proba_draws(X), expected, atol=1e-5)


@pytest.mark.parametrize("through", ["class_weight", "sample_weight"])
def test_loo_leaves_out_all_of_an_emphasised_row(through):
    # With an intercept alone, each fit without one row is a one-dimensional integral.
    y, X, factors = np.arange(60) < 12, np.zeros((60, 1)), np.array([0.6, 1.7])
    model = classifier(hidden_layer_sizes=(), prior=Normal(1), n_warmup=100, n_draws=4000)
    weights, shift, powers = factors[y * 1], 0, factors
    if through == "class_weight":
        model.set_params(class_weight={False: 0.6, True: 1.7})
        shift, powers = np.log(1.7 / 0.6), np.ones(2)
    model.fit(X, y, weights if through == "sample_weight" else None)
    grid, signs, expected = np.linspace(-6, 6, 601), np.array([[-1], [1]]), []
    for label in (0, 1):
        counts = (np.bincount(y) - np.eye(2)[label]) * powers
        mass = special.softmax(counts @ special.log_expit(signs * grid) + stats.norm.logpdf(grid))
        expected.append(np.log(mass @ special.expit(signs[label] * (grid + shift))))
    deviance = -2 * weights @ np.array(expected)[y * 1]
    assert [model.loo_, model.waic_] == pytest.approx([deviance] * 2, abs=0.25)


def test_weights_that_sum_to_one_are_relative(data):
    assert_same_draws(classifier().fit(*data, np.full(120, 1 / 120)), classifier().fit(*data))
    assert (
        AdaBoostClassifier(classifier(), n_estimators=2, random_state=0).fit(*data).score(*data)
        > 0.85
    )
    with pytest.warns(UserWarning, match="sample_weight sums to 0.12"):
        regressor().fit(*data, np.full(120, 1e-3))


AMOUNTS = np.round(np.exp(1 + np.random.default_rng(0).normal(size=120))) + 1


@pytest.mark.parametrize("name", FOR_QUANTITIES)
@pytest.mark.parametrize("value", [-1.5, 0, 1e300])
def test_a_row_of_weight_zero_has_no_say(name, value, data):
    X, model = data[0], regressor(likelihood=name, dtype="float64")
    more = np.vstack([X, [np.nan, 1e9, 0, 0, 0]]), np.append(AMOUNTS, value), np.arange(121) < 120
    assert_same_posterior(posterior(model, *more), posterior(model, X, AMOUNTS))


@pytest.mark.parametrize("name", FOR_QUANTITIES)
@pytest.mark.parametrize("y", [AMOUNTS, AMOUNTS + 100 * np.arange(120) % 7], ids=["tied", "spread"])
def test_whole_weights_are_repeated_rows(name, y, data):
    model, counts = regressor(likelihood=name, dtype="float64"), np.arange(120) % 4
    rows = np.repeat(np.arange(120), counts)
    assert_same_posterior(
        posterior(model, data[0], y, counts), posterior(model, data[0][rows], y[rows])
    )


def assert_same_posterior(first, second):
    assert first.dimension == second.dimension
    position = np.random.default_rng(0).normal(0, 0.2, first.dimension)
    expected = second.density()(position)[1]
    np.testing.assert_allclose(
        first.density()(position)[1], expected, 0, 1e-5 * np.abs(expected).max()
    )


def test_a_fit_that_learns_its_doubled_rows_by_heart_says_so():
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(120, 20)), rng.normal(size=120), 1 + 3 * (np.arange(120) < 60)
    with pytest.warns() as caught:
        BayesianMLPRegressor(n_draws=100, random_state=0).fit(X, y, weights)
    assert any("learned it by heart" in str(each.message) for each in caught)


def test_a_handful_of_copies_is_not_blamed_for_the_parameters_that_a_clear_signal_takes():
    rng = np.random.default_rng(0)
    X, rows = rng.normal(size=(100, 10)), np.arange(103) % 100
    y = X[:, 0] + np.sin(2 * X[:, 1]) + X[:, 1] * X[:, 2] / 2 + 0.1 * rng.normal(size=100)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = BayesianMLPRegressor(n_draws=100, random_state=0).fit(X[rows], y[rows])
    assert model._fitted.loo.effective_parameters > 50  # which is half a parameter for each row
    assert not any("by heart" in str(each.message) for each in caught)


@pytest.mark.parametrize("weight", [1e7, 1e9, 1e12])
def test_weights_that_add_up_to_a_population_give_a_fit_and_advice(weight):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    y = np.exp(X[:, 0] + 0.3 * rng.normal(size=300))
    model = BayesianMLPRegressor(n_chains=1, n_warmup=20, n_draws=10, random_state=0)
    with pytest.warns(MisfitWarning, match="divide the weights by their sum"):
        model.fit(X, y, np.full(300, weight))
    assert np.isfinite(model.predict(X)).all()


def test_a_few_heavy_rows_do_not_make_their_values_the_only_ones_possible():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2))
    y = X[:, 0] + 0.3 * rng.normal(size=60)
    with pytest.warns(MisfitWarning, match="divide the weights by their sum"):
        model = regressor().fit(X[:30], y[:30], np.full(30, 10))
    assert not np.isin(model.predict_quantiles(X[30:], [0.25, 0.5, 0.75]), y[:30]).any()


NOISY = {
    "classes": lambda rng, signal: rng.logistic(signal) > 0,
    "ratings": lambda rng, signal: rng.normal(3 + signal).round().clip(1, 5),
    "amounts": lambda rng, signal: (rng.logistic(signal) > 1) * rng.gamma(2, 300, len(signal)),
}


def by_heart(law, weights, n_recurring=0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(len(weights), 6))
    X[len(X) - n_recurring :] = X[:n_recurring]
    kind = BayesianMLPClassifier if law == "classes" else BayesianMLPRegressor
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = kind(n_draws=100, random_state=0).fit(X, NOISY[law](rng, X[:, 0] / 2), weights)
    return model, any("learned it by heart" in str(each.message) for each in caught)


@pytest.mark.parametrize("law", NOISY)
@pytest.mark.parametrize(
    "weights", [2 + np.arange(120) % 2, np.linspace(2, 4, 120)], ids=["whole", "fractional"]
)
def test_probabilities_learned_by_heart_are_named_though_they_cannot_pass_one(law, weights):
    model, warns = by_heart(law, weights)
    assert warns
    if law == "classes":  # Copies vouch for each other, which must not make the fit surer still.
        assert model.calibration_["power"] <= 1


@pytest.mark.parametrize("law", NOISY)
def test_a_few_rows_that_recur_do_not_hide_weights_that_are_learned_by_heart(law):
    assert by_heart(law, np.linspace(2, 4, 120), n_recurring=5)[1]


@pytest.mark.parametrize(
    ("y", "is_whole", "is_named"),
    [
        ([0, 1], True, False),
        ([0, 1], False, True),
        ([0, 0, 1], True, True),
        (np.linspace(0, 1, 60), True, True),
    ],
    ids=["merged rows", "fractions", "like rows agree", "no y recurs"],
)
def test_heavy_weights_on_rows_that_recur_are_named_unless_they_can_be_counts(
    y, is_whole, is_named
):
    X = np.random.default_rng(0).normal(size=(30, 3)).repeat(2, axis=0)
    weights, make = np.linspace(500, 1500, 60), regressor if len(y) == 60 else classifier
    with warnings.catch_warnings(record=True, action="always") as caught:
        make().fit(X, np.resize(y, 60), weights.round() if is_whole else weights)
    assert any("sample_weight averages" in str(each.message) for each in caught) == is_named


def test_exposures_that_are_taken_for_copies_draw_advice_that_works():
    rng = np.random.default_rng(0)
    X = np.indices((4, 4, 4)).reshape(3, -1).T
    exposures = rng.geometric(1 / 300, len(X))
    rates = rng.poisson(exposures * np.exp(0.2 * X[:, 0] - 2)) / exposures
    with pytest.warns(MisfitWarning, match="likelihood='negative_binomial' if they are the exp"):
        regressor().fit(X, rates, exposures)
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        regressor(likelihood="negative_binomial", **QUICK).fit(X, rates, exposures)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("n_rows", [50, 64, 90])
def test_survey_weights_are_named_whatever_the_shape_of_the_table(n_rows, width):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(n_rows, width)), rng.normal(size=n_rows)
    with pytest.warns(MisfitWarning, match=f"these {n_rows} rows count as"):
        regressor(**LINEAR).fit(X, y, rng.uniform(500, 1500, n_rows))


@pytest.mark.parametrize(
    ("draw", "is_named"),
    [
        (lambda rng, size: rng.poisson(1, size), True),
        (lambda rng, size: rng.uniform(1, 2, size), True),
        (lambda rng, size: 1 + (rng.random(size) < 0.1), False),
        (lambda rng, size: rng.exponential(1.5, size), False),
    ],
    ids=["bootstrap", "fractional", "a few twos", "worth less than their sum"],
)
def test_a_minibatch_fit_names_weights_above_one_as_it_cannot_show_their_harm(draw, is_named):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(9000, 3)), rng.normal(size=9000), draw(rng, 9000)
    for each, expected in ((weights, is_named), (weights / weights.sum(), False)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            regressor().fit(X, y, each)
        assert any("sample_weight averages" in str(w.message) for w in caught) == expected


@pytest.mark.parametrize("law", NOISY)
def test_the_advice_on_weights_that_were_learned_by_heart_works(law):
    weights = 2 + np.arange(120) % 2
    assert not by_heart(law, weights / weights.sum())[1]
