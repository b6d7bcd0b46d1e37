import numpy as np
import pytest
from scipy import stats

from bayesnet.priors import Normal

from ..monte_carlo import assert_mean, assert_moments, by_quadrature, slope_and_intercept
from ..support import LINEAR, regressor, tiny_budget

pytestmark = tiny_budget

LONG = {"n_warmup": 200, "n_draws": 2000}
RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 2)) @ [[1, 0.7], [0, 1]]
Y = X @ [1.0, -0.5] + 0.3 + 0.8 * RNG.normal(size=30)
DESIGN = np.column_stack([X, np.ones(30)])


@pytest.mark.parametrize("metric", ["unit", "diag", "gradient_diag", "dense", "low_rank"])
def test_known_noise_gives_the_conjugate_posterior(metric):
    settings = LINEAR | LONG | {"prior": Normal(2.0), "metric": metric}
    model = regressor(noise_scale=0.8, **settings).fit(X, Y)
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.64 + np.eye(3) / 4)
    mean = covariance @ DESIGN.T @ Y / 0.64
    assert_moments(slope_and_intercept(model), mean, covariance, largest_error=0.03)

    found_mean, found_std = model.predict(X, return_std=True)
    lines = slope_and_intercept(model).reshape(-1, 3) @ DESIGN.T
    expected = lines.mean(axis=0), np.sqrt(0.64 + lines.var(axis=0))
    np.testing.assert_allclose([found_mean, found_std], expected, atol=1e-4)
    interval = np.column_stack(stats.norm.interval(0.9, *expected))
    np.testing.assert_allclose(model.predict_interval(X), interval, atol=0.01)


def test_learned_noise_matches_its_marginal_posterior():
    scales = np.geomspace(0.2, 4, 400)
    log_mass = stats.norm.logpdf(np.log(scales), np.log(Y.std() / 2), 2) + [
        stats.multivariate_normal.logpdf(Y, cov=scale**2 * np.eye(30) + DESIGN @ DESIGN.T)
        for scale in scales
    ]
    expected = np.average(scales, weights=np.exp(log_mass))
    assert_mean(regressor(**LINEAR, **LONG).fit(X, Y).draws_["noise_scale"], expected, 0.005)


def test_poisson_matches_quadrature():
    x = X[:, 0]
    counts = np.random.default_rng(1).poisson(np.exp(0.5 * x + 0.5))
    model = regressor(likelihood="poisson", **LINEAR, **LONG).fit(x[:, None], counts)
    truth = by_quadrature(lambda a, b: stats.poisson.logpmf(counts, np.exp(a * x + b)).sum(axis=1))
    assert_moments(slope_and_intercept(model), *truth, largest_error=0.03)

    rates = model.predict_draws([[1.0]])
    distribution = stats.poisson.cdf(np.arange(30), rates).mean(axis=0)
    assert (
        model.predict_interval([[1.0]], 0.8)[0].tolist()
        == distribution.searchsorted([0.1, 0.9]).tolist()
    )
    assert model.predict([[1.0]], return_std=True)[1] ** 2 == pytest.approx(
        rates.mean() + rates.var()
    )


def test_student_t_matches_quadrature_despite_an_outlier():
    x, y = X[:, 0], np.append(Y[:-1], 50)
    model = regressor(likelihood="student_t", noise_scale=1.0, **LINEAR, **LONG).fit(x[:, None], y)
    truth = by_quadrature(lambda a, b: stats.t.logpdf(y - a * x - b, 4).sum(axis=1))
    assert_moments(slope_and_intercept(model), *truth, largest_error=0.03)
    levels = stats.t.cdf(model.predict_interval([[1.0]]) - model.predict_draws([[1.0]]), 4)
    np.testing.assert_allclose(levels.mean(axis=0), [0.05, 0.95], atol=1e-4)


@pytest.mark.parametrize("likelihood", ["gaussian", "student_t"])
def test_results_are_in_the_units_of_y(likelihood):
    # Scaling by a power of two leaves the standardised problem, and so the draws, exactly the same.
    plain, scaled = (regressor(likelihood=likelihood).fit(X, y) for y in (Y, 1024 * Y))
    assert scaled.waic_ == pytest.approx(plain.waic_ + 60 * np.log(1024))
    assert scaled.loo_ == pytest.approx(plain.loo_ + 60 * np.log(1024))
    np.testing.assert_allclose(scaled.draws_["noise_scale"], 1024 * plain.draws_["noise_scale"])
    np.testing.assert_allclose(scaled.predict_interval(X), 1024 * plain.predict_interval(X))
    total = scaled.predict_uncertainty(X)["total"]
    np.testing.assert_allclose(total, (1024 * plain.predict(X, return_std=True)[1]) ** 2)


def test_large_counts_and_constant_targets():
    rates = 50_000 * np.exp(0.3 * X[:, 0])
    counts = np.random.default_rng(0).poisson(rates)
    model = regressor(likelihood="poisson", n_warmup=150, n_draws=100).fit(X, counts)
    np.testing.assert_allclose(model.predict(X), rates, rtol=0.03)
    np.testing.assert_allclose(
        regressor(n_warmup=150).fit(X, np.full(30, 7.0)).predict(X), 7, rtol=0.01
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"likelihood": "gamma"}, "'gaussian', 'student_t', 'poisson'"),
        ({"likelihood": "poisson"}, "negative in row"),
        ({"likelihood": "poisson", "noise_scale": 1.0}, "no noise scale"),
        ({"noise_scale": 0}, "noise_scale"),
        ({"degrees_of_freedom": 2}, "over 2"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        regressor(**settings).fit(X, Y)
