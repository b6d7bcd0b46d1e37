"""Whole predictive distributions: their CRPS, totals and coverage, on targets of many shapes.

The continuous ranked probability score (CRPS) is twice the quantile loss, averaged over all levels.
Real targets are compared with CatBoost's quantiles, NGBoost and a quantile forest, and made-up ones
with the law that made them.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from .harness import add_release_option, cached, fit_default, in_workers, show, timed, with_summary
from .shaped_targets import LAWS, REAL, Problem, made_up, real

LEVELS = (np.arange(50) + 0.5) / 50  # The third and the third last bound a 90% interval.
Prediction = tuple[np.ndarray, np.ndarray]  # means, and (rows, levels) quantiles


def crps(quantiles: np.ndarray, y: np.ndarray) -> float:
    """`y` has a value for each row, or a line of them."""
    misses = y.reshape(len(y), -1, 1) - np.sort(quantiles, axis=1)[:, None]
    return float(2 * np.mean(misses * (LEVELS - (misses < 0))))


def _as_numbers(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    frame = pd.get_dummies(pd.concat([problem.X, problem.X_test]), dtype=float).astype(float)
    values = frame.fillna(frame[: len(problem.y)].median()).fillna(0).to_numpy()
    return values[: len(problem.y)], values[len(problem.y) :]


def catboost(problem: Problem) -> Prediction:
    """Stopped early on a fifth of the rows, and then fitted again to all of them."""
    from catboost import CatBoostRegressor

    labels = list(problem.X.select_dtypes(exclude=["number", "bool"]))
    X, X_test = (each.fillna(dict.fromkeys(labels, "")) for each in (problem.X, problem.X_test))
    alphas = np.array([0.01, *np.arange(1, 20) / 20, 0.99])
    loss = "MultiQuantile:alpha=" + ",".join(f"{alpha:.2f}" for alpha in alphas)
    make = partial(CatBoostRegressor, loss_function=loss, learning_rate=0.06, cat_features=labels)
    quiet = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    X_fit, X_held, y_fit, y_held = train_test_split(X, problem.y, test_size=0.2, random_state=0)
    trial = make(1500, early_stopping_rounds=50, **quiet)
    n_trees = trial.fit(X_fit, y_fit, eval_set=(X_held, y_held)).best_iteration_ + 1
    found = np.sort(make(n_trees, **quiet).fit(X, problem.y).predict(X_test), axis=1)
    quantiles = np.array([np.interp(LEVELS, alphas, row) for row in found])
    return quantiles.mean(axis=1), quantiles


def ngboost(problem: Problem) -> Prediction:
    """Normal or, for a positive y, lognormal: whichever does better on a fifth of the rows."""
    from ngboost import NGBRegressor, distns

    X, X_test = _as_numbers(problem)
    X_fit, X_held, y_fit, y_held = train_test_split(X, problem.y, test_size=0.2, random_state=0)
    make = partial(NGBRegressor, learning_rate=0.02, verbose=False, random_state=0)
    trials = []
    for law in [distns.Normal, distns.LogNormal][: 1 + (problem.y.min() > 0)]:
        model = make(law, n_estimators=1000)
        model.fit(X_fit, y_fit, X_held, y_held, early_stopping_rounds=30)
        n_trees = model.best_val_loss_itr + 1
        quantiles = model.pred_dist(X_held, n_trees).dist.ppf(LEVELS[:, None]).T
        trials.append((crps(quantiles, y_held), n_trees, law))
    _, n_trees, law = min(trials, key=lambda trial: trial[0])
    found = make(law, n_estimators=n_trees).fit(X, problem.y).pred_dist(X_test).dist
    return found.mean(), found.ppf(LEVELS[:, None]).T


def forest(problem: Problem) -> Prediction:
    """With the size of leaf that does best on the rows that each tree left out."""
    from quantile_forest import RandomForestQuantileRegressor

    X, X_test = _as_numbers(problem)
    settings = {"max_features": 0.5, "max_samples_leaf": None, "random_state": 0}
    models = [
        RandomForestQuantileRegressor(200, min_samples_leaf=size, **settings).fit(X, problem.y)
        for size in (1, 5, 20)
    ]
    levels = LEVELS.tolist()
    best = min(models, key=lambda m: crps(m.predict(X, levels, oob_score=True), problem.y))
    return best.predict(X_test, "mean"), best.predict(X_test, levels)


PEERS = {"CatBoost": catboost, "NGBoost": ngboost, "forest": forest}


def _scores(problem: Problem, means: np.ndarray, quantiles: np.ndarray) -> dict[str, float]:
    y = problem.y_test[:, None] if problem.truth is None else problem.truth
    found = {"CRPS": crps(quantiles, y[:, :50]), "total": means.mean() / y.mean()}
    found["coverage"] = np.mean((quantiles[:, [2]] <= y) & (y <= quantiles[:, [-3]]))
    if problem.truth is not None:
        found["CRPS"] /= crps(np.quantile(y[:, 50:], LEVELS, axis=1).T, y[:, :50])
        # Were each row's mean known but for a constant, that would have this standard error.
        error = np.sqrt(y.var(axis=1).mean() / len(problem.y))
        found["total's error"] = (means.mean() - y.mean()) / error
    return {key: float(value) for key, value in found.items()}


def measure(options: argparse.Namespace, name: str, seed: int, model: str) -> dict[str, Any]:
    problem = made_up(name, seed) if name in LAWS else real(name, seed, options.folder)

    def of_peer() -> dict[str, float]:
        prediction, seconds = timed(lambda: PEERS[model](problem))
        return _scores(problem, *prediction) | {"seconds": seconds}

    if model in PEERS:
        found = cached(("distributions", name, seed, model), of_peer)
    else:
        release = options.release if model == "release" else None
        fitted, found = fit_default(problem.X, problem.y, True, release)
        X = problem.X_test
        found |= _scores(problem, fitted.predict(X), fitted.predict_quantiles(X, LEVELS))
    print(name, seed, model, {key: f"{value:.4g}" for key, value in found.items()}, flush=True)
    return {"target": name, "seed": seed, "model": model, **found}


def _show_real(results: pd.DataFrame) -> None:
    means = results.groupby(["target", "model"], sort=False).mean()
    scores = means["CRPS"].unstack(sort=False)
    ratios = scores.rdiv(scores["bayesnet"], axis=0).drop(columns="bayesnet")
    ratios["best peer"] = ratios[list(PEERS)].max(axis=1)
    show("Our CRPS over that of others", with_summary(ratios))
    for column in ("total", "coverage", "seconds", "converged"):
        show(column.capitalize(), means[column].unstack(sort=False).astype(float))


def _show_made_up(results: pd.DataFrame) -> None:
    results = results.assign(worst=results["total's error"].abs())
    table = results.groupby(["target", "model"], sort=False).agg(
        **{"CRPS over the law's": ("CRPS", "mean"), "worst": ("CRPS", "max")},
        **{"total, worst, in standard errors": ("worst", "max")},
        **{name: (name, "mean") for name in ("coverage", "converged", "seconds")},
    )
    show("Made-up laws", table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["real", "made-up"])
    parser.add_argument("--targets", nargs="+", help="by default, all")
    parser.add_argument("--folder", type=Path, help="more real tables: CSV files with y last")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run side by side")
    add_release_option(parser)
    options = parser.parse_args()
    is_real = options.kind == "real"
    more = sorted(path.stem for path in options.folder.glob("*.csv")) if options.folder else []
    models = ["bayesnet", *["release"] * bool(options.release), *(PEERS if is_real else ())]
    jobs = [
        (name, seed, model)
        for name in options.targets or ([*REAL, *more] if is_real else LAWS)
        for seed in range(options.seeds)
        for model in models
    ]
    results = pd.DataFrame(in_workers(partial(measure, options), jobs, options.jobs))
    (_show_real if is_real else _show_made_up)(results)


if __name__ == "__main__":
    main()
