"""Samplers without an accept step keep their error near its target, or say so."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from bayesnet import sample
from bayesnet.priors import Normal
from bayesnet.samplers import MCLMC, SGHMC, SGLD

from ..monte_carlo import assert_moments, assert_same_mean
from ..support import LINEAR, classifier, regressor, tiny_budget


def test_mclmc_keeps_its_energy_error_where_the_posterior_stiffens():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 4))
    y = np.abs(X[:, 0]) + 0.3 * rng.normal(size=200)
    settings = {"hidden_layer_sizes": (12,), "n_chains": 4, "n_warmup": 40, "n_draws": 150}
    model = regressor(prior="ard", sampler="mclmc", **settings).fit(X, y)
    assert model.sample_stats_["energy_variance"].mean() < 4 * 5e-4 and model.divergences_ == 0
    np.testing.assert_allclose(model.step_size_, model.step_size_[0], 1e-5)


def test_mclmc_reports_a_step_that_is_too_long():
    settings = {"gradient": lambda x: -x, "metric": "unit", "n_warmup": 20, "n_draws": 100}
    with pytest.warns(
        ConvergenceWarning, match="times sampler__energy_error.; lower sampler__step"
    ):
        sample(
            lambda x: -x @ x / 2, np.ones(4), sampler=MCLMC(step_size=6), random_state=0, **settings
        )


@tiny_budget
def test_sghmc_is_not_too_hot_with_a_batch_of_nearly_all_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(130, 1)) + 0.3 * rng.normal(size=(130, 150))
    y = X[:, 0] + rng.normal(size=130)
    linear = {"hidden_layer_sizes": (), "standardize": False, "fit_intercept": False}
    sampler = SGHMC(batch_size=128)
    model = regressor(prior=Normal(0.1), noise_scale=1.0, sampler=sampler, n_draws=300, **linear)
    precision = X.T @ X + 100 * np.eye(150)
    values, vectors = np.linalg.eigh(precision)
    along = model.fit(X, y).draws_["weight_0"][..., 0] @ vectors[:, -1]
    assert 0.8 < along.var() * values[-1] < 2  # heating=0.5 allows about 1.5.


@pytest.mark.parametrize("sampler", ["sghmc", "sgld"])
def test_with_all_the_rows_a_gaussian_posterior_has_no_bias(sampler):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3)) + 0.5 * rng.normal(size=(300, 1))
    y = X[:, 0] + rng.normal(size=300)
    settings = {"noise_scale": 1.0, "fit_intercept": False, "n_warmup": 75, "n_draws": 3000}
    model = regressor(sampler=sampler, **LINEAR, **settings).fit(X, y)
    covariance = np.linalg.inv(X.T @ X + np.eye(3))
    assert_moments(model.draws_["weight_0"][..., 0], covariance @ X.T @ y, covariance, 0.04)


@tiny_budget
@pytest.mark.parametrize("sampler", ["sghmc", "sgld"])
def test_with_all_the_rows_a_network_predicts_as_under_nuts(sampler, data):
    settings = {"n_chains": 4, "n_warmup": 75, "n_draws": 600, "calibrate": False}
    first, second = (
        classifier(sampler=name, **settings).fit(*data).predict_proba_draws(data[0][:4])[..., 1]
        for name in (sampler, "nuts")
    )
    assert_same_mean(first.reshape(4, -1, 4), second.reshape(4, -1, 4), largest_error=0.03)


@pytest.mark.parametrize("kind", [SGHMC, SGLD])
@pytest.mark.parametrize("named", [{"batch_size": 128}, {"step_size": 1e-4}, {"heating": 0.2}])
def test_a_setting_of_minibatches_keeps_them_on_a_small_table(kind, named):
    assert type(kind(**named)._for_table(300)) is kind is type(kind()._for_table(2001))
    assert type(kind()._for_table(300)) is not kind
