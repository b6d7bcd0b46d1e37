"""The survival estimator beside scikit-survival's Cox model and forest, and on made-up times.

"real" takes a folder of CSV files, each with the columns time, status (1 for an event) and fold.
"bands" checks credible bands and medians on made-up rows whose curves are known.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler

from bayesnet import BayesianMLPSurvival, censored

from .harness import cached, in_workers, show, timed, with_summary

MODELS = ("bayesnet", "Cox", "forest")
_MOST_FOREST_ROWS = 10_000  # Its memory grows with the rows times their distinct times.


def _peer(name: str) -> Any:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    if name == "Cox":
        return CoxPHSurvivalAnalysis(alpha=0.1, ties="efron")
    return RandomSurvivalForest(200, min_samples_leaf=15, random_state=0)


def measure(path: Path, fold: int, name: str) -> dict[str, Any]:
    from sksurv.metrics import concordance_index_censored, integrated_brier_score
    from sksurv.util import Surv

    X = pd.read_csv(path)
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude=["number", "bool"]), "category"))
    y, held = (
        Surv.from_arrays(X.pop("status") == 1, X.pop("time")),
        X.pop("fold").to_numpy() == fold,
    )
    times = np.linspace(
        y[held]["time"].min(), np.quantile(y[held]["time"], 0.8), 50, endpoint=False
    )
    found: dict[str, Any] = {"table": path.stem, "model": name, "rows": int(np.sum(~held))}
    if name == "forest" and found["rows"] > _MOST_FOREST_ROWS:
        return found
    if name == "bayesnet":
        model = BayesianMLPSurvival(n_jobs=1, random_state=fold)
    else:
        model, X = _peer(name), StandardScaler().fit_transform(pd.get_dummies(X, drop_first=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found["seconds"] = timed(lambda: model.fit(X[~held], y[~held]))[1]
        if name == "bayesnet":
            curves = model.predict_survival_function(X[held], times=times)
        else:
            curves = np.array([each(times) for each in model.predict_survival_function(X[held])])
        risks = model.predict(X[held])
    return found | {
        "concordance": concordance_index_censored(y[held]["event"], y[held]["time"], risks)[0],
        "Brier": integrated_brier_score(y, y[held], curves, times),
        "converged": not any(issubclass(each.category, ConvergenceWarning) for each in caught),
        "misfit": any(each.category.__name__ == "MisfitWarning" for each in caught),
    }


def _remembered(path: Path, fold: int, name: str) -> dict[str, Any]:
    return cached(("survival", path.name, fold, name), partial(measure, path, fold, name))


def _real(options: argparse.Namespace) -> None:
    paths = [path for path in sorted(options.folder.glob("*.csv")) if path.stem != "published"]
    folds = [(path, fold) for path in paths for fold in range(3)]
    rows = in_workers(measure, [(*each, MODELS[0]) for each in folds], options.jobs)
    peers = [(*each, name) for each in folds for name in MODELS[1:]]
    rows += in_workers(_remembered if options.cached_peers else measure, peers, options.jobs)
    results = pd.DataFrame(rows)
    concordance, brier, seconds = (
        results.pivot_table(each, "table", "model") for each in ("concordance", "Brier", "seconds")
    )
    show("Concordance", pd.concat([concordance, concordance.agg(["mean", "median"])]))
    for peer in MODELS[1:]:
        ratios = {"Brier": brier, "seconds": seconds}
        ratios = {key: table["bayesnet"] / table[peer] for key, table in ratios.items()}
        show(f"Over {peer}", with_summary(pd.DataFrame(ratios).dropna()))
    show("Seconds", seconds.join(results.groupby("table").rows.max()).sort_values("rows"))
    ours = results[results.model == "bayesnet"]
    print(f"\nOf {len(ours)} fits, {ours.converged.sum()} converge, {ours.misfit.sum()} misfit.")


# Each takes a signal to the frozen distribution of a time.
LAWS: dict[str, Callable[[np.ndarray], Any]] = {
    "Weibull": lambda signal: stats.weibull_min(1.5, scale=100 * np.exp(0.6 * signal)),
    "lognormal": lambda signal: stats.lognorm(0.8, scale=5 * np.exp(0.7 * signal)),
    "log-logistic": lambda signal: stats.fisk(2, scale=np.exp(0.7 * signal)),
    "normal": lambda signal: stats.norm(50 + 8 * signal, 8),
}
KINDS = ("right", "left", "intervals", "delayed entry")


def observe(rng: np.random.Generator, times: np.ndarray, kind: str, share: float) -> np.ndarray:
    """With about this share of the rows censored, at limits that are independent of them."""
    others = np.log(np.maximum(rng.permutation(times), 1e-3))
    if kind == "intervals":  # between visits, which are as far apart as the times' quartiles
        spacing, phase = stats.iqr(times), rng.random(len(times))
        upper = (np.ceil(times / spacing - phase) + phase) * spacing
        is_hidden = rng.random(len(times)) < share
        return censored(*np.where(is_hidden, [np.maximum(upper - spacing, 0), upper], times))
    gaps = np.log(np.maximum(times, 1e-3)) - others
    limits = np.exp(others + np.quantile(gaps, share if kind == "left" else 1 - share))
    if kind == "left":
        return censored(np.where(times < limits, 0, times), np.maximum(times, limits))
    return censored(np.minimum(times, limits), np.where(times > limits, np.inf, times))


def _signal(X: np.ndarray) -> np.ndarray:
    return 0.8 * X[:, 0] + 0.5 * np.sin(1.5 * X[:, 1]) + 0.25 * X[:, 2] * X[:, 3]


def check_bands(law: str, kind: str, share: float, seed: int, n_rows: int = 800) -> dict[str, Any]:
    rng = np.random.default_rng([seed, round(100 * share)])
    X, X_test = rng.normal(size=(2 * n_rows, 5)), rng.normal(size=(200, 5))
    times, truth = LAWS[law](_signal(X)).rvs(random_state=rng), LAWS[law](_signal(X_test)[:, None])
    y = observe(rng, times, kind, share)
    # The curves are judged where the rows can show them: among the times that were not hidden.
    is_shown = np.isfinite(y["upper"]) & ((y["lower"] > 0) | (kind == "intervals"))
    grid = np.quantile(times[is_shown], [0.1, 0.3, 0.5, 0.7, 0.9])
    if kind == "delayed entry":
        entry = rng.random(len(y)) * np.quantile(y["lower"], 0.6)
        is_seen = y["lower"] > entry
        X, y = X[is_seen], censored(y["lower"][is_seen], y["upper"][is_seen], entry[is_seen])
    X, y = X[:n_rows], y[:n_rows]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = BayesianMLPSurvival(n_jobs=1, random_state=seed).fit(X, y)
    low, high = np.moveaxis(model.predict_survival_interval(X_test, grid), -1, 0)
    return {
        "law": law,
        "kind": kind,
        "share": share,
        "bands hold": np.mean((low <= truth.sf(grid)) & (truth.sf(grid) <= high)),
        "below the median": truth.cdf(model.predict_quantiles(X_test, 0.5)).mean(),
        "warns": float(bool(caught)),
    }


def _bands(options: argparse.Namespace) -> None:
    cells = [(kind, share) for kind in KINDS for share in (0.2, 0.5, 0.9)]
    jobs = [
        (law, *cell, options.seed + i)
        for i, law in enumerate([*LAWS] * options.repeats)
        for cell in cells
    ]
    results = pd.DataFrame(in_workers(check_bands, jobs, options.jobs))
    for keys in (["kind", "share"], ["law"]):
        show("Means", results.groupby(keys)[["bands hold", "below the median", "warns"]].mean())
    show("Single fits", results[["bands hold", "below the median"]].agg(["min", "median", "max"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run side by side")
    parts = parser.add_subparsers(required=True)
    real, bands = parts.add_parser("real"), parts.add_parser("bands")
    real.add_argument("folder", type=Path)
    real.add_argument(
        "--cached-peers", action="store_true", help="their times are then of that run"
    )
    bands.add_argument("--seed", type=int, default=0)
    bands.add_argument("--repeats", type=int, default=2, help="tables of each law and kind")
    real.set_defaults(run=_real)
    bands.set_defaults(run=_bands)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
