"""What trust costs: the share of a default fit that is spent on it, and the time to predict.

That work is weighing repeated rows, preparing for unseen inputs, calibrating and checking.
"""

import argparse
import timeit
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd

from .datasets import load
from .harness import add_release_option, fit_default, in_workers, show, timed, with_summary
from .shaped_targets import LAWS, made_up, real

CLASSES = ("pima", "german", "phoneme", "vehicle", "wdbc", "digits")
QUANTITIES = ("normal", "gamma", "counts", "wages", "house prices", "doctor visits")
_ROUNDS = 3  # A machine can be slow for seconds on end, so each time is the least of these.
_STEPS = ("Unseen.of", "criticize")


def _rows(name: str) -> tuple[Any, Any, Any]:
    if name in CLASSES:
        given: Any = load(name)
    else:
        given = made_up(name, 0) if name in LAWS else real(name, 0, None)
    return given.X, given.y, given.X_test


def _clock(stack: ExitStack, step: str, seconds: list[float]) -> None:
    """Until `stack` closes, each call of this step of a fit adds its time to `seconds`."""
    from bayesnet._estimators import bayesian

    owner, _, name = step.rpartition(".")
    holder = getattr(bayesian, owner) if owner else bayesian
    function = getattr(holder, name)

    def clocked(*arguments: Any) -> Any:
        result, spent = timed(partial(function, *arguments))
        seconds.append(spent)
        return result

    stack.enter_context(mock.patch.object(holder, name, clocked))


def _least_milliseconds(function: Callable[[], Any]) -> float:
    return 1e3 * min(timeit.repeat(function, number=1, repeat=20))


def measure(name: str, release: Path | None) -> dict[str, float]:
    (X, y, X_test), is_regression = _rows(name), name in QUANTITIES
    seconds: list[float] = []
    with ExitStack() as stack:
        for step in () if release else _STEPS:
            _clock(stack, step, seconds)
        model, found = fit_default(X, y, is_regression, release)
    predict = model.predict if is_regression else model.predict_proba
    return {
        "seconds to fit": found["seconds"],
        "added, %": 100 * sum(seconds) / (found["seconds"] - sum(seconds)),
        "ms, 1 row": _least_milliseconds(partial(predict, X_test[:1])),
        "ms, 200 rows": _least_milliseconds(partial(predict, X_test[:200])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_option(parser)
    release, names = parser.parse_args().release, [*CLASSES, *QUANTITIES]
    jobs = [(name, each) for name in names for each in dict.fromkeys([None, release])] * _ROUNDS
    index = pd.MultiIndex.from_tuples([(bool(each), name) for name, each in jobs])
    groups = pd.DataFrame(in_workers(measure, jobs, 1), index).groupby(level=[0, 1], sort=False)
    results = groups.min().assign(**{"added, %": groups["added, %"].median()})
    table = results.xs(False)
    if release:
        ratios = (table / results.xs(True)).drop(columns="added, %")
        table = table.join(ratios.add_suffix(", over the release's"))
    show("The cost of trust", with_summary(table))


if __name__ == "__main__":
    main()
