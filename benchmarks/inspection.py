"""Shapley values beside exact ones and shap's, and treatment effects of known truth."""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats
from sklearn.datasets import load_breast_cancer, load_diabetes, make_friedman1

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor
from bayesnet.inspection import explain, treatment_effect

from .harness import show, timed

_ROWS = 500
SHAPES = ("linear", "curved")
EFFECTS = ("constant", "varying")


def exact_values(predict: Callable[[Any], Any], row: np.ndarray, others: np.ndarray) -> np.ndarray:
    """By every subset of the columns. `predict` gives (rows, ...), and this (columns, ...)."""
    n_columns = len(row)
    subsets = np.array(list(product([False, True], repeat=n_columns)))
    predicted = predict(np.where(subsets[:, None], row, others).reshape(-1, n_columns))
    worths = predicted.reshape(len(subsets), len(others), *predicted.shape[1:]).mean(axis=1)
    sizes = subsets.sum(axis=1, keepdims=True) - subsets
    ways = np.vectorize(math.comb)(n_columns - 1, sizes) * n_columns
    return np.tensordot(((2 * subsets - 1) / ways).T, worths, 1)


def _fitted(X: np.ndarray, y: np.ndarray) -> tuple[Any, Callable[[np.ndarray], np.ndarray]]:
    """A default estimator, and its predictions as (rows, draws)."""
    is_binary = len(np.unique(y)) == 2
    kind = BayesianMLPClassifier if is_binary else BayesianMLPRegressor
    with warnings.catch_warnings(action="ignore"):
        model = kind(n_jobs=1, random_state=0).fit(X, y)
    if is_binary:
        return model, lambda rows: model.predict_proba_draws(rows)[..., 1].T
    return model, lambda rows: model.predict_draws(rows).T


def _tables(n_columns: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    X, y = make_friedman1(_ROWS, n_columns, noise=1, random_state=0)
    cancer, is_benign = load_breast_cancer(return_X_y=True)
    return {
        "Friedman's function": (X, y),
        "its sign": (X, 1 * (y > np.median(y))),
        "breast cancer": (cancer[:, :n_columns], is_benign),
    }


def reasons() -> None:
    import shap

    found, diabetes = {}, load_diabetes()
    tables = _tables(8) | {"diabetes": (diabetes.data[:, :8], diabetes.target)}
    for name, (X, y) in tables.items():
        (model, predict), others, rows = _fitted(X, y), X[:50], X[-8:]
        ours, spread = explain(model, rows, others), predict(X).mean(axis=1).std()
        exact = np.array([exact_values(predict, row, others) for row in rows])
        errors = np.abs(ours.values - exact.mean(axis=2)) / spread
        widths = np.ptp(ours.interval(), axis=2) / np.ptp(np.quantile(exact, [0.05, 0.95], 2), 0)
        found[name] = {
            "mean error": errors.mean(),
            "worst error": errors.max(),
            "median width": np.median(widths),
            "least width": widths.min(),
            "most width": widths.max(),
        }
    show("Over the spread of predictions, and over the exact widths", pd.DataFrame(found).T)

    X, y = diabetes.data, diabetes.target
    model = _fitted(X, y)[0].compact(200)
    peer = shap.PermutationExplainer(model.predict, X[:100], seed=0)(
        X[-10:], max_evals=500, silent=True
    )
    gap = np.abs(explain(model, X[-10:], X[:100]).values - peer.values).max()
    print(f"\nOn diabetes, at most {gap / model.predict(X).std():.1%} of the spread from shap's.")

    for name, (X, y) in _tables(20).items():
        model = _fitted(X, y)[0]
        seconds = [timed(partial(explain, model, X[:count]))[1] for count in (1, 200)]
        print(f"{name}: {seconds[0]:.2f} s for one row, and {5 * seconds[1]:.1f} ms each for 200.")


def confounded(
    seed: int, shape: str, effect: str, is_binary: bool, n_rows: int = _ROWS
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """X with the treatment "t", y, and each row's true effect."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n_rows, 10))
    if shape == "linear":
        common, baseline = (
            x[:, :4] @ [0.8, 0.6, -0.5, 0.3],
            x[:, :6] @ [1, 0.5, -0.7, 0.2, 0.5, 0.3],
        )
    else:
        common = np.tanh(1.5 * x[:, 0]) + 0.8 * (np.abs(x[:, 1]) - 0.8) + 0.5 * x[:, 2] * x[:, 3]
        baseline = 1.3 * common + np.sin(2 * x[:, 4]) + 0.5 * x[:, 5]
    t = 1 * (rng.logistic(1.2 * common + 0.4 * x[:, 6]) > 0)
    effects = np.ones(n_rows) + (effect == "varying") * (0.6 * x[:, 0] + 0.5 * np.sign(x[:, 7]))
    X = pd.DataFrame(x).add_prefix("x").assign(t=t)
    if not is_binary:
        return X, rng.normal(baseline + t * effects), effects
    off, on = special.expit(baseline - 0.5), special.expit(baseline - 0.5 + effects)
    return X, 1 * (rng.random(n_rows) < np.where(t, on, off)), on - off


def _linear_width(X: pd.DataFrame, y: np.ndarray) -> float:
    """Of least squares' 95% interval for the last column."""
    design = np.column_stack([np.ones(len(X)), X])
    freedom = len(y) - design.shape[1]
    variance = np.linalg.lstsq(design, y, rcond=None)[1][0] / freedom
    return (
        2
        * stats.t.ppf(0.975, freedom)
        * (variance * np.linalg.inv(design.T @ design)[-1, -1]) ** 0.5
    )


def _judge(X: pd.DataFrame, y: np.ndarray, effects: np.ndarray) -> dict[str, float]:
    model, predict = _fitted(X, y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = treatment_effect(model, X, y, "t")
    bare = (predict(X.assign(t=1)) - predict(X.assign(t=0))).mean(axis=0)
    (low, high), truth = found.interval(0.95), effects.mean()
    lows, highs = found.row_intervals(0.95).T
    return {
        "holds": low <= truth <= high,
        "bare holds": 0.025 <= np.mean(bare < truth) <= 0.975,
        "over truth": found.estimate / truth,
        "bare over truth": bare.mean() / truth,
        "absolute error": abs(found.estimate - truth),
        "width": high - low,
        "rows' error": np.sqrt(np.mean((found.row_effects - effects) ** 2)),
        "rows hold": np.mean((lows <= effects) & (effects <= highs)),
        "warns": any("overlap" in str(each.message) for each in caught),
    }


def _made_up(seed: int) -> dict[str, Any]:
    shape, effect, is_binary = SHAPES[seed % 2], EFFECTS[seed // 2 % 2], seed // 4 % 3 == 2
    X, y, effects = confounded(seed, shape, effect, is_binary)
    found: dict[str, Any] = _judge(X, y, effects)
    if (shape, effect, is_binary) == ("linear", "constant", False):
        found["over linear width"] = found["width"] / _linear_width(X, y)
    return found | {"kind": f"{'classes' if is_binary else 'quantity'}, {shape}, {effect}"}


def _ihdp(path: Path) -> dict[str, float]:
    table = pd.read_csv(path)
    X = table.filter(regex=r"^(x\d+|t)$")
    return _judge(X, table["y"].to_numpy(), (table["mu1"] - table["mu0"]).to_numpy())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("reasons")
    commands.add_parser("effects").add_argument("seeds", type=int, nargs=2, help="first and last")
    text = "of CSV files with the columns t, y, mu0, mu1 and x1 to x25"
    commands.add_parser("ihdp").add_argument("folder", type=Path, help=text)
    given = parser.parse_args()
    if given.command == "reasons":
        reasons()
    elif given.command == "effects":
        seeds = range(given.seeds[0], given.seeds[1] + 1)
        found = pd.DataFrame(Parallel(given.jobs)(map(delayed(_made_up), seeds))).set_index("kind")
        found = found.astype(float)
        show("Means", found.groupby("kind").mean().T.assign(all=found.mean()).T)
        print(f"At most {found['over linear width'].max():.2f} times a linear model's width.")
    else:
        paths = sorted(given.folder.glob("*.csv"))
        found = pd.DataFrame(Parallel(given.jobs)(map(delayed(_ihdp), paths))).astype(float)
        show("Over the replications", found.agg(["mean", "median", "max"]))


if __name__ == "__main__":
    main()
