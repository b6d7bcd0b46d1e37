"""The samplers at their default settings, beside NUTS, on small tables."""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor

from .harness import show, with_summary

# Each gives X and y for a seed, and says whether y is a quantity.
TABLES = {
    "breast cancer": (lambda _: datasets.load_breast_cancer(return_X_y=True), False),
    "wine": (lambda _: datasets.load_wine(return_X_y=True), False),
    "moons": (lambda seed: datasets.make_moons(1000, noise=0.3, random_state=seed), False),
    "clusters": (lambda seed: datasets.make_classification(1000, 10, random_state=seed), False),
    "diabetes": (lambda _: datasets.load_diabetes(return_X_y=True), True),
    "Friedman 1": (lambda seed: datasets.make_friedman1(1000, noise=1, random_state=seed), True),
}


def measure(table: str, sampler: str, n_rows: int, seed: int) -> dict[str, Any]:
    make, is_regression = TABLES[table]
    X, y = make(seed)
    size = min(n_rows, int(0.7 * len(y)))
    X, X_test, y, y_test = train_test_split(X, y, train_size=size, random_state=seed)
    kind = BayesianMLPRegressor if is_regression else BayesianMLPClassifier
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        model = kind(sampler=sampler, n_jobs=1, random_state=seed).fit(X, y)
        seconds = time.process_time() - began
    if is_regression:
        error = root_mean_squared_error(y_test, model.predict(X_test))
        draws = model.predict_draws(X_test)
    else:
        error = log_loss(y_test, model.predict_proba(X_test))
        draws = model.predict_proba_draws(X_test)
    return {
        "table": table,
        "sampler": sampler,
        "seconds": seconds,
        "gradients": model.n_gradients_,
        "error": error,
        "posterior deviation": np.sqrt(draws.var(axis=0).mean()),
        "converged": not any(each.category is ConvergenceWarning for each in caught),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", default=["xhmc", "sghmc", "sgld"])
    parser.add_argument("--rows", type=int, default=300)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options = parser.parse_args()
    results = pd.DataFrame(
        measure(table, sampler, options.rows, seed)
        for table in TABLES
        for seed in options.seeds
        for sampler in ["nuts", *options.samplers]
    )
    for measured in ("seconds", "gradients", "error", "posterior deviation"):
        table = results.pivot_table(measured, index="table", columns="sampler", sort=False)
        ratios = table.div(table.pop("nuts"), axis=0)
        show(f"{measured.capitalize()} over that of NUTS", with_summary(ratios))
    converged = results.pivot_table("converged", index="table", columns="sampler", aggfunc="sum")
    show(f"Fits of {len(options.seeds)} that converged", converged)


if __name__ == "__main__":
    main()
