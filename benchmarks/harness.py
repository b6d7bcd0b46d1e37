"""What the benchmarks share: a result cache, scores and tables."""

import argparse
import hashlib
import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parent.parent
CACHE = ROOT / "benchmarks" / ".cache"
_VERDICTS = ("ConvergenceWarning", "MisfitWarning")


def cached(key: object, compute: Callable[[], Any]) -> Any:
    """Return compute(), which must be JSON data, from the cache if this key was seen before."""
    path = CACHE / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.json"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(json.dumps(compute()))
        unfinished.replace(path)
    return json.loads(path.read_text())


def source_digest() -> str:
    """Identify the library's source, so that a change to it outdates its cached results."""
    files = sorted(p for p in (ROOT / "bayesnet").rglob("*") if p.suffix in (".py", ".cpp", ".hpp"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def in_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _on_one_thread(function: Callable[..., Any], job: tuple[Any, ...]) -> Any:
    with threadpool_limits(1):
        return function(*job)


def in_workers(function: Callable[..., Any], jobs: list[Any], n_workers: int) -> list[Any]:
    """Each job gets a new process, so that each can import its own release."""
    context = get_context("forkserver")
    context.set_forkserver_preload(["pandas", "sklearn.ensemble"])
    with ProcessPoolExecutor(n_workers, context, max_tasks_per_child=1) as pool:
        return list(pool.map(partial(_on_one_thread, function), jobs))


def add_release_option(parser: argparse.ArgumentParser) -> None:
    text = "also fit the defaults of another release: its checkout, after setup.py build_ext -i"
    parser.add_argument("--release", type=Path, help=text)


def fit_default(
    X: Any, y: Any, is_regression: bool, release: Path | None, seed: int = 0, **settings: Any
) -> tuple[Any, dict[str, float]]:
    """Return a default estimator, fitted on one core, and how that went."""
    sys.path.insert(0, str(release or ROOT))
    import bayesnet

    assert Path(bayesnet.__file__).is_relative_to(release or ROOT), "use in_workers"
    kind = bayesnet.BayesianMLPRegressor if is_regression else bayesnet.BayesianMLPClassifier
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model, seconds = timed(lambda: kind(**settings, random_state=seed, n_jobs=1).fit(X, y))
    return model, {
        "seconds": seconds,
        "converged": not any(issubclass(each.category, ConvergenceWarning) for each in caught),
        "warned": any(each.category.__name__ in _VERDICTS for each in caught),
        "R-hat": np.quantile(model.predictive_rhat_, 0.9),
        "ESS": np.median(model.predictive_ess_),
        "gradients": float(model.n_gradients_),
    }


def scores(probabilities: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Log loss, error, Brier score, and the top label's calibration error in ten equal bins."""
    probabilities = np.asarray(probabilities, float)
    truth = np.eye(probabilities.shape[1])[labels]
    confidence, correct = probabilities.max(axis=1), probabilities.argmax(axis=1) == labels
    bins = np.minimum((confidence * 10).astype(int), 9)
    return {
        "log_loss": float(-np.log((probabilities * truth).sum(axis=1).clip(1e-15)).mean()),
        "error": float(100 * (1 - correct.mean())),
        "brier": float(((probabilities - truth) ** 2).sum(axis=1).mean()),
        "calibration": float(np.abs(np.bincount(bins, confidence - correct)).sum() / len(labels)),
    }


def total_variation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(first - second).sum(axis=1).mean() / 2)


def with_summary(table: pd.DataFrame) -> pd.DataFrame:
    """The table, and below it each column's geometric mean, median and worst."""
    summary = {"geometric mean": stats.gmean(table), "median": table.median(), "worst": table.max()}
    rows = pd.DataFrame({key: np.asarray(row) for key, row in summary.items()}, table.columns).T
    return pd.concat([table, rows])


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table as Markdown."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)
        if np.isnan(value):
            return "-"
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.4g}"

    lines = [[table.index.name or "", *table.columns], ["-"] * (table.shape[1] + 1)]
    lines += [list(row) for row in table.itertuples()]
    print(f"\n### {title}\n")
    print("\n".join("|" + "|".join(map(cell, line)) + "|" for line in lines), flush=True)
