"""scikit-learn's estimator contract, and its meta-estimators."""

import numpy as np
import pytest
import sklearn
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, StackingClassifier
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from bayesnet import CriterionSearch
from bayesnet.priors import Normal
from bayesnet.samplers import NUTS

from ..support import (
    ESTIMATORS,
    assert_same_draws,
    classifier,
    ensemble,
    predictions,
    regressor,
    repeated_rows,
    tiny_budget,
)

pytestmark = tiny_budget

REASON = "Weights and repeated rows give the same distribution, but other random draws from it."
EXPECTED_FAILURES = {
    f"check_sample_weight_equivalence_on_{kind}_data": REASON for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("default")
@parametrize_with_checks(
    [
        classifier(),
        *(classifier(sampler=name, prior="ard") for name in ("xhmc", "sghmc", "mclmc")),
        regressor(),
        regressor(likelihood="poisson"),
        ensemble(),
        CriterionSearch(classifier(), {"prior": ["normal"]}, error_score="raise"),
    ],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("make", ESTIMATORS)
def test_column_names(make):
    check_dataframe_column_names_consistency(type(make()).__name__, make())


@repeated_rows
@pytest.mark.parametrize("make", [classifier, ensemble])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: CalibratedClassifierCV(model, cv=2),
        lambda model: BaggingClassifier(model, n_estimators=3, random_state=0),
        lambda model: StackingClassifier([("network", model)], cv=2),
    ],
    ids=["calibrated", "bagging", "stacking"],
)
def test_meta_estimators(wrap, make, data):
    assert wrap(make()).fit(*data).score(*data) > 0.8


def test_permutation_importance(data):
    X, y = data[0], data[0][:, 3] > 0
    result = permutation_importance(classifier().fit(X, y), X, y, random_state=0)
    assert result.importances_mean.argmax() == 3


@repeated_rows
@pytest.mark.parametrize("make", ESTIMATORS)
def test_sample_weight_is_routed(make, data):
    X, y = data
    weights, rows = np.where(y == 1, 5.0, 1.0), np.arange(len(y))
    with sklearn.config_context(enable_metadata_routing=True):
        model = make().set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        options = {"params": {"sample_weight": weights}, "cv": [(rows, rows)]}
        routed = cross_validate(model, X, y, return_estimator=True, **options)
    np.testing.assert_array_equal(
        predictions(routed["estimator"][0], X), predictions(make().fit(X, y, weights), X)
    )


def test_nested_parameters_work_on_names_and_leave_objects_alone(data):
    shared = Normal()
    by_name = classifier(prior="normal").set_params(prior__scale=2.0, sampler__target_accept=0.9)
    by_object = classifier(prior=shared, sampler=NUTS(target_accept=0.9)).set_params(
        prior__scale=2.0
    )
    assert shared == Normal() and by_name.get_params()["prior__scale"] == 2
    assert_same_draws(by_name.fit(*data), by_object.fit(*data))
    with pytest.raises(ValueError, match="'scale'; got 'width'"):
        by_name.set_params(prior__width=1)


def test_grid_search_in_a_pipeline(data):
    grid = {
        "bayesianmlpclassifier__prior": ["normal"],
        "bayesianmlpclassifier__prior__scale": [1e-3, 1],
    }
    pipeline = make_pipeline(StandardScaler(), classifier())
    search = GridSearchCV(pipeline, grid, scoring="neg_log_loss", cv=2).fit(*data)
    assert search.best_estimator_[-1].prior == Normal(1)
