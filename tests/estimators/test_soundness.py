"""Ordinary tables whose answers are known: useless columns, totals, bounds, weights and gaps."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, compare
from bayesnet._densities.batched import with_heavy_rows_split
from bayesnet._fitted.common_row import CommonRow
from bayesnet._model.data import random_sample, sample_by_weight
from benchmarks.random_tables import TRAITS, make_table
from benchmarks.sweep import judge

from ..monte_carlo import allowance, assert_mean
from ..support import regressor, set_up, tiny_budget, wrong_model

pytestmark = tiny_budget

BUDGET = {"hidden_layer_sizes": (8,), "n_warmup": 60, "n_draws": 150}
RNG = np.random.default_rng(0)
X, NOISE, SHARES = RNG.normal(size=(9000, 3)), RNG.normal(size=9000), RNG.random(9000)
PLAIN = {name: options[0] for name, options in TRAITS.items()} | {"rows": 400, "strength": 1}


def held(model, rows, y):
    low, high = model.predict_interval(rows).T
    return np.mean((low <= y) & (y <= high))


@pytest.mark.parametrize(
    "traits",
    [
        {"law": "lognormal", "signal": "smooth", "category": "useless", "sorted": True},
        {"law": "two classes", "signal": "interaction", "related rows": "customers", "rows": 1000},
        {"law": "many classes", "signal": "smooth", "date": "weekly", "gaps": "common"},
        {"law": "heavy tails", "signal": "smooth", "related rows": "a default row"},
        {"law": "percentage", "signal": "smooth", "weights": "survey", "columns": "long tails"},
        {"law": "normal", "signal": "steps", "rows": 7000, "columns": "correlated"},
        {"law": "uneven noise", "strength": 0, "rows": 1000, "width": 6},
    ],
    ids=lambda traits: traits["law"],
)
def test_a_slice_of_the_sweep(traits):
    assert judge(make_table(PLAIN | traits, 0), 0).faults == []


@pytest.mark.parametrize("law", ["lognormal", "two classes"])
def test_a_slice_of_the_sweep_under_true_constraints(law):
    table = make_table(PLAIN | {"law": law, "signal": "steps", "gaps": "a few"}, 0)
    verdict = judge(table, 0, is_monotone=True)
    assert verdict.faults == verdict.warned == []


@pytest.mark.parametrize("n_rows", [1000, 7000])
def test_useless_categories_are_pooled_away(n_rows):
    shop = pd.Categorical((SHARES * n_rows // 6).astype(int))
    table = pd.DataFrame({"x": X[:, 0], "shop": shop})
    model = BayesianMLPRegressor(hidden_layer_sizes=(8,), random_state=0)
    model.fit(table[:n_rows], (X[:, 0] + NOISE)[:n_rows])
    # Each shop's own mean would be off by 0.41.
    assert np.std(model.predict(table[:n_rows]) - X[:n_rows, 0]) < 0.17


def test_a_table_without_a_signal_is_predicted_as_such():
    rows = np.random.default_rng(1).normal(size=(800, 20))
    model = regressor(**BUDGET).fit(rows[:400], NOISE[:400])
    assert model.predict(rows[400:]).std() < 0.17  # Least squares would have 0.23.


@pytest.mark.parametrize("n_rows", [200, 8000])
def test_the_total_of_rare_amounts_is_near_that_observed(n_rows):
    y = (special.expit(X[:, 0] - 2) > SHARES) * np.exp(6 + 1.3 * NOISE)
    model = BayesianMLPRegressor(random_state=0).fit(X[:n_rows], y[:n_rows])
    assert model.predict(X[:n_rows]).sum() == pytest.approx(y[:n_rows].sum(), rel=0.2)


def test_a_rare_class_keeps_its_total():
    y = special.expit(X[:, 0] - 5.5) > SHARES
    total = BayesianMLPClassifier(random_state=0).fit(X, y).predict_proba(X)[:, 1].sum()
    assert abs(total - y.sum()) < 2 * y.sum() ** 0.5


def test_a_trend_passes_100_unless_rows_press_against_it():
    x = SHARES[:300, None]
    trend = 60 + 35 * x[:, 0] + NOISE[:300]
    assert regressor(**BUDGET).fit(x, trend).predict([[1.4]])[0] > 104
    pressed = 100 * special.expit(5 * x[:, 0] + 0.3 * NOISE[:300])
    assert regressor(**BUDGET).fit(x, pressed).predict_interval([[1.4]]).max() <= 100


def test_fractional_weights_count_for_what_they_are_worth():
    weights, y = np.exp(1.3 * X[:400, 1]), (X[:, 0] + NOISE)[:400]
    worth = weights.sum() ** 2 / (weights @ weights)
    for factor in (1, 2):
        setup, _ = set_up(regressor(), X[:400, :1], y, factor * weights / weights.mean())
        assert 400 * setup.weight_factor == pytest.approx(worth)
    assert set_up(regressor(), X[:400, :1], y, np.ceil(weights))[0].weight_factor == 1
    model = regressor(**BUDGET).fit(X[:400, ::2], y, weights / weights.mean())
    assert held(model, X[400:3000, ::2], (X[:, 0] + NOISE)[400:3000]) > 0.83


def test_heavy_rows_are_dealt_out_as_their_copies_would_be():
    weights = np.append(300.0, np.ones(299))
    data = set_up(regressor(), X[:300], NOISE[:300], weights)[1]
    split = with_heavy_rows_split(data)
    assert split.row_weights.max() < 2 * weights.mean()
    assert split.row_weights @ split.values == pytest.approx(weights @ data.values)


def test_samples_of_rows_do_not_fall_in_step_with_the_table():
    weights = np.resize([1.0, 3], 6000)
    assert abs(np.mean(random_sample(weights, 1000) % 2) - 0.5) < allowance(0.5 / 1000**0.5)
    rows, times = sample_by_weight(weights, 1000)
    assert abs(np.average(rows % 2, weights=times) - 0.75) < allowance(0.44 / 1000**0.5)


def test_a_new_gap_in_a_common_row_gets_that_rows_value():
    rng = np.random.default_rng(0)
    rows = np.exp(rng.normal(size=(600, 4))) * (rng.random((600, 1)) < 0.7)
    y = np.where(rows.any(axis=1), np.log(rows[:, 0] + 1e-9), 4) + 0.3 * rng.normal(size=600)
    model = regressor(**BUDGET).fit(rows, y)
    for each in (model, pickle.loads(pickle.dumps(model.compact()))):
        idle, other = each.predict([[np.nan, 0, 0, 0], [np.nan, 1, 1, 1]])
        # Nine in ten such rows are the common one, by a cautious count.
        assert idle > 3.2 and other < 2


def test_one_heavy_row_is_not_kept_as_a_common_one():
    assert CommonRow.of(X[:50], np.append(500.0, np.ones(49))) is None


@pytest.mark.parametrize("n_gaps", [1, 5, 20, 100])
def test_intervals_hold_later_gaps_however_few_the_fit_saw(n_gaps):
    rows, y = X[:1600].copy(), (2 * X[:, 0] + X[:, 1] + 0.5 * NOISE)[:1600]
    rows[:n_gaps, 0] = rows[600:, 0] = np.nan
    assert held(regressor(**BUDGET).fit(rows[:600], y[:600]), rows[600:], y[600:]) > 0.78


def test_rows_with_a_gap_learn_their_own_noise():
    rows, y = X[:400].copy(), (2 * X[:, 0] + X[:, 1] + 0.7 * NOISE)[:400]
    rows[:60, 0] = np.nan
    model = regressor(likelihood="gaussian", **BUDGET).fit(rows, y)
    deviations = model.predict(rows, return_std=True)[1]
    # The log of a deviation of 60 values has a standard error of 1 / sqrt(120).
    found = np.log(deviations[:60].mean() / (y - X[:400, 1])[:60].std())
    assert abs(found) < 2 / 120**0.5 and deviations[60:].mean() < 0.85


def test_one_gap_that_hid_an_extreme_value_does_not_shift_all_later_ones():
    rows, y = X[:3000].copy(), (2 * X[:, 0] + X[:, 1] + 0.5 * NOISE)[:3000]
    rows[np.abs(X[:2000, 0] - 1.8).argmin(), 0] = rows[2000:, 0] = np.nan
    assert held(regressor(**BUDGET).fit(rows[:2000], y[:2000]), rows[2000:], y[2000:]) > 0.78


def test_the_prior_does_not_inflate_the_total_of_a_very_rare_class():
    """Under a flat prior for the log odds, the mean chance is exactly the observed share."""
    model = BayesianMLPClassifier(**BUDGET, random_state=0).fit(X[:3000], np.arange(3000) < 3)
    totals = model.predict_proba_draws(X[:3000])[..., 1].sum(axis=1)
    # This prior adds the log odds over its variance, which is a quarter of a row.
    assert_mean(totals.reshape(4, -1), 3.25, 0.25)


def test_intervals_widen_in_a_hole_and_beyond_the_range():
    x = np.sign(X[:60, 0]) * (1.5 + 1.5 * SHARES[:60])
    model = BayesianMLPRegressor(random_state=0).fit(x[:, None], np.sin(2 * x) + NOISE[:60] / 20)
    among, hole, beyond = np.ptp(model.predict_interval([[2.2], [0], [4.5]]), axis=1)
    assert min(hole, beyond) > 3 * among


def test_far_values_draw_one_warning_that_names_their_columns():
    table = pd.DataFrame({"kilos": 70 + 10 * X[:200, 0], "age": 50 + 30 * SHARES[:200]})
    table["rare"] = np.arange(200) == 0
    model = regressor().fit(table * 1.0, NOISE[:200])
    modest = pd.DataFrame({"kilos": [20, 160], "age": [18, 105], "rare": [0, 1]})
    model.predict(modest)
    model.predict_interval(modest.assign(rare=16))  # A mean may be a guess there, but not far.
    for each in (model, model.compact()):
        with pytest.warns(UserWarning, match="'kilos' has 70000, .*'age' has -999") as caught:
            each.predict(pd.DataFrame({"kilos": [70, 70_000], "age": [-999, 60], "rare": 0}))
        assert len(caught) == 1


def test_a_few_values_say_little_of_how_far_a_column_goes():
    rows = X[:200, :2].copy()
    rows[:, 1] = np.append([1.2, 1.4, 1.4], np.full(197, np.nan))
    model = regressor().fit(rows, NOISE[:200])
    model.predict([[0, 1.8], [0, 0.8]])
    with pytest.warns(UserWarning, match="has 999"):
        model.predict([[0, 999]])


@wrong_model
def test_waic_is_reliable_only_where_loo_is():
    model = regressor(hidden_layer_sizes=(), prior="normal", n_chains=4, n_warmup=100, n_draws=500)
    model.fit(X[:500], (X[:, 0] + NOISE)[:500])
    assert compare({"only": model}, "waic")["reliable"].all()
    model._fitted.loo.unreliable[:100] = True
    assert not compare({"only": model}, "waic")["reliable"].any()


@wrong_model
def test_arviz_reproduces_loo_of_repeated_rows_or_is_said_not_to():
    arviz = pytest.importorskip("arviz")
    rows, y = X[:60].repeat(4, axis=0), NOISE[:60].repeat(4) + NOISE[60:300]
    model = regressor(**BUDGET).fit(rows, y)
    exported = model.to_arviz()
    with warnings.catch_warnings(action="ignore"):
        assert -2 * arviz.loo(exported).iloc[0] == pytest.approx(model.loo_, rel=0.005)
    with pytest.warns(UserWarning, match="will not reproduce loo_ .* the rows have weights"):
        regressor().fit(rows, y, 1 + np.arange(240) % 2).to_arviz()
