"""Priors against their analytic quantiles, and small posteriors against enumeration."""

import itertools

import numpy as np
import pytest
import torch
from scipy import special, stats

from bayesnet import priors
from bayesnet.samplers import DHMC, NUTS

from .monte_carlo import assert_mean, assert_moments, assert_same_mean
from .support import classifier, regressor, tiny_budget, wrong_model

pytestmark = tiny_budget

LEVELS = np.array([0.1, 0.5, 0.9])


def sample_prior(prior, **settings):
    # With inputs of zero and no biases, the likelihood does not depend on any weight.
    settings = {
        "hidden_layer_sizes": (),
        "n_chains": 4,
        "n_warmup": 500,
        "n_draws": 4000,
    } | settings
    model = classifier(
        prior=prior, fit_intercept=False, sampler=NUTS(target_accept=0.9), **settings
    )
    return model.fit(np.zeros((2, 2)), [0, 1]).draws_


def assert_follows(draws, distribution, transform=lambda values: values):
    below = transform(draws.astype(float))[..., None] <= distribution.ppf(LEVELS)
    assert_mean(below, LEVELS, 0.03)


def test_normal():
    assert_follows(sample_prior(priors.Normal(3.0))["weight_0"], stats.norm(0, 3))


def test_scaled_normal_and_one_prior_per_layer():
    draws = sample_prior(["normal", "scaled_normal"], hidden_layer_sizes=(4,))
    assert_follows(draws["weight_0"], stats.norm())
    assert_follows(draws["weight_1"], stats.norm(0, 0.5))


@pytest.mark.parametrize("form", [{}, {"centered": True}, {"gibbs": True}], ids=str)
@pytest.mark.parametrize("group", ["layer", "input", "unit", "weight"])
def test_normal_inverse_gamma(form, group):
    draws = sample_prior(priors.NormalInverseGamma(3, 2, group=group, **form))
    weights, scales = draws.values()
    assert_follows(scales, stats.invgamma(3, scale=2), np.square)
    assert_follows(weights, stats.t(6, scale=np.sqrt(2 / 3)))


def test_default_normal_inverse_gamma_makes_cauchy_weights():
    assert_follows(sample_prior("normal_inverse_gamma")["weight_0"], stats.cauchy())


@pytest.mark.parametrize("centered", [False, True])
def test_ard(centered):
    draws = sample_prior(priors.ARD(1, 3, 0.4, 0.6, centered=centered))
    assert_follows(draws["scale_0"], stats.lognorm(0.4))
    assert_follows(draws["scale_input_0"], stats.lognorm(0.6))
    scale = draws["scale_0"][..., None] * draws["scale_input_0"] * 3 / np.sqrt(2)
    assert_follows(draws["weight_0"][..., 0] / scale, stats.norm())


@wrong_model
def test_ard_favours_the_axis_that_inputs_share():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 4)) + rng.normal(size=(2000, 1))
    prior = priors.ARD(1, 2, layer_spread=0, group_spread=0, shared_scale=3)
    settings = {"hidden_layer_sizes": (), "n_warmup": 100, "n_draws": 1500}
    # A noise scale this large leaves the prior as it is.
    draws = regressor(prior=prior, noise_scale=1e6, **settings).fit(X, X[:, 0]).draws_
    variances, axes = np.linalg.eigh(np.corrcoef(X.T))
    covariance = np.eye(4) + 9 * np.sqrt(variances[-1]) * np.outer(axes[:, -1], axes[:, -1])
    assert_moments(draws["weight_0"][..., 0], np.zeros(4), covariance)
    assert "shared_0" not in regressor().fit(rng.normal(size=(2000, 4)), X[:, 0]).draws_


@pytest.mark.parametrize("kind", [priors.Horseshoe, priors.RegularizedHorseshoe])
def test_horseshoes(kind):
    draws = sample_prior(kind(scale=0.3))
    assert_follows(draws["scale_0"], stats.halfcauchy(scale=0.3))
    assert_follows(draws["scale_local_0"], stats.halfcauchy())
    scale = draws["scale_0"][..., None, None] * draws["scale_local_0"]
    if kind is priors.RegularizedHorseshoe:
        assert_follows(draws["scale_slab_0"], stats.invgamma(2, scale=8), np.square)
        slab = draws["scale_slab_0"][..., None, None]
        scale = slab * scale / np.hypot(slab, scale)
    assert_follows(draws["weight_0"] / scale, stats.norm())


def test_a_horseshoe_on_one_weight_matches_quadrature():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20)
    y = 0.7 * x + rng.normal(size=20)
    # The scale is a product of two half-Cauchy ones, so its log has a density of t / sinh(t).
    logs = np.linspace(-25, 25, 2000)
    variances, precision = np.exp(2 * logs), x @ x
    estimate = x @ y / precision
    masses = logs / np.sinh(logs) * stats.norm.pdf(estimate, 0, np.sqrt(variances + 1 / precision))
    masses /= masses.sum()
    expected = [masses @ (estimate * variances / (variances + 1 / precision)), masses @ (logs > 0)]
    settings = {"hidden_layer_sizes": (), "fit_intercept": False, "standardize": False}
    draws = (
        regressor(
            prior="horseshoe", noise_scale=1.0, n_chains=4, n_warmup=300, n_draws=4000, **settings
        )
        .fit(x[:, None], y)
        .draws_
    )
    is_large = draws["scale_0"] * draws["scale_local_0"][..., 0, 0] > 1
    assert_mean(np.dstack([draws["weight_0"][..., 0, 0], is_large]), expected, 0.03)


def test_spike_and_slab():
    draws = sample_prior(priors.SpikeAndSlab(0.3))
    assert_mean(draws["included_0"], 0.3, 0.01)
    np.testing.assert_array_equal(draws["weight_0"][..., 0] != 0, draws["included_0"] == 1)


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        (torch.distributions.StudentT(5.0, 1.0, 2.0), stats.t(5, 1, 2)),
        (torch.distributions.Gamma(3.0, 2.0), stats.gamma(3, scale=0.5)),
        (torch.distributions.Uniform(-1.0, 3.0), stats.uniform(-1, 4)),
    ],
    ids=["real", "positive", "bounded"],
)
def test_torch_distributions(distribution, expected):
    draws = sample_prior(distribution, n_chains=2, n_warmup=100, n_draws=500)
    assert_follows(draws["weight_0"], expected)


def test_gibbs_centred_and_non_centred_agree(data):
    runs = []
    for form in ({}, {"centered": True}, {"gibbs": True}):
        settings = {
            "hidden_layer_sizes": (2,),
            "activation": "tanh",
            "n_warmup": 300,
            "n_draws": 2000,
        }
        model = classifier(prior=priors.NormalInverseGamma(3, 3, **form), n_chains=4, **settings)
        model.fit(data[0][:30], data[1][:30])
        chances = model.predict_proba_draws(data[0][30:34])[..., 1].reshape(4, -1, 4)
        values = np.dstack(
            [chances, np.log(model.draws_["scale_0"]), np.log(model.draws_["scale_1"])]
        )
        runs.append(values)
    for first, second in itertools.combinations(runs, 2):
        assert_same_mean(first, second, 0.02)


@pytest.mark.parametrize("sampler", ["nuts", DHMC(n_steps=12)], ids=str)
def test_spike_and_slab_matches_enumeration(sampler):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 4))
    y = X @ [0.7, 0.35, 0, 0] + rng.normal(size=25)
    subsets = np.array(list(itertools.product([0, 1], repeat=4)))
    log_mass = [
        stats.multivariate_normal.logpdf(y, cov=np.eye(25) + 0.25 * (X * on) @ X.T)
        + stats.bernoulli.logpmf(on, 0.4).sum()
        for on in subsets
    ]
    prior = priors.SpikeAndSlab(0.4, scale=1, output_scale=1, layer_spread=0, group_spread=0)
    settings = {"hidden_layer_sizes": (), "fit_intercept": False, "standardize": False}
    model = regressor(
        prior=prior, sampler=sampler, noise_scale=1.0, n_warmup=300, n_draws=5000, **settings
    )
    included = model.fit(X, y).draws_["included_0"]
    assert_mean(included, special.softmax(log_mass) @ subsets, 0.02)
    np.testing.assert_allclose(model.inclusion_probabilities_, included.mean(axis=(0, 1)), 1e-5)


@pytest.mark.parametrize("sampler", ["nuts", "dhmc"])
def test_spike_and_slab_finds_three_inputs_of_twenty(sampler):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 20))
    y = rng.random(400) < special.expit(3 * X[:, 2] * X[:, 7] + 4 * np.abs(X[:, 11]) - 3)
    settings = {"hidden_layer_sizes": (16,), "n_warmup": 150, "n_draws": 150}
    model = classifier(prior="spike_and_slab", sampler=sampler, **settings).fit(X, y)
    # Among so many inputs and interactions one can matter by chance, as 8 does here at 2.9 sigma.
    assert model.inclusion_probabilities_[[2, 7, 11]].min() > 0.95
    assert np.delete(model.inclusion_probabilities_, [2, 7, 8, 11]).max() < 0.5
    assert not hasattr(classifier().fit(X, y), "inclusion_probabilities_")
