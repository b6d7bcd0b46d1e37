"""Ranking fitted models by LOO or WAIC."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.bayesian import BayesianEstimator
from .._options import check_choice
from ..diagnostics import Criterion
from ..diagnostics._criteria import deviance_error
from ._wrapped import final_step

CRITERIA = ("loo", "waic")
# Rows with an unreliable estimate that a model may have and still be called reliable.
_MOST_UNRELIABLE_SHARE = 0.01


def criterion_of(model: BayesianEstimator, name: str) -> Criterion:
    return model._fitted.loo if name == "loo" else model._fitted.waic


def is_reliable(model: BayesianEstimator, criterion: Criterion) -> bool:
    # WAIC's own test passes fits that lean hard on single rows, which Pareto k shows.
    is_in_doubt = criterion.unreliable | model._fitted.loo.unreliable
    few = is_in_doubt[criterion.weights > 0].mean() <= _MOST_UNRELIABLE_SHARE
    return bool(few) and not model._fitted.health.problems()


def measure_of(model: BayesianEstimator) -> str:
    measures = [likelihood.measure for likelihood in model._likelihoods]
    return measures[0] if len(set(measures)) == 1 else " and ".join(measures)


def mixed_scales(measures: Iterable[str]) -> str:
    """What is wrong with comparing log likelihoods of these measures, or ""."""
    if len(kinds := sorted(set(measures), reverse=True)) < 2:
        return ""
    return (
        f"Some of these models give {kinds[0]} and others {kinds[1]}, which are not on one scale. "
        "Name one kind of likelihood for all, or cross-validate with scoring=neg_crps."
    )


def chose_other_scale(model: BayesianEstimator) -> bool:
    """Whether the model left densities of its own accord, which the user could not foresee."""
    return getattr(model, "likelihood", "") == "auto" and measure_of(model) != "densities"


def _check_scales(models: list[BayesianEstimator]) -> bool:
    """Say whether the criteria are on one scale."""
    named = ("densities" if chose_other_scale(m) else measure_of(m) for m in models)
    if problem := mixed_scales(measure_of(model) for model in models):
        if mixed_scales(named):
            raise ValueError(problem)
        warnings.warn(f"{problem} This ranking means little.", UserWarning, stacklevel=3)
    return not problem


def _check_same_data(models: Mapping[Any, Any], check_inputs: bool) -> None:
    fitted = {name: final_step(model) for name, model in models.items()}
    thawed = {n: m.estimator if isinstance(m, FrozenEstimator) else m for n, m in models.items()}
    # A pipeline hides X as it was given, so only bare estimators can be told apart by theirs.
    bare = {name: model for name, model in fitted.items() if check_inputs and model is thawed[name]}
    if len({model._fitted.setup.given.table_form for model in bare.values()}) > 1:
        bare = {}  # Digests of different forms cannot be compared.
    for part, seen in {
        "y or the weights": {m._fitted.setup.given.targets_digest: n for n, m in fitted.items()},
        "X": {m._fitted.setup.given.table_digest: n for n, m in bare.items()},
    }.items():
        if len(seen) > 1:
            first, second, *_ = seen.values()
            hint = " If only the columns differ, pass same_columns=False." if part == "X" else ""
            raise ValueError(
                f"{first!r} and {second!r} were fitted on different data ({part} differ), so "
                f"their criteria cannot be compared. Fit them on the same rows.{hint}"
            )


def _difference_error(first: Criterion, second: Criterion) -> float:
    """A minibatch fit judges only some rows, so beside an exact one its own error prevails."""
    if np.array_equal(first.weights > 0, second.weights > 0):
        return deviance_error(first.pointwise - second.pointwise, second)
    return max(first.standard_error, second.standard_error)


def compare(
    models: Mapping[Any, Any], criterion: str = "loo", *, same_columns: bool = True
) -> pd.DataFrame:
    """Rank fitted models by their estimated accuracy on new data.

    Parameters
    ----------
    models : dict
        Names, and fitted Bayesian estimators or pipelines that end in one. All must have been
        fitted on the same rows, with the same targets and weights.
    criterion : {"loo", "waic"}, default="loo"
    same_columns : bool, default=True
        Set to False to compare estimators fitted on different features of the same rows.

    Returns
    -------
    DataFrame
        A row for each model, the best first: ``rank``; the criterion, on the deviance scale, where
        lower is better; its ``se``; ``effective_parameters``; the ``difference`` from the best and
        its ``difference_se``; ``unreliable_rows``; and ``reliable``, which needs converged chains
        and at most 1% of rows unreliable.
    """
    check_choice("criterion", criterion, CRITERIA)
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict of names and fitted estimators, and not empty.")
    for model in models.values():
        check_is_fitted(final_step(model))
    on_one_scale = _check_scales([final_step(model) for model in models.values()])
    _check_same_data(models, same_columns)
    results = {name: criterion_of(final_step(model), criterion) for name, model in models.items()}
    names = sorted(results, key=lambda name: results[name].deviance)
    best, rows = results[names[0]], []
    for rank, name in enumerate(names, start=1):
        result = results[name]
        rows.append(
            {
                "rank": rank,
                criterion: result.deviance,
                "se": result.standard_error,
                "effective_parameters": result.effective_parameters,
                "difference": result.deviance - best.deviance,
                "difference_se": _difference_error(result, best),
                "unreliable_rows": int(result.unreliable.sum()),
                "reliable": on_one_scale and is_reliable(final_step(models[name]), result),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(names, name="model", tupleize_cols=False))
