"""What the benchmarks share: a result cache, scores and tables."""

import hashlib
import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
CACHE = ROOT / "benchmarks" / ".cache"


def cached(key: object, compute: Callable[[], Any]) -> Any:
    """Return compute(), which must be JSON data, from the cache if this key was seen before."""
    path = CACHE / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.json"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps(compute()))
        partial.replace(path)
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
