"""Monotonic constraints: every draw obeys them, and a fit says when the data does not."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.base import clone

import bayesnet
from bayesnet import BayesianMLPRegressor, BayesianMLPSurvival, MisfitWarning, censored
from bayesnet.priors import ARD

from ..monte_carlo import allowance, assert_mean
from ..support import QUICK, SMALL, classifier, regressor, tiny_budget, wrong_model

pytestmark = [tiny_budget, pytest.mark.filterwarnings("ignore:Outliers set the scale")]
GRADES = pd.CategoricalDtype(["poor", "fair", "good", "unused", "best"], ordered=True)
RULES = {"amount": 1, "coded": -1, "day": 1, "grade": -1, "flag": 1, "gappy": 1}
FAR = np.geomspace(1, 1e9, 12)
PATHS = {
    "amount": np.hstack([-FAR[::-1], np.linspace(0, 0.99, 15), np.geomspace(1, 1e7, 40)]),
    "coded": np.sort(np.hstack([-FAR - 3, [-999.5, -999, -998], np.linspace(-3, 3, 40), FAR + 3])),
    "day": pd.to_datetime(
        ["1950", *pd.date_range("2021-01-20", periods=40).astype(str), "2100"], format="mixed"
    ),
    "grade": pd.Categorical(GRADES.categories, dtype=GRADES),
    "flag": np.array([-5, 0, 0.5, 1, 5]),
    "gappy": np.linspace(-6, 6, 30),
}


def messy_table(rng, n=160):
    """The signal goes up and down in every column, so that any rule that can break does."""
    X = pd.DataFrame(
        {
            "amount": np.exp(2 * rng.normal(size=n)),
            "coded": np.where(rng.random(n) < 0.15, -999, rng.normal(size=n)),
            "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(900, size=n), "D"),
            "grade": pd.Categorical(rng.choice(["poor", "fair", "good", "best"], n), dtype=GRADES),
            "flag": rng.integers(2, size=n),
            "gappy": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
            "shop": rng.choice(list("abcd"), n),
        }
    )
    X["related"] = np.log(X.amount) + 0.3 * rng.normal(size=n)
    signal = np.sin(2 * np.log(X.amount)) - X.related + (X.coded > 0) + (X.day.dt.day_of_week > 4)
    signal += X.grade.cat.codes % 2 + X.flag * (X.shop == "a") - X.gappy.fillna(0) ** 2
    return X, np.asarray(signal / 2 + rng.normal(0, 0.2 + 0.5 * X.flag))


def probes(X):
    rows = X.iloc[:5].reset_index(drop=True)
    rows.loc[1, "shop"], rows.loc[2, "related"] = "new", np.nan
    rows.loc[3, ["shop", "related", "amount", "grade"]] = None, np.nan, np.nan, np.nan
    rows.loc[4, ["shop", "related"]] = "another", 1e4
    return rows


def views_of(model, X):
    """All that must follow a rule, each with rows on its first axis."""
    if hasattr(model, "predict_proba"):
        draws = model.predict_proba_draws(X)[..., 1].T
        return draws, model.predict_proba(X)[:, 1], model.predict_log_proba(X)[:, 1]
    draws, quantiles = model.predict_draws(X), model.predict_quantiles(X, [0.02, 0.5, 0.98])
    if isinstance(model, BayesianMLPSurvival):
        return draws.T, -quantiles, -model.predict_survival_function(X, times=[0.5, 2])
    return np.moveaxis(draws, 1, 0), model.predict(X), quantiles


def assert_obeyed(model, rows, rules=RULES, paths=PATHS):
    moved = 0
    for name, sign in rules.items():
        count = len(paths[name])
        X = rows.iloc[np.tile(np.arange(len(rows)), count)].assign(
            **{name: paths[name].repeat(len(rows))}
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of far values
            views = views_of(model, X)
        for values in views:
            values = sign * values.reshape(count, len(rows), -1)
            rounding = 2e-5 * (1 + np.abs(values[1:]))  # of float32
            assert (np.diff(values, axis=0) >= -rounding).all(), name
            moved += np.ptp(values, axis=0).max() > 0.01
    assert moved


def with_calibration(model, **adjustments):
    model._keep(replace(model._fitted, calibrations=(adjustments,)))
    return model


QUANTITIES = {
    "learned": ({}, lambda s: s),
    "skewed": ({}, np.exp),
    "zeros": ({}, lambda s: s.clip(0)),
    "percentage": ({}, lambda s: 100 * special.expit(s)),
    "ratings": ({}, lambda s: s.round().clip(-2, 2)),
    "several": ({}, lambda s: np.column_stack([s, np.exp(-s)])),
    "student": ({"likelihood": "student_t"}, lambda s: s),
    "hurdle": ({"likelihood": "hurdle_lognormal"}, lambda s: s.clip(0)),
    "counts": ({"likelihood": "negative_binomial"}, lambda s: np.exp(s).round()),
    "minibatches": ({"sampler": "adam_langevin"}, lambda s: s),
    "linear": ({"hidden_layer_sizes": ()}, lambda s: s),
    "plain": ({"prior": "ard", "activation": "tanh"}, lambda s: s),
    "horseshoe": ({"prior": "regularized_horseshoe", "architecture": "tabular"}, lambda s: s),
    "spike": ({"prior": "spike_and_slab", "hidden_layer_sizes": (5, 3, 4)}, lambda s: s),
}


@wrong_model
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(QUANTITIES)))
def test_every_draw_of_a_regressor_obeys(seed, kind):
    (X, signal), (settings, shape) = messy_table(np.random.default_rng(seed)), QUANTITIES[kind]
    settings = {"hidden_layer_sizes": (9, 4), "monotonic_cst": RULES} | settings
    assert_obeyed(regressor(**settings).fit(X, shape(signal)), probes(X))


@wrong_model
@pytest.mark.parametrize("power", [0.5, 1.0, 2.0])
@pytest.mark.parametrize(
    "settings",
    [{}, {"link": "probit", "class_weight": {1: 3}}, {"sampler": "adam_langevin"}],
    ids=str,
)
def test_every_draw_of_a_classifier_obeys_after_calibration(settings, power):
    X, signal = messy_table(np.random.default_rng(20))
    model = classifier(hidden_layer_sizes=(9, 4), monotonic_cst=RULES, **settings)
    model = with_calibration(model.fit(X, 1 * (signal > 0)), power=power, odds=[1, power])
    assert_obeyed(model, probes(X))
    np.testing.assert_allclose(model.predict_proba_draws(X).mean(axis=0), model.predict_proba(X))


@wrong_model
def test_a_rule_of_a_survival_model_is_about_its_risk():
    X, signal = messy_table(rng := np.random.default_rng(21))
    times = np.exp(signal)
    y = censored(times, np.where(rng.random(len(X)) < 0.3, np.inf, times))
    assert_obeyed(BayesianMLPSurvival(**SMALL, monotonic_cst=RULES).fit(X, y), probes(X))


@wrong_model
@pytest.mark.parametrize("one_valued", [False, True])
@pytest.mark.parametrize("n_traits", [1, 3])
def test_the_intercepts_of_sets_break_no_rule(n_traits, one_valued):
    rng = np.random.default_rng(22)
    unit = np.arange(360) // 6
    X = pd.DataFrame(rng.normal(size=(60, n_traits))[unit]).add_prefix("x")
    X["visit"], y = rng.normal(size=360), (X.x0 + rng.normal(size=60)[unit]).to_numpy()
    model = regressor(monotonic_cst={"x0": 1}).fit(X, y + (not one_valued) * 0.2 * X.visit)
    assert model._fitted.setup.model.network.sets or model._fitted.setup.one_valued
    known_and_new = pd.concat([X[:30:6], X[:1] + 0.1])
    assert_obeyed(model, known_and_new, {"x0": 1}, {"x0": np.unique(X.x0)})
    if n_traits > 1:  # The other traits still say whose row it is.
        assert np.std(model.predict(X) - y) < 0.4


def test_a_constrained_slope_has_the_posterior_that_quadrature_gives():
    rng = np.random.default_rng(0)
    x = rng.normal(size=12)
    y = 0.3 * x + rng.normal(size=12)
    settings = {"prior": "normal", "standardize": False, "fit_intercept": False, "noise_scale": 1}
    model = BayesianMLPRegressor((), monotonic_cst=[1], n_draws=2000, random_state=0, **settings)
    draws = model.fit(x[:, None], y).draws_["weight_0"][..., 0, 0]
    z = np.linspace(-8, 8, 4001)
    slopes = 1.6 * np.logaddexp(0, 2.5 * z - 1.5)
    shares = special.softmax(-(z**2 + ((y - slopes[:, None] * x) ** 2).sum(axis=1)) / 2)
    assert_mean(draws, shares @ slopes, 0.01)
    assert_mean(draws**2, shares @ slopes**2, 0.01)


def test_a_minimum_of_two_columns_is_learned():
    rng = np.random.default_rng(0)
    X, X_test = rng.normal(size=(2, 300, 2))
    budget = QUICK | {"n_chains": 4, "n_warmup": 100, "n_draws": 200}
    model = regressor(**budget, monotonic_cst=[1, 1]).fit(X, rng.normal(X.min(axis=1), 0.2))
    # The best sum of two curves is 0.3 away. Runs give 0.065, with a deviation of 0.013.
    assert np.std(model.predict(X_test) - X_test.min(axis=1)) < 0.065 + allowance(0.013)


@pytest.mark.parametrize("make", [regressor, classifier])
@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (lambda x: -x, "rise with the column 'dose', but in the data it falls,"),
        (lambda x: 2.5 * (0.8 - np.abs(x)), "'dose', but in the data it falls over its upper"),
    ],
)
def test_a_contradicted_rule_is_named(make, effect, words):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(500, 3)), columns=["age", "dose", "cost"])
    y = rng.normal(X.age + effect(X.dose) - X.cost)
    model = make(**QUICK, monotonic_cst=[1, 1, -1])
    with pytest.warns(MisfitWarning, match=words) as caught:
        model.fit(X, y if make is regressor else y > 0)
    assert sum(str(each.message).count("but in the data") for each in caught) == 1


@pytest.mark.parametrize("effect", [np.zeros_like, np.sign])
def test_a_rule_that_is_barely_true_draws_no_warning(effect):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 4))
    model = regressor(**QUICK, monotonic_cst=[1, 1, -1, -1]).fit(X, rng.normal(effect(X[:, 0])))
    assert "may only fall with x2, x3" in model.summary() and "nan" not in model.summary()


@wrong_model
def test_rules_are_stored_and_compared_by_their_meaning(tmp_path):
    X, y = messy_table(np.random.default_rng(0))
    model = regressor(monotonic_cst=RULES, warm_start=True).fit(X, y)
    model.save(tmp_path / "model")
    for copy in (bayesnet.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert copy.monotonic_cst == RULES
        np.testing.assert_array_equal(copy.predict(X), model.predict(X))
        copy.set_params(monotonic_cst=[RULES.get(name, 0) for name in X]).fit(X, y)
        assert_obeyed(copy.compact(10), probes(X))
    with pytest.raises(ValueError, match="monotonic_cst"):
        model.set_params(monotonic_cst={"amount": -1}).fit(X, y)


def test_no_rules_give_the_free_fit(data):
    free = classifier().fit(*data)
    ruled = clone(free).set_params(monotonic_cst=[0] * 5).fit(*data)
    np.testing.assert_array_equal(ruled.draws_["weight_0"], free.draws_["weight_0"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"monotonic_cst": [1, 0]}, "an entry for each of the 8 columns"),
        ({"monotonic_cst": "increasing"}, "an entry for each"),
        ({"monotonic_cst": {"amount": 2}}, "'amount' has 2"),
        ({"monotonic_cst": {"amuont": 1}}, "names 'amuont', which X lacks"),
        ({"monotonic_cst": {"shop": 1}}, "'shop', but its categories have no order"),
        ({"activation": "gelu"}, "'gelu' falls in places"),
        ({"prior": ARD(centered=True)}, "centered=True"),
        ({"classes": 3}, "y has 3 classes"),
    ],
)
def test_what_cannot_be_constrained_is_refused(settings, words):
    X, settings = messy_table(np.random.default_rng(0))[0], {"monotonic_cst": RULES} | settings
    y = np.arange(len(X)) % settings.pop("classes", 2)
    with pytest.raises(ValueError, match=words):
        classifier(**settings).fit(X, y)
