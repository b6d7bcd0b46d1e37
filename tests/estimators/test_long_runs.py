"""Warm starts, checkpoints, time limits, interrupts and callbacks."""

import itertools
import json
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from bayesnet._chains import runner
from bayesnet.callbacks import Callback, StopAtESS
from bayesnet.samplers._names import NAMED

from ..support import (
    ESTIMATORS,
    ROOT,
    Crash,
    assert_same_draws,
    classifier,
    crash_at,
    predictions,
    run_python,
    tiny_budget,
)

pytestmark = tiny_budget


@pytest.fixture
def ticking_clock(monkeypatch):
    """Each reading is a second after the last, so that time limits need no real waiting."""
    monkeypatch.setattr(runner, "time", SimpleNamespace(monotonic=itertools.count().__next__))


def test_warm_start_adds_the_draws_of_one_longer_run(data):
    model, longer = classifier(warm_start=True).fit(*data), classifier(n_draws=30).fit(*data)
    model.set_params(n_draws=10, n_jobs=2).fit(*data)
    assert_same_draws(model, longer)
    assert (model.n_gradients_, model.waic_) == (longer.n_gradients_, longer.waic_)


def test_warm_start_refuses_another_posterior(data):
    X, y = data
    model = classifier(warm_start=True).fit(X, y)
    with pytest.raises(ValueError, match="X has changed"):
        model.fit(X + 1, y)
    with pytest.raises(ValueError, match="prior has changed"):
        model.set_params(prior__scale=3).fit(X, y)
    assert_same_draws(model, classifier().fit(X, y))


@pytest.mark.parametrize("sampler", NAMED)
@pytest.mark.parametrize("iteration", [20, 40], ids=["warm-up", "sampling"])
def test_checkpoint_resumes_exactly(sampler, iteration, data, tmp_path, eager_checkpoints):
    data = data[0][:, :2], data[1]  # A learned factor is slow with many weights.
    model = classifier(sampler=sampler, checkpoint=tmp_path, callbacks=crash_at(iteration))
    with pytest.raises(Crash):
        model.fit(*data)
    seen = []
    model.set_params(callbacks=lambda progress: seen.append(progress.iteration)).fit(*data)
    assert seen[0] == iteration
    whole = classifier(sampler=sampler).fit(*data)
    assert_same_draws(model, whole)
    assert model.n_gradients_ == whole.n_gradients_
    np.testing.assert_equal(model.sample_stats_, whole.sample_stats_)


def test_checkpoint_survives_kill(data, tmp_path):
    np.savez(tmp_path / "data.npz", *data)
    code = """
import sys, time, numpy
from tests.support import classifier
def pause(progress):
    print(progress.iteration, flush=True)
    time.sleep(0.3 if progress.iteration < 30 else 600)
classifier(checkpoint=sys.argv[1], callbacks=pause).fit(*numpy.load(sys.argv[2]).values())
"""
    command = [sys.executable, "-c", code, tmp_path / "run", tmp_path / "data.npz"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        assert "30\n" in process.stdout
        process.kill()
    assert process.returncode == -signal.SIGKILL and list(tmp_path.glob("run/*.checkpoint"))
    assert_same_draws(classifier(checkpoint=tmp_path / "run").fit(*data), classifier().fit(*data))


def test_checkpoint_of_another_run_is_refused_and_kept(data, tmp_path):
    X, y = data
    first = classifier(checkpoint=tmp_path).fit(X, y)
    changes = [{"prior": "normal"}, {"random_state": 1}, {"n_warmup": 9}, {"sampler": "slice_nuts"}]
    attempts = [(change, X, y) for change in changes] + [({}, X + 1, y), ({}, X, 1 - y)]
    for change, *other in attempts:
        with pytest.raises(ValueError, match="other data or other settings"):
            classifier(checkpoint=tmp_path, **change).fit(*other)
    assert_same_draws(classifier(checkpoint=tmp_path, callbacks=crash_at(0)).fit(X, y), first)


def test_warm_start_with_a_checkpoint(data, tmp_path, eager_checkpoints):
    model = classifier(checkpoint=tmp_path, warm_start=True).fit(*data)
    with pytest.raises(Crash):
        model.set_params(callbacks=crash_at(60)).fit(*data)
    assert_same_draws(
        model.set_params(callbacks=None).fit(*data), classifier(n_draws=40).fit(*data)
    )


def test_candidates_of_a_search_do_not_collide(data, tmp_path):
    def scores(model):
        search = GridSearchCV(model, {"prior": ["normal", "ard"]}, cv=2, scoring="neg_log_loss")
        return (
            search.set_params(error_score="raise")
            .fit(*data)
            .cv_results_["mean_test_score"]
            .tolist()
        )

    assert scores(classifier(checkpoint=tmp_path)) == scores(classifier())
    assert len(list(tmp_path.iterdir())) == 5
    assert scores(classifier(checkpoint=tmp_path, callbacks=crash_at(0))) == scores(classifier())


def test_max_time_keeps_the_draws_so_far(data, ticking_clock):
    with pytest.warns(UserWarning, match=r"max_time=300 s, with 25 of 25 .* of 10000 draws"):
        model = classifier(n_draws=10_000, max_time=300).fit(*data)
    assert "stopped early by max_time" in model.summary()
    assert_same_draws(model, classifier(n_draws=model.draws_["bias_0"].shape[1]).fit(*data))


def test_max_time_cuts_a_warm_up_that_would_leave_no_draws(data, ticking_clock):
    with pytest.warns(UserWarning, match="of 100000 warm-up"):
        model = classifier(n_warmup=100_000, max_time=500).fit(*data)
    assert model.draws_["bias_0"].shape[1] == 20 and model.score(*data) > 0.85


@pytest.mark.parametrize("make", ESTIMATORS)
def test_failed_fit_changes_nothing(make, data):
    X, y = data
    model = make(activation="unknown")
    with pytest.raises(ValueError, match="activation"):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)
    assert vars(model).keys() == vars(clone(model)).keys()
    before = predictions(model.set_params(activation="tanh").fit(X, y), X)
    with pytest.raises(ValueError, match="activation"):
        model.set_params(activation="unknown").fit(X[:, :2], y + 5)
    np.testing.assert_array_equal(predictions(model, X), before)


@pytest.mark.parametrize("n_jobs", [1, 2, 4])
def test_interrupt_ends_even_one_endless_trajectory(n_jobs):
    code = """
import json, os, signal, sys, threading, numpy
from bayesnet.samplers import HMC
from tests.support import classifier
X = numpy.random.default_rng(0).normal(size=(3000, 3))
endless = HMC(n_steps=10**12, step_size=1e-9)
model = classifier(sampler=endless, n_jobs=int(sys.argv[1]), verbose=1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 1)
try:
    model.fit(X, X[:, 0] > 0)
except KeyboardInterrupt:
    print(json.dumps([threading.active_count(), hasattr(model, "classes_")]))
"""
    assert json.loads(run_python(code, n_jobs, timeout=120)) == [1, False]


def test_callbacks_see_the_run_without_changing_it(data):
    class Recorder(Callback):
        interval = 20

        def __init__(self):
            self.events = []

        def on_fit_begin(self, progress):
            self.events.append("begin")

        def on_progress(self, progress):
            self.events.append((progress.iteration, progress.n_draws))

        def on_fit_end(self, progress):
            self.events.append(progress.sample_stats["lp"].shape)

    recorder = Recorder()
    assert_same_draws(classifier(callbacks=[recorder]).fit(*data), classifier().fit(*data))
    assert recorder.events == ["begin", (20, 0), (40, 15), (45, 20), (2, 20)]


@pytest.mark.parametrize(("iteration", "n_draws"), [(10, 1), (30, 5)])
def test_callback_stops_the_run(iteration, n_draws, data):
    model = classifier(callbacks=lambda progress: progress.iteration >= iteration).fit(*data)
    assert model.draws_["bias_0"].shape[1] == n_draws and "by a callback" in model.summary()


def test_stop_at_ess(data):
    settings = {"hidden_layer_sizes": (), "n_warmup": 100}
    model = classifier(n_draws=5000, callbacks=[StopAtESS(250)], **settings).fit(*data)
    n_draws = model.draws_["bias_0"].shape[1]
    earlier = classifier(n_draws=n_draws - 25, **settings).fit(*data)
    assert np.median(earlier.predictive_ess_) < 250 <= np.median(model.predictive_ess_)
