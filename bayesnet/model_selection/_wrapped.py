"""Reaching an estimator inside pipelines, searches and frozen estimators."""

from typing import Any

import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._estimators.bayesian import BayesianEstimator


def take_apart(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers that X goes through, in order, and the innermost estimator."""
    steps: list[Any] = []
    while True:
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            # A sampler, as imbalanced-learn's pipelines hold them, acts only in fit.
            steps += [step for _, step in model.steps[:-1] if hasattr(step, "transform")]
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return steps, model


def unwrap(model: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the innermost estimator, and X, if it is given, as that estimator would see it."""
    steps, model = take_apart(model)
    if X is not None:
        for step in steps:
            X = step.transform(X)
    return model, X


def final_step(model: Any) -> BayesianEstimator:
    if not isinstance(model := unwrap(model)[0], BayesianEstimator):
        raise ValueError(
            f"{type(model).__name__} has no posterior, so no LOO, WAIC or chains. Use a "
            "BayesianMLP estimator or a pipeline that ends in one, or compare by cross-validation."
        )
    return model


def regressor_in(model: Any, X: Any) -> tuple[Any, Any]:
    """As `unwrap`, for what needs a predictive distribution of y."""
    model, X = unwrap(model, X)
    if not hasattr(model, "predict_quantiles"):
        raise ValueError(
            f"{type(model).__name__} predicts no distribution of a quantity. Use "
            "BayesianMLPRegressor, or a pipeline or search that ends in one."
        )
    return model, X


def survival_in(model: Any, X: Any) -> tuple[Any, Any]:
    """As `unwrap`, for what needs survival curves."""
    model, X = unwrap(model, X)
    if not hasattr(model, "predict_survival_interval"):
        raise ValueError(
            f"{type(model).__name__} predicts no survival curves with bands. Use "
            "BayesianMLPSurvival, or a pipeline or search that ends in one."
        )
    return model, X


def in_kind_of(X: Any, frame: pd.DataFrame, estimator: Any) -> Any:
    """Made-up rows, in the container that the estimator's transformers got X in."""
    if isinstance(X, pd.DataFrame):
        return frame
    if not hasattr(X, "schema"):
        return frame.to_numpy()
    if not take_apart(estimator)[0] or type(X).__name__ == "RecordBatch":
        return frame
    import narwhals

    columns = {
        name: each.astype(object).where(each.notna(), None).tolist() for name, each in frame.items()
    }
    return narwhals.from_dict(columns, backend=narwhals.get_native_namespace(X)).to_native()
