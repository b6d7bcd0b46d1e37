"""Made-up tables whose truth is known. A seed draws each of a table's traits independently."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesnet import censored

Generator = np.random.Generator
N_TEST = 1500
_N_SIMULATED = 1000  # outcomes of each test row, whose mean is taken for its truth
_N_CLASSES = 7


def _amounts(rng: Generator, signal: np.ndarray) -> np.ndarray:
    """A Poisson number of gamma payments, which is often none."""
    return 300 * rng.gamma(2 * rng.poisson(np.exp(0.4 * signal - 0.5)))


def _one_of_many(rng: Generator, signal: np.ndarray) -> np.ndarray:
    """Each class has its own direction on a circle, and its own frequency."""
    angles = 2 * np.pi * np.arange(_N_CLASSES) / _N_CLASSES
    logits = signal[..., None] * np.cos(angles) + np.abs(signal[..., None]) * np.sin(angles)
    return (logits - angles / 4 + rng.gumbel(size=logits.shape)).argmax(axis=-1)


# Each draws a y for every value of a signal.
LAWS: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "normal": lambda rng, s: rng.normal(s - 20, 0.8),
    "heavy tails": lambda rng, s: s + 0.6 * rng.standard_t(3, s.shape),
    "uneven noise": lambda rng, s: rng.normal(s, 0.3 + special.expit(s)),
    "lognormal": lambda rng, s: rng.lognormal(10 + 0.3 * s, 0.5),
    "amounts": _amounts,
    "counts": lambda rng, s: rng.poisson(np.exp(1 + 0.3 * s) * rng.gamma(3, 1 / 3, s.shape)),
    "percentage": lambda rng, s: 100 * rng.beta(8 * special.expit(s), 8 * special.expit(-s)),
    "capped": lambda rng, s: rng.normal(30 + 8 * s, 6).clip(None, 40),
    "two classes": lambda rng, s: rng.logistic(1.3 * s) > 0,
    "a class in thirty": lambda rng, s: rng.logistic(s) > 3.7,
    "many classes": _one_of_many,
}
# Each is of three standard normal columns, and has a deviation of about one.
SIGNALS: dict[str, Callable[..., np.ndarray]] = {
    "linear": lambda a, b, c: 0.8 * a - 0.5 * b + 0.3 * c,
    "smooth": lambda a, b, c: np.cos(1.5 * a) + np.tanh(b) + 0.3 * c,
    "steps": lambda a, b, c: 1.4 * (a > 0.3) - 1.6 * (b > 1) + 0.8 * (c < 0) - 0.7,
    "interaction": lambda a, b, c: 1.2 * np.tanh(a) * np.tanh(2 * b) + 0.7 * c,
}
# The columns that each of those rises or falls with, whatever the others are.
MONOTONE: dict[str, dict[str, int]] = {
    "linear": {"x0": 1, "x1": -1, "x2": 1},
    "smooth": {"x1": 1, "x2": 1},
    "steps": {"x0": 1, "x1": -1, "x2": -1},
    "interaction": {"x2": 1},
}
TRAITS: dict[str, list[Any]] = {
    "rows": [150, 400, 1000, 3000, 7000, 25_000],
    "law": list(LAWS),
    "signal": list(SIGNALS),
    "strength": [0, 0.3, 1, 1, 2],
    "width": [3, 6, 6, 40],
    "columns": ["normal", "correlated", "long tails", "whole numbers"],
    "date": [None, None, "weekly", "seasonal"],
    "category": [None, None, "few", "unequal", "useless"],
    "related rows": [None, None, None, "customers", "measured again", "a default row"],
    "gaps": [None, None, "a few", "common"],
    "weights": [None, None, None, "survey", "whole"],
    "sorted": [False, True],
}
# These overstate the evidence, so a fit that takes them at their word can only warn.
HEAVY_WEIGHTS = ["one or two", "bootstrap", "from one to four"]


class Table(NamedTuple):
    traits: dict[str, Any]
    X: pd.DataFrame
    y: np.ndarray
    weights: np.ndarray
    n_independent: float  # about how many independent observations the rows are worth
    X_test: pd.DataFrame
    y_test: np.ndarray
    truth: np.ndarray  # (rows, outcomes): the mean of `outcomes(y_test)`

    @property
    def is_classification(self) -> bool:
        return "class" in self.traits["law"]


def outcomes(law: str, y: np.ndarray) -> np.ndarray:
    """What a prediction is the mean of: y itself, or a 0/1 value for each class."""
    if "class" not in law:
        return y[..., None] * 1.0
    return np.eye(_N_CLASSES if law == "many classes" else 2, dtype=np.float32)[y.astype(int)]


def draw_traits(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 0])
    return {name: options[rng.integers(len(options))] for name, options in TRAITS.items()}


def _numbers(rng: Generator, traits: dict[str, Any], unit: np.ndarray) -> tuple[Any, np.ndarray]:
    latent = rng.normal(size=(len(unit), traits["width"]))[unit]
    if traits["columns"] == "correlated":
        latent = 0.7 * (latent + rng.normal(size=(len(unit), 1))[unit])
    if traits["related rows"] == "customers":  # One column differs from visit to visit.
        latent[:, 2] = rng.normal(size=len(unit))
    shown = {"long tails": np.sinh(1.2 * latent), "whole numbers": (45 + 12 * latent).round()}
    X = pd.DataFrame(shown.get(traits["columns"], latent)).add_prefix("x")
    return X, SIGNALS[traits["signal"]](*latent[:, :3].T)


def _inputs(rng: Generator, traits: dict[str, Any], unit: np.ndarray) -> tuple[Any, np.ndarray]:
    (X, signal), size = _numbers(rng, traits, unit), len(unit)
    if traits["date"]:
        days = rng.integers(1095, size=size)[unit]
        X["day"] = pd.Timestamp("2021-01-04") + pd.to_timedelta(days, "D")
        is_weekly = traits["date"] == "weekly"
        signal += 0.9 * (days % 7 >= 5) if is_weekly else 0.6 * np.cos(days / 58.13) + days / 2000
    if kind := traits["category"]:
        count = 4 if kind == "few" else min(traits["rows"] // 8, 400)
        shares = 1 / np.arange(1, count + 1) ** (kind == "unequal")
        level = rng.choice(count, size, p=shares / shares.sum())[unit]
        X["branch"] = np.char.add("branch ", level.astype(str))
        signal += rng.normal(0, 0.4, count)[level] * (kind != "useless")
    if traits["related rows"] == "a default row":
        source = np.where(rng.random(size) < 0.25, 0, np.arange(size))
        X, signal = X.iloc[source].reset_index(drop=True), signal[source]
    return X, traits["strength"] * signal


def make_table(traits: dict[str, Any], seed: int) -> Table:
    """Test rows are of new customers or units. Their gaps are in a column that says little."""
    rng, n, law = np.random.default_rng([seed, 1]), traits["rows"], traits["law"]
    is_grouped = traits["related rows"] in ("customers", "measured again")
    unit = np.arange(n + N_TEST)
    if is_grouped:
        unit[:n] = np.sort(rng.integers(n // 5, size=n))
    X, signal = _inputs(rng, traits, unit)
    shared = 0.5 * is_grouped
    y = LAWS[law](rng, signal + rng.normal(0, shared, len(unit))[unit]) * 1.0
    simulated = LAWS[law](rng, rng.normal(signal[n:], shared, (_N_SIMULATED, N_TEST)))
    if traits["gaps"]:
        X.loc[rng.random(len(X)) < (0.15 if traits["gaps"] == "common" else 4 / n), "x2"] = np.nan
    weights = {
        None: np.ones(n),
        "survey": rng.gamma(0.8, 1 / 0.8, n),
        "whole": rng.choice([0.0, 1, 2], n, p=[0.1, 0.8, 0.1]),
        "one or two": rng.choice([1.0, 2], n),
        "bootstrap": rng.poisson(1, n) * 1.0,
        "from one to four": rng.uniform(1, 4, n),
    }[traits["weights"]]
    worth = weights.sum() ** 2 / (weights @ weights) / (3 if is_grouped else 1)
    order = np.argsort(y[:n], kind="stable") if traits["sorted"] else np.arange(n)
    truth = outcomes(law, simulated).mean(axis=0)
    return Table(traits, X.iloc[order], y[order], weights[order], worth, X[n:], y[n:], truth)


def _censored(table: Table, rng: Generator) -> np.ndarray:
    """Half of the rows have a limit, which is another row's y, or lie between two of those."""
    if table.is_classification:
        return table.y
    y, limits, kind = table.y, rng.permutation(table.y), rng.choice(["right", "left", "intervals"])
    has_limit = rng.random(len(y)) < 0.5
    if kind == "right":
        return censored(*np.where(has_limit & (y > limits), [limits, np.inf + y], y))
    if kind == "left":
        return censored(*np.where(has_limit & (y <= limits), [y - np.inf, limits], y))
    edges = np.hstack([-np.inf, np.unique(limits[:8]), np.inf])
    above = np.searchsorted(edges, y)
    return censored(*np.where(has_limit, [edges[above - 1], edges[above]], y))


def _several(table: Table, rng: Generator) -> np.ndarray:
    """Two more targets share much of its signal and its noise, and a fourth shares nothing."""
    if table.traits["law"] == "many classes":
        return table.y
    scores = special.ndtri(stats.rankdata(table.y) / (len(table.y) + 1))
    others = np.outer(stats.zscore(scores), [1, -1, 0]) + rng.normal(0, 0.7, (len(scores), 3))
    if table.is_classification:
        return np.column_stack([table.y, others > 0.5])
    return np.column_stack([table.y, np.where(rng.random(others.shape) < 0.1, np.nan, others)])


# Each makes the y that a fit is given.
TARGETS: dict[str, Callable[[Table, Generator], np.ndarray]] = {
    "plain": lambda table, _: table.y,
    "censored": _censored,
    "several": _several,
}
