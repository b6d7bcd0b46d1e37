"""Each likelihood of a regression: its posterior, and its whole predictive distribution."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, special, stats

from bayesnet._model.likelihoods import FOR_QUANTITIES, NegativeBinomial, StudentT

from ..monte_carlo import allowance, assert_mean
from ..support import LINEAR, chunk_of, regressor, tiny_budget

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
x = RNG.normal(size=40)
AMOUNTS = np.exp(0.5 * x + 0.3 + 0.6 * RNG.normal(size=40))
COUNTS = RNG.negative_binomial(1.5, 1.5 / (1.5 + np.exp(0.5 * x + 2)))
TARGETS = dict.fromkeys(FOR_QUANTITIES, AMOUNTS) | {
    "hurdle_lognormal": AMOUNTS * (RNG.random(40) < special.expit(x)),
    "learned": AMOUNTS - 1,
    "poisson": RNG.poisson(np.exp(0.6 * x + 1)),
    "negative_binomial": COUNTS,
}
LONG = LINEAR | {"n_warmup": 150, "n_draws": 1500}
every_likelihood = pytest.mark.parametrize("name", FOR_QUANTITIES)


def assert_matches_quadrature(draws, log_posterior):
    """The grid spans seven deviations of the draws on each side, so it holds any fair answer."""
    axes = [each.mean() + each.std() * np.linspace(-7, 7, 41) for each in draws]
    points = np.reshape(np.meshgrid(*axes), (len(draws), -1, 1))
    mass = special.softmax(log_posterior(*points))
    mean = mass @ points[..., 0].T
    deviation = np.sqrt(mass @ (points[..., 0].T - mean) ** 2)
    standard = (np.dstack(draws) - mean) / deviation
    assert_mean(np.dstack([standard, standard**2]), np.repeat([0, 1], len(draws)), 0.1)


def prior(*weights):
    return sum(stats.norm.logpdf(weight[:, 0]) for weight in weights)


def line(model, prefix=""):
    return [model.draws_[f"{prefix}weight_0"][..., 0, 0], model.draws_[f"{prefix}bias_0"][..., 0]]


def test_negative_binomial_matches_quadrature():
    def log_posterior(slope, intercept, log_scale):
        shape, mean = np.exp(-2 * log_scale), np.exp(slope * x + intercept)
        terms = stats.nbinom.logpmf(COUNTS, shape, shape / (shape + mean)).sum(axis=1)
        return terms + prior(slope, intercept, (log_scale - np.log(0.5)) / 2)

    model = regressor(likelihood="negative_binomial", **LONG).fit(x[:, None], COUNTS)
    assert_matches_quadrature([*line(model), np.log(model.draws_["dispersion"]) / 2], log_posterior)


@pytest.mark.parametrize("name", ["lognormal", "hurdle_lognormal"])
def test_lognormals_match_quadrature(name):
    y = TARGETS[name]
    model, amounts = regressor(likelihood=name, **LONG).fit(x[:, None], y), y[y > 0]

    def of_amounts(slope, intercept, log_scale):
        median = np.exp(slope * x[y > 0] + intercept)
        terms = stats.lognorm.logpdf(amounts, np.exp(log_scale), scale=median).sum(axis=1)
        return terms + prior(slope, intercept, (log_scale - np.log(np.log(amounts).std() / 2)) / 2)

    def of_zeros(slope, intercept):
        terms = stats.bernoulli.logpmf(y > 0, special.expit(slope * x + intercept)).sum(axis=1)
        return terms + prior(slope, intercept)

    assert_matches_quadrature([*line(model), np.log(model.draws_["noise_scale"])], of_amounts)
    if name == "hurdle_lognormal":  # Its two parts share no weight, so they are independent.
        assert_matches_quadrature(line(model, "nonzero_"), of_zeros)


def test_varying_noise_matches_quadrature():
    y = x + np.exp(0.4 * x) * np.random.default_rng(1).normal(size=40)
    model = regressor(varying_noise=True, fit_intercept=False, **LONG).fit(x[:, None], y)
    floor, size = model._likelihoods[0].least_noise, 0.15 / max(x.std(), 1)
    factors = np.linspace(-5, 5, 21)

    def log_posterior(slope, log_scale, tilt):
        scale = np.hypot(np.exp(log_scale + tilt * x), floor)
        of_tilt = stats.norm.pdf(tilt, 0, size * np.exp(0.3 * factors)) @ stats.norm.pdf(factors)
        terms = stats.norm.logpdf(y, slope * x, scale).sum(axis=1) + np.log(of_tilt)
        return terms + prior(slope, (log_scale - np.log(y.std() / 2)) / 2)

    draws = model.draws_
    log_scale = np.log(draws["noise_scale"] ** 2 - floor**2) / 2
    assert_matches_quadrature(
        [draws["weight_0"][..., 0, 0], log_scale, draws["noise"][..., 0, 0]], log_posterior
    )


@cache
def fitted(name):
    return regressor(likelihood=name, n_draws=50).fit(x[:, None], TARGETS[name])


def masses(name):
    """Points that cover the support of y at x = 0.5, and the probability up to each."""
    model = fitted(name)
    if name in ("poisson", "negative_binomial"):
        points = np.arange(900.0)
        return points, np.exp(model.predict_log_density(np.full((900, 1), 0.5), points)).cumsum()
    grid = np.linspace(-9, 9, 4001 if name != "learned" else 200_001)  # Its density has jumps.
    points = np.exp(grid) if "lognormal" in name else np.sinh(grid)
    logs = model.predict_log_density(np.full((len(grid) + 1, 1), 0.5), [0, *points])
    at_zero = np.exp(logs[0]) if "lognormal" in name else 0
    return points, at_zero + integrate.cumulative_trapezoid(np.exp(logs[1:]), points, initial=0)


@every_likelihood
def test_the_density_has_mass_one_and_the_right_moments_and_quantiles(name):
    model, (points, below) = fitted(name), masses(name)
    assert below[-1] == pytest.approx(1, abs=1e-4)
    is_count, mass = points[0] == 0, np.diff(below, prepend=0)
    middles = points if is_count else np.append(0, points[1:] + points[:-1]) / 2
    mean, deviation = model.predict([[0.5]], return_std=True)
    assert mass @ middles == pytest.approx(mean[0], rel=1e-3)
    assert mass @ (middles - mean) ** 2 == pytest.approx(deviation[0] ** 2, rel=5e-3)
    levels = np.array([0.001, 0.1, 0.5, 0.8, 0.999])
    found = model.predict_quantiles([[0.5]], levels)[0]
    if is_count:
        np.testing.assert_array_equal(found, below.searchsorted(levels))
    else:
        np.testing.assert_allclose(
            np.interp(found, points, below), levels.clip(below[0]), atol=5e-5
        )


@every_likelihood
def test_draws_agree_with_the_quantiles(name):
    model, rows = fitted(name), [[-1.0], [0.5]]
    samples, (points, below) = model.sample_y(rows, 20_000, random_state=0), masses(name)
    assert samples.shape == (2, 20_000) and model.sample_y(rows).shape == (2, 1)
    np.testing.assert_array_equal(samples, model.sample_y(rows, 20_000, random_state=0))
    for quantile in model.predict_quantiles(rows, [0.1, 0.5, 0.95])[1]:
        share = np.interp(quantile, points, below)
        error = np.sqrt(share * (1 - share) / 20_000)
        assert np.mean(samples[1] <= quantile) == pytest.approx(share, abs=allowance(error))


@every_likelihood
def test_waic_is_of_y_in_its_own_units(name):
    model = fitted(name)
    waic = model._fitted.waic
    in_sample = model.predict_log_density(x[:, None], TARGETS[name])
    # Prediction cuts off the odd wild draw, and WAIC does not.
    np.testing.assert_allclose(waic.pointwise + waic.penalty, in_sample, atol=0.01)


@pytest.mark.parametrize("mean", [1e-3, 3, 60, 70, 2e3, 1e7])
@pytest.mark.parametrize("shape", [0.05, 1, 12, 300, 1e9])
def test_quantiles_of_counts_match_scipy(mean, shape):
    rng, levels = np.random.default_rng(0), np.array([0.01, 0.3, 0.5, 0.9, 0.999])
    outputs = np.log(mean) + rng.normal(size=(37, 1, 3)) * [0.001, 0.1, 1.5]
    shapes = shape * np.exp(0.2 * rng.normal(size=(37, 1)))
    chunk = chunk_of(NegativeBinomial(), outputs, np.log(2 / np.sqrt(shapes)))
    found = NegativeBinomial().quantiles(chunk, levels)
    odds = (np.exp(outputs[:, 0]) / shapes)[..., None]
    at, before = (
        stats.nbinom.cdf(found - step, shapes[..., None], 1 / (1 + odds)).mean(axis=0)
        for step in (0, 1)
    )
    assert (at > levels - 1e-4).all() and (before < levels + 1e-4).all()


@pytest.mark.parametrize("freedom", [2.1, 4, 1e6])
def test_quantiles_of_lumpy_mixtures_match_scipy(freedom):
    rng, levels = np.random.default_rng(0), np.array([1e-5, 0.05, 0.5, 0.6, 1 - 1e-5])
    outputs = rng.standard_cauchy((37, 2, 4)).clip(-3, 3) * [[0, 1, 30, 1e4], [0, 2, 1, 1]]
    likelihood = StudentT(5, 2, 0, True, True, 0, freedom)
    found = likelihood.quantiles(chunk_of(likelihood, outputs, np.zeros((37, 1))), levels)
    locations, scales = 5 + 2 * outputs[:, 0, :, None], 2 * np.exp(outputs[:, 1, :, None])
    shares = stats.t.cdf(found, freedom, locations, scales).mean(axis=0)
    np.testing.assert_allclose(special.logit(shares) - special.logit(levels), 0, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("lognormal", 0, "zero in row 7. Use 'hurdle_lognormal'"),
        ("lognormal", -1, "negative in row 7. Use 'gaussian'"),
        ("hurdle_lognormal", -1, "negative in row 7. Use 'gaussian'"),
        ("negative_binomial", -1, "negative in row 7. Use 'gaussian'"),
        ("negative_binomial", 0.5, "not a whole number in row 7. Round it"),
    ],
)
def test_a_target_outside_the_support(name, value, message):
    y = np.where(np.arange(40) == 7, value, TARGETS[name])
    with pytest.raises(ValueError, match=message):
        regressor(likelihood=name).fit(x[:, None], y)
    assert np.isinf(fitted(name).predict_log_density(x[:, None], y)).nonzero()[0].tolist() == [7]


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "lognormal", "hurdle_lognormal"])
@pytest.mark.filterwarnings("ignore:Some values lie far")
def test_nothing_explodes_far_from_the_data(name):
    far = np.array([[-1e12], [-30], [30], [1e12]])
    mean, deviation = fitted(name).predict(far, return_std=True)
    assert (mean <= 5.001 * TARGETS[name].max()).all() and np.isfinite(deviation).all()
    assert np.isfinite([fitted(name).predict_interval(far), fitted(name).sample_y(far, 2)]).all()


@pytest.mark.parametrize("levels", [[], [0.5, 1], [[0.5]], ["median"], [np.nan]], ids=str)
def test_bad_levels(levels):
    with pytest.raises(ValueError, match="quantiles must be"):
        fitted("gaussian").predict_quantiles([[0.0]], levels)


EXPOSURES = RNG.uniform(0.1, 3, 40)
CLAIMS = RNG.negative_binomial(1.5 * EXPOSURES, 1.5 / (1.5 + np.exp(0.5 * x + 1.5)))


def test_rates_have_the_posterior_of_their_counts():
    def log_posterior(slope, intercept, log_scale):
        shape, mean = np.exp(-2 * log_scale), np.exp(slope * x + intercept)
        terms = stats.nbinom.logpmf(CLAIMS, shape * EXPOSURES, shape / (shape + mean)).sum(axis=1)
        return terms + prior(slope, intercept, (log_scale - np.log(0.5)) / 2)

    model = regressor(likelihood="negative_binomial", **LONG)
    model.fit(x[:, None], CLAIMS / EXPOSURES, EXPOSURES)
    assert_matches_quadrature([*line(model), np.log(model.draws_["dispersion"]) / 2], log_posterior)


@pytest.mark.parametrize("unit", [1e-3, 1, 365])
def test_poisson_rates_are_scored_as_their_counts_in_any_unit(unit):
    counts = np.random.default_rng(0).poisson(EXPOSURES * np.exp(0.5 * x + 1))
    model = regressor(likelihood="poisson", **LONG | {"n_draws": 200})
    model.set_params(prior__scale=10).fit(x[:, None], counts / (unit * EXPOSURES), unit * EXPOSURES)
    chances = stats.poisson.pmf(counts, model.predict_draws(x[:, None]) * unit * EXPOSURES)
    exact = np.log(chances.mean(axis=0)).sum() - np.log(chances).var(axis=0).sum()
    assert model.waic_ == pytest.approx(-2 * exact, abs=0.01)
