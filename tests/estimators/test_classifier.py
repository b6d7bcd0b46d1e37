import random

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special, stats
from sklearn.datasets import load_iris, make_moons
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.feature_selection import SelectFromModel
from threadpoolctl import threadpool_info

from bayesnet import BayesianMLPClassifier, diagnostics
from bayesnet.priors import ARD, Normal
from bayesnet.samplers import NUTS, SGHMC, XHMC
from bayesnet.samplers._base import Sampler

from ..monte_carlo import assert_moments, by_quadrature, slope_and_intercept
from ..support import (
    LINEAR,
    assert_same_draws,
    classifier,
    ensemble,
    posterior,
    run_python,
    tiny_budget,
)

pytestmark = tiny_budget


@pytest.mark.parametrize(
    ("link", "log_chance"), [("logit", special.log_expit), ("probit", special.log_ndtr)]
)
@pytest.mark.parametrize(("backend", "n_draws"), [("native", 3000), ("torch", 250)])
def test_weighted_posterior_matches_quadrature(link, log_chance, backend, n_draws):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(1, 1, 15), rng.exponential(size=15)
    y = rng.random(15) < special.expit(x - 1)
    model = classifier(link=link, backend=backend, n_warmup=100, n_draws=n_draws, **LINEAR)
    truth = by_quadrature(lambda a, b: log_chance((2 * y - 1) * (a * x + b)) @ weights)
    assert_moments(slope_and_intercept(model.fit(x[:, None], y, weights)), *truth)


def test_weights_make_the_posterior_of_repeated_rows(data):
    X, y = data
    counts = np.arange(len(y)) % 3
    weighted = posterior(classifier(dtype="float64"), X, y, counts)
    repeated = posterior(classifier(dtype="float64"), X.repeat(counts, axis=0), y.repeat(counts))
    position = np.linspace(-1, 1, weighted.dimension)
    assert weighted.density()(position)[0] == pytest.approx(repeated.density()(position)[0])


def test_class_weight(data):
    X, y = data[0][:100], np.arange(100) % 4 == 0
    named, explicit = (classifier(class_weight=w).fit(X, y) for w in ("balanced", {True: 3}))
    np.testing.assert_allclose(named.predict_proba(X), explicit.predict_proba(X), 1e-5)


def test_attributes_follow_from_the_draws():
    X, y = load_iris(return_X_y=True)
    model = classifier(prior="ard", activation="tanh", n_draws=50).fit(X, y)
    draws = model.draws_
    assert draws["weight_0"].shape == (2, 50, 4, 4) and draws["bias_1"].shape == (2, 50, 3)
    inputs = (X - X.mean(axis=0)) / X.std(axis=0)
    np.testing.assert_allclose((X - model.input_mean_) / model.input_scale_, inputs, atol=1e-12)
    hidden = np.tanh(inputs @ draws["weight_0"] + draws["bias_0"][:, :, None])
    chances = special.softmax(hidden @ draws["weight_1"] + draws["bias_1"][:, :, None], axis=-1)
    np.testing.assert_allclose(
        model.predict_proba_draws(X), chances.reshape(100, 150, 3), atol=1e-5
    )
    np.testing.assert_allclose(model.predict_proba(X), chances.mean(axis=(0, 1)), atol=1e-6)
    np.testing.assert_allclose(
        model.predict_log_proba(X), np.log(model.predict_proba(X)), atol=1e-12
    )

    log_likelihood = np.log(chances[:, :, np.arange(150), y])
    waic = diagnostics.waic(log_likelihood)
    found = model.waic_, model.waic_se_, model.p_waic_
    assert found == pytest.approx(
        (waic.deviance, waic.standard_error, waic.effective_parameters), 1e-4
    )
    loo = diagnostics.loo(log_likelihood, relative_efficiency=model.ess_.mean() / 100)
    assert (model.loo_, model.loo_se_) == pytest.approx((loo.deviance, loo.standard_error), 1e-4)
    flat = np.dstack([values.reshape(2, 50, -1) for values in draws.values()])
    np.testing.assert_allclose(model.ess_, diagnostics.ess(flat))
    np.testing.assert_allclose(model.rhat_, diagnostics.rhat(flat))
    probe = model._fitted.kept.sample(100)
    np.testing.assert_allclose(
        model.predictive_ess_, diagnostics.ess(log_likelihood[..., probe]), 0.02
    )
    assert model.bfmi_.shape == model.step_size_.shape == (2,) and model.pareto_k_.shape == (150,)
    assert model.divergences_ == model.sample_stats_["diverging"].sum()
    assert model.n_gradients_ > model.sample_stats_["n_steps"].sum()


@pytest.mark.parametrize(
    "labels",
    [
        ["no", "yes"],
        [-7, 3],
        [False, True],
        [2.0, 5.0],
        pd.Categorical(["a", "b"]),
        pd.array([1, 2], "Int64"),
    ],
    ids=str,
)
def test_label_types(labels, data):
    X, y = data
    model = classifier().fit(X, pd.Series(labels)[y])
    np.testing.assert_array_equal(
        model.predict(X), np.array(labels)[classifier().fit(X, y).predict(X)]
    )


@pytest.mark.parametrize("backend", ["native", "torch"])
def test_seed_decides_the_draws_and_nothing_global_changes(backend, data):
    def global_state():
        legacy = np.random.get_state()  # noqa: NPY002
        threads = torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()]
        return (
            legacy[1].tolist(),
            legacy[2],
            random.getstate(),
            torch.get_rng_state().tolist(),
            threads,
        )

    before = global_state()
    settings = {"backend": backend, "n_chains": 3, "sampler": NUTS(max_depth=2), "n_warmup": 10}
    settings["n_draws"] = 5
    first, *others = (classifier(n_jobs=n, **settings).fit(*data) for n in (1, 2, -1, 7))
    for other in others:
        assert_same_draws(first, other)
    assert global_state() == before
    unseeded = classifier(random_state=None, **settings).fit(*data)
    assert len({*first.draws_["bias_1"][:, -1, 0], *unseeded.draws_["bias_1"][:, -1, 0]}) == 6
    assert np.float32(1e-40) * np.float32(0.5) > 0  # Denormal numbers still work.


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": "laplace"}, "prior must be one of .*'horseshoe'.*got 'laplace'"),
        ({"prior": ["ard"] * 3}, "3 entries, but the network has 2"),
        ({"prior": Normal(-1)}, "scale must be a positive number"),
        ({"prior": ARD(group="row")}, "group must be one of 'weight'"),
        ({"prior": Normal}, "prior must be one of"),
        ({"sampler": "gibs"}, "sampler must be one of 'nuts'"),
        ({"sampler": NUTS(target_accept=1)}, "target_accept .* below 1"),
        ({"sampler": XHMC(rule="x")}, "'stan', 'per_state'"),
        ({"sampler": SGHMC(batch_size=0)}, "batch_size"),
        (
            {"sampler": "sghmc", "metric": "dense"},
            "With SGHMC, metric must be one of 'unit', 'diag'",
        ),
        ({"metric": "full"}, "'unit', 'diag'"),
        ({"metric": "dense", "hidden_layer_sizes": (500, 500)}, "GB.*'low_rank'"),
        ({"n_draws": 10**10}, "GB.*Reduce n_draws"),
        ({"hidden_layer_sizes": (10**6, 10**6)}, "GB.*hidden_layer_sizes"),
        ({"activation": "swish"}, "'relu', 'tanh'"),
        ({"hidden_layer_sizes": (3, 0)}, "hidden_layer_sizes"),
        ({"n_chains": 0}, "n_chains"),
        ({"n_warmup": -1}, "n_warmup"),
        ({"n_draws": 2.5}, "n_draws"),
        ({"dtype": "float16"}, "'float32', 'float64'"),
        ({"backend": "jax"}, "'auto', 'native', 'torch'"),
        ({"backend": "native", "device": "cuda"}, "use 'torch' or 'auto'"),
        ({"device": "abacus"}, "not available"),
        ({"link": "cloglog"}, "'logit', 'probit'"),
        ({"class_weight": "even"}, "'balanced'"),
        ({"class_weight": {0: -1}}, "negative"),
        ({"class_weight": {"a": 1}}, r"classes are \[0, 1\]"),
        ({"class_weight": {0: 0}}, "one class"),
        ({"random_state": "x"}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"max_time": 0}, "max_time"),
        ({"callbacks": [3]}, "callbacks"),
        ({"checkpoint": 3}, "directory"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_before_sampling(settings, message, data, monkeypatch):
    monkeypatch.delattr(Sampler, "_iterate")
    model = classifier(**settings)
    with pytest.raises(ValueError, match=message):
        model.fit(*data)
    with pytest.raises(NotFittedError):
        model.predict(data[0])


def test_bad_data_is_refused(data):
    X, y = data
    for arguments, message in [
        ((np.where(np.arange(5) == 2, np.inf, X), y), "Column 2 .* infinity"),
        ((X, 0 * y), "one class"),
        ((X, y[:-1]), "inconsistent"),
        ((X, y, -np.ones(len(y))), "negative in row 0"),
        ((X, y + X[:, 0]), "continuous"),
    ]:
        with pytest.raises(ValueError, match=message):
            classifier().fit(*arguments)
    with pytest.raises(ValueError, match="two classes, but y has 3"):
        classifier(link="probit").fit(X, np.arange(len(y)) % 3)


def test_a_poor_fit_warns_once_and_says_what_to_change(data):
    model = classifier(sampler=NUTS(step_size=30.0))
    with pytest.warns(ConvergenceWarning, match=r"(?s)R-hat.*n_draws.*target_accept") as caught:
        model.fit(*data)
    assert len(caught) == 1 and model.divergences_ == 40
    assert "Chain 1 had 20 divergent draws" in model.summary()
    assert model.summary().verdict.startswith("Do not rely")


@pytest.mark.filterwarnings("error")
def test_a_default_fit_is_quiet_even_at_the_depth_limit(data, capsys):
    model = BayesianMLPClassifier(random_state=0).fit(*data)
    assert model.sample_stats_["reached_max_treedepth"].any()
    assert capsys.readouterr() == ("", "")


def test_summary_escapes_column_names(data):
    X = pd.DataFrame(data[0], columns=["<script>", "a&b", "c", "d", "e"])
    summary = classifier().fit(X, data[1]).summary()
    assert "<script>" in summary and repr(summary) == str(summary)
    page = summary._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page and "Verdict" in page


def test_progress_shows_time_left(data, capsys):
    shown = classifier(verbose=1).fit(*data)
    assert "45/45 [00:00<00:00" in capsys.readouterr().err.replace("00:01<", "00:00<")
    assert_same_draws(shown, classifier().fit(*data))


def test_slow_fit_is_announced_before_it_starts(data):
    with pytest.raises(UserWarning, match=r"projected.*adam_langevin.*mclmc"):
        classifier(n_warmup=10**8).fit(*data)


def test_torch_is_not_imported_without_need():
    code = "import sys, bayesnet; bayesnet.BayesianMLPClassifier(n_draws=5).fit([[0], [1]], [0, 1])"
    assert run_python(code + "; print('torch' in sys.modules)").strip() == "False"


@pytest.mark.parametrize("make", [classifier, ensemble])
def test_uncertainty_and_intervals(make):
    model = make().fit(*make_moons(100, noise=0.2, random_state=0))
    X = np.array([[0.5, 0.25], [0, 1], [-9, -3]])
    draws, found = model.predict_proba_draws(X), model.predict_uncertainty(X)
    np.testing.assert_allclose(
        found["total"], stats.entropy(draws.mean(axis=0), axis=1), atol=1e-12
    )
    np.testing.assert_allclose(
        found["aleatoric"], stats.entropy(draws, axis=2).mean(axis=0), atol=1e-12
    )
    np.testing.assert_allclose(found["epistemic"], found["total"] - found["aleatoric"], atol=1e-12)
    expected = np.moveaxis(np.quantile(draws, [0.1, 0.9], axis=0), 0, -1)
    np.testing.assert_allclose(model.predict_proba_interval(X, 0.8), expected)


@pytest.mark.parametrize("make", [classifier, ensemble])
def test_importances_select_the_columns_that_matter(make):
    X = np.random.default_rng(0).normal(size=(300, 8))
    selector = SelectFromModel(make(hidden_layer_sizes=(16,))).fit(X, X[:, 1] + X[:, 5] ** 2 > 1)
    assert selector.get_support(indices=True).tolist() == [1, 5]
    assert selector.estimator_.feature_importances_.sum() == pytest.approx(1)
