"""Outliers, codes, skew and constant columns."""

import numpy as np
import pandas as pd
import pytest

from bayesnet._model import bulk

from ..support import (
    ESTIMATORS,
    QUICK,
    classifier,
    ensemble,
    inputs_of,
    predictions,
    regressor,
    set_up,
    tiny_budget,
)

pytestmark = tiny_budget

AGES = np.random.default_rng(0).uniform(20, 70, 400)
ROW = np.arange(400)
FLAWS = {
    "stray": np.where(ROW == 7, 999_999, AGES),
    "largest float": np.where(ROW == 7, -1.7e308, AGES),
    "code": np.where(ROW % 20 == 7, -999, AGES),
    "mostly code": np.where(ROW % 4 > 0, 9999, AGES),
    "codes and a stray": np.select([ROW == 7, ROW % 9 == 1, ROW % 9 == 2], [1e7, -999, 999], AGES),
    "stray and gaps": np.select([ROW == 7, ROW % 9 == 1], [999_999, np.nan], AGES),
}


def features_of(column, new=None, **settings):
    setup, data = set_up(classifier(**settings), column[:, None], np.arange(len(column)) % 2)
    inputs = data.inputs() if new is None else inputs_of(setup.encoder, np.c_[new])
    return setup.model.network.features(inputs)


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_leaves_the_other_values_their_spread(flaw):
    is_intact = FLAWS[flaw] == AGES
    own = features_of(FLAWS[flaw])[:, 0]
    assert np.corrcoef(own[is_intact], AGES[is_intact])[0, 1] > 0.9999
    assert own[is_intact].std() > 0.9 and np.abs(own).max() < 4


def test_a_code_counts_as_average_and_has_a_feature_of_its_own():
    features, is_code = features_of(FLAWS["code"]), FLAWS["code"] == -999
    np.testing.assert_allclose(features[is_code, :-1], 0, atol=1e-9)
    np.testing.assert_allclose(features[:, -1], is_code - 0.05, atol=1e-9)


def test_an_outlier_among_rows_that_are_not_looked_at(monkeypatch):
    monkeypatch.setattr(bulk, "_MOST_SAMPLED_VALUES", 1)
    column = np.tile(AGES, 10)
    column[1] = 1e9
    own = features_of(column)[:, 0]
    assert np.delete(own, 1).std() == pytest.approx(1, abs=0.05) and own[1] < 40


def test_a_plain_column_is_only_standardised_and_its_curve_is_what_is_left():
    features = features_of(AGES)
    np.testing.assert_allclose(features[:, 0], (AGES - AGES.mean()) / AGES.std(), atol=1e-9)
    covariance = np.cov(features.T, bias=True)
    np.testing.assert_allclose(covariance[0, 1:], 0, atol=1e-9)
    assert features.shape[1] == 13 and np.trace(covariance) == pytest.approx(1.25)
    beyond = features_of(AGES, [80, 170, 1e9, 1e12])
    assert beyond[1, 0] - beyond[0, 0] == pytest.approx(90 / AGES.std())
    np.testing.assert_array_equal(beyond[0, 1:], beyond[1, 1:])
    np.testing.assert_array_equal(beyond[2], beyond[3])


def test_a_target_may_be_linear_in_a_heavy_tail_or_in_its_logarithm():
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 1.3, (300, 2))
    model = regressor(**QUICK).fit(X, 2 * X[:, 0] + 3 * np.log(X[:, 1]) + rng.normal(size=300))
    far = 2 * X[:, 0].max()
    assert model.predict([[far, 1.0]])[0] == pytest.approx(2 * far, rel=0.2)
    low, high = model.predict([[1.0, 0.3], [1.0, 3.0]])
    assert high - low == pytest.approx(3 * np.log(10), rel=0.25)


@pytest.mark.parametrize("flaw", FLAWS)
def test_plain_scaling_names_a_crushed_column(flaw):
    X, y = pd.DataFrame({"fine": AGES[::-1], "age": FLAWS[flaw]}), ROW % 2
    with pytest.warns(
        UserWarning, match=r"scale of column 'age' \(around [345].*robust_inputs=True"
    ):
        set_up(classifier(prior="ard"), X, y)
    set_up(classifier(prior="ard", robust_inputs=True), X, y)


def test_the_ensemble_names_one_too_and_mere_skew_is_quiet():
    with pytest.warns(UserWarning, match=r"column 0 .*QuantileTransformer"):
        ensemble(max_epochs=1).fit(FLAWS["stray"][:, None], ROW % 2)
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.lognormal(size=400), ROW == 3, AGES * (ROW < 12), rng.poisson(0.1, 400)]
    )
    set_up(classifier(prior="ard"), X, ROW % 2)


@pytest.mark.parametrize("make", [*ESTIMATORS, lambda: classifier(prior="horseshoe")])
@pytest.mark.parametrize("in_training", [np.nan, 0.0, 7.5, "always"])
def test_a_column_that_never_varied_is_ignored(make, in_training, data):
    X = pd.DataFrame(data[0]).add_prefix("x").assign(idle=in_training)
    model = make().fit(X, data[1])
    for later in (np.nan, 1.0, -5e4):
        np.testing.assert_array_equal(
            predictions(model, X.assign(idle=later)), predictions(model, X)
        )
