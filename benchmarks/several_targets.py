"""One fit of several targets beside a fit of each, and intervals for a sum of targets.

"real" takes a folder of CSV files whose targets' names begin with y_. A table whose targets are all
0 or 1 is one of labels. "sums" uses made-up rows whose noise is correlated.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import KFold

from bayesnet import BayesianMLPRegressor

from .harness import fit_default, in_workers, show, with_summary


def measure(path: Path, split: int, is_joint: bool) -> dict[str, Any]:
    """Three splits make one round of cross-validation."""
    X = pd.read_csv(path)
    Y = X.filter(regex="^y_")
    X, are_labels = X.drop(columns=Y.columns), Y.isin([0, 1]).all(axis=None)
    train, test = list(KFold(3, shuffle=True, random_state=split // 3).split(X))[split % 3]
    predicted, runs = [], []
    for y in [Y] if is_joint else [column for _, column in Y.items()]:
        model, run = fit_default(X.iloc[train], y.iloc[train], not are_labels, None, split)
        runs.append(run)
        if are_labels:
            predicted.append(model.predict_proba(X.iloc[test])[:, 0 if is_joint else 1 :])
        else:
            predicted.append(model.predict(X.iloc[test]))
    pairs = zip(Y.iloc[test].to_numpy().T, np.column_stack(predicted).T, strict=True)
    errors = [
        log_loss(*pair, labels=[0, 1]) if are_labels else root_mean_squared_error(*pair)
        for pair in pairs
    ]
    found = pd.DataFrame(runs).agg({"seconds": "sum", "gradients": "sum", "converged": "min"})
    return {"table": path.stem, "is_joint": is_joint, "errors": errors, **found.astype(float)}


def compare(results: pd.DataFrame) -> pd.DataFrame:
    """Each target's error is averaged over the splits. A table has their ratios' geometric mean."""
    rows = {}
    for name, own in results.groupby("table"):
        joint, separate = own[own.is_joint], own[~own.is_joint]
        ratios = np.mean(list(joint.errors), axis=0) / np.mean(list(separate.errors), axis=0)
        rows[f"{name} ({len(ratios)})"] = {
            "error": np.exp(np.log(ratios).mean()),
            "worst target": ratios.max(),
            "time": joint.seconds.sum() / separate.seconds.sum(),
        }
    return pd.DataFrame(rows).T


def _real(options: argparse.Namespace) -> None:
    paths, splits = sorted(options.folder.glob("*.csv")), range(options.first, options.first + 3)
    jobs = [(path, split, each) for path in paths for split in splits for each in (True, False)]
    results = pd.DataFrame(in_workers(measure, jobs, options.jobs))
    show("One fit over separate fits", with_summary(compare(results)))
    show("Share that converge", results.pivot_table("converged", "table", "is_joint"))


def check_sum(n_rows: int, n_targets: int, correlation: float, seed: int) -> dict[str, float]:
    """Every other target is skewed. Each pair of targets has this correlation in its noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows + 1000, 6))
    features = np.column_stack([X[:, :2], np.sin(1.5 * X[:, 2]), np.tanh(X[:, 0] * X[:, 3])])
    signals = features @ rng.normal(0, 0.5, (4, n_targets))
    shares = correlation + (1 - correlation) * np.eye(n_targets)
    Y = signals + 0.7 * rng.multivariate_normal(np.zeros(n_targets), shares, len(X))
    means = signals.copy()
    Y[:, 1::2], means[:, 1::2] = (
        2 * np.exp(Y[:, 1::2] / 2),
        2 * np.exp(signals[:, 1::2] / 2 + 0.49 / 8),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = BayesianMLPRegressor(n_jobs=1, random_state=seed).fit(X[:n_rows], Y[:n_rows])
    samples, sums = model.sample_y(X[n_rows:], 400, seed).sum(axis=1), Y[n_rows:].sum(axis=1)
    low, high = np.quantile(samples, [0.05, 0.95], axis=1, method="weibull")
    return {
        "rows": n_rows,
        "targets": n_targets,
        "correlation": correlation,
        "holds": np.mean((low <= sums) & (sums <= high)),
        "error": root_mean_squared_error(means[n_rows:], model.predict(X[n_rows:])),
        "warns": float(bool(caught)),
    }


def _sums(options: argparse.Namespace) -> None:
    kinds = [(2, -0.8), (3, 0.0), (3, 0.8), (8, 0.0), (8, 0.8)]
    seeds = range(options.first, options.first + 3)
    jobs = [
        (n_rows, *kind, seed) for n_rows in (300, 1500, 10_000) for kind in kinds for seed in seeds
    ]
    results = pd.DataFrame(in_workers(check_sum, jobs, options.jobs))
    show("90% intervals for the sum", results.groupby(["rows", "targets", "correlation"]).mean())
    show("Single fits", results[["holds"]].agg(["min", "median", "max"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run side by side")
    parser.add_argument("--first", type=int, default=0, help="of the three splits or seeds")
    parts = parser.add_subparsers(required=True)
    real = parts.add_parser("real")
    real.add_argument("folder", type=Path)
    real.set_defaults(run=_real)
    parts.add_parser("sums").set_defaults(run=_sums)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
