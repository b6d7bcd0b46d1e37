"""Censored targets, against quadrature, closed forms and scikit-survival."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv import metrics
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import bayesnet
from bayesnet import BayesianMLPRegressor, BayesianMLPSurvival, censored, plots
from bayesnet._model.survival import concordance, kaplan_meier
from bayesnet._tables.intervals import read_times
from bayesnet.exceptions import MisfitWarning
from bayesnet.model_selection import log_density, neg_crps, neg_integrated_brier_score

from ..monte_carlo import allowance, assert_moments, by_quadrature, slope_and_intercept
from ..support import (
    LINEAR,
    SMALL,
    Crash,
    assert_same_draws,
    classifier,
    crash_at,
    regressor,
    tiny_budget,
    wrong_model,
)

pytestmark = tiny_budget

N = 200
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 2))
TIMES, LIMITS = np.exp(3 + X[:, 0] + 0.6 * RNG.normal(size=N)), RNG.exponential(60, N)
Y = Surv.from_arrays(TIMES <= LIMITS, np.minimum(TIMES, LIMITS))
GRID = [5.0, 20.0, 50.0]


def survival(**settings):
    return BayesianMLPSurvival(**SMALL | settings)


@pytest.fixture(scope="module")
def fitted():
    return BayesianMLPSurvival(random_state=0).fit(X, Y)


@wrong_model
@pytest.mark.parametrize("likelihood", ["gaussian", "lognormal"])
@pytest.mark.parametrize("sampler", ["nuts", "xhmc"])
def test_a_tiny_model_matches_quadrature(likelihood, sampler):
    x = np.linspace(-1, 1, 7)
    lower = np.array([-0.5, -np.inf, 0.2, 0.1, 0.9, 1.0, 1.4])
    upper = np.array([-0.5, 0.3, np.inf, 0.8, 0.9, np.inf, 1.4])
    entry = np.array([-np.inf, -np.inf, -0.4, 0.0, 0.5, -np.inf, 1.2])

    def log_likelihood(slope, intercept):
        law = stats.norm(slope * x + intercept, 0.7)
        chances = np.where(lower == upper, law.pdf(lower), law.cdf(upper) - law.cdf(lower))
        return (np.log(chances + 1e-300) - law.logsf(entry)).sum(axis=1)

    ends = np.exp([lower, upper, entry]) if likelihood == "lognormal" else (lower, upper, entry)
    settings = LINEAR | {"n_draws": 1000, "sampler": sampler}
    model = regressor(likelihood=likelihood, noise_scale=0.7, n_warmup=100, **settings)
    model.fit(x[:, None], censored(*ends))
    assert_moments(slope_and_intercept(model), *by_quadrature(log_likelihood))


@pytest.mark.parametrize("likelihood", ["learned", "gaussian"])
def test_values_under_a_limit_are_predicted_below_it(likelihood):
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, 600)
    y = rng.normal(x, 0.5)
    y = censored(np.where(y < 0.2, -np.inf, y), np.maximum(y, 0.2))
    model = BayesianMLPRegressor(likelihood=likelihood, random_state=0).fit(x[:, None], y)
    below, above = model.predict_quantiles([[-0.5], [1.0]], 0.5)[:, 0]
    assert below < 0 and abs(above - 1) < allowance(0.05)


def top_coded(y):
    limit = np.quantile(y, 0.7)
    return censored(np.minimum(y, limit), np.where(y > limit, np.inf, y))


def test_the_mean_of_a_top_coded_y_is_near_the_true_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    y = rng.normal(X @ [0.8, 0.7])
    draws = BayesianMLPRegressor(random_state=0).fit(X, top_coded(y)).predict_draws(X).mean(axis=1)
    assert draws.std() < 0.15 * y.std()  # A tail that is free to bend gives several times this.
    assert abs(draws.mean() - y.mean()) < allowance(draws.std())


def test_a_mean_that_a_hidden_tail_decides_draws_a_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    y = top_coded(rng.lognormal(X[:, 0] / 2))
    with pytest.warns(MisfitWarning, match="beyond their limits"):
        BayesianMLPRegressor(random_state=0).fit(X, y)


@pytest.mark.parametrize("side", [1, -1], ids=["right", "left"])
def test_outliers_keep_their_shocks_unless_censoring_hides_a_tail(side):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 1))
    y = 2 * X[:, 0] + rng.normal(size=600) * np.where(rng.random(600) < 0.15, 2, 0.3)

    def shock_chance(limits):
        ends = side * np.where(y > limits, [limits, np.full(600, np.inf)], y)
        model = regressor(likelihood="learned", n_warmup=100, n_draws=100)
        return model.fit(X, censored(*np.sort(ends, axis=0))).draws_["shock_chance"].mean()

    # A third of the rows have a limit, so the others show the whole tail.
    assert 0.05 < shock_chance(np.where(np.arange(600) % 3, np.inf, rng.permutation(y))) < 0.3
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        assert shock_chance(np.full(600, np.quantile(y, 0.9))) < 1e-9


def test_mixing_is_judged_by_a_predicted_chance_which_includes_the_shocks():
    y = censored(TIMES, np.where(np.arange(N) == TIMES.argmin(), np.inf, TIMES))
    fit = (model := survival(calibrate=False).fit(X, y))._fitted
    assert model.draws_["shock_chance"].min() > 1e-9
    typical = fit.setup.model.likelihood.censoring.typical_time
    scores = fit.setup.model.monitored(fit.kept, fit.run.draws)
    rows = fit.kept.sample(scores.shape[-1])
    chances = model.predict_survival_draws(X[rows], [typical])[..., 0]
    np.testing.assert_allclose(stats.norm.cdf(scores).reshape(chances.shape), chances, atol=1e-4)


def test_late_entries_do_not_bias_the_curve():
    rng = np.random.default_rng(2)
    times, entry = rng.exponential(size=1500), rng.uniform(0, 1.5, 1500)
    y = censored(times[times > entry], times[times > entry], entry[times > entry])
    model = BayesianMLPSurvival(random_state=0).fit(rng.normal(size=(len(y), 1)), y)
    # Were the entries ignored, this would be 0.61.
    found = model.predict_survival_function([[0.0]], times=[1.0])[0, 0]
    assert abs(found - np.exp(-1)) < allowance(0.035)


def test_equal_ends_are_an_ordinary_y():
    assert_same_draws(regressor().fit(X, TIMES), regressor().fit(X, censored(TIMES, TIMES)))


def test_both_forms_of_y_give_one_fit():
    y = censored(Y["time"], np.where(Y["event"], Y["time"], np.inf))
    assert_same_draws(survival().fit(X, y), survival().fit(X, Y))


def test_the_curves_are_near_the_true_ones(fitted):
    truth = stats.norm.sf(np.log(GRID), 3 + X[:, :1], 0.6)
    assert np.abs(fitted.predict_survival_function(X, times=GRID) - truth).mean() < 0.05
    assert np.corrcoef(fitted.predict(X), X[:, 0])[0, 1] < -0.9


def test_the_methods_agree(fitted):
    curves, draws = (
        fitted.predict_survival_function(X[:5], times=GRID),
        fitted.predict_survival_draws(X[:5], GRID),
    )
    functions = fitted.predict_survival_function(X[:5])
    np.testing.assert_allclose([each(GRID) for each in functions], curves)
    np.testing.assert_allclose(
        [each.y for each in functions], fitted.predict_survival_function(X[:5], True)
    )
    np.testing.assert_allclose(draws.mean(axis=0), curves)
    np.testing.assert_allclose(
        fitted.predict_survival_interval(X[:5], GRID, 0.8),
        np.moveaxis(np.quantile(draws, [0.1, 0.9], axis=0), 0, -1),
    )
    np.testing.assert_allclose(fitted.predict_draws(X[:5]).mean(axis=0), fitted.predict(X[:5]))
    quartiles = fitted.predict_quantiles(X[:5], 0.25)[:, 0]
    np.testing.assert_allclose(
        [f(t) for f, t in zip(functions, quartiles, strict=True)], 0.75, 1e-3
    )
    assert functions[0](0) == 1 and (np.diff(draws) <= 1e-12).all()


def test_a_time_beyond_all_the_rows_draws_a_warning(fitted):
    assert fitted.last_event_time_ == Y["time"][Y["event"]].max()
    with pytest.warns(UserWarning, match="last event"):
        fitted.predict_survival_function(X[:1], times=[2 * Y["time"].max()])


def test_the_figures_are_those_of_scikit_survival(fitted):
    y, risks = Surv.from_arrays(Y["event"], np.ceil(Y["time"] / 5)), X[:, 0].round(1)
    response, entry = read_times(y, np.ones(N)), (y["time"] * RNG.random(N)).round(1) * 0.9 + 0.01
    expected = metrics.concordance_index_censored(y["event"], y["time"], risks)[0]
    assert concordance(response, risks) == pytest.approx(expected)
    late = read_times(censored(response.lower, response.upper, entry), np.ones(N))
    for own, given in ((response, None), (late, entry)):
        steps, shares = kaplan_meier_estimator(y["event"], y["time"], given)
        times, found = kaplan_meier(own)
        np.testing.assert_allclose(found, shares[np.searchsorted(steps, times)], atol=1e-12)
    y = Surv.from_arrays(Y["event"], Y["time"] * (np.arange(N) > 0))
    times = np.quantile(y["time"], 0.8) * (np.arange(50) + 0.5) / 50
    scores = metrics.brier_score(y, y, fitted.predict_survival_function(X, times=times), times)[1]
    assert -neg_integrated_brier_score(fitted, X, y) == pytest.approx(scores.mean())


def test_weights_count_in_the_concordance_as_copies():
    weights = 1 + np.arange(N) % 3
    copies = read_times(Y.repeat(weights), np.ones(weights.sum()))
    found = concordance(read_times(Y, weights * 1.0), X[:, 0])
    assert found == pytest.approx(concordance(copies, X[:, 0].repeat(weights)))


def test_searches_and_scorers():
    pipeline = make_pipeline(StandardScaler(), survival())
    assert cross_val_score(pipeline, X, Y, cv=2, error_score="raise").mean() > 0.7
    assert cross_val_score(regressor(), X, Y, cv=2, error_score="raise").mean() > 0.7
    grid = {"bayesianmlpsurvival__likelihood": ["auto", "lognormal"]}
    for scoring in (neg_integrated_brier_score, log_density):
        assert GridSearchCV(pipeline, grid, scoring=scoring, cv=2).fit(X, Y).best_score_ < 0
    assert (
        -0.2 < metrics.as_integrated_brier_score_scorer(survival(), GRID).fit(X, Y).score(X, Y) < 0
    )
    search = bayesnet.CriterionSearch(survival(), {"prior": ["tabular", "ard"]}).fit(X, Y)
    assert search.predict_survival_function(X, times=GRID).shape == (N, 3)


@wrong_model
@pytest.mark.parametrize("sampler", ["xhmc", "mclmc", "sghmc", "adam_langevin"])
def test_other_samplers(sampler):
    assert survival(sampler=sampler, n_warmup=75).fit(X, Y).score(X, Y) > 0.7


def test_a_wrong_shape_is_named():
    rng = np.random.default_rng(0)
    times, limits = rng.lognormal(0, 1.5, 1000), rng.exponential(10, 1000)
    y = Surv.from_arrays(times <= limits, np.minimum(times, limits))
    with pytest.warns(bayesnet.MisfitWarning, match="left-out rows"):
        survival(likelihood="gaussian", n_warmup=75, n_draws=60).fit(rng.normal(size=(1000, 1)), y)


def test_storing(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    for copy in (bayesnet.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(copy.predict(X), fitted.predict(X))
        assert copy.summary() == fitted.summary() and "censored" in copy.summary()
    np.testing.assert_allclose(fitted.compact().predict(X), fitted.predict(X), atol=0.05)


def test_a_checkpoint_resumes(tmp_path, eager_checkpoints):
    y = censored(Y["time"], np.where(Y["event"], Y["time"], np.inf), Y["time"] / 10)
    with pytest.raises(Crash):
        survival(checkpoint=tmp_path, callbacks=crash_at(30)).fit(X, y)
    assert_same_draws(survival(checkpoint=tmp_path).fit(X, y), survival().fit(X, y))
    y["upper"][Y["event"].argmax()] = np.inf
    with pytest.raises(ValueError, match="other data"):
        survival(checkpoint=tmp_path).fit(X, y)


def test_displays(fitted):
    shown = plots.SurvivalDisplay.from_estimator(fitted, X, Y, groups=X[:, 0] > 0)
    for label, (times, shares) in shown.observed.items():
        observed = np.interp(shown.times[1:10], times, shares)
        assert np.abs(shown.curves[label][1:10, 1] - observed).max() < 0.15
    ((stated, observed),) = plots.CalibrationDisplay.from_estimator(fitted, X, Y).curves.values()
    assert np.abs(stated - observed).max() < allowance(0.5 / N**0.5)
    assert np.diff(plots.EffectDisplay.from_estimator(fitted, X, 0).curves["risk"][:, 1]).max() < 0
    assert (
        plots.UncertaintyDisplay.from_estimator(fitted, X, Y, resolution=5).uncertainty.min() >= 0
    )
    for refuses in (plots.IntervalDisplay.from_estimator, neg_crps):
        with pytest.raises(ValueError, match="needs exact values"):
            refuses(fitted, X, Y)
    plots._base.pyplot.close("all")


AWKWARD = {
    "whole months": Surv.from_arrays(Y["event"], np.ceil(Y["time"] / 30)),
    "events at zero": Surv.from_arrays(Y["event"], np.floor(Y["time"] / 10)),
    "one event": Surv.from_arrays(np.arange(N) == 0, Y["time"]),
    "no censoring": Surv.from_arrays(np.ones(N, bool), TIMES),
    "one end of study": Surv.from_arrays(TIMES < 5, np.minimum(TIMES, 5)),
    "tiny units": Surv.from_arrays(Y["event"], Y["time"] * 1e-9),
    "one visit each": censored(
        *np.where(TIMES <= LIMITS, [0 * LIMITS, LIMITS], [LIMITS, np.inf + LIMITS])
    ),
    "two visits": censored(
        *np.array([[0, 10], [10, 30], [30, np.inf]])[np.digitize(TIMES, [10, 30])].T
    ),
}


@wrong_model
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_times_give_their_own_share_at_a_typical_time(name):
    model = survival(n_warmup=60, n_draws=40).fit(X, AWKWARD[name])
    response, time = read_times(AWKWARD[name], np.ones(N)), np.median(model.unique_times_)
    found = model.predict_survival_function(X, times=[time]).mean()
    assert np.mean(response.lower > time) - 0.1 < found < np.mean(response.upper > time) + 0.1
    assert np.isfinite(model.predict_quantiles(X, [0.1, 0.9])).all() and np.isfinite(model.loo_)


@pytest.mark.parametrize(
    ("make", "y", "cause"),
    [
        (survival, TIMES, "structured array"),
        (survival, pd.DataFrame(Y), "structured array"),
        (survival, np.rec.fromarrays([Y["time"], Y["event"]]), "swapped"),
        (survival, np.rec.fromarrays([Y["event"], -Y["time"]]), "negative"),
        (survival, censored(-TIMES, TIMES), "negative"),
        (survival, Surv.from_arrays(np.zeros(N, bool), TIMES), "no event"),
        (survival, Y[:-1], "inconsistent"),
        (regressor, censored(-np.inf, TIMES), "below its limit"),
        (classifier, Y, "BayesianMLPSurvival"),
        (lambda: regressor(likelihood="poisson"), Y, "only exact values"),
    ],
)
def test_bad_targets_are_refused(make, y, cause):
    with pytest.raises(ValueError, match=cause):
        make().fit(X, y)


@pytest.mark.parametrize(
    ("ends", "cause"),
    [
        (([1, 3], [2, 2]), "reversed.* row 1"),
        (([1, np.nan], [2, 2]), "lower is missing"),
        (([1, 2], [2]), "lengths"),
        (([np.inf], [np.inf]), "same infinity"),
        (([1], [1], [1]), "entry"),
        (([1], [np.inf], [2]), "entry"),
        ((np.array([1], "m8[D]"), np.inf), "durations"),
    ],
)
def test_bad_ends_are_refused(ends, cause):
    with pytest.raises(ValueError, match=cause):
        censored(*ends)
