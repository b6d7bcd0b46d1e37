"""Fit the defaults on random tables of known truth, and list those that come out wrong.

A fit is wrong if its predictions are much further from the truth than a plain model's, if their
total is off, or if its 90% intervals hold too few rows. The script fails if over 1% of the tables
are wrong without a warning, over 4% are wrong at all, or over 10% warn though they are right.

With --targets, the same tables have their y censored, or are given further targets. They are judged
as before, on the exact values of the first. With --monotone, fits are given the constraints that
are true, and are also wrong if they break one. With --heavy-weights, many rows have a weight above
one though each was observed once, and only the tables that are wrong in silence count as failures.
"""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import StandardScaler

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor

from .random_tables import (
    HEAVY_WEIGHTS,
    MONOTONE,
    N_TEST,
    TARGETS,
    Table,
    draw_traits,
    make_table,
    outcomes,
)

_MOST_ERROR = 1.3  # over that of the better plain model
_NEGLIGIBLE_ERROR = 0.1  # over the deviation of y
_STANDARD_ERRORS = 3.5  # that a total may be off by
_LEAST_COVERAGE = 0.82
_ROUNDING = 1e-3  # over the deviation of the predictions


class Verdict(NamedTuple):
    error_ratio: float
    faults: list[str]
    warned: list[str]


def plain_predictions(table: Table) -> list[np.ndarray]:
    """Of ridge regression and of shallow boosted trees, each as (rows, outcomes)."""
    both = pd.concat([table.X, table.X_test])
    if "day" in both:
        both = both.assign(day=both.day.astype("int64"), weekday=both.day.dt.day_of_week)
    numbers = both.select_dtypes("number")
    scaled = np.nan_to_num(StandardScaler().fit_transform(numbers))
    if "branch" in both:
        scaled = np.hstack([scaled, pd.get_dummies(both.branch)])
    n, Y = len(table.y), outcomes(table.traits["law"], table.y)
    ridge = RidgeCV(np.geomspace(0.1, 1e5, 7)).fit(scaled[:n], Y, table.weights)
    trees = HistGradientBoostingRegressor(learning_rate=0.06, max_depth=3, random_state=0)
    boosted = [trees.fit(numbers[:n], y, table.weights).predict(numbers[n:]) for y in Y.T]
    return [ridge.predict(scaled[n:]).reshape(table.truth.shape), np.transpose(boosted)]


def broken_constraints(model: Any, X: pd.DataFrame) -> list[str]:
    """With each constrained column in turn set to the values of other rows."""
    faults, predict = [], getattr(model, "predict_proba", model.predict)
    before = predict(X).reshape(len(X), -1)[:, -1]
    for name, sign in model.monotonic_cst.items():
        other = X.assign(**{name: X[name].to_numpy()[::-1]})
        changes = predict(other).reshape(len(X), -1)[:, -1] - before
        if (sign * np.sign(other[name] - X[name]) * changes < -_ROUNDING * before.std()).any():
            faults.append(f"the constraint on {name} is broken")
    return faults


def judge(table: Table, seed: int, targets: str = "plain", is_monotone: bool = False) -> Verdict:
    faults, law, y = [], table.traits["law"], TARGETS[targets](table, np.random.default_rng(seed))
    rivals = table
    if y.dtype.names:  # The plain models get as many exact values.
        is_shown = np.random.default_rng(seed).permutation(y["lower"] == y["upper"])
        rivals = table._replace(weights=table.weights * is_shown)
    rules = MONOTONE[table.traits["signal"]] if is_monotone and law != "many classes" else None
    kind = BayesianMLPClassifier if table.is_classification else BayesianMLPRegressor
    model: Any = kind(monotonic_cst=rules, n_jobs=1, random_state=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if table.is_classification:
            chances = model.fit(table.X, y.astype(int), table.weights).predict_proba(table.X_test)
            predicted = np.zeros(table.truth.shape)
            if y.ndim > 1:
                predicted[:] = np.column_stack([1 - chances[:, 0], chances[:, 0]])
            else:
                predicted[:, model.classes_] = chances
        else:
            model.fit(table.X, y, table.weights)
            predicted = model.predict(table.X_test).reshape(N_TEST, -1)[:, :1]
            low, high = model.predict_interval(table.X_test).reshape(N_TEST, -1)[:, :2].T
            coverage = np.mean((low <= table.y_test) & (table.y_test <= high))
            if coverage < _LEAST_COVERAGE:
                faults.append(f"90% intervals hold {coverage:.0%}")
        if rules:
            faults += broken_constraints(model, table.X_test)

    # The truth of a row with a gap rests on a value that no model was given.
    is_whole = table.X_test.notna().all(axis=1).to_numpy()
    own, *others = (
        (each - table.truth)[is_whole] for each in (predicted, *plain_predictions(rivals))
    )
    error, *plain = (float(np.sqrt(np.mean(each**2))) for each in (own, *others))
    deviations = outcomes(law, np.append(table.y, table.y_test)).std(axis=0)
    if error > max(_MOST_ERROR * min(plain), _NEGLIGIBLE_ERROR * np.sqrt(np.mean(deviations**2))):
        faults.append(f"error {error / min(plain):.2f} of a plain model's")
    standard_errors = deviations * np.sqrt(1 / table.n_independent + 0.1 / len(own))
    if (off := np.max(np.abs(own.mean(axis=0)) / (standard_errors + 1e-3))) > _STANDARD_ERRORS:
        faults.append(f"a total is {off:.1f} standard errors off")
    return Verdict(error / min(plain), faults, [str(each.message) for each in caught])


def _run(given: argparse.Namespace, seed: int) -> Verdict:
    traits = draw_traits(seed)
    if given.heavy_weights:
        traits["weights"] = HEAVY_WEIGHTS[seed % len(HEAVY_WEIGHTS)]
    verdict = judge(make_table(traits, seed), seed, given.targets, given.monotone)
    if verdict.faults or verdict.warned:
        said = " ".join(" ".join(verdict.warned).split())[:150] or "no warning"
        shown = {name: value for name, value in traits.items() if value is not None}
        print(seed, "; ".join(verdict.faults) or "right", shown, said, flush=True)
    return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--targets", choices=TARGETS, default="plain")
    parser.add_argument("--monotone", action="store_true")
    parser.add_argument("--heavy-weights", action="store_true")
    given = parser.parse_args()
    if given.monotone and given.targets == "several":
        parser.error("The constraints are not true of the further targets.")
    seeds = range(given.first, given.last + 1)
    verdicts = Parallel(given.jobs)(delayed(_run)(given, seed) for seed in seeds)
    is_wrong, warns = np.array([[bool(v.faults), bool(v.warned)] for v in verdicts]).T
    silent, wrong, alarms = np.mean([is_wrong & ~warns, is_wrong, warns & ~is_wrong], axis=1)
    ratios = np.array([verdict.error_ratio for verdict in verdicts])
    print(
        f"Of {len(verdicts)} tables, {wrong:.1%} are wrong, {silent:.1%} are wrong in silence, and "
        f"{alarms:.1%} warn though right.\nError over a plain model's: geometric mean "
        f"{np.exp(np.log(ratios).mean()):.2f}, median {np.median(ratios):.2f}, "
        f"worst {ratios.max():.2f}."
    )
    sys.exit(bool(silent > 0.01 or (not given.heavy_weights and (wrong > 0.04 or alarms > 0.1))))


if __name__ == "__main__":
    main()
