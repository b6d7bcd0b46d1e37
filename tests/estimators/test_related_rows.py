"""Rows that belong together share an intercept, and every row has a say."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.metrics import log_loss

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, MisfitWarning, _core, load
from bayesnet._densities.batched import BatchedPosterior
from bayesnet._densities.posterior import NativePosterior
from bayesnet._model.grouping import unit_size
from bayesnet._steps.intercepts import _inherited_noise, have_grown
from bayesnet.priors import Tabular
from bayesnet.samplers import AdamLangevin

from ..monte_carlo import allowance, assert_moments
from ..support import assert_same_draws, classifier, regressor, set_up, tiny_budget, wrong_model

pytestmark = tiny_budget

BUDGET = {"hidden_layer_sizes": (6,), "n_warmup": 60, "n_draws": 150}


def customers(count, visits, seed=0):
    """Three traits, and a column that differs by visit. Also the signal, and a hidden effect."""
    rng = np.random.default_rng(seed)
    traits, hidden = rng.normal(size=(count, 3)), rng.normal(size=count)
    X = np.column_stack([traits.repeat(visits, axis=0), rng.normal(size=count * visits)])
    return X, X[:, 0] + 0.5 * X[:, 3], hidden.repeat(visits), rng.normal(size=len(X))


def cells_of_sets(X, y, make=regressor):
    return [sets.cells.tolist() for sets in set_up(make(), X, y)[0].model.network.sets]


def test_traits_are_found_in_any_order_and_unrelated_rows_have_none():
    X, signal, _, noise = customers(80, 5)
    order = np.random.default_rng(1).permutation(len(X))
    assert cells_of_sets(X[order], (signal + noise)[order]) == [[0, 1, 2]]
    X, signal, _, noise = customers(400, 1)
    assert cells_of_sets(X, signal + noise) == []
    assert cells_of_sets(X.round(1), signal + noise) == []


def test_a_column_that_names_the_sets_needs_no_intercept():
    X, signal, _, noise = customers(80, 5)
    table = pd.DataFrame(X).add_prefix("x").assign(name=pd.Categorical(np.arange(400) // 5))
    assert cells_of_sets(table, signal + noise) == []


def test_the_traits_of_a_named_shop_do_not_hide_its_customers():
    X, signal, hidden, _ = customers(300, 6)
    rng = np.random.default_rng(1)
    shop = rng.integers(30, size=300).repeat(6)
    table = pd.DataFrame(X.round().clip(-2, 2)).add_prefix("x")
    table = table.assign(shop=pd.Categorical(shop), area=rng.normal(size=30)[shop])
    assert [0, 1, 2, 4, 5] in cells_of_sets(table, signal + hidden)


@pytest.mark.parametrize("seed", range(5))
def test_units_show_in_the_sizes_of_sets_and_chance_does_not(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.poisson(rng.gamma(1, 4, 60))
    assert (unit_size(sizes), unit_size(np.append(6 * sizes, 4))) == (1, 6)


@wrong_model
def test_intercepts_have_the_posterior_of_a_random_effect():
    # With the rest of the prior held at nothing, only the scale is left to integrate over.
    X, _, hidden, noise = customers(20, 4)
    X, y = X[:, :3], 0.4 * hidden + 0.5 * noise
    prior = Tabular(output_scale=1e-6, skip_scale=1e-6)
    settings = {"standardize": False, "fit_intercept": False, "curves": False, "noise_scale": 0.5}
    model = regressor(prior=prior, n_warmup=150, n_draws=1500, **settings).fit(X, y)
    means, logs = y.reshape(20, 4).mean(axis=1), np.linspace(-6, 6, 601)[:, None]
    shared = (0.15 * np.exp(logs)) ** 2
    total = shared + 0.25 / 4
    mass = special.softmax(-(logs[:, 0] ** 2 + (means**2 / total + np.log(total)).sum(axis=1)) / 2)
    given = np.hstack([logs, shared / total * means[:2]])
    within = np.diag([0, 1, 1]) * (mass @ (shared / total / 16))
    log_scales = np.log(model.draws_["scale_intercepts_0"]).reshape(2, -1, 1)
    draws = np.dstack([log_scales, model.predict_draws(X[[0, 4]]).reshape(2, -1, 2)])
    assert_moments(draws, mass @ given, np.cov(given.T, aweights=mass, bias=True) + within)


@cache
def of_customers():
    X, signal, hidden, noise = customers(100, 6)
    return regressor(**BUDGET).fit(X, signal + hidden + 0.4 * noise)


def test_a_known_customer_is_recalled_and_a_new_one_draws_its_own():
    model, (X, signal, hidden, noise) = of_customers(), customers(100, 6)
    assert np.std(model.predict(X) - signal - hidden) < 0.25  # Six rows leave 0.16.
    X, signal, hidden, noise = customers(1500, 1, seed=1)
    y, (low, high) = signal + hidden + 0.4 * noise, model.predict_interval(X).T
    assert 0.83 < np.mean((low < y) & (y < high)) < 0.96
    assert np.std(model.predict(X) - signal) < 0.4
    assert "Rows that agree in x0, x1, x2 share an intercept" in " ".join(model.summary().notes)


def test_rows_of_one_new_customer_share_their_intercept_in_any_batch(tmp_path):
    model, X = of_customers(), customers(2, 2, seed=1)[0]
    draws = model.predict_draws(X)
    correlations = np.corrcoef(draws.T)[0]
    assert correlations[1] > 0.9 and abs(correlations[2]) < 0.1 + allowance(300**-0.5)
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(load(tmp_path / "model").predict_draws(X[2:]), draws[:, 2:])


def test_a_compact_model_forgets_who_was_in_the_table():
    model = of_customers()
    keys, stored = model._fitted.setup.model.network.sets[0].keys, pickle.dumps(model.compact())
    assert keys[0].tobytes() in pickle.dumps(model)
    assert not any(key.tobytes() in stored for key in keys)
    X, signal, *_ = customers(100, 6)
    assert np.std(pickle.loads(stored).predict(X) - signal) < 0.45


@pytest.mark.parametrize(("count", "is_constant"), [(80, False), (80, True), (700, False)])
def test_a_classifier_beats_a_coin_on_new_customers(count, is_constant):
    def labelled(*size):
        X, _, hidden, noise = customers(*size)
        return X, 1.5 * (X[:, 0] + hidden) + (0 if is_constant else noise) > 0

    X, y = labelled(count, 8)
    model = BayesianMLPClassifier(hidden_layer_sizes=(6,), random_state=0).fit(X, y)
    X_new, y_new = labelled(2000, 1, 1)
    assert log_loss(y_new, model.predict_proba(X_new)) < 0.6  # The truth has about 0.52.
    assert model.score(X, y) > 0.8
    assert ("have the same y" in " ".join(model.summary().notes)) == is_constant


def test_customers_that_cannot_be_told_apart_draw_a_warning():
    X, signal, hidden, noise = customers(150, 6)
    with pytest.warns(MisfitWarning, match="groups of 6 that agree in x0, x1, x2"):
        regressor(**BUDGET).fit(X.round().clip(-2, 2), signal + hidden + 0.4 * noise)


def test_a_few_customers_alike_who_share_little_noise_draw_none():
    X, _, hidden, noise = customers(200, 6)
    X[:18, :3] = X[18:36, :3]  # Three pairs, so 3% of new customers would be taken for another.
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        model = regressor(**BUDGET).fit(X, X[:, 0] + 0.4 * hidden + 0.8 * noise)
    assert have_grown(model._fitted).all()


def test_a_new_customer_inherits_much_from_one_twin_and_little_from_many():
    assert _inherited_noise(np.ones(100)) == 0
    assert _inherited_noise(np.repeat([1, 2], [90, 5])) == pytest.approx(0.1)
    assert _inherited_noise(np.full(20, 101)) == pytest.approx(0.01)


def test_weights_that_intercepts_undo_draw_a_warning_whose_advice_works():
    rng = np.random.default_rng(0)
    X, X_new = rng.normal(size=(350, 4))[np.arange(400) % 350], rng.normal(size=(2000, 4))
    y = rng.logistic(X[:, 0] - 1.5) > 0
    with pytest.warns(MisfitWarning, match="each such set counted once"):
        classifier(**BUDGET).fit(X, y, 1 + 2 * y)
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        model = classifier(class_weight={False: 1, True: 3}, **BUDGET).fit(X, y)
    rate = special.expit(X_new[:, 0] - 1.5 + np.log(3)).mean()
    assert model.predict_proba(X_new)[:, 1].mean() == pytest.approx(rate, abs=0.1)  # four errors


def test_customers_who_come_as_often_as_their_y_is_high_draw_a_warning_whose_advice_works():
    X, signal, hidden, noise = customers(120, 9)
    visits = np.where(hidden > 0, 9, 2)
    rows = np.arange(len(X)) % 9 < visits
    X, y = np.column_stack([X, visits])[rows], (signal + hidden + 0.4 * noise)[rows]
    with pytest.warns(MisfitWarning, match="each such set counted once"):
        regressor(**BUDGET).fit(X[:, :-1], y)
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        regressor(**BUDGET).fit(X, y)


def test_a_common_row_is_learned_by_minibatches():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(7000, 3)) * (rng.random(7000) < 0.6)[:, None]
    y = np.where(X.any(axis=1), X[:, 0], 2) + rng.normal(size=7000)
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        model = BayesianMLPRegressor(random_state=0).fit(X, y)
    for each in (model, model.compact()):
        assert each.predict(np.zeros((1, 3)))[0] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("fee", [0, 5])
def test_a_common_row_with_one_y_leaves_the_other_rows_their_intervals(fee):
    rng = np.random.default_rng(0)
    is_active = rng.random(9000) < 0.7
    X = rng.gamma(2, size=(9000, 4)) * is_active[:, None]
    y = fee + is_active * rng.lognormal(0.3 * (X[:, 0] - X[:, 1]), 0.5)
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        model = BayesianMLPRegressor(random_state=0).fit(X[:6000], y[:6000])
    new = 6000 + np.flatnonzero(is_active[6000:])
    low, high = model.predict_interval(X[new]).T
    held = np.mean((low <= y[new]) & (y[new] <= high))
    assert abs(held - 0.9) < allowance(np.sqrt(0.09 / len(new) + 0.09 / is_active[:6000].sum()))


def test_slots_give_the_gradient_of_all_the_intercepts():
    X, signal, hidden, _ = customers(400, 3)
    model = regressor(dtype="float64", sampler=AdamLangevin(batch_size=100))
    setup, data = set_up(model, X, signal + hidden)
    batched, whole = BatchedPosterior(setup.model, data, 100), NativePosterior(setup.model, data)
    position = 0.3 * np.random.default_rng(1).normal(size=whole.dimension)
    state = np.vstack([position, 0 * position, 0 * position])
    # With a gain of one, Adam's mean is the gradient.
    found = _core.adam(batched.density(), batched.narrowing, state, [2], 1e-12, 1, 1, 1, 1, 0, 0)[
        0
    ][1]
    expected = whole.density()(position, batched.dealing.order[200:300])[1]
    (slots,), shares = batched.narrowing.columns, np.ones(whole.dimension)
    shares[whole.layout.block("intercepts_0").span] = slots.shares * np.isin(
        np.arange(400), slots.categories[2]
    )
    expected = np.where(shares > 0, shares * (expected + position) - position, 0)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@wrong_model
def test_a_fit_with_intercepts_goes_on_from_its_file(tmp_path):
    X, _, hidden, noise = customers(40, 4)
    y = hidden + noise > 0
    classifier(n_draws=12).fit(X, y).save(tmp_path / "model")
    continued = load(tmp_path / "model").set_params(warm_start=True, n_draws=8).fit(X, y)
    assert "intercepts_0" in continued.draws_
    assert_same_draws(continued, classifier().fit(X, y))


def test_the_cycles_of_a_date_are_not_taken_for_shared_traits():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(1000, size=2000), "D")
    table = pd.DataFrame({"day": days, "x": rng.normal(size=2000)})
    assert not set_up(regressor(), table, rng.normal(size=2000))[0].model.network.sets


@pytest.mark.parametrize("is_a_trait", [True, False])
def test_a_gap_in_a_trait_is_filled_from_the_rest_of_its_set(is_a_trait):
    rng = np.random.default_rng(0)
    whole = np.column_stack([rng.normal(size=(100, 3)).repeat(6, axis=0), rng.normal(size=600)])
    X, column, is_gap = whole.copy(), 0 if is_a_trait else 3, np.arange(600) % 4 == 0
    X[is_gap, column] = np.nan
    setup, data = set_up(regressor(), X, rng.normal(whole[:, 0]))
    assert np.array_equal(data.values[:, column], whole[:, column]) == is_a_trait
    assert data.values[:, -1].sum() == (0 if is_a_trait else is_gap.sum())
    assert len(setup.model.network.sets[-1]) == 100


def test_a_trait_with_few_values_is_filled_in_units_of_one_size():
    rng = np.random.default_rng(0)
    whole = rng.integers(5, size=(60, 5)).astype(float).repeat(8, axis=0)
    X = whole.copy()
    X[rng.random(480) < 0.2, 0] = np.nan
    _, data = set_up(regressor(), X, rng.normal(whole[:, 0]))
    assert np.mean(data.values[:, 0] == whole[:, 0]) > 0.9


def test_a_new_set_that_lacks_a_trait_is_in_doubt_about_it():
    """The gaps that cannot be filled are of whole sets, whose intercepts take up the trait."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(500, 3)).repeat(3, axis=0), rng.normal(size=1500)])
    y = 2 * X[:, 0] + rng.normal(0, 0.3, 500).repeat(3) + rng.normal(0, 0.3, 1500)
    X[np.arange(1500) % 3 == 0, 0] = X[:66, 0] = np.nan
    new = rng.normal(size=(200, 4)) * [np.nan, 1, 1, 1]
    deviation = regressor(**BUDGET).fit(X, y).predict(new, return_std=True)[1]
    assert 1.4 < deviation.mean() < 2.6  # The trait alone is worth 2.
