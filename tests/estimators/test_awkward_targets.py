"""Named likelihoods on uneven noise, ties, skew, zeros, strays and overdispersed counts."""

import numpy as np
import pytest
from scipy import stats

from bayesnet.diagnostics import ess

from ..support import regressor, set_up, tiny_budget, wrong_model

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3400, 2))
NOISE, SIGNAL = RNG.normal(size=3400), 0.8 * X[:, 0] - 0.4 * X[:, 1]
PRICES = np.exp(5 + SIGNAL + 0.4 * NOISE)
QUICK = {"hidden_layer_sizes": (6,), "n_warmup": 50, "n_draws": 60}


def fit(y, **settings):
    return regressor(**QUICK | {"likelihood": "gaussian"} | settings).fit(X[:400], y[:400])


@pytest.mark.parametrize(
    "settings",
    [{"prior": "ard"}, {"hidden_layer_sizes": ()}, {"noise_scale": 50}],
    ids=str,
)
def test_what_0_1_0_could_name_keeps_constant_gaussian_noise(settings):
    likelihood = set_up(regressor(**settings), X, PRICES)[0].model.likelihood
    assert likelihood.name == "gaussian" and not likelihood.varies


@pytest.mark.parametrize("settings", [{"noise_scale": 1}, {"likelihood": "poisson"}], ids=str)
def test_noise_that_cannot_vary(settings):
    with pytest.raises(ValueError, match="varying_noise=True learns"):
        regressor(varying_noise=True, **settings).fit(X, PRICES)


def true_coverage(model, law):
    """In each fifth of the predictions. The law of y is known, so no test rows add their noise."""
    low, high = model.predict_interval(X[400:]).T
    held = (law.cdf(high) - law.cdf(low))[np.argsort(model.predict(X[400:]))]
    return held.reshape(5, -1).mean(axis=1)


@wrong_model
def test_intervals_follow_uneven_noise():
    scale = 0.3 * np.exp(0.6 * X[:, 0])
    varying, constant = (fit(SIGNAL + scale * NOISE, varying_noise=on) for on in ("auto", False))
    law = stats.norm(SIGNAL[400:], scale[400:])
    np.testing.assert_allclose(true_coverage(varying, law), 0.9, atol=0.05)
    assert true_coverage(constant, law)[-1] < 0.8
    assert varying.draws_["noise_scale"].shape == (2, 60)
    assert varying.draws_["noise_scale"].mean() == pytest.approx(0.3, rel=0.15)


def test_even_noise_stays_even():
    """On 400 rows, chance alone takes the exact posterior to the edge of this range."""
    model = regressor(**QUICK, likelihood="gaussian").fit(X[:1500], (SIGNAL + 0.5 * NOISE)[:1500])
    aleatoric = model.predict_uncertainty(X[1500:])["aleatoric"]
    np.testing.assert_allclose(np.sqrt(aleatoric.quantile([0.05, 0.95])), 0.5, rtol=0.2)


def test_prices():
    model = fit(PRICES, likelihood="lognormal")
    law = stats.lognorm(0.4, scale=np.exp(5 + SIGNAL[400:]))
    np.testing.assert_allclose(true_coverage(model, law), 0.9, atol=0.05)
    assert np.mean(model.predict(X[400:]) / law.mean()) == pytest.approx(1, abs=0.05)
    assert model.likelihood_ == "lognormal" and "Likelihood: lognormal" in model.summary().heading


@wrong_model
def test_noise_does_not_collapse_onto_ties():
    ratings = np.round(3 + 2 * SIGNAL + 0.1 * NOISE).clip(1, 5)
    assert fit(ratings).predict_log_density(X, ratings).max() < 0.02


def test_a_wild_target_does_not_set_the_scale():
    y = np.append(1e30, SIGNAL[1:] + 0.2 * NOISE[1:])
    model = fit(y, likelihood="student_t")
    assert model.target_scale_ < 1.1 and model.score(X[400:], SIGNAL[400:]) > 0.98


@pytest.mark.parametrize("level", [0.5, 20, 5000])
def test_poisson_warns_of_overdispersion_alone(level):
    rng, rates = np.random.default_rng(1), level * np.exp(SIGNAL)
    fit(rng.poisson(rates), likelihood="poisson")
    with pytest.warns(UserWarning, match="overdispersed.*'negative_binomial'"):
        model = fit(rng.poisson(rates * rng.gamma(0.3, 1 / 0.3, 3400)), likelihood="poisson")
    assert "negative_binomial" in model.summary().verdict


def test_further_outputs_have_their_own_keys():
    model = fit(PRICES * (NOISE > 0), likelihood="hurdle_lognormal", n_draws=8)
    draws = model.draws_
    assert draws["weight_1"].shape == draws["nonzero_weight_1"].shape == (2, 8, 6, 1)
    np.testing.assert_allclose(
        model.ess_, np.hstack([ess(each).ravel() for each in draws.values()])
    )
