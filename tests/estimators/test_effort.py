"""A run that has not mixed goes on, within bounds, and stores what it was asked to."""

import ast
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning

from bayesnet import BayesianMLPClassifier, load
from bayesnet._chains import effort, health
from bayesnet._chains.effort import _has_wild_draws
from bayesnet._chains.health import Health
from bayesnet._steps import planning, running
from bayesnet.samplers import NUTS

from ..support import Crash, assert_same_draws, classifier, crash_at, tiny_budget

pytestmark = tiny_budget


@pytest.fixture
def never_mixed(monkeypatch):
    """No run can pass, and the tests' small budget counts as a full one."""
    monkeypatch.setattr(health, "SMALLEST_ESS", 10**6)
    monkeypatch.setattr(effort, "_HOPELESS_SHARE", 0)
    for name, value in {"FULL_WARMUP": 25, "FULL_DRAWS": 20, "FULL_CHAINS": 2}.items():
        monkeypatch.setattr(running, name, value)


@pytest.mark.parametrize("n_draws", [20, 21])
def test_a_poor_run_is_a_longer_one_thinned(n_draws, data, request, monkeypatch):
    monkeypatch.setattr(NUTS, "_review", lambda *_: False)
    monkeypatch.setattr(NUTS, "_lengthen", lambda *_: False)
    whole = classifier(n_draws=8 * n_draws).fit(*data)
    request.getfixturevalue("never_mixed")
    with pytest.warns(ConvergenceWarning):
        model = classifier(n_draws=n_draws).fit(*data)
    assert "(one in 8 kept)" in model.summary()
    kept = np.arange(n_draws) * 8 + (0 if n_draws % 2 else 7)
    for name, values in (model.draws_ | model.sample_stats_).items():
        np.testing.assert_array_equal(values, (whole.draws_ | whole.sample_stats_)[name][:, kept])


def test_trajectories_lengthen_first_and_a_run_ends_once_it_has_mixed(
    data, never_mixed, monkeypatch
):
    verdicts = iter([["poor"], [], []])
    monkeypatch.setattr(health.Health, "problems", lambda self: next(verdicts))
    monkeypatch.setattr(NUTS, "_review", lambda *_: False)
    model = classifier().fit(*data)
    old, new = np.hsplit(model.sample_stats_["tree_depth"], 2)
    assert model._fitted.run.thinning == 1 and new.max() == old.max() + 1


def test_the_default_budget_may_be_extended(data, monkeypatch):
    verdicts = iter([["poor"], [], []])
    monkeypatch.setattr(health.Health, "problems", lambda self: next(verdicts))
    run = BayesianMLPClassifier((4,), random_state=0).fit(*data)._fitted.run
    assert run.iteration > run.n_warmup + run.n_draws


def test_a_hopeless_run_is_left_alone(data, never_mixed, monkeypatch):
    monkeypatch.setattr(NUTS, "_review", lambda *_: False)
    assert classifier(prior="ard").fit(*data)._fitted.run.thinning == 8
    monkeypatch.setattr(effort, "_HOPELESS_SHARE", 100)
    assert classifier(prior="ard").fit(*data)._fitted.run.thinning == 1


def test_a_stuck_chain_shortens_its_step_and_its_draws_are_replaced(data, never_mixed, monkeypatch):
    def overreach(self, chains, target):
        chains[0].step_size, chains[1].step_size = 3.0, 0.01

    monkeypatch.setattr(NUTS, "_confer", overreach)
    model = classifier().fit(*data)
    assert model.sample_stats_["step_size"][0].max() < 1 and model.step_size_[1] == 0.01
    assert model.sample_stats_["acceptance_rate"][0].mean() > 0.5


@pytest.mark.parametrize(("n_stuck", "goes_on"), [(1, True), (2, False)])
def test_a_run_ends_if_most_chains_stay_stuck(n_stuck, goes_on, data, never_mixed, monkeypatch):
    monkeypatch.setattr(NUTS, "_review", lambda self, chain, _: chain.index < n_stuck)
    with pytest.warns(ConvergenceWarning):
        run = classifier(n_chains=2).fit(*data)._fitted.run
    assert run.iteration >= run.n_warmup + 2 * run.n_draws
    assert (run.iteration > run.n_warmup + 2 * run.n_draws) == goes_on


def test_a_few_wild_draws_are_told_from_a_skewed_posterior():
    values = np.random.default_rng(0).lognormal(size=(4, 200, 30))
    assert not _has_wild_draws(values)
    values[3, :2] = -1e6
    assert _has_wild_draws(values)


def test_a_mean_that_another_seed_would_move_is_a_problem_though_ranks_agree():
    draws, statistics = np.arange(40.0).reshape(2, 20, 1), {"diverging": np.zeros((2, 20))}
    health = Health(draws, statistics, np.array([500.0]), np.array([1.0]), "")
    assert not health.problems()
    assert "another seed" in replace(health, seed_movement=3.0).problems()[0]


def test_gradients_are_bounded(data, never_mixed, monkeypatch):
    monkeypatch.setattr(NUTS, "_review", lambda *_: False)
    free = classifier(prior="ard").fit(*data)
    monkeypatch.setattr(planning, "MOST_GRADIENTS", free.n_gradients_ / 2 / 2)
    bounded = classifier(prior="ard", sampler="nuts").fit(*data)
    assert free.n_gradients_ / 5 < bounded.n_gradients_ <= free.n_gradients_ / 2


@pytest.mark.parametrize(
    "settings",
    [
        {"n_draws": 19},
        {"n_warmup": 24},
        {"n_chains": 1},
        {"sampler": NUTS(max_depth=3)},
        {"sampler": "mclmc"},
        {"hidden_layer_sizes": ()},
    ],
    ids=str,
)
def test_a_budget_that_was_asked_for_stays(settings, data, never_mixed):
    assert (
        run := classifier(**settings).fit(*data)._fitted.run
    ).iteration == run.n_warmup + run.n_draws


def test_the_extra_work_survives_a_crash(data, tmp_path, never_mixed, eager_checkpoints):
    model = classifier(checkpoint=tmp_path, callbacks=crash_at(60))
    with pytest.raises(Crash):
        model.fit(*data)
    assert_same_draws(
        model.set_params(callbacks=None, n_jobs=2).fit(*data), classifier().fit(*data)
    )


def test_a_stop_during_the_extra_work_leaves_every_draw(data, tmp_path, never_mixed):
    model = classifier(callbacks=lambda progress: progress.iteration == 50, warm_start=True)
    before = model.fit(*data).draws_["skip"]
    assert before.shape[1] == 20 and "by a callback" in model.summary()
    model.set_params(callbacks=None).save(tmp_path / "model")
    after = load(tmp_path / "model").fit(*data).draws_["skip"]
    assert after.shape[1] == 40
    np.testing.assert_array_equal(after[:, :20], before)


@pytest.mark.parametrize("prior", ["horseshoe", "normal_inverse_gamma"])
def test_the_advice_on_heavy_tails_works(prior):
    X, y = load_wine(return_X_y=True)
    with pytest.warns(ConvergenceWarning) as caught:
        BayesianMLPClassifier(prior=prior, n_draws=10, n_warmup=10, random_state=0).fit(X, y)
    name, value = re.search(r"tails with (\w+)=('\w+'|\d+)", str(caught[0].message)).groups()
    model = BayesianMLPClassifier(prior=prior).set_params(**{name: ast.literal_eval(value)})

    def converges(seed):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.set_params(random_state=seed).fit(X, y)
        return not caught

    # Under these priors, about one run in ten still does not.
    assert any(map(converges, range(3)))
