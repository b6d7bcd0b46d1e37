"""Calibration, the check of the model, and rows that hold what the fit has not seen."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesnet import MisfitWarning, load
from bayesnet._model.likelihoods import Softmax
from bayesnet._model.repeats import Repeats
from bayesnet._steps.criticism import leave_out
from bayesnet.priors import Normal

from ..monte_carlo import allowance
from ..support import assert_same_draws, chunk_of, classifier, regressor, set_up, tiny_budget

pytestmark = [tiny_budget, pytest.mark.filterwarnings("ignore:Column .* never saw")]

BUDGET = {"hidden_layer_sizes": (6,), "n_warmup": 60, "n_draws": 150}
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(1400, 3)), RNG.normal(size=1400)
SIGNAL = 2 * X[:, 0] + X[:, 1]
SEPARATE = np.digitize(SIGNAL, [-1, 1])


def held(model, rows, y):
    low, high = model.predict_interval(rows).T
    return np.mean((low <= y) & (y <= high))


@cache
def of_separate_classes(**settings):
    return classifier(**BUDGET, **settings).fit(X[:700], SEPARATE[:700])


def test_calibration_sharpens_separate_classes_and_leaves_the_posterior():
    on, off = of_separate_classes(), of_separate_classes(calibrate=False)
    assert_same_draws(on, off)
    assert (on.waic_, on.loo_, off.calibration_) == (off.waic_, off.loo_, {})
    power = on.calibration_["power"]
    assert power > 1.1
    expected = special.softmax(
        power * off.predict_log_proba(X) + np.log(on.calibration_["odds"]), axis=1
    )
    np.testing.assert_allclose(on.predict_proba(X), expected, atol=1e-9)
    losses = [-m.predict_log_proba(X)[np.arange(1400), SEPARATE][700:].mean() for m in (on, off)]
    assert losses[0] < 0.95 * losses[1]
    totals = [model.predict_proba(X[:700]).sum(axis=0) for model in (on, off)]
    np.testing.assert_allclose(*totals, rtol=0.01)
    assert "WAIC and LOO are from before it" in on.summary().notes[-1]


@pytest.mark.parametrize("power", [0.5, 2.5])
@pytest.mark.parametrize("emphasis", [None, np.array([1.0, 5, 0.2])])
def test_calibrated_draws_average_to_the_prediction(power, emphasis):
    outputs = np.random.default_rng(1).normal(size=(50, 3, 40)) * np.geomspace(0.1, 300, 40)
    likelihood = Softmax(np.arange(3), emphasis, adjustments={"power": power})
    draws, mean = (
        likelihood.predicted_draws(chunk_of(likelihood, outputs)),
        likelihood.mean_prediction(chunk_of(likelihood, outputs)),
    )
    assert draws.min() >= 0 and draws.max() <= 1
    np.testing.assert_allclose(draws.sum(axis=1), 1)
    np.testing.assert_allclose(draws.mean(axis=0).T, mean, atol=1e-12)
    np.testing.assert_allclose(
        np.exp(likelihood.log_mean_prediction(chunk_of(likelihood, outputs))), mean, atol=1e-12
    )


def test_calibration_is_off_outside_the_default_model():
    assert classifier(prior="ard").fit(X[:50], SEPARATE[:50]).calibration_ == {}
    assert (
        "power" in classifier(prior="ard", calibrate=True).fit(X[:50], SEPARATE[:50]).calibration_
    )


def test_left_out_means_are_those_of_a_linear_model():
    rows, y = X[:40], SIGNAL[:40] + NOISE[:40]
    settings = {"noise_scale": 1.0, "standardize": False, "fit_intercept": False}
    model = regressor(
        hidden_layer_sizes=(), prior=Normal(1), n_warmup=100, n_draws=4000, **settings
    )
    fit = model.fit(rows, y)._fitted
    (left_out,) = leave_out(fit.setup.model, fit.run.draws, fit.kept, np.full(40, -1), np.ones(40))
    found = left_out.map(lambda chunk: left_out.average(chunk.rows, chunk.outputs["location"].T))
    hat = rows @ np.linalg.solve(rows.T @ rows + np.eye(3), rows.T)
    leverage = hat.diagonal()
    expected = y - (y - hat @ y) / (1 - leverage)
    # The error of importance sampling (Owen 2013, 9.9). Thinning has left the draws independent.
    deviations = left_out.map(lambda chunk: chunk.outputs["location"].T) - expected[:, None]
    errors = np.sqrt(np.sum((left_out.shares * deviations) ** 2, axis=1))
    assert (np.abs(found - expected) < allowance(errors)).all()
    assert np.any(np.abs(hat @ y - expected) > allowance(errors))


def test_copies_are_named_and_do_not_sharpen():
    labels = np.tile(SIGNAL[:60] + 3 * NOISE[:60] > 0, 5)
    with pytest.warns(MisfitWarning, match="80% of the rows are exact copies"):
        model = classifier(**BUDGET).fit(np.tile(X[:60], (5, 1)), labels)
    assert model.calibration_["power"] <= 1


def test_weights_that_overstate_the_evidence_are_named():
    with pytest.warns(MisfitWarning, match="sample_weight averages 500.*divide the weights"):
        regressor().fit(X[:80], SIGNAL[:80] + NOISE[:80], np.full(80, 500))


def test_counts_in_a_table_of_few_cells_are_no_fault():
    cells = np.indices((2, 3, 2)).reshape(3, -1).T
    counts = np.round(
        300 * special.expit((2 * cells[:, 2] - 1) * (cells[:, 0] - 0.3 * cells[:, 1]))
    )
    assert not classifier(**BUDGET).fit(cells[:, :2], cells[:, 2], counts)._fitted.problems()


@pytest.mark.parametrize(
    ("y", "settings", "complaint"),
    [
        (SIGNAL + NOISE, {"noise_scale": 0.4}, "90% intervals hold only .*noise_scale=None"),
        (SIGNAL + NOISE * np.exp(X[:, 2]), {"prior": "ard"}, "intervals hold"),
        (stats.gamma.ppf(special.ndtr(NOISE), 0.3), {"likelihood": "lognormal"}, "total is"),
        (NOISE**2, {"prior": "ard"}, "lies below .*, but no y does"),
        (np.exp(X[:, 0]) + 0.1 * NOISE, {"hidden_layer_sizes": ()}, "left-out rows"),
    ],
)
def test_a_wrong_model_is_named(y, settings, complaint):
    with pytest.warns(MisfitWarning, match=complaint):
        model = regressor(**BUDGET | settings).fit(X[:800], y[:800])
    assert model.summary().verdict.startswith("Do not rely")
    assert pickle.loads(pickle.dumps(model.compact())).summary().verdict == model.summary().verdict


@pytest.mark.parametrize("has_one_y", [False, True])
def test_a_common_row_does_not_hide_a_wrong_model(has_one_y):
    is_common = np.arange(800) % 4 == 0
    rows = X[:800] * ~is_common[:, None]
    y = (SIGNAL + NOISE)[:800] * ~is_common + NOISE[:800] * is_common * (not has_one_y)
    with pytest.warns(MisfitWarning, match="90% intervals hold only"):
        regressor(**BUDGET, noise_scale=0.5).fit(rows, y)


@cache
def of_sites():
    """The sites' effects are normal scores times three, so their spread is known."""
    effects = 3 * stats.norm.ppf((np.arange(30) + 0.5) / 30)
    site = np.arange(360) % 30
    table = pd.DataFrame({"site": site.astype(str), "x": X[:360, 0]}).astype({"site": "category"})
    return regressor(**BUDGET).fit(table, effects[site] + X[:360, 0] + 0.5 * NOISE[:360]), effects


def test_a_new_category_has_the_spread_of_the_known_ones():
    model, effects = of_sites()
    new = pd.DataFrame({"site": [f"new {index}" for index in range(200)], "x": 0.0})
    low, high = model.predict_interval(new).mean(axis=0)
    assert 0.87 < np.diff(stats.norm.cdf([low, high], 0, np.hypot(effects.std(), 0.5)))[0] < 0.95
    draws = model.predict_draws(new.iloc[[0, 0, 1]])
    np.testing.assert_array_equal(draws[:, 0], draws[:, 1])
    assert abs(np.corrcoef(draws[:, 0], draws[:, 2])[0, 1]) < allowance(300**-0.5)


def test_a_classifier_is_less_sure_of_a_new_category():
    site = np.arange(400) % 20
    table = pd.DataFrame({"site": [f"s{each}" for each in site], "x": X[:400, 0]})
    model = classifier(**BUDGET).fit(table, 3 * (site % 2 - 0.5) + NOISE[:400] > 0)
    parts = model.predict_uncertainty(pd.DataFrame({"site": ["s1", "other"], "x": 0.0}))
    assert parts["epistemic"][1] > max(0.2, 3 * parts["epistemic"][0])


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_new_gap_costs_what_the_column_was_worth(correlation):
    rows = X.copy()
    rows[:, 2] = correlation * X[:, 0] + np.sqrt(1 - correlation**2) * X[:, 2]
    model = regressor(**BUDGET).fit(rows[:500], (SIGNAL + 0.5 * NOISE)[:500])
    rows[:, 0] = np.nan
    mean, deviation = model.predict(rows[500:], return_std=True)
    assert deviation.mean() == pytest.approx(np.sqrt(4 * (1 - correlation**2) + 0.25), rel=0.15)
    assert np.std(mean - X[500:, 1] - 2 * correlation * rows[500:, 2]) < 0.35
    # Each row has a gap of its own, so the errors of a total partly cancel.
    totals = model.sample_y(rows[500:900], 200, 0).sum(axis=0)
    assert totals.std() < 3 * 20 * deviation.mean()


def test_what_is_unseen_is_predicted_alike_in_any_batch(tmp_path):
    model = of_sites()[0]
    rows = pd.DataFrame({"site": ["a", "3", None, "b", "a"], "x": [0, np.nan, 1, np.nan, 2]})
    together = model.predict_draws(rows)
    apart = np.hstack([model.predict_draws(rows[index : index + 1]) for index in range(5)])
    np.testing.assert_array_equal(together, apart)
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(
        load(tmp_path / "model").predict_draws(rows[::-1]), together[:, ::-1]
    )


def measured_five_times():
    unit = np.arange(100).repeat(5)
    return X[unit], (SIGNAL + NOISE)[unit] + 0.5 * NOISE[900:]


def test_repeated_measurements_share_an_intercept():
    model = regressor(**BUDGET).fit(*measured_five_times())
    assert model.noise_correlation_ == pytest.approx(1 / 1.25, abs=0.12)
    assert 0.83 < held(model, X[100:900], (SIGNAL + np.hypot(1, 0.5) * NOISE)[100:900]) < 0.96


def test_a_named_prior_is_told_of_repeated_measurements():
    with pytest.warns(MisfitWarning, match="seem to share their noise"):
        model = regressor(prior="ard", **BUDGET | {"hidden_layer_sizes": (30,)}).fit(
            *measured_five_times()
        )
    assert model.noise_correlation_ == 0


def test_naming_the_learned_likelihood_changes_nothing():
    assert_same_draws(
        *(regressor(likelihood=name).fit(*measured_five_times()) for name in ("auto", "learned"))
    )


@pytest.mark.parametrize(
    "encode", [np.asarray, lambda v: pd.get_dummies(pd.DataFrame(v).astype(str))]
)
def test_repeats_among_discrete_columns_are_natural(encode):
    levels = np.round(X).clip(-2, 2)
    with warnings.catch_warnings(action="error", category=MisfitWarning):
        model = regressor().fit(encode(levels), levels[:, 0] * levels[:, 1] + NOISE)
    assert model.noise_correlation_ == 0


def test_counts_that_go_together_repeat_by_chance():
    rng = np.random.default_rng(1)
    visits = rng.geometric(0.4, 700)
    months = visits * rng.geometric(0.4, 700)
    table = np.column_stack(
        [visits, 250 * visits, months, months + (visits > 1) * rng.poisson(9, 700)]
    )
    assert len(np.unique(table, axis=0)) < 450
    assert not classifier().fit(table, NOISE[:700] > 0.7)._fitted.problems()


def test_a_whole_weight_is_that_many_repeats():
    data = set_up(regressor(), X[:30], SIGNAL[:30])[1]
    weighted = Repeats.of(data.reweighted(3))
    repeated = Repeats.of(data.take(np.tile(np.arange(30), 3)))
    np.testing.assert_array_equal(weighted.sizes, repeated.sizes[:30])
    assert weighted.beyond_chance().all() and repeated.beyond_chance().all()
