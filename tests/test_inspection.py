"""Shapley values beside exact ones, and treatment effects beside known ones."""

import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from bayesnet import BayesianMLPSurvival, censored
from bayesnet.inspection import explain, treatment_effect
from benchmarks.inspection import confounded, exact_values

from .support import LINEAR, QUICK, SMALL, classifier, ensemble, regressor, tiny_budget, wrong_model

pytestmark = [tiny_budget, wrong_model]


def mixed_table(n=150):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "size": rng.normal(size=n),
            "gappy": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
            "shop": rng.choice(list("abc"), n),
            "day": pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(700, size=n), "D"),
            "offer": rng.choice(["no", "yes"], n),
        }
    )
    signal = X["size"] + (X.shop == "a") + X.gappy.isna() + (X.offer == "yes")
    return X, rng.normal(signal, 0.5)


def assert_sums_to(reasons, predictions, background):
    np.testing.assert_allclose(
        reasons.values.sum(axis=1) + reasons.base_values, predictions, atol=1e-5
    )
    np.testing.assert_allclose(reasons.base_values[0], background.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(reasons.draws.mean(axis=0), reasons.values, atol=1e-5)


@pytest.mark.parametrize("make", [regressor, classifier])
def test_values_and_their_doubt_agree_with_enumeration(make):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, 5))
    y = rng.normal(X[:, 0] * X[:, 1] + np.abs(X[:, 2]) + X[:, 3], 0.5)
    model = make(**QUICK).fit(X, y if make is regressor else y > 1)

    def predict(rows):
        if make is regressor:
            return model.predict_draws(rows).T
        return model.predict_proba_draws(rows)[..., 1].T

    reasons = explain(model, X[-6:], X[:40])
    exact = np.array([exact_values(predict, row, X[:40]) for row in X[-6:]])
    spread = predict(X).mean(axis=1).std()
    np.testing.assert_allclose(reasons.values, exact.mean(axis=2), atol=0.03 * spread)
    # The deviation of 48 draws has a standard error of 10%.
    assert np.median(reasons.draws.std(axis=0) / exact.std(axis=2)) == pytest.approx(1, abs=0.27)


def test_a_linear_models_values_are_its_terms():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3))
    weights = rng.integers(3, size=60)
    model = regressor(**LINEAR | {"n_draws": 100}).fit(X, rng.normal(X @ [2, -1, 0]), weights)
    slopes = model.draws_["weight_0"].reshape(-1, 3)
    reasons, centred = explain(model, X[:8]), X[:8] - np.average(X, axis=0, weights=weights)
    np.testing.assert_allclose(reasons.values, centred * slopes.mean(axis=0), atol=0.03)
    low, high = np.moveaxis(reasons.interval(0.9), -1, 0)
    assert np.median((high - low) / np.abs(centred) / slopes.std(axis=0)) == pytest.approx(3.3, 0.3)


def test_values_are_of_the_original_columns_and_depend_on_no_other_row():
    X, y = mixed_table()
    model = regressor().fit(X, y)
    reasons = explain(model, X[:12])
    assert reasons.feature_names == list(X) and reasons.data[0, 2] == X.shop[0]
    assert_sums_to(reasons, model.predict(X[:12]), model.predict(X))
    np.testing.assert_array_equal(explain(model, X[:12]).draws, reasons.draws)
    np.testing.assert_allclose(explain(model, X[7:8]).draws, reasons.draws[:, 7:8], atol=1e-5)
    np.testing.assert_allclose(explain(model, pl.from_pandas(X[:12])).values, reasons.values)
    assert not explain(model, X[:1], background=X[:1]).values.any()
    new = X[:2].assign(shop="new", size=np.nan)
    assert_sums_to(explain(model, new), model.predict(new), model.predict(X))


OUTPUTS = {
    "three classes": (classifier, lambda y: np.digitize(y, [0.5, 1.5]), (3,)),
    "labels": (classifier, lambda y: 1 * np.column_stack([y > 0, y > 1]), (2,)),
    "ensemble": (ensemble, lambda y: np.digitize(y, [0.5, 1.5]), (3,)),
    "quantities": (regressor, lambda y: np.column_stack([y, y[::-1]]), (2,)),
    "times": (
        lambda: BayesianMLPSurvival(**SMALL),
        lambda y: censored(np.exp(y), np.where(np.arange(len(y)) % 3, np.exp(y), np.inf)),
        (),
    ),
}


@pytest.mark.parametrize("kind", OUTPUTS)
def test_every_kind_of_prediction_is_explained(kind):
    (X, y), (make, shaped, shape) = mixed_table(), OUTPUTS[kind]
    model = make().fit(X, shaped(y))
    predict, reasons = getattr(model, "predict_proba", model.predict), explain(model, X[:3])
    assert reasons.interval().shape == (3, 5, *shape, 2)
    assert len(reasons.output_names) == np.prod(shape)
    assert_sums_to(reasons, predict(X[:3]), predict(X))


def test_a_compact_model_needs_a_background(capsys):
    X, y = mixed_table()
    model = regressor().fit(X, y).compact(20)
    with pytest.raises(ValueError, match="background=X_train"):
        explain(model, X[:2])
    with pytest.raises(ValueError, match="the columns of X in the same order"):
        explain(model, X[:2], X.iloc[:, ::-1])
    assert_sums_to(explain(model, X[:2], X, verbose=1), model.predict(X[:2]), model.predict(X))
    assert "rows" in capsys.readouterr().err


def test_a_search_over_a_pipeline_is_explained_by_the_columns_that_it_takes(data):
    X, y = 50 + 10 * data[0], data[0][:, 0]
    pipeline = make_pipeline(StandardScaler(), regressor())
    search = GridSearchCV(pipeline, {"bayesianmlpregressor__n_chains": [2]}, cv=2).fit(X, y)
    assert_sums_to(explain(search, X[:2]), search.predict(X[:2]), search.predict(X))

    X, y = mixed_table()
    encoder = make_column_transformer((OneHotEncoder(), ["shop"]), ("passthrough", ["size"]))
    model = make_pipeline(encoder, regressor()).fit(X, y)
    reasons = explain(model, X[:2], X)
    assert_sums_to(reasons, model.predict(X[:2]), model.predict(X))
    np.testing.assert_allclose(reasons.values[:, [1, 3, 4]], 0, atol=1e-6)  # They are dropped.
    with pytest.warns(UserWarning, match="compared with each other"):
        explain(model, X[:3])
    with pytest.raises(ValueError, match="background=X_train"):
        explain(model, X[:1])


def test_conversion_to_shap(data, monkeypatch):
    reasons = explain(classifier().fit(*data), data[0][:3])
    stand_in = SimpleNamespace(Explanation=lambda values, **rest: rest | {"values": values})
    monkeypatch.setitem(sys.modules, "shap", stand_in)
    given = reasons.to_shap()
    assert given["values"] is reasons.values and given["feature_names"] == reasons.feature_names
    assert (given["lower_bounds"] <= given["upper_bounds"]).all()
    monkeypatch.setitem(sys.modules, "shap", None)
    with pytest.raises(ImportError, match="pip install shap"):
        reasons.to_shap()


def test_other_models_are_refused(data):
    with pytest.raises(ValueError, match="not one of bayesnet's"):
        explain(Ridge().fit(*data), data[0])
    with pytest.raises(NotFittedError):
        explain(regressor(), data[0])
    with pytest.raises(NotFittedError):
        treatment_effect(regressor(), *data, 0)


def test_a_shrunken_effect_is_restored_to_that_of_least_squares():
    X, y, _ = confounded(0, "linear", "constant", False)
    model = regressor(**LINEAR, n_draws=100).set_params(prior__scale=0.07).fit(X, y)
    design = np.column_stack([np.ones(len(X)), X])
    slopes, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    error = np.sqrt(squares / len(y) * np.linalg.inv(design.T @ design)[-1, -1])
    effect = treatment_effect(model, X, y, "t")
    assert model.draws_["weight_0"][..., -1, 0].mean() < slopes[-1] - 3 * error
    assert effect.estimate == pytest.approx(slopes[-1], abs=error)
    assert 0.9 < effect.draws.std() / error < 1.4


def test_an_effect_on_a_chance_and_how_it_varies():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    t = rng.logistic(x) > 0
    off, on = special.expit(2 * x - 1), special.expit(2 * x + 0.5)
    X, y = np.column_stack([x, t]), np.where(rng.random(len(x)) < np.where(t, on, off), "b", "a")
    effect = treatment_effect(classifier(**QUICK, class_weight={"b": 5}).fit(X, y), X, y, 1)
    low, high = effect.interval(0.999)
    assert low < np.mean(on - off) < high < low + 0.2
    assert np.corrcoef(effect.row_effects, on - off)[0, 1] > 0.8
    assert np.corrcoef(effect.propensities, special.expit(x))[0, 1] > 0.98
    assert effect.row_intervals().shape == (len(x), 2)


def test_the_order_of_the_levels_gives_the_sign():
    X, y = mixed_table()
    encoder = make_column_transformer((OneHotEncoder(), ["shop", "offer"]), ("passthrough", [0]))
    model = make_pipeline(encoder, regressor(**QUICK)).fit(X, y)
    effect = treatment_effect(model, X, y, "offer")
    turned = X.assign(offer=pd.Categorical(X.offer, ["yes", "no"]))
    other = treatment_effect(model, turned, y, "offer")
    assert (effect.levels, other.levels) == (("no", "yes"), ("yes", "no"))
    assert effect.estimate == pytest.approx(1, abs=4 * effect.draws.std())
    assert other.estimate == pytest.approx(-effect.estimate, abs=0.2 * effect.draws.std())
    np.testing.assert_array_equal(treatment_effect(model, X, y, "offer").draws, effect.draws)


def test_a_whole_number_weight_is_that_many_rows():
    X, y = mixed_table()
    model = regressor(**QUICK).fit(X, y)
    rows = np.arange(len(y)).repeat(4)
    plain = treatment_effect(model, X, y, "offer")
    heavy = treatment_effect(model, X, y, "offer", sample_weight=np.full(len(y), 4))
    copied = treatment_effect(model, X.iloc[rows], y[rows], "offer")
    # The posterior's own doubt stays as it is, so four times the rows do not quite halve it.
    assert heavy.draws.std() < 0.8 * plain.draws.std()
    # A ratio of two deviations from n draws each has a standard error of one over the root of n.
    tolerance = 5.3 / np.sqrt(len(heavy.draws))
    assert copied.draws.std() == pytest.approx(heavy.draws.std(), rel=tolerance)


@pytest.mark.parametrize("form", ["measured again", "whole weights", "fractional weights"])
def test_the_treatment_of_units_that_count_many_times_is_not_learned_by_heart(form):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(120, 3)), columns=["beds", "staff", "age"])
    chances = special.expit(X.beds / 2).to_numpy()
    X["t"] = rng.random(120) < chances
    unit = np.arange(120).repeat(3 if form == "measured again" else 1)
    y = rng.normal(rng.normal(X.beds + X.t, 0.5)[unit], 0.5)
    weights = {"whole weights": 2 + unit % 2, "fractional weights": 2.5 + unit % 2}.get(form)
    model = regressor(**QUICK).fit(X.iloc[unit], y)
    effect = treatment_effect(model, X.iloc[unit], y, "t", sample_weight=weights)
    # A classifier that recalls each treatment is off by nearly a half.
    assert np.abs(effect.propensities - chances[unit]).mean() < 0.2
    assert effect.draws.std() < 2 * np.sqrt(4 * 0.5 / 120)


def test_a_treatment_given_by_clinic_is_as_uncertain_as_the_clinics_are_few():
    rng = np.random.default_rng(0)
    clinic = np.arange(600) // 15
    X = pd.DataFrame(rng.normal(size=(40, 2))[clinic], columns=["beds", "staff"])
    X = X.assign(t=clinic % 2, age=rng.normal(size=600))
    y = rng.normal(rng.normal(size=40)[clinic] + X.t + X.age, 0.3)
    effect = treatment_effect(regressor(**QUICK).fit(X, y), X, y, "t")
    assert effect.draws.std() == pytest.approx(np.sqrt(4 / 40), rel=0.4)
    assert effect.estimate == pytest.approx(1, abs=3.5 * np.sqrt(4 / 40))


@pytest.mark.parametrize(("slope", "warns"), [(1, False), (12, True)])
def test_groups_that_hardly_overlap_draw_a_warning(slope, warns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    X = pd.DataFrame({"x": x, "t": rng.logistic(slope * x) > 0})
    model = regressor().fit(X, y := rng.normal(x + X.t))
    with warnings.catch_warnings(record=True, action="always") as caught:
        treatment_effect(model, X, y, "t")
    assert ["hardly overlap" in str(each.message) for each in caught] == [True] * warns


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("three classes", "3 classes"),
        ("labels", "several targets"),
        ("ensemble", "no posterior"),
        ("times", "censored"),
    ],
)
def test_an_effect_needs_one_quantity_or_two_classes(kind, words):
    (X, y), (make, shaped, _) = mixed_table(), OUTPUTS[kind]
    with pytest.raises(ValueError, match=words):
        treatment_effect(make().fit(X, shaped(y)), X, shaped(y), "offer")


def test_a_bad_treatment_or_outcome_is_refused():
    X, y = mixed_table()
    model = classifier().fit(X, y := y > 1)
    for table, outcomes, column, words in [
        (X, y, "shop", "must have two values, but has 3"),
        (X, y, "ofer", "ofer"),
        (X.assign(offer=X.offer.where(X.index > 2)), y, "offer", "missing in 3 rows"),
        (X, y[1:], "offer", "149"),
        (X, y + 1, "offer", "y has 2"),
    ]:
        with pytest.raises(ValueError, match=words):
            treatment_effect(model, table, outcomes, column)
