"""What each remaining rule is worth, on a table of the kind that it is for.

These are the rules that clip, bound or rescale. Each is switched off in turn. The error is the root
mean square distance of the predictions from the true mean, and the width is that of 90% intervals.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import special

from bayesnet import BayesianMLPRegressor

from .harness import in_workers, show

_N_TRAIN, _N_TEST = 300, 1000


class Rows(NamedTuple):
    X: np.ndarray  # The training rows come first.
    y: np.ndarray
    mean: np.ndarray
    weights: np.ndarray | None = None
    likelihood: str = "auto"


def _plain(rng: np.random.Generator, noise: float = 0.5) -> Rows:
    X = rng.normal(size=(_N_TRAIN + _N_TEST, 3))
    mean = X[:, 0] + np.sin(2 * X[:, 1])
    return Rows(X, rng.normal(mean, noise), mean)


def _stray_input(rng: np.random.Generator) -> Rows:
    rows = _plain(rng)
    rows.X[0, 1], rows.X[1:20, 0] = 1e6, -999
    return rows


def _stray_target(rng: np.random.Generator) -> Rows:
    rows = _plain(rng)
    rows.y[0] = 1e5
    return rows


def _far_input(rng: np.random.Generator) -> Rows:
    rows = _plain(rng)
    rows.X[-10:, 2] = 1e4  # in the column that does not matter
    return rows


def _claims(rng: np.random.Generator) -> Rows:
    X = rng.normal(size=(_N_TRAIN + _N_TEST, 3))
    chance = special.expit(0.6 * X[:, 0] - 2)
    y = (rng.random(len(X)) < chance) * rng.lognormal(0, 1.5, len(X))
    return Rows(X, y, chance * np.exp(1.5**2 / 2))


def _amounts(rng: np.random.Generator) -> Rows:
    X, _, signal, *_ = _plain(rng)
    return Rows(X, np.exp(signal / 2) * rng.exponential(size=len(X)), np.exp(signal / 2))


def _far_counts(rng: np.random.Generator) -> Rows:
    X, _, signal, *_ = _far_input(rng)
    return Rows(X, rng.poisson(np.exp(signal / 2)), np.exp(signal / 2), likelihood="poisson")


def _uneven_weights(rng: np.random.Generator) -> Rows:
    weights = rng.lognormal(0, 1.3, _N_TRAIN)
    return _plain(rng)._replace(weights=weights / weights.mean())


def _exact_in_part(rng: np.random.Generator) -> Rows:
    X, y, mean, *_ = _plain(rng)
    return Rows(X, np.where(X[:, 2] > 0, y, mean), mean)


def _one_y_for_a_customer(rng: np.random.Generator) -> Rows:
    X, y, mean, *_ = _plain(rng, noise=1)
    unit = np.append(np.arange(_N_TRAIN) // 6, np.arange(_N_TRAIN, len(X)))
    return Rows(np.column_stack([X[unit], rng.normal(size=len(X))]), y[unit], mean[unit])


def _whole_range(y: np.ndarray, *_: Any) -> tuple[float, float]:
    return y.min(), y.max()


# For each rule: its table, and what to replace in the package to switch it off.
RULES: dict[str, tuple[Callable[[np.random.Generator], Rows], str, Any]] = {
    "Strays and codes in a column": (
        _stray_input,
        "_model.bulk._apart",
        lambda values, *_: np.zeros(len(values), bool),
    ),
    "Strays in y": (_stray_target, "_model.likelihoods.learned.ordinary_range", _whole_range),
    "Linear effects level off": (_far_input, "_model.features._REACH", 1e9),
    "The most noise": (_far_input, "_model.likelihoods.learned._MOST_NOISE", 1e9),
    "The least noise": (_exact_in_part, "_model.likelihoods.noise.LEAST_VARYING_NOISE", 1e-6),
    "The bound at zero": (
        _amounts,
        "_model.warping.cutting._possible_bounds",
        lambda _: np.array([-np.inf, np.inf]),
    ),
    "The largest mean of counts": (_far_counts, "_model.likelihoods.quantities._HEADROOM", 1e9),
    "The most total": (_claims, "_model.likelihoods.quantities._MOST_EXCESS", 1e9),
    "Uneven weights": (_uneven_weights, "_steps.modelling.evidence_of_weights", lambda _: 1.0),
    "Sets with one y": (_one_y_for_a_customer, "_model.grouping._if_one_valued", lambda *_: None),
}


def measure(rule: str, is_on: bool, seed: int) -> dict[str, Any]:
    make, target, replacement = RULES[rule]
    X, y, mean, weights, likelihood = make(np.random.default_rng(seed))
    switch = nullcontext() if is_on else patch(f"bayesnet.{target}", replacement)
    with switch, warnings.catch_warnings(action="ignore"):
        model = BayesianMLPRegressor(likelihood=likelihood, n_jobs=1, random_state=seed)
        model.fit(X[:_N_TRAIN], y[:_N_TRAIN], weights)
        errors = model.predict(X[_N_TRAIN:]) - mean[_N_TRAIN:]
        widths = np.ptp(model.predict_interval(X[_N_TRAIN:]), axis=1)
    found = {"error": np.sqrt(np.mean(errors**2)), "width": widths.mean()}
    return {"rule": rule, "is_on": is_on, "seed": seed, **found, "gradients": model.n_gradients_}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run side by side")
    options = parser.parse_args()
    seeds = range(options.seeds)
    jobs = [(rule, is_on, seed) for rule in RULES for is_on in (True, False) for seed in seeds]
    results = pd.DataFrame(in_workers(measure, jobs, options.jobs))
    logs = np.log(
        results.set_index(["is_on", "rule", "seed"]).sort_index(level=0, sort_remaining=False)
    )
    ratios = (logs.loc[False] - logs.loc[True]).groupby("rule", sort=False)
    for name, summary in {
        "geometric mean": ratios.mean(),
        "median": ratios.median(),
        "worst": ratios.max(),
    }.items():
        show(f"Without the rule over with it: {name}", np.exp(summary))


if __name__ == "__main__":
    main()
