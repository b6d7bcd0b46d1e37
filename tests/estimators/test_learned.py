"""The likelihood that learns the shape of y: its posterior, and how it meets awkward targets."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from bayesnet import BayesianMLPRegressor, MisfitWarning, load

from ..monte_carlo import allowance, assert_mean
from ..support import assert_same_draws, regressor, set_up, tiny_budget

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
X = RNG.normal(size=(900, 2))
SIGNAL, NOISE, SHARES = 0.8 * X[:, 0] - 0.4 * X[:, 1], RNG.normal(size=900), RNG.random(900)
CHANCES = special.expit(1 + 1.5 * SIGNAL)
# Each is the quantile function of y in every row.
LAWS = {
    "normal": stats.norm(SIGNAL, 0.5).ppf,
    "gamma": stats.gamma(0.5, scale=np.exp(0.6 * SIGNAL)).ppf,
    "left-skewed": lambda level: -stats.lognorm(0.6, scale=np.exp(SIGNAL)).isf(level),
    "proportions": stats.beta(10 * CHANCES, 10 - 10 * CHANCES).ppf,
    "zeros": lambda level: np.maximum(stats.norm(SIGNAL, 0.7).ppf(level), 0) ** 2,
    "capped": lambda level: np.minimum(stats.norm(50 + 10 * SIGNAL, 8).ppf(level), 60),
    "half stars": lambda level: np.round(stats.norm(7 + 2 * SIGNAL).ppf(level)).clip(1, 10) / 2,
    "counts": stats.poisson(3 * np.exp(0.6 * SIGNAL)).ppf,
}
LEVELS = (np.arange(400) + 0.5) / 400
every_law = pytest.mark.parametrize("name", LAWS)


def fit(y, inputs=X, **settings):
    quick = {"hidden_layer_sizes": (6,), "n_warmup": 60, "n_draws": 100}
    return regressor(**quick | settings).fit(inputs[:600], y[:600])


@cache
def fitted(name):
    return fit(LAWS[name](SHARES))


def test_the_posterior_matches_integration():
    # Four ordered values leave nine parameters, few enough to integrate over a Sobol grid.
    y, x = np.repeat([0.0, 1, 2, 3], 8), np.linspace(-1, 1, 32) + np.sin(np.arange(32) * 2.0)
    settings = {"hidden_layer_sizes": (), "prior": "normal", "standardize": False, "n_chains": 4}
    model = regressor(
        likelihood="learned", fit_intercept=False, n_warmup=150, n_draws=2000, **settings
    )
    likelihood = model.fit(x[:, None], y)._likelihoods[0]
    points = special.ndtri(stats.qmc.Sobol(9, seed=0).random(2**17)).T[..., None]
    slope, noise, chance = (
        points[0],
        0.5 * np.exp(2 * points[1]),
        special.expit(1.5 * points[2] - 3.2) / 2,
    )
    shock = 4 * noise * special.expit(1.2 * points[4] - 1)
    shock *= np.exp((points[4].clip(0) ** 2 / 20) ** 2)  # On so few rows, the price is ten.
    edges = likelihood.warp.shape(points[5:, :, 0].T)[0]
    edges[:, 0], edges[:, -1] = -np.inf, np.inf

    def below(level):
        shocked = special.ndtr((level - slope * x - shock * points[3]) / np.hypot(noise, shock))
        return (1 - chance) * special.ndtr((level - slope * x) / noise) + chance * shocked

    mass = np.prod(below(edges[:, y.astype(int) + 1]) - below(edges[:, y.astype(int)]), axis=1)
    grid = np.column_stack([slope, np.log(noise), np.log(chance), edges[:, 2]])
    mean = np.average(grid, axis=0, weights=mass)
    deviation = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=mass))
    draws, own = (
        model.draws_,
        likelihood.split_parameters(
            model._fitted.run.draws[..., model._fitted.setup.model.heads[0].span].astype(float)
        ),
    )
    found = [
        draws["weight_0"][..., 0],
        own["noise_scale"][..., 0] + np.log(0.5),
        np.log(draws["shock_chance"]),
    ]
    standard = (np.dstack([*found, likelihood.levels(own)[..., 2]]) - mean) / deviation
    assert_mean(np.dstack([standard, standard**2]), np.repeat([0, 1], 4), 0.1)


def test_a_tight_core_keeps_its_narrow_intervals_among_far_rows():
    rng = np.random.default_rng(0)
    y = SIGNAL + rng.normal(size=len(X)) * np.where(rng.random(len(X)) < 0.1, 6, 0.2)
    lower, upper = fit(y).predict_interval(X[600:], 0.5).T
    share = np.mean((lower <= y[600:]) & (y[600:] <= upper))
    assert share == pytest.approx(0.5, abs=allowance(np.sqrt(0.25 / 600 + 0.25 / len(lower))))


@every_law
def test_totals_and_quantiles_follow_the_law(name):
    model, truth = fitted(name), LAWS[name](LEVELS[:, None])[:, 600:]
    error = np.sqrt(truth.var(axis=0).mean() / 600)
    assert model.predict(X[600:]).mean() == pytest.approx(truth.mean(), abs=allowance(error))

    def loss(quantiles):
        misses = truth.T[..., None] - quantiles[:, None]
        return np.mean(misses * (LEVELS[10::20] - (misses < 0)))

    assert loss(model.predict_quantiles(X[600:], LEVELS[10::20])) < 1.06 * loss(truth[10::20].T)


@every_law
def test_moments_quantiles_and_samples_agree(name):
    model, rows = fitted(name), X[600:602]
    samples, (mean, deviation) = model.sample_y(rows, 40_000, 0), model.predict(rows, True)
    np.testing.assert_allclose(model.predict_draws(rows).mean(axis=0), mean, 1e-9)
    # Within a piece, moments take steps as a slope, which is out by a share of one step.
    slack = 0.03 * mean * (name == "counts")
    assert (abs(samples.mean(axis=1) - mean) < allowance(deviation / 200) + slack).all()
    # Rare shocks decide a variance, and a sample shows neither them nor its own error.
    scores = np.linspace(-6, 6, 30_001)
    squares = (model.predict_quantiles(rows, stats.norm.cdf(scores)) - mean[:, None]) ** 2
    variances = np.average(squares, axis=1, weights=stats.norm.pdf(scores))
    np.testing.assert_allclose(
        variances, deviation**2, 0.03 if name in ("counts", "half stars") else 0.01
    )
    for level in (0.05, 0.5, 0.95):
        quantile, error = (
            model.predict_quantiles(rows, level),
            allowance(np.sqrt(level * (1 - level)) / 200),
        )
        assert ((samples < quantile).mean(axis=1) < level + error).all()
        assert ((samples <= quantile).mean(axis=1) > level - error).all()


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("gamma", 0, np.inf), ("proportions", 0, 1), ("zeros", 0, np.inf), ("capped", 0, 60)],
)
def test_bounds_hold(name, low, high):
    found = np.hstack([fitted(name).predict_interval(X, 0.99), fitted(name).sample_y(X, 5, 0)])
    assert low <= found.min() and found.max() <= high


@pytest.mark.parametrize(
    ("name", "values"), [("half stars", np.arange(1, 11) / 2), ("counts", np.arange(80.0))]
)
def test_steps_have_probabilities_that_sum_to_one(name, values):
    model = fitted(name)
    chances = np.exp(model.predict_log_density(np.tile(X[0], (len(values), 1)), values))
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_array_equal(
        model.predict_quantiles(X[:1], levels)[0], values[chances.cumsum().searchsorted(levels)]
    )


def test_a_finely_rounded_target_keeps_the_density_of_the_unrounded():
    y = LAWS["normal"](SHARES)
    rounded = fit(y.round(1))
    assert "steps of 0.1" in rounded.summary().heading
    scores = [m.predict_log_density(X[600:], y[600:]).mean() for m in (rounded, fitted("normal"))]
    assert scores[0] == pytest.approx(scores[1], abs=0.05)


@pytest.mark.parametrize(("unit", "origin"), [(1e290, 0), (1e-290, 0), (1, -1e9)])
def test_units_change_nothing(unit, origin):
    y = LAWS["normal"](SHARES) - 10
    plain, scaled = (set_up(regressor(), X, each) for each in (y - 1e4, origin + unit * (y - 1e4)))
    np.testing.assert_allclose(*(s.model.targets(data) for s, data in (plain, scaled)), atol=1e-4)
    np.testing.assert_allclose(
        *(s.model.likelihood.warp.base for s, _ in (plain, scaled)), atol=1e-3
    )


def test_a_percentage_may_have_a_floor_that_is_not_a_whole_number():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1))
    y = rng.normal(80 + 10 * X[:, 0], 5).clip(72.5, 100)
    model = BayesianMLPRegressor(n_warmup=20, n_draws=20, random_state=0).fit(X, y)
    assert model._likelihoods[0].pieces.bounds.tolist() == [72.5, 100]


def test_values_that_crowd_a_bound():
    y = np.append([1e-300, 1 - 3e-16], LAWS["proportions"](SHARES)[2:])
    assert np.isfinite(fit(y).loo_)


@pytest.mark.parametrize("likelihood", ["learned", "gaussian"])
@pytest.mark.parametrize("value", [1e-9, -3e20])
def test_a_constant_is_predicted_in_any_units(likelihood, value):
    np.testing.assert_allclose(
        fit(np.full(900, value), likelihood=likelihood).predict(X), value, 0.01
    )


def test_a_large_segment_is_learned():
    is_large = SHARES < 0.08
    mean = np.where(is_large, 1000 + 100 * SIGNAL, 5 + 3 * SIGNAL)
    inputs = np.column_stack([X, is_large])
    predicted = fit(mean + NOISE * np.where(is_large, 30, 1), inputs).predict(inputs)
    for rows in (is_large, ~is_large):
        assert np.median(predicted[rows] - mean[rows]) == pytest.approx(
            0, abs=0.05 * mean[rows].mean()
        )


def test_one_wild_value_does_no_harm_and_is_named():
    with pytest.warns(MisfitWarning, match="totals leave such values out"):
        model = fit(np.append(1e30, SIGNAL[1:] + 0.2 * NOISE[1:]))
    assert model.score(X[600:], SIGNAL[600:]) > 0.98
    assert "y is 1e+30 or more in 1 of the rows" in model.summary().verdict


def test_a_proportion_that_crowds_against_one_never_falls_below_zero():
    x = SHARES[:, None]
    y = np.tanh(np.abs(0.15 + 2.5 * SHARES + 0.05 * NOISE))  # It is a line near zero.
    assert fit(y, x).predict_interval([[-0.5], [-1]], 0.99).min() >= 0


def test_a_trend_carries_on_beyond_the_rows():
    model = fit(20 + X[:, 0] + 0.1 * NOISE)
    np.testing.assert_allclose(model.predict([[-8, 0], [8, 0]]), [12, 28], atol=2)


def test_it_saves_compacts_and_goes_on(tmp_path):
    y = LAWS["zeros"](SHARES)
    model = fit(y, n_draws=10, warm_start=True)
    model.save(tmp_path / "model")
    copies = load(tmp_path / "model"), pickle.loads(pickle.dumps(model.compact(20)))
    for copy in copies:
        np.testing.assert_array_equal(copy.predict_interval(X), model.predict_interval(X))
    assert_same_draws(copies[0].fit(X[:600], y[:600]), fit(y, n_draws=20))


def test_it_is_the_default():
    assert set_up(BayesianMLPRegressor(), X, SIGNAL)[0].model.likelihood.name == "learned"
