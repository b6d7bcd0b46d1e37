"""Priors beside bagged CatBoost, on made-up tables where y follows a few sharp rules.

Each table has 20 columns, most of them irrelevant. The error is the log loss for two classes, and
the root mean squared error for a quantity, on new rows.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .harness import in_workers, show, with_summary
from .tables import SETTINGS, Task, catboost, ours

_N_TRAIN, _N_TEST, _N_COLUMNS = 1000, 5000, 20
# The deviation of the log odds, and that of a quantity's noise over its signal's.
_STRENGTH, _NOISE = 3.0, 0.5


def _holds(rng: np.random.Generator, column: np.ndarray) -> np.ndarray:
    """A condition on one column, which 30 to 70% of the rows meet."""
    return rng.choice([-1, 1]) * (column - rng.uniform(-0.5, 0.5)) > 0


def _thresholds(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    return sum(rng.uniform(0.5, 1.5) * _holds(rng, column) for column in X.T[:4])


def _conjunctions(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    a, b, c, d, e = (_holds(rng, column) for column in X.T[:5])
    return 1.0 * ((a & b) | (c & d & e))


def _tree(rng: np.random.Generator, X: np.ndarray, depth: int = 3) -> np.ndarray:
    if not depth:
        return np.full(len(X), rng.normal())
    branches = (_tree(rng, X[:, 1:], depth - 1) for _ in range(2))
    return np.where(_holds(rng, X[:, rng.integers(3)]), *branches)


def _letters(X: np.ndarray) -> np.ndarray:
    return np.digitize(X, [-0.674, 0, 0.674])  # four, equally common


def _motifs(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    """Either of two words of four letters stands in its place, with at most one mistake."""
    matches = _letters(X[:, :8]) == rng.integers(4, size=8)
    return 1.0 * (matches.reshape(-1, 2, 4).sum(axis=2) >= 3).any(axis=1)


RULES: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "thresholds": _thresholds,
    "conjunctions": _conjunctions,
    "tree": _tree,
    "motifs": _motifs,
}


def make_task(rule: str, is_regression: bool, seed: int) -> Task:
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(_N_TRAIN + _N_TEST, _N_COLUMNS))
    signal = RULES[rule](rng, values)
    signal = (signal - signal.mean()) / signal.std()
    X = pd.DataFrame(_letters(values), dtype=str) if rule == "motifs" else pd.DataFrame(values)
    X = X.add_prefix("x")
    if is_regression:
        y, kind = rng.normal(signal, _NOISE), "regression"
    else:  # As "multiclass", two classes are scored by their log loss.
        y, kind = rng.binomial(1, expit(_STRENGTH * signal)), "multiclass"
    return Task(X[:_N_TRAIN], y[:_N_TRAIN], X[_N_TRAIN:], y[_N_TRAIN:], kind)


def measure(rule: str, is_regression: bool, model: str, seed: int) -> dict[str, Any]:
    task = make_task(rule, is_regression, seed)
    found = catboost(task) if model == "catboost" else ours(task, seed=seed, **SETTINGS[model])
    table = f"{rule}, {'a quantity' if is_regression else 'two classes'}"
    return {"table": table, "model": model, "seed": seed, **found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(SETTINGS), choices=SETTINGS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--jobs", type=int, default=1, help="fits to run side by side")
    options = parser.parse_args()
    jobs = [
        (rule, is_regression, model, seed)
        for rule in RULES
        for is_regression in (False, True)
        for model in ["catboost", *options.models]
        for seed in options.seeds
    ]
    results = pd.DataFrame(in_workers(measure, jobs, options.jobs))
    for measured in ("error", "seconds"):
        table = results.pivot_table(measured, index="table", columns="model", sort=False)
        ratios = table.div(table.pop("catboost"), axis=0)
        show(f"{measured.capitalize()} over CatBoost's", with_summary(ratios))


if __name__ == "__main__":
    main()
