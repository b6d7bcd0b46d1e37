"""The minibatch path: when it is chosen, what it samples, and what it says of itself."""

import tracemalloc
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, _core, compare, load
from bayesnet._chains.workers import default_jobs
from bayesnet._densities.batched import BatchedPosterior, Dealing
from bayesnet._densities.posterior import NativePosterior
from bayesnet.priors import Normal
from bayesnet.samplers import NUTS, AdamLangevin
from bayesnet.samplers._adam import MOST_EXACT_ROWS

from ..monte_carlo import allowance, assert_moments
from ..support import assert_same_draws, regressor, run_python, set_up, tiny_budget, wrong_model

RNG = np.random.default_rng(0)
N = 9000
X, NOISE = RNG.normal(size=(N + 3000, 3)), RNG.normal(size=N + 3000)
MEAN = X[:, 0] + np.sin(2 * X[:, 1]) + 0.5 * X[:, 0] * X[:, 2]
Y = MEAN + NOISE
QUICK = {"sampler": AdamLangevin(batch_size=100, steps_per_draw=3)}


@cache
def default_fit():
    return BayesianMLPRegressor(random_state=0).fit(X[:N], Y[:N])


@pytest.mark.parametrize(
    ("n_rows", "settings", "sampler", "widths"),
    [
        (MOST_EXACT_ROWS, {}, NUTS, (24, 12)),
        (MOST_EXACT_ROWS + 1, {}, AdamLangevin, (30, 16)),
        (N, {"sampler": "nuts"}, NUTS, (24, 12)),
        (N, {"sampler__target_accept": 0.9}, NUTS, (24, 12)),
        (N, {"hidden_layer_sizes": (24, 12)}, AdamLangevin, (24, 12)),
        (N, {"hidden_layer_sizes": ()}, NUTS, ()),
        (N, {"prior": "spike_and_slab"}, NUTS, (24, 12)),
        (N, {"metric": "low_rank"}, NUTS, (24, 12)),
    ],
)
def test_auto_goes_by_the_rows_and_leaves_what_is_named(n_rows, settings, sampler, widths):
    setup = set_up(BayesianMLPRegressor().set_params(**settings), X[:n_rows], Y[:n_rows])[0]
    assert type(setup.plan.sampler) is sampler and setup.model.network.widths[1:-1] == widths


@pytest.mark.parametrize(("n_classes", "widths"), [(5, (30, 16)), (6, (62, 32)), (16, (126, 64))])
def test_many_classes_take_a_wider_network(n_classes, widths):
    setup = set_up(BayesianMLPClassifier(), X[:N], np.arange(N) % n_classes)[0]
    assert setup.model.network.widths[1:-1] == widths


@tiny_budget
def test_classes_that_separate_take_more_steps():
    model = BayesianMLPClassifier(n_chains=1, n_warmup=22, n_draws=4, random_state=0)
    noisy, clean = (model.fit(X, y > 0).sample_stats_["n_steps"].max() for y in (Y, X[:, 0]))
    assert clean > 5 * noisy


def test_a_default_fit_is_accurate_and_says_what_it_is():
    model = default_fit()
    assert (model.sampler_, model.hidden_layer_sizes_) == ("adam_langevin", (30, 16))
    assert np.std(model.predict(X[N:]) - MEAN[N:]) < 0.15
    low, high = model.predict_interval(X[N:]).T
    assert np.mean((low <= Y[N:]) & (Y[N:] <= high)) == pytest.approx(0.9, abs=0.035)
    summary = model.summary()
    assert "Another seed would move" in summary.notes[-1] and "approximate" in summary.verdict
    assert model.divergences_ == 0
    assert abs(model.waic_ - N * np.log(2 * np.pi * np.e)) < 5 * model.waic_se_


@tiny_budget
@wrong_model
@pytest.mark.parametrize(("n_draws", "stored"), [("auto", 25), (225, 225)])
def test_a_number_of_draws_means_that_number(n_draws, stored):
    model = regressor(n_draws=n_draws, **QUICK).fit(X[:300], Y[:300])
    assert model.sample_stats_["lp"].shape == (2, stored)


def test_the_seed_movement_is_what_another_seed_gives():
    first, second = default_fit(), BayesianMLPRegressor(random_state=1).fit(X[:N], Y[:N])
    moved = np.sqrt(np.mean((first.predict(X[N:]) - second.predict(X[N:])) ** 2)) / Y.std()
    assert first.seed_movement_ == pytest.approx(moved, rel=0.5)
    assert compare({"a": first, "b": second})["difference_se"].max() < first.loo_se_ / 2


@wrong_model
def test_an_unsteady_fit_warns():
    with pytest.warns(ConvergenceWarning, match="Another seed would move"):
        hasty = AdamLangevin(steps_per_draw=1, first_step_size=1, step_size=1)
        regressor(sampler=hasty, prior="normal").fit(X[:2000], Y[:2000])


def test_small_steps_sample_a_conjugate_posterior():
    sampler = AdamLangevin(
        batch_size=20, steps_per_draw=200, step_size=0.001
    )  # The bias goes as the step.
    settings = {"noise_scale": 1.0, "standardize": False, "fit_intercept": False, "n_draws": 1500}
    model = regressor(hidden_layer_sizes=(), prior=Normal(1), sampler=sampler, **settings)
    y = X[:, 0] + NOISE
    draws = model.fit(X[:60], y[:60]).draws_["weight_0"][..., 0]
    covariance = np.linalg.inv(X[:60].T @ X[:60] + np.eye(3))
    assert_moments(draws, covariance @ X[:60].T @ y[:60], covariance)


def test_intercepts_that_move_only_with_their_batches_are_no_wider_than_their_prior():
    # The sets share nothing, so the rows hardly inform the intercepts. If those were drawn too
    # wide, their learned scale would be too small by as much, and new sets' intervals too narrow.
    sets = np.arange(6000) % 1200
    model = BayesianMLPRegressor(random_state=0).fit(X[sets], MEAN[sets] + NOISE[:6000])
    scales = model._fitted.setup.model.set_scales(model._fitted.run.draws)[:, 0]
    standardized = model.draws_["intercepts_0"].reshape(-1, 1200) / scales
    # Even one draw of each of four chains would leave a standard error of only 0.01.
    assert np.sqrt(np.mean(standardized**2)) == pytest.approx(1, abs=0.05)


def with_many_categories(n_rows, count):
    codes = np.arange(n_rows) % count
    effects = np.random.default_rng(1).normal(size=count)[codes]
    table = pd.DataFrame({"x": X[:n_rows, 0], "shop": pd.Categorical(codes), "z": X[:n_rows, 1]})
    return table.assign(w=table["x"] + 0.2 * X[:n_rows, 2]), effects + X[:n_rows, 0]


def test_slots_give_the_gradient_of_the_whole_model():
    table, mean = with_many_categories(1200, 300)
    setup, data = set_up(regressor(dtype="float64", **QUICK), table, mean + NOISE[:1200])
    batched, whole = BatchedPosterior(setup.model, data, 100), NativePosterior(setup.model, data)
    narrowing, position = (
        batched.narrowing,
        0.3 * np.random.default_rng(1).normal(size=whole.dimension),
    )
    assert narrowing.model.layout.dimension < 0.6 * whole.dimension
    state = np.vstack([position, 0 * position, 0 * position])
    # With a gain of one, Adam's mean is the gradient.
    found = _core.adam(batched.density(), narrowing, state, [2], 1e-12, 1, 1, 1, 1, 0, 0)[0][1]
    expected = whole.density()(position, batched.dealing.order[200:300])[1]
    (slots,), shares = narrowing.columns, np.ones(whole.dimension)
    is_there = np.isin(np.arange(300), slots.categories[2])
    for start, _, size in slots.lines:
        shares[start : start + 300 * size] = (slots.shares * is_there).repeat(size)
    expected = np.where(shares > 0, shares * (expected + position) - position, 0)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_a_pass_over_the_batches_adds_up_to_the_whole_posterior():
    setup, data = set_up(
        regressor(dtype="float64", **QUICK), X[:1030], Y[:1030], np.arange(1030) % 3
    )
    batched, whole = BatchedPosterior(setup.model, data, 100), NativePosterior(setup.model, data)
    position = 0.3 * np.random.default_rng(1).normal(size=whole.dimension)
    state, batches = (
        np.vstack([position, 0 * position, 0 * position]),
        range(batched.dealing.n_batches),
    )
    found = _core.adam(
        batched.density(), batched.narrowing, state, batches, 1e-30, 1, 1, 1, 1, 0, 0
    )
    assert found[1] == pytest.approx(whole.density()(position)[0], rel=1e-9)


def test_thousands_of_categories_are_learned_without_a_dense_matrix():
    table, mean = with_many_categories(12_000, 2000)
    tracemalloc.start()
    model = BayesianMLPRegressor(hidden_layer_sizes=(6,), random_state=0).fit(table, mean + NOISE)
    error = np.std(model.predict(table) - mean)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The best that six rows can tell of an effect leaves sqrt(1 / 7) = 0.38.
    assert error < 0.45 and peak < 12_000 * 2000 * 4


@tiny_budget
@wrong_model
@pytest.mark.usefixtures("eager_checkpoints")
def test_draws_depend_on_nothing_but_the_seed(tmp_path):
    rows, y = with_many_categories(1200, 300)[0], Y[:1200]
    expected = regressor(n_jobs=1, **QUICK).fit(rows, y)
    assert_same_draws(regressor(n_jobs=2, verbose=1, **QUICK).fit(rows, y), expected)
    with joblib.parallel_config(backend="loky"):
        assert_same_draws(regressor(n_jobs=2, **QUICK).fit(rows, y), expected)
    regressor(n_draws=12, **QUICK).fit(rows, y).save(tmp_path / "model")
    continued = load(tmp_path / "model").set_params(warm_start=True, n_draws=8).fit(rows, y)
    assert_same_draws(continued, expected)

    def crash(progress):
        if progress.iteration == 20:
            raise KeyboardInterrupt

    model = regressor(checkpoint=tmp_path / "run", **QUICK)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(callbacks=crash).fit(rows, y)
    assert_same_draws(model.set_params(callbacks=None).fit(rows, y), expected)


@tiny_budget
@wrong_model
def test_a_memory_map_is_read_where_it_lies(tmp_path):
    np.save(tmp_path / "X.npy", X[:2000].astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_same_draws(
        *(regressor(**QUICK).fit(each, Y[:2000]) for each in (mapped, np.array(mapped)))
    )


def test_weights_count_and_a_rare_class_stays_in_the_fit():
    labels = np.where(np.arange(N) < 8, 2, NOISE[:N] > 0)
    model = BayesianMLPClassifier(hidden_layer_sizes=(4,), random_state=0)
    model.fit(X[:N], labels, np.where(labels == 1, 1.5, 0.5))
    assert model.predict_proba(X[N:])[:, 1].mean() == pytest.approx(0.75, abs=0.025)
    # Eight rows of half a weight each.
    assert 1 < N * model.predict_proba(X[N:])[:, 2].mean() < 16


def test_a_default_fit_takes_the_cores_that_it_may():
    with threadpool_limits(1):
        assert default_jobs() == 1
    with threadpool_limits(2):
        assert default_jobs() == min(joblib.cpu_count(), 2)
    with joblib.parallel_config(n_jobs=3):
        assert default_jobs() == 3
    assert joblib.Parallel(2)(joblib.delayed(default_jobs)() for _ in range(2)) == [-1, -1]


def test_what_cannot_fit_under_a_limit_on_memory_is_refused():
    pytest.importorskip("resource")
    code = """
import resource, numpy, scipy.sparse, bayesnet
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
try:
    bayesnet.BayesianMLPRegressor().fit(scipy.sparse.eye(20_000).tocsr(), numpy.arange(20_000))
except ValueError as error:
    print(error)
"""
    assert "GB of memory" in run_python(code)


def test_every_row_is_taken_by_half_of_the_chains_at_least():
    dealing = Dealing.of(np.arange(N) % 9 > 0, 200, skips=True)
    is_taken = np.zeros((N, 4), bool)
    for chain in range(4):
        is_taken[dealing.order, chain] = np.isin(dealing.batch_of, dealing.batches_for(chain))
    rows, is_skipped = dealing.skipped(4)
    assert len(rows) == 1600
    np.testing.assert_array_equal(is_skipped, ~is_taken[rows])
    assert (is_taken[rows].sum(axis=1) == 2).all()
    assert is_taken[np.setdiff1d(dealing.order, rows)].all()


def test_classes_that_separate_are_sharpened_on_the_rows_that_chains_skip():
    labels = np.digitize(MEAN, np.quantile(MEAN, np.arange(1, 5) / 5))
    model = BayesianMLPClassifier(sampler=AdamLangevin(steps_per_draw=20), random_state=0)
    model.fit(X[:N], labels[:N])
    assert model.calibration_["power"] > 1.3
    chances = model.predict_proba(X[N:])
    before = chances ** (1 / model.calibration_["power"])
    before /= before.sum(axis=1, keepdims=True)
    ratio = log_loss(labels[N:], chances) / log_loss(labels[N:], before)
    assert ratio < 0.88 + allowance(0.016)  # the mean and the deviation over runs
