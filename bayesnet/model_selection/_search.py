"""A grid search by LOO or WAIC."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from joblib.parallel import get_active_backend
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ParameterGrid
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._estimators.survival import BayesianMLPSurvival
from .._options import check_choice
from .._steps.arguments import Arguments
from .._steps.tasks import chooses_likelihood
from ._comparing import (
    CRITERIA,
    chose_other_scale,
    criterion_of,
    is_reliable,
    measure_of,
    mixed_scales,
)
from ._wrapped import final_step


def _fit_candidate(
    model: Any, X: Any, y: Any, fit_params: dict[str, Any], error_score: Any
) -> tuple[Any, float]:
    """Return the fitted model, or the error that stopped it, and the seconds taken."""
    began = time.perf_counter()
    try:
        model = model.fit(X, y, **fit_params)
    except Exception as error:
        if error_score == "raise":
            raise
        model = error
    return model, time.perf_counter() - began


def _chooses_likelihood(model: Any) -> bool:
    if isinstance(model, BayesianMLPSurvival):
        return model.likelihood == "auto"
    try:
        return chooses_likelihood(Arguments.of(model))
    except ValueError:  # Its fit will fail, and say why.
        return True


def _parameter_name(model: Any, name: str) -> str:
    """By which `model` passes a parameter on to its Bayesian estimator."""
    final = final_step(model)
    return (
        next((f"{key}__" for key, part in model.get_params().items() if part is final), "") + name
    )


def _delegate(name: str) -> Callable[..., Any]:
    def method(self: "CriterionSearch", X: Any, *arguments: Any, **keywords: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.best_estimator_, name)(X, *arguments, **keywords)

    method.__name__, method.__doc__ = name, f"Call ``{name}`` on the best estimator."
    has_it = available_if(
        lambda self: hasattr(getattr(self, "best_estimator_", self.estimator), name)
    )
    return has_it(method)


class CriterionSearch(MetaEstimatorMixin, BaseEstimator):
    """A grid search that ranks by LOO or WAIC: one fit for each candidate, not one for each fold.

    Steps before the Bayesian estimator see every row, so a step that learns from y (such as
    feature selection) makes the scores optimistic. Cross-validate those instead.

    Parameters
    ----------
    estimator : estimator
        A Bayesian estimator, or a pipeline that ends in one.
    param_grid : dict or list of dict
        As for ``GridSearchCV``.
    criterion : {"loo", "waic"}, default="loo"
    n_jobs : int, optional
        Candidates to fit at once.
    error_score : "raise" or float, default=nan
        The score of a candidate whose fit fails.
    verbose : int, default=0

    Attributes
    ----------
    best_estimator_ : estimator
        Fitted on all the rows.
    best_params_ : dict
        If a candidate's likelihood had to be "gaussian", so that its criterion is on the scale of
        the others', that is among its parameters.
    best_index_ : int
    best_score_ : float
        The expected log predictive density of a row. Like ``"neg_log_loss"``, higher is better.
    cv_results_ : dict of ndarray
        ``params``, ``param_<name>``, ``mean_test_score``, ``std_test_score`` (its standard error),
        ``rank_test_score`` and ``mean_fit_time``, as in ``GridSearchCV``; the criterion on the
        deviance scale; and ``reliable``, as in `compare`.
    """

    def __init__(
        self,
        estimator: Any,
        param_grid: Any,
        *,
        criterion: str = "loo",
        n_jobs: int | None = None,
        error_score: Any = np.nan,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.param_grid, self.criterion = estimator, param_grid, criterion
        self.n_jobs, self.error_score, self.verbose = n_jobs, error_score, verbose

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.estimator)

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        """Fit every candidate, and keep the best.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        **params : dict
            Passed to each candidate's ``fit``.

        Returns
        -------
        self
        """
        check_choice("criterion", self.criterion, CRITERIA)
        grid = list(ParameterGrid(self.param_grid))
        models = [clone(self.estimator).set_params(**clone(point, safe=False)) for point in grid]
        if len({repr(final_step(model).get_params().get("class_weight")) for model in models}) > 1:
            raise ValueError(
                "Candidates with different class_weight score different data, so their criteria "
                "cannot be compared. Search over it with GridSearchCV."
            )
        # Draws are large, so only the best candidate so far is kept.
        rows: list[dict[str, Any]] = []
        errors, best, best_index = [], None, 0
        for model, seconds, named in self._fit_on_one_scale(
            models, X, y, self._routed("fit", params)
        ):
            grid[len(rows)] |= named
            rows.append({"mean_fit_time": seconds, **self._describe(model)})
            if isinstance(model, Exception):
                errors.append(model)
            elif best is None or rows[-1]["mean_test_score"] > rows[best_index]["mean_test_score"]:
                best, best_index = model, len(rows) - 1
        if best is None:
            raise errors[0] if errors else ValueError("param_grid has no candidates.")
        if errors:
            message = f"{len(errors)} of {len(grid)} fits failed. The first error: {errors[0]}"
            warnings.warn(message, FitFailedWarning, stacklevel=2)
        self.cv_results_ = _results(grid, rows)
        self.best_estimator_, self.best_index_, self.best_params_ = (
            best,
            best_index,
            grid[best_index],
        )
        self.best_score_ = rows[best_index]["mean_test_score"]
        return self

    def _fit_on_one_scale(
        self, models: list[Any], X: Any, y: Any, params: dict[str, Any]
    ) -> Iterator[tuple[Any, float, dict[str, str]]]:
        """Yield each fitted model, or its error, the seconds taken, and what it had to be told."""
        may_differ = not all(_chooses_likelihood(final_step(model)) for model in models)
        streams = get_active_backend()[0].supports_return_generator
        pool = Parallel(
            self.n_jobs, verbose=self.verbose, return_as="generator" if streams else "list"
        )
        fit, measures = delayed(_fit_candidate), set()
        for model, seconds in pool(fit(m, X, y, params, self.error_score) for m in models):
            named = {}
            if (
                may_differ
                and not isinstance(model, Exception)
                and chose_other_scale(final_step(model))
            ):
                named = {_parameter_name(model, "likelihood"): "gaussian"}  # as the others have
                model = clone(model).set_params(**named)
                model, seconds = _fit_candidate(model, X, y, params, self.error_score)
            if not isinstance(model, Exception):
                measures.add(measure_of(final_step(model)))
            yield model, seconds, named
        if problem := mixed_scales(measures):
            raise ValueError(problem)

    def get_metadata_routing(self) -> MetadataRouter:
        """Pass metadata on to the estimator's ``fit`` and ``score``."""
        mapping = (
            MethodMapping().add(caller="fit", callee="fit").add(caller="score", callee="score")
        )
        return MetadataRouter(owner=type(self).__name__).add(
            estimator=self.estimator, method_mapping=mapping
        )

    def _routed(self, method: str, params: dict[str, Any]) -> dict[str, Any]:
        if not get_config()["enable_metadata_routing"]:
            return params
        return process_routing(self, method, **params).estimator[method]

    def _describe(self, model: Any) -> dict[str, Any]:
        values = self.error_score, np.nan, np.nan, False
        if not isinstance(model, Exception):
            final = final_step(model)
            result = criterion_of(final, self.criterion)
            count, reliable = result.weights.sum(), is_reliable(final, result)
            values = (
                result.elpd / count,
                result.standard_error / (2 * count),
                result.deviance,
                reliable,
            )
        names = "mean_test_score", "std_test_score", self.criterion, "reliable"
        return dict(zip(names, values, strict=True))

    @property
    def classes_(self) -> np.ndarray:
        """The best estimator's classes."""
        return self.best_estimator_.classes_

    @property
    def n_features_in_(self) -> int:
        """The number of columns seen in fit."""
        return self.best_estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns seen in fit, if they had any."""
        return self.best_estimator_.feature_names_in_

    def score(self, X: Any, y: Any, **params: Any) -> float:
        """Call ``score`` on the best estimator."""
        check_is_fitted(self)
        return self.best_estimator_.score(X, y, **self._routed("score", params))

    predict = _delegate("predict")
    predict_proba = _delegate("predict_proba")
    predict_log_proba = _delegate("predict_log_proba")
    predict_uncertainty = _delegate("predict_uncertainty")
    predict_interval = _delegate("predict_interval")
    predict_quantiles = _delegate("predict_quantiles")
    predict_survival_function = _delegate("predict_survival_function")


def _results(grid: list[dict[str, Any]], rows: list[dict[str, Any]]) -> dict[str, Any]:
    results: dict[str, Any] = {"params": grid}
    for index, point in enumerate(grid):
        for name, value in point.items():
            results.setdefault(f"param_{name}", np.ma.masked_all(len(grid), object))[index] = value
    results |= {name: np.array([row[name] for row in rows]) for name in rows[0]}
    scores = np.nan_to_num(results["mean_test_score"], nan=-np.inf)
    return results | {"rank_test_score": rankdata(-scores, method="min").astype(int)}
