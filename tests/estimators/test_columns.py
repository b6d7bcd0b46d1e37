"""Columns that are easily misread, and what must hold for any table."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from bayesnet import load, plots
from bayesnet.model_selection import log_density, neg_crps, neg_log_loss

from ..support import (
    classifier,
    inputs_of,
    predictions,
    regressor,
    set_up,
    tiny_budget,
    wrong_model,
)

pytestmark = [tiny_budget, wrong_model]

RNG = np.random.default_rng(0)
N = 200
X, NOISE = RNG.normal(size=(N, 2)), RNG.normal(size=N)
Y = X[:, 0] + 0.3 * NOISE
BUDGET = {"n_warmup": 60, "n_draws": 80}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def encoder_of(table):
    return set_up(regressor(), table, Y[: len(table)])[0].encoder


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("make", [regressor, classifier])
def test_a_distant_group_keeps_its_shape(make, side):
    is_far = np.arange(N) % 4 == 0
    column = side * np.where(is_far, 5000 + 500 * X[:, 0], X[:, 1])[:, None]
    y = np.where(is_far, X[:, 0], 0.1 * NOISE)
    model = make(**BUDGET).fit(column, y if make is regressor else y > 0)
    found = predictions(model, column[is_far]).reshape(is_far.sum(), -1)[:, -1]
    assert np.corrcoef(found, y[is_far])[0, 1] > 0.8


HOURS = pd.Series(pd.date_range("2021-10-25", periods=N, freq="73min", tz="Europe/Berlin"))


def test_times_follow_the_clocks_of_the_fit():
    encoder = encoder_of(HOURS.to_frame("at"))
    expected = inputs_of(encoder, HOURS.to_frame("at"))
    np.testing.assert_array_equal(
        inputs_of(encoder, HOURS.dt.tz_convert("Asia/Tokyo").to_frame("at")), expected
    )
    wave = np.sin(2 * np.pi * (HOURS.dt.hour + HOURS.dt.minute / 60) / 24)
    assert (
        np.corrcoef(expected[:, encoder.input_names.index("at: sin of day")], wave)[0, 1] > 0.99999
    )
    with pytest.raises(
        ValueError, match="had the time zone Europe/Berlin in fit, but now has none"
    ):
        inputs_of(encoder, HOURS.dt.tz_localize(None).to_frame("at"))


def test_the_hour_that_clocks_repeat_is_two_hours():
    times = pd.date_range("2021-10-31", periods=6, freq="30min", tz="UTC").tz_convert(
        "Europe/Berlin"
    )
    table = pl.from_pandas(pd.DataFrame({"at": times}))
    np.testing.assert_allclose(np.diff(inputs_of(encoder_of(table), table)[:, 0], 2), 0, atol=1e-6)


def test_dates_around_the_new_year_have_no_season():
    dates = pd.to_datetime([f"{year}-01-01" for year in range(1990, 2020)])
    assert not any("year" in name for name in encoder_of(pd.DataFrame({"on": dates})).input_names)


@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2024-05-01")])
def test_nanoseconds_are_kept(start):
    table = pd.DataFrame({"at": start + pd.to_timedelta(np.arange(50), "ns")})
    expected = (np.arange(50) - 24.5) / np.arange(50).std()
    np.testing.assert_allclose(inputs_of(encoder_of(table), table)[:, 0], expected, atol=1e-6)


def test_an_order_places_a_level_that_no_row_had():
    levels, rank = list("qwertyuiop"), np.arange(N) % 10
    table = pd.DataFrame({"grade": pd.Categorical.from_codes(rank, levels, ordered=True)})
    y = rank + 2 * (rank == 2) + 0.3 * NOISE
    model = regressor(**BUDGET).fit(table[rank != 7], y[rank != 7])
    assert model.predict(table[:10])[[2, 7]] == pytest.approx([4, 7], abs=0.7)


def test_a_code_without_its_leading_zero_is_matched_and_a_typo_is_named():
    table = pd.DataFrame(
        {
            "zip": np.resize(["02134", "10001"], N),
            "town": np.resize(["Boston", "Albany", "Salem"], N),
        }
    )
    model = regressor().fit(table.astype("category"), Y)
    assert model.predict(table[:1].assign(zip=2134)) == model.predict(table[:1])
    with pytest.warns(UserWarning, match="'Bostn', which could be 'Boston'"):
        model.predict(table[:1].assign(town="Bostn"))


def test_a_column_that_was_empty_is_ignored_whatever_it_holds():
    table = pd.DataFrame({"x": X[:, 0], "note": np.nan})
    model = regressor().fit(table, Y)
    np.testing.assert_array_equal(model.predict(table.assign(note="late")), model.predict(table))


def test_masked_targets_are_refused():
    with pytest.raises(ValueError, match="masked value, in 1 rows, the first being row 3"):
        regressor().fit(X, np.ma.masked_array(Y, np.arange(N) == 3))


def test_other_containers_give_the_clean_table():
    table = pd.DataFrame(
        {"a": X[:, 0], "b": np.arange(N) % 7}, index=np.random.default_rng(1).permutation(N)
    )
    encoder = encoder_of(table)
    arrow, wide = pa.Table.from_pandas(table), pl.from_pandas(table).cast({"b": pl.Int128})
    for other in (arrow, arrow.to_batches()[0], wide):
        assert encoder_of(other).names == ["a", "b"]
        np.testing.assert_array_equal(inputs_of(encoder, other), inputs_of(encoder, table))


@pytest.mark.parametrize("names", [[("a", 1), ("a", 2)], [0.5, 1.5]])
def test_reordered_columns_are_refused_whatever_their_names(names):
    table = pd.DataFrame(X, columns=names)
    with pytest.raises(ValueError, match="same order"):
        regressor().fit(table, Y).predict(table.iloc[:, ::-1])


def test_no_copy_leads_back_to_the_rows():
    with sklearn.config_context(enable_metadata_routing=True):
        model = regressor().set_fit_request(sample_weight=True).fit(X, Y)
        assert X[5].tobytes() in pickle.dumps(model)
        for copy in (model.compact(5), clone(model)):
            stored = pickle.dumps(copy)
            assert not any(value.tobytes() in stored for value in X.ravel())
            assert copy.get_metadata_routing().fit.requests == {"sample_weight": True}


@pytest.mark.parametrize("scorer", [neg_crps, log_density, neg_log_loss])
def test_scorers_take_weights_and_stateless_steps(scorer):
    make, y = (classifier, Y > 0) if scorer is neg_log_loss else (regressor, Y)
    model, weights = make_pipeline(FunctionTransformer(), make()).fit(X, y), np.arange(N) % 3
    expected = scorer(model, X.repeat(weights, axis=0), y.repeat(weights))
    assert scorer(model, X, y, sample_weight=weights) == pytest.approx(expected)
    with sklearn.config_context(enable_metadata_routing=True):
        weighted = pickle.loads(pickle.dumps(scorer)).set_score_request(sample_weight=True)
        bare, folds = make().set_fit_request(sample_weight=False), [(np.arange(N), np.arange(N))]
        found = cross_validate(
            bare, X, y, scoring=weighted, cv=folds, params={"sample_weight": weights}
        )
    assert found["test_score"][0] == pytest.approx(expected)


def test_relevance_names_the_columns_that_pass_through_a_search():
    table = pd.DataFrame(X, columns=["useful", "idle"])
    columns = ColumnTransformer([("scaled", StandardScaler(), ["idle"])], remainder="passthrough")
    pipeline = make_pipeline(columns, "passthrough", regressor())
    search = GridSearchCV(pipeline, {"bayesianmlpregressor__n_draws": [20]}, cv=2).fit(table, Y)
    axes = plots.RelevanceDisplay.from_estimator(search).ax_
    widths = {
        label.get_text(): bar.get_width()
        for label, bar in zip(axes.get_yticklabels(), axes.patches, strict=True)
    }
    assert re.search("useful$", max(widths, key=widths.get))


KINDS = {
    "number": lambda v: v,
    "whole": lambda v: np.round(3 * v).astype(int),
    "flag": lambda v: v > 0,
    "gappy": lambda v: np.where(v > 1, np.nan, v),
    "text": lambda v: np.array(["low", "mid", "high", None], object)[np.digitize(v, [-1, 0, 1])],
    "ordered": lambda v: pd.cut(v, [-9, -1, 0, 1, 9], labels=list("zxyw")),
    "date": lambda v: pd.Timestamp("2020-03-01") + pd.to_timedelta(np.round(400 * v), "D"),
    "zoned": lambda v: (
        pd.Timestamp("2020-03-01", tz="America/New_York")
        + pd.to_timedelta(np.round(4e5 * v), "min")
    ),
    "duration": lambda v: pd.to_timedelta(np.round(1e4 * v), "s"),
}


@settings(max_examples=15, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    kinds=st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4, unique=True),
    seed=st.integers(0, 1000),
    unit=st.sampled_from(["ms", "us", "ns"]),
    zone=st.sampled_from(["UTC", "Asia/Kolkata", "Australia/Sydney"]),
)
def test_what_holds_for_any_table(kinds, seed, unit, zone, tmp_path_factory):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({kind: KINDS[kind](rng.normal(size=40)) for kind in kinds})
    model = regressor(n_warmup=4, n_draws=4).fit(table, Y[:40])
    expected, other = model.predict(table), table.copy()
    for name in {"date", "zoned", "duration"} & set(kinds):
        other[name] = (
            other[name].dt.tz_convert(zone) if name == "zoned" else other[name]
        ).dt.as_unit(unit)
    for each in (other, pl.from_pandas(other), pa.Table.from_pandas(other)):
        np.testing.assert_array_equal(model.predict(each), expected)
    rows = rng.permutation(40)[:3]
    np.testing.assert_array_equal(
        [model.predict(table.iloc[[row]])[0] for row in rows], expected[rows]
    )
    model.save(path := tmp_path_factory.mktemp("tables") / "model")
    np.testing.assert_array_equal(load(path).predict(table), expected)
    for name in kinds:
        axes = plots.EffectDisplay.from_estimator(model, pl.from_pandas(other), name).ax_
        assert axes.get_xlabel().startswith(name)
        if name in ("date", "zoned", "duration", "whole"):
            assert (np.diff(axes.lines[0].get_xdata(orig=False)) > 0).all()
    pyplot.close("all")
