"""The time of a wheel over that of the source build, on the same work, for each instruction set.

Two compilers round differently, so their chains part ways, and one default fit can take twice the
gradients of the other. Every fit here has a fixed number of gradients, and both builds predict from
the same stored model.
"""

import argparse
import os
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import bayesnet
from bayesnet import _core
from bayesnet.diagnostics import ess
from bayesnet.samplers import NUTS, AdamLangevin

from . import datasets, problems
from .harness import ROOT, show, timed, with_summary
from .shaped_targets import made_up
from .speed import kernel_seconds, pin_to_one_core

_SHAPES = ("tiny", "reference", "binary", "tall", "two_layer")
_CLASSES, _QUANTITIES = ("german", "vehicle"), ("gamma", "counts")
_SAMPLERS = {
    # No trajectory of a network turns back within these few steps.
    "NUTS": {"sampler": NUTS(max_depth=5), "n_warmup": 50, "n_draws": 100},
    "minibatches": {"sampler": AdamLangevin(steps_per_draw=40), "n_warmup": 25, "n_draws": 25},
}
# The share by which two fits' gradients may differ, as each searches for its first step size.
_SAME_WORK = 0.02


@cache
def _table(name: str) -> Any:
    return datasets.load(name) if name in _CLASSES else made_up(name, 0)


def _fitted(name: str, **settings: Any) -> Any:
    kind = bayesnet.BayesianMLPClassifier if name in _CLASSES else bayesnet.BayesianMLPRegressor
    with warnings.catch_warnings(action="ignore"):
        return kind(random_state=0, n_jobs=1, **settings).fit(_table(name).X, _table(name).y)


# Each of these returns seconds, and the amount of work that was done in them.
def _gradient(shape: str) -> tuple[float, int]:
    return kernel_seconds(problems.load(shape)), 1


def _fit(name: str, sampler: str) -> tuple[float, int]:
    model, seconds = timed(lambda: _fitted(name, **_SAMPLERS[sampler]))
    return seconds, model.n_gradients_


def _predict(name: str, path: Path, method: str) -> tuple[float, int]:
    predict, rows = getattr(bayesnet.load(path), method), _table(name).X_test[:200]
    return min(timed(partial(predict, rows))[1] for _ in range(5)), len(rows)


def _diagnose() -> tuple[float, int]:
    draws = np.random.default_rng(0).normal(size=(4, 225, 2000))
    return timed(partial(ess, draws))[1], draws.size


def _tasks(folder: Path) -> dict[str, Callable[[], tuple[float, int]]]:
    tasks = {f"gradient, {shape}": partial(_gradient, shape) for shape in _SHAPES}
    for name in (*_CLASSES, *_QUANTITIES):
        tasks |= {f"fit by {each}, {name}": partial(_fit, name, each) for each in _SAMPLERS}
        path = folder / name
        _fitted(name).save(path)
        for method in ("predict_proba",) if name in _CLASSES else ("predict", "predict_interval"):
            tasks[f"{method}, {name}"] = partial(_predict, name, path, method)
    return tasks | {"effective sample size": partial(_diagnose)}


def _build() -> tuple[Path, str]:
    return Path(_core.__file__).parents[1], _core.cpu_target


def _worker(stack: ExitStack, folder: Path, target: str) -> ProcessPoolExecutor:
    """A process that has imported the package in `folder`, held to one instruction set."""
    worker = ProcessPoolExecutor(1, get_context("spawn"), pin_to_one_core)
    stack.enter_context(worker)
    path = mock.patch.object(sys, "path", [str(folder), *sys.path])
    with path, mock.patch.dict(os.environ, BAYESNET_CPU=target):
        assert worker.submit(_build).result() == (folder, target)
    return worker


def compare(wheel: Path, target: str, tasks: dict[str, Any], n_rounds: int) -> pd.Series:
    """The builds take turns, so that a slow spell of the machine falls on both."""
    ratios = {}
    with ExitStack() as stack:
        workers = [_worker(stack, folder, target) for folder in (wheel, ROOT)]
        for name, task in tasks.items():
            runs = [[worker.submit(task).result() for worker in workers] for _ in range(n_rounds)]
            seconds, work = np.moveaxis(runs, 2, 0)  # each (round, build)
            assert np.ptp(work) <= _SAME_WORK * work.min(), f"{name}: unequal work, {work[0]}"
            ratios[name] = np.median(seconds[:, 0] / seconds[:, 1])
    return pd.Series(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="a wheel for this machine, from make wheels")
    targets = _core.supported_cpu_targets
    parser.add_argument("--targets", nargs="+", choices=targets, default=targets)
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(options.wheel) as archive:
        folder = Path(scratch)
        archive.extractall(folder)
        tasks = _tasks(folder)
        ratios = {each: compare(folder, each, tasks, options.rounds) for each in options.targets}
    show("Time of the wheel over the source build's", with_summary(pd.DataFrame(ratios)))


if __name__ == "__main__":
    main()
