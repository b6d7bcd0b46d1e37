"""What must work on every platform. `make test-wheels` runs this from each wheel."""

import _thread
import os
import platform
import signal
import sys
import threading
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, load
from bayesnet._memory import total_memory
from bayesnet._model.terms import ACTIVATIONS
from bayesnet.samplers import AdamLangevin

from .core.posteriors import SHAPES, TASKS, build, build_shaped, native
from .support import assert_same_draws, classifier, predictions, regressor, tiny_budget, wrong_model

PLATFORM = f"{sys.platform}-{platform.machine()}"
RNG = np.random.RandomState(0)
X = pd.DataFrame({"größe": RNG.normal(size=120).round(3), "色": RNG.choice(["red", "青"], 120)})
X["at"] = pd.date_range("2021-10-20", periods=120, freq="7h", tz="Europe/Berlin")
MEAN = X["größe"] + (X["色"] == "red")
Y = (MEAN + 0.5 * RNG.normal(size=120)).round(3)
NEW = X[:4].assign(größe=[0.5, np.nan, -1, 2], 色=["red", "red", "green", None])


@cache
def default_fit(kind):
    return kind(random_state=0).fit(X, Y if kind is BayesianMLPRegressor else Y > 0.5)


def test_a_default_fit_finds_the_mean():
    model = default_fit(BayesianMLPRegressor)
    assert np.std(model.predict(X) - MEAN) < 0.25
    assert model.summary().replace("größe", "").replace("色", "").isascii()  # for any console
    assert total_memory() > 10**8


@pytest.mark.parametrize("kind", [BayesianMLPClassifier, BayesianMLPRegressor])
def test_a_saved_model_predicts_the_same_everywhere(kind, tmp_path):
    """BAYESNET_EXCHANGE names a folder in which platforms leave their models for each other."""
    folder, model = Path(os.environ.get("BAYESNET_EXCHANGE", tmp_path)), default_fit(kind)
    own = folder / f"{kind.__name__} é {PLATFORM}.bayesnet"
    model.save(own)
    np.save(own.with_suffix(".npy"), predictions(model, NEW))
    for path in folder.glob(f"{kind.__name__}*.bayesnet"):
        expected = np.load(path.with_suffix(".npy"))
        np.testing.assert_allclose(
            predictions(load(path), NEW), expected, atol=1e-5 * (path != own)
        )
        print("checked", ascii(path.name))


@pytest.mark.parametrize("task", [*TASKS, *SHAPES])
def test_a_gradient_is_the_same_everywhere(task, tmp_path):
    """Where torch does not run, this stands in for the comparisons with autograd."""
    folder, found = Path(os.environ.get("BAYESNET_EXCHANGE", tmp_path)), []
    for prior, activation in zip(["tabular", "horseshoe", "ard"] * 2, ACTIVATIONS, strict=True):
        settings = {"prior": prior, "activation": activation, "dtype": "float64"}
        target = (build if task in TASKS else build_shaped)(task, 300, 4, **settings)
        position, direction = 0.3 * np.random.RandomState(0).normal(size=(2, target.dimension))
        density = target.density()
        value, gradient = density(position)
        above, below = (density(position + step * direction)[0] for step in (1e-7, -1e-7))
        size = np.abs(gradient).max()
        assert (above - below) / 2e-7 == pytest.approx(gradient @ direction, abs=1e-3 * size)
        single = native(target, "float32").density()(position)[1]
        np.testing.assert_allclose(single, gradient, 0, 1e-4 * size)
        found += [np.log(abs(value)), *gradient / size]
    np.save(folder / f"{task} {PLATFORM}.npy", found)
    for path in folder.glob(f"{task} *.npy"):
        np.testing.assert_allclose(found, np.load(path), 0, 1e-6, err_msg=path.name)


def test_a_file_is_replaced_once_its_reader_lets_go(tmp_path):
    model, path = default_fit(BayesianMLPRegressor), tmp_path / "model"
    path.write_bytes(b"old")
    with path.open("rb") as reader:
        threading.Timer(0.5, reader.close).start()
        model.save(path)
    assert list(tmp_path.iterdir()) == [path] and load(path).waic_ == model.waic_


@tiny_budget
@wrong_model
@pytest.mark.usefixtures("eager_checkpoints")
@pytest.mark.parametrize("sampler", ["nuts", AdamLangevin(batch_size=32, steps_per_draw=2)])
def test_a_checkpoint_resumes(sampler, tmp_path):
    def crash(progress):
        if progress.iteration == 30:
            raise ZeroDivisionError

    model = regressor(sampler=sampler, checkpoint=tmp_path / "run [1] ü", n_jobs=2)
    with pytest.raises(ZeroDivisionError):
        model.set_params(callbacks=crash).fit(X, Y)
    seen = []
    model.set_params(callbacks=seen.append).fit(X, Y)
    assert seen[0].iteration == 30
    assert_same_draws(model, regressor(sampler=sampler).fit(X, Y))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit(n_jobs, request):
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def press_soon(progress):
        if progress.iteration == 10:
            threading.Timer(0.05, _thread.interrupt_main).start()

    model = classifier(
        n_warmup=5, n_draws=200_000, max_time=300, callbacks=press_soon, n_jobs=n_jobs
    )
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, Y > 0.5)
    assert not hasattr(model, "draws_")
