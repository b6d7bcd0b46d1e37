import joblib
import numpy as np
import pytest
import sklearn
from scipy import stats
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesnet import CriterionSearch, compare, diagnostics
from bayesnet.model_selection import log_density, neg_crps, neg_log_loss
from bayesnet.priors import Normal

from .support import classifier, ensemble, regressor, repeated_rows, tiny_budget

pytestmark = tiny_budget


@pytest.mark.parametrize("criterion", ["loo", "waic"])
def test_compare(criterion, data):
    long = {"hidden_layer_sizes": (), "n_warmup": 100, "n_draws": 500}
    tight, good = (classifier(prior=Normal(scale), **long).fit(*data) for scale in (0.001, 0.5))
    short = make_pipeline(StandardScaler(), classifier(prior=Normal(0.3), n_draws=10)).fit(*data)
    table = compare({"tight": tight, "short": short, "good": good}, criterion)
    assert list(table.index) == ["good", "short", "tight"] and list(table["rank"]) == [1, 2, 3]
    assert list(table["reliable"]) == [True, False, True]
    assert table.loc["good", criterion] == getattr(good, f"{criterion}_")
    # The tight model says one half for every row, so all the variation is the other model's.
    assert table.loc["tight", criterion] == pytest.approx(240 * np.log(2), rel=0.01)
    assert table.loc["tight", "difference_se"] == pytest.approx(table.loc["good", "se"], rel=0.01)
    assert table.loc["good", "difference"] == table.loc["good", "difference_se"] == 0


@repeated_rows
def test_compare_refuses_different_data(data):
    X, y = data
    model = classifier().fit(X, y)
    for other in ((X[1:], y[1:]), (X[::-1], y[::-1]), (X, y, np.full(len(y), 2)), (X[:, :2], y)):
        with pytest.raises(ValueError, match="'a' and 'b' were fitted on different data"):
            compare({"a": model, "b": classifier().fit(*other)})
    assert len(compare({"a": model, "b": classifier().fit(X[:, :2], y)}, same_columns=False)) == 2
    with pytest.raises(ValueError, match="different data"):
        compare({"a": regressor().fit(X, X[:, 0]), "b": regressor().fit(X, X[:, 1])})
    with pytest.raises(ValueError, match=r"probabilities .* densities"):
        compare({"a": regressor(likelihood="gaussian").fit(X, y), "b": model})
    with pytest.raises(ValueError, match="no posterior"):
        compare({"a": ensemble().fit(X, y)})
    with pytest.raises(NotFittedError):
        compare({"a": classifier()})


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_search_keeps_the_best_fit(n_jobs, data):
    name = "bayesianmlpclassifier__prior__scale"
    pipeline = make_pipeline(StandardScaler(), classifier(prior="normal"))
    with pytest.warns(FitFailedWarning, match=r"1 of 3 fits failed.*scale"):
        search = CriterionSearch(pipeline, {name: [0.01, 1.0, -1.0]}, n_jobs=n_jobs).fit(*data)
    assert search.best_params_ == {name: 1.0} and search.best_index_ == 1
    assert search.cv_results_["rank_test_score"].tolist() == [2, 1, 3]
    direct = pipeline.set_params(**search.best_params_).fit(*data)
    assert search.best_score_ == pytest.approx(-direct[-1].loo_ / 240)
    np.testing.assert_array_equal(search.predict_proba(data[0]), direct.predict_proba(data[0]))


def test_search_fits_each_candidate_once(data):
    ends = []
    model = regressor(callbacks=lambda progress: ends.append(progress.iteration == 45))
    search = CriterionSearch(
        model, {"likelihood": ["gaussian", "student_t"]}, criterion="waic"
    ).fit(*data)
    assert sum(ends) == 2 and not hasattr(search, "predict_proba")
    assert len(search.predict(data[0], return_std=True)) == 2
    with pytest.raises(ValueError, match="class_weight"):
        CriterionSearch(classifier(), {"class_weight": [None, "balanced"]}).fit(*data)


def test_scorer_agrees_with_scikit_learn(data):
    model = classifier().fit(*data)
    assert neg_log_loss(model, *data) == pytest.approx(
        -log_loss(data[1], model.predict_proba(data[0]))
    )


def test_crps_matches_its_closed_form(data):
    X, y = data[0], np.linspace(-3, 3, 120)
    model = make_pipeline(StandardScaler(), regressor(prior=Normal(1e-6), noise_scale=2)).fit(X, y)
    z = y / 2
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert neg_crps(model, X, y) == pytest.approx(-exact.mean(), rel=2e-3)
    assert log_density(model, X, y) == pytest.approx(stats.norm.logpdf(y, 0, 2).mean())
    with pytest.raises(ValueError, match="predicts no distribution"):
        neg_crps(classifier().fit(*data), *data)


@pytest.mark.parametrize("scorer", [log_density, neg_crps])
def test_a_grid_search_chooses_by_the_whole_distribution(scorer, data):
    y = data[0][:, 0] + np.random.default_rng(0).normal(size=120)
    grid = {"noise_scale": [0.1, 1, 10]}
    search = GridSearchCV(regressor(hidden_layer_sizes=()), grid, scoring=scorer, cv=2)
    assert search.fit(data[0], y).best_params_ == {"noise_scale": 1}


def test_scales_are_not_mixed(data):
    X, y = data[0], np.exp(data[0][:, 0]) * (np.arange(120) % 3 == 0)
    with pytest.raises(ValueError, match="not on one scale"):
        CriterionSearch(regressor(), {"likelihood": ["poisson", "gaussian"]}).fit(*data)
    # Left to itself, only the default prior would take a hurdle.
    assert (
        CriterionSearch(regressor(), {"prior": ["tabular", "ard"]})
        .fit(X, y)
        .best_estimator_.likelihood_
        == "gaussian"
    )
    with pytest.warns(UserWarning, match="not on one scale"):
        table = compare({prior: regressor(prior=prior).fit(X, y) for prior in ("tabular", "ard")})
    assert not table["reliable"].any()


@repeated_rows
def test_search_routes_metadata_and_runs_on_any_back_end(data, monkeypatch):
    weights, grid = np.arange(120) % 3, {"prior": ["normal"]}
    expected = classifier(prior="normal").fit(*data, weights)
    with sklearn.config_context(enable_metadata_routing=True):
        model = classifier().set_fit_request(sample_weight="w")
        assert (
            CriterionSearch(model, grid).fit(*data, w=weights).best_estimator_.loo_ == expected.loo_
        )
    with joblib.parallel_config(backend="multiprocessing"):
        search = CriterionSearch(classifier(), grid).fit(*data, sample_weight=weights)
    assert compare({"a": FrozenEstimator(expected), "b": search})["difference"].max() == 0


def test_each_row_has_its_own_relative_efficiency(data):
    X, y = data
    model = classifier(n_draws=200, dtype="float64", calibrate=False).fit(X, y)
    chances = model.predict_proba_draws(X)[:, np.arange(120), y].reshape(2, 200, 120)
    efficiency = diagnostics.ess(chances, "mean") / 400
    expected = diagnostics.loo(np.log(chances), relative_efficiency=efficiency)
    np.testing.assert_allclose(model.pareto_k_, expected.pareto_k, atol=1e-5)
    assert f"For {expected.unreliable.sum()} of the rows" in " ".join(model.summary().split())


def test_best_params_say_when_a_likelihood_was_named_for_the_comparison(data):
    X, y = data[0], np.maximum(data[0][:, 0], 0)
    pipeline = make_pipeline(StandardScaler(), regressor())
    grid = {"bayesianmlpregressor__prior": ["tabular", "ard"]}
    search = CriterionSearch(pipeline, grid).fit(X, y)
    assert search.cv_results_["params"][0]["bayesianmlpregressor__likelihood"] == "gaussian"
    again = pipeline.set_params(**search.best_params_).fit(X, y)
    np.testing.assert_array_equal(again.predict(X), search.predict(X))
