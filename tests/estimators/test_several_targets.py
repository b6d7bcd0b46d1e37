"""Several quantities or labels in one fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import bayesnet
from bayesnet import BayesianMLPRegressor, censored, plots
from bayesnet._model.criticism.correlation import noise_correlations
from bayesnet._model.likelihoods import FOR_QUANTITIES
from bayesnet.model_selection import log_density, neg_crps, neg_log_loss

from ..monte_carlo import allowance, assert_by_chance, assert_mean
from ..support import (
    LINEAR,
    Crash,
    assert_same_draws,
    classifier,
    crash_at,
    ensemble,
    regressor,
    tiny_budget,
    wrong_model,
)

pytestmark = tiny_budget

N = 300
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 2))
MEANS = X @ [[1, 0, 0.7], [0, 1, 0.7]]
FULL = pd.DataFrame(RNG.normal(MEANS, 0.3) + RNG.normal(0, 0.6, (N, 1)), columns=list("abc"))
Y = FULL.mask(RNG.random(FULL.shape) < 0.15)
LABELS = (MEANS + RNG.normal(0, 0.4, MEANS.shape) > 0) * 1


@pytest.fixture(scope="module")
def fitted():
    return BayesianMLPRegressor(n_draws=200, random_state=0).fit(X, Y)


def test_results_gain_an_axis_behind_the_rows(fitted):
    rows = X[:5]
    mean, deviation = fitted.predict(rows, return_std=True)
    assert mean.shape == deviation.shape == fitted.predict_log_density(rows, Y[:5]).shape == (5, 3)
    assert fitted.predict_interval(rows).shape == fitted.sample_y(rows, 2).shape == (5, 3, 2)
    np.testing.assert_allclose(fitted.predict_draws(rows).mean(axis=0), mean)
    np.testing.assert_allclose(fitted.predict_uncertainty(rows)["total"][list("abc")], deviation**2)
    np.testing.assert_array_equal(np.isnan(fitted.predict_log_density(X, Y)), Y.isna())
    assert len(fitted.calibration_) == len(fitted.target_mean_) == 3
    assert len(fitted.ess_) == sum(each[0, 0].size for each in fitted.draws_.values())


def test_noise_in_common_is_found_and_not_learned_by_heart(fitted):
    found = fitted.target_correlation_[np.triu_indices(3, 1)]
    assert np.abs(found - 0.8).max() < allowance((1 - 0.8**2) / (0.7 * N) ** 0.5)
    # Taken for independent, the targets leave an error of 0.3 here.
    assert np.sqrt(np.mean((fitted.predict(X) - MEANS) ** 2)) < 0.17


def test_an_interval_for_the_sum_holds(fitted):
    rng = np.random.default_rng(1)
    sums = rng.normal(MEANS.sum(axis=1), np.hypot(0.3 * 3**0.5, 0.6 * 3), (20, N))
    low, high = np.quantile(fitted.sample_y(X, 500, 0).sum(axis=1), [0.05, 0.95], axis=1)
    assert abs(np.mean((low < sums) & (sums < high)) - 0.9) < allowance(0.015)


@wrong_model
def test_two_targets_with_gaps_match_quadrature():
    y = np.array([[0.9, 1.1], [-0.4, 0.1], [1.5, 1.2], [2.0, np.nan], [np.nan, -0.6], [0.2, 0.5]])
    grid = np.linspace(-3, 3, 81)
    first, second, parameter = np.meshgrid(grid, grid, grid)
    correlation, logs = 0.98 * parameter / np.hypot(1, parameter), -((parameter / 0.7) ** 2) / 2
    logs = logs - first**2 / 2 - second**2 / 2
    for one, other in ((row[0] - first, row[1] - second) for row in y):
        if np.isnan(one + other).any():
            logs -= np.nan_to_num(one) ** 2 / 2 + np.nan_to_num(other) ** 2 / 2
        else:
            logs += (
                stats.norm.logpdf(other, correlation * one, np.sqrt(1 - correlation**2))
                - one**2 / 2
            )
    mass = special.softmax(logs)
    settings = LINEAR | {"n_warmup": 100, "n_draws": 1000}
    draws = regressor(noise_scale=1, **settings).fit(np.zeros((6, 1)), y).draws_
    found, truth = (
        np.dstack([draws["bias_0"], draws["copula"]]),
        np.array([first, second, parameter]),
    )
    assert_mean(found, (mass * truth).sum(axis=(1, 2, 3)), 0.03)
    assert_mean(found**2, (mass * truth**2).sum(axis=(1, 2, 3)), 0.06)


@wrong_model
@pytest.mark.parametrize("likelihood", FOR_QUANTITIES)
def test_joint_samples_keep_each_targets_own_distribution(likelihood):
    y = np.exp(FULL.to_numpy() / 2 + 1)
    y = y if likelihood in ("lognormal", "student_t") else np.floor(y)
    model = regressor(likelihood=likelihood).fit(X, y)
    samples, medians = model.sample_y(X[:1], 4000, 0)[0], model.predict_quantiles(X[:1], 0.5)[0]
    below, up_to = (samples < medians).sum(axis=1), (samples <= medians).sum(axis=1)
    tails = np.minimum(stats.binom.sf(below - 1, 4000, 0.5), stats.binom.cdf(up_to, 4000, 0.5))
    assert_by_chance(np.minimum(2 * tails, 1))
    assert stats.spearmanr(*samples[:2])[0] > 0.1


def test_censored_targets_may_stand_beside_exact_ones():
    y = np.column_stack(
        [censored(FULL.a.clip(None, 1), FULL.a.mask(FULL.a > 1, np.inf)), censored(FULL.b, FULL.b)]
    )
    model = regressor(n_warmup=75).fit(X, y)
    assert model.sample_y(X, 2).shape == (N, 2, 2) and model.score(X, y) > 0.7


@wrong_model
@pytest.mark.parametrize("sampler", ["xhmc", "mclmc", "sghmc", "adam_langevin"])
def test_other_samplers(sampler):
    assert regressor(sampler=sampler, n_warmup=75).fit(X, Y).score(X, Y) > 0.5
    assert classifier(sampler=sampler, n_warmup=75).fit(X, LABELS).score(X, LABELS) > 0.55


@pytest.mark.parametrize("make", [classifier, ensemble])
def test_labels(make):
    model = make().fit(X, LABELS)
    chances = model.predict_proba(X)
    assert model.classes_.tolist() == [0, 1, 2] and np.mean((chances > 0.5) == LABELS) > 0.8
    np.testing.assert_array_equal(model.predict(X), chances > 0.5)
    np.testing.assert_allclose(model.predict_proba_draws(X).mean(axis=0), chances, atol=1e-9)
    np.testing.assert_allclose(np.exp(model.predict_log_proba(X)), chances, atol=1e-9)
    assert model.predict_proba_interval(X).shape == (N, 3, 2)
    assert model.predict_uncertainty(X)["epistemic"].shape == (N, 3)
    assert neg_log_loss(model, X, LABELS) == pytest.approx(
        stats.bernoulli.logpmf(LABELS, chances).mean()
    )
    np.testing.assert_array_equal(make().fit(X, sparse.csr_array(LABELS)).predict_proba(X), chances)


def test_a_label_may_be_absent_unmeasured_or_weighted():
    labels = np.column_stack([np.where(Y.a.isna(), np.nan, LABELS[:, 0]), np.zeros(N)])
    plain = classifier(calibrate=False).fit(X, labels).predict_proba(X)
    weighted = classifier(calibrate=False, class_weight=[{0: 1, 1: 3}, None]).fit(X, labels)
    shifts = special.logit(weighted.predict_proba_draws(X[:3])) - special.logit(
        classifier(calibrate=False).fit(X, labels).predict_proba_draws(X[:3])
    )
    assert plain[:, 1].mean() < 0.03
    np.testing.assert_allclose(shifts - [np.log(3), 0], 0, atol=1e-4)


def test_storing(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    for copy in (bayesnet.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(copy.sample_y(X, 3, 0), fitted.sample_y(X, 3, 0))
        assert copy.summary() == fitted.summary() and "b: share in 90%" in copy.summary()
    np.testing.assert_allclose(fitted.compact().predict(X), fitted.predict(X), atol=0.15)
    ensemble().fit(X, LABELS).save(tmp_path / "labels")
    assert bayesnet.load(tmp_path / "labels").predict(X).shape == (N, 3)


def test_a_checkpoint_and_a_warm_start_go_on(tmp_path, eager_checkpoints):
    with pytest.raises(Crash):
        regressor(checkpoint=tmp_path, callbacks=crash_at(30)).fit(X, Y)
    whole = regressor().fit(X, Y)
    assert_same_draws(regressor(checkpoint=tmp_path).fit(X, Y), whole)
    assert_same_draws(regressor(n_draws=10, warm_start=True).fit(X, Y).fit(X, Y), whole)


@pytest.mark.filterwarnings("ignore::UserWarning:arviz")
def test_arviz_reproduces_waic(fitted):
    logs = fitted.to_arviz().log_likelihood["y"].to_numpy()
    assert bayesnet.diagnostics.waic(logs).deviance == pytest.approx(fitted.waic_)


def test_scorers_and_displays(fitted):
    assert log_density(fitted, X, Y) == pytest.approx(np.nanmean(fitted.predict_log_density(X, Y)))
    assert neg_crps(fitted, X, Y) == pytest.approx(-0.67 / np.pi**0.5, rel=0.15)
    shown = plots.IntervalDisplay.from_estimator(fitted, X, Y, target="b")
    np.testing.assert_array_equal(shown.observed, Y.b.dropna())
    assert list(plots.EffectDisplay.from_estimator(fitted, X, 0, target=2).curves) == ["mean of c"]
    ((stated, observed),) = plots.CalibrationDisplay.from_estimator(fitted, X, Y).curves.values()
    assert np.abs(stated - observed).max() < allowance(0.5 / N**0.5)
    assert plots.UncertaintyDisplay.from_estimator(
        fitted, X, Y, resolution=5
    ).uncertainty.shape == (5, 5)
    labels = classifier().fit(X, LABELS[:, :2])
    assert len(plots.EffectDisplay.from_estimator(labels, X, 0).curves) == 2
    assert plots.CalibrationDisplay.from_estimator(labels, X, LABELS[:, :2]).curves
    plots._base.pyplot.close("all")


@pytest.mark.parametrize(
    ("make", "y", "cause"),
    [
        (regressor, Y.assign(b=np.nan), "'b'.*never measured"),
        (regressor, Y.assign(c=np.inf), "'c'.*infinite"),
        (regressor, Y[:-1], "inconsistent"),
        (lambda: regressor(likelihood="lognormal"), Y, "'a'.*negative"),
        (classifier, LABELS * [1, 2, 1], "'1'.*0 or 1"),
        (classifier, np.where(LABELS, "yes", "no"), "0 or 1"),
        (lambda: classifier(class_weight=[None]), LABELS, "3 labels"),
    ],
)
def test_bad_targets_are_refused(make, y, cause):
    with pytest.raises(ValueError, match=cause):
        make().fit(X, y)


def test_scoring_refuses_targets_in_another_order(fitted):
    with pytest.raises(ValueError, match="order"):
        fitted.score(X, Y[list("bac")])


@pytest.mark.parametrize(
    "tie", [np.round, lambda values: np.maximum(values, 0.3), lambda values: values]
)
def test_ties_do_not_weaken_the_correlation(tie):
    rng = np.random.default_rng(0)
    truth = np.array([[1, 0.8, -0.5], [0.8, 1, -0.4], [-0.5, -0.4, 1]])
    values = tie(rng.multivariate_normal(np.zeros(3), truth, 20_000))
    below, up_to = (stats.rankdata(values, side, axis=0) for side in ("min", "max"))
    readings = (rng.uniform(below - 1, up_to) / len(values) for _ in range(2))
    found = noise_correlations(*readings, np.ones(values.shape))
    assert np.abs(found - truth).max() < allowance(0.015)


def test_counts_whose_common_noise_is_learned_by_heart_draw_a_warning():
    rng = np.random.default_rng(0)
    inputs, common = rng.normal(size=(80, 10)), rng.normal(size=(80, 1))
    counts = rng.poisson(np.exp(3 + common), (80, 3))
    with pytest.warns(bayesnet.MisfitWarning, match="noise in common"):
        BayesianMLPRegressor(likelihood="negative_binomial", n_draws=50, random_state=0).fit(
            inputs, counts
        )


@wrong_model
@pytest.mark.parametrize("sampler", ["nuts", "adam_langevin"])
def test_each_target_has_its_own_scale_for_related_rows(sampler):
    rng = np.random.default_rng(0)
    inputs, shared = (rng.normal(size=(100, size)).repeat(6, axis=0) for size in (3, 1))
    targets = rng.normal(inputs[:, :2] + shared * [1, 0], 0.2)
    model = regressor(sampler=sampler, n_warmup=75).fit(inputs, targets)
    widths = np.ptp(model.predict_interval(rng.normal(size=(50, 3))), axis=2).mean(axis=0)
    assert widths[0] > 2 * widths[1]
