"""Tables as they come: read rightly, or refused with the column's name."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold

from bayesnet.model_selection import neg_log_loss

from ..frames import N, Y, mixed_frame
from ..support import ESTIMATORS, classifier, ensemble, inputs_of, predictions, set_up, tiny_budget

pytestmark = tiny_budget


def encoded(X, y=Y):
    """What the network would be given."""
    return set_up(classifier(), X, y)[1].inputs()


@pytest.mark.parametrize("make", ESTIMATORS)
def test_mixed_frame(make):
    frame = mixed_frame()
    model = make(**{} if make is ensemble else {"n_warmup": 100, "n_draws": 50}).fit(frame, Y)
    assert model.score(frame, Y) > 0.7
    assert model.feature_importances_.shape == (5,) and model.feature_importances_.argmax() == 1
    assert {"colour=red", "colour=missing", "grade=2", "count=missing"} < set(model.input_names_)
    if make is not ensemble:
        assert model.draws_["scale_input_0"].shape[2:] == (5,)
    pd.testing.assert_frame_equal(frame, mixed_frame())
    rows = [predictions(model, frame.iloc[[row]]) for row in range(10)]
    np.testing.assert_array_equal(np.concatenate(rows), predictions(model, frame)[:10])


def test_storage_of_a_frame_does_not_matter():
    frame = mixed_frame()
    expected = encoded(frame)
    for other in (
        frame.convert_dtypes(),
        frame.convert_dtypes(dtype_backend="pyarrow"),
        frame.astype({"colour": "category", "noise": object, "flag": object}),
        pyarrow.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
        pyarrow.Table.from_pandas(frame),
    ):
        np.testing.assert_array_equal(encoded(other), expected)
    with config_context(transform_output="pandas"):
        np.testing.assert_array_equal(encoded(frame), expected)


def test_categories_survive_a_trip_through_csv():
    frame = mixed_frame()
    model = classifier().fit(frame, Y)
    again = pd.read_csv(io.StringIO(frame.to_csv(index=False)))
    np.testing.assert_allclose(model.predict_proba(again), model.predict_proba(frame), atol=1e-6)


def test_new_category_and_new_gap_count_as_average():
    X = pd.DataFrame({"colour": np.where(Y, "red", "blue"), "size": np.linspace(0, 1, N)})
    model = classifier().fit(X, Y)
    new = pd.DataFrame({"colour": ["green", None], "size": [np.nan, 0.5]})
    np.testing.assert_allclose(inputs_of(model._fitted.setup.encoder, new), 0, atol=1e-12)
    assert np.isfinite(model.predict_proba(new)).all()


@pytest.mark.parametrize("dtype", ["float64", "float32", "int16"])
def test_containers(dtype, tmp_path):
    X = np.random.default_rng(0).integers(3, size=(N, 4)).astype(dtype)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = classifier().fit(X, Y)
    for other in (
        X.tolist(),
        sparse.csr_array(X),
        sparse.coo_matrix(X),
        mapped,
        X.astype(object),
        X.astype(str),
    ):
        np.testing.assert_array_equal(
            classifier().fit(other, Y).predict_proba(other), model.predict_proba(X)
        )


def test_masked_values_are_missing():
    X = np.ma.masked_greater(np.arange(N * 2.0).reshape(N, 2), 110)
    np.testing.assert_array_equal(encoded(X), encoded(X.filled(np.nan)))


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e30, 0), (1e-30, 0), (1e300, 0), (1e-250, 0), (1, 1e12)]
)
def test_extreme_magnitudes(scale, offset, data):
    X, y = data
    np.testing.assert_allclose(encoded(X * scale + offset, y), encoded(X, y), atol=3e-4)
    assert classifier().fit(X * scale + offset, y).score(X * scale + offset, y) > 0.85


@pytest.mark.parametrize("make", [classifier, ensemble])
def test_degenerate_columns_and_wild_new_rows(make, data):
    X, y = data
    extras = [np.full(len(y), value) for value in (0, 1e30, np.nan)]
    X = np.column_stack([X, X[:, 0], *extras, np.where(y, 0.3, 0.1 + 0.2)])
    assert np.abs(encoded(X, y)[:, 6:]).max() < 1e-12
    model = make().fit(X, y)
    assert model.score(X, y) > 0.85
    with pytest.warns(UserWarning, match="far outside"):
        assert np.isfinite(model.predict_log_proba(np.full((1, 10), -1e300))).all()
    with pytest.raises(ValueError, match=r"Column 7 .*standardize=True"):
        make(standardize=False).fit(X, y)


def test_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(N, 300)) + 0.5 * Y[:, None]
    assert classifier(n_warmup=60).fit(X[:30], Y[:30]).score(X[30:], Y[30:]) > 0.9


def cycle(*values):
    return [values[row % len(values)] for row in range(N)]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (cycle("3,5", "4,25", "7"), "'3,5'.*decimal="),
        (cycle("1 200", "950", "13\u00a0000"), "'1 200'"),
        (cycle("1.200", "950"), "'1.200'"),
        (cycle("1,200.50", "17.25"), "'1,200.50'"),
        (cycle("1.5", "2.5", "?"), r"'\?'.*na_values="),
        (cycle(1.5, 2.5, "n/a"), "'n/a'"),
        (["?"] * 50 + list(map(str, range(10))), r"'\?'"),
        (cycle("$5", "$7.50"), r"'\$5'"),
        (cycle("12%", "15%"), "'12%'"),
        ([f"{row % 20} kg" for row in range(N)], "'0 kg'"),
        (cycle("02134", "10001"), "'02134'.*category"),
        ([f"user-{row}" for row in range(N)], "identifier"),
        (pd.Categorical([f"user-{row}" for row in range(N)]), "identifier"),
        (cycle(pd.Timestamp("2024-01-02"), "soon"), "dates"),
        (cycle("2024-01-02", "2024-03-04T10:00"), "dates"),
        (cycle("01/02/2024", "3.4.2024"), "dates"),
        (cycle("5 Jan 2024", "March 3, 2024"), "dates"),
        (cycle(1.0, np.inf), "infinity"),
        (cycle(1j, 2), "Complex"),
    ],
)
def test_doubtful_columns_are_refused_by_name(column, message):
    with pytest.raises(ValueError, match=message) as caught:
        encoded(pd.DataFrame({"fine": 1.0, "suspect": column}))
    assert "'suspect'" in str(caught.value)


def test_plain_numbers_in_other_types_are_read():
    expected = encoded(pd.DataFrame({"x": cycle(1.5, -2000, np.nan)}))
    for values in ((" 1.5", "-2e3", ""), (Decimal("1.5"), -2000, None), ("1.5", -2000, "NaN")):
        np.testing.assert_array_equal(encoded(pd.DataFrame({"x": cycle(*values)})), expected)


@pytest.mark.parametrize(("name", "step"), [("row", 1), ("customer_id", 7), ("CustomerID", 7)])
def test_integer_identifier_draws_a_warning(name, step):
    with pytest.warns(UserWarning, match=f"'{name}' looks like an identifier"):
        encoded(pd.DataFrame({name: np.arange(N) * step, "paid": np.arange(N) * 7}))


@pytest.mark.parametrize("names", [["a", "b"], [0, 1]])
def test_changed_columns_at_predict(names):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 2)), columns=names)
    model = classifier().fit(X, Y)
    with pytest.raises(ValueError, match=f"Column {names[1]!r} stands where {names[0]!r}"):
        model.predict(X[names[::-1]])
    with pytest.raises(ValueError, match=r"missing:\n- b|1 features"):
        model.predict(X[names[:1]])
    X[names[1]] = "3,5"
    with pytest.raises(ValueError, match=f"Column {names[1]!r} should hold numbers"):
        model.predict(X)


@pytest.mark.parametrize("make", ESTIMATORS)
@pytest.mark.parametrize(
    "y",
    [
        cycle(0, 1, np.nan),
        cycle("1", "2", None),
        cycle("1", "2", np.nan),
        pd.array(cycle(0, 1, None), "Int64"),
    ],
)
def test_missing_labels(make, y):
    with pytest.raises(ValueError, match=r"20 rows, the first being row 2. Drop"):
        make().fit(np.ones((N, 1)), y)


@pytest.mark.parametrize("make", [classifier, ensemble])
@pytest.mark.parametrize("scoring", [None, neg_log_loss])
def test_class_with_one_row_does_not_break_a_search(make, scoring, data):
    y = np.append(data[1][:-1], 2)
    model = make(class_weight={0: 1, 1: 1, 2: 3})
    search = GridSearchCV(model, {"activation": ["tanh"]}, scoring=scoring, cv=KFold(3))
    with pytest.warns(UserWarning, match="only one row of the class 2"):
        search.fit(data[0], y)
    assert np.isfinite(search.best_score_) and search.classes_.tolist() == [0, 1, 2]


CELLS = [
    st.floats(allow_infinity=False),
    st.integers(-(2**62), 2**62) | st.none(),
    st.booleans() | st.none(),
    st.sampled_from(["a", "b", " a", "", "é", None]),
    st.text(max_size=4) | st.floats() | st.integers(-5, 5) | st.none() | st.dates(),
]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    st.lists(
        st.one_of([st.lists(cell, min_size=6, max_size=6) for cell in CELLS]),
        min_size=1,
        max_size=3,
    )
)
def test_any_table_fits_soundly_or_is_refused_by_name(columns):
    frame = pd.DataFrame({f"c{index}": column for index, column in enumerate(columns)})
    model = classifier(n_chains=1, n_warmup=2, n_draws=3)
    try:
        model.fit(frame, Y[:6])
    except ValueError as error:
        assert str(error).startswith("Column 'c")
        return
    chances = model.predict_proba(frame)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_array_equal(model.predict_proba(frame[::-1])[::-1], chances)
    setup, inputs = model._fitted.setup, model._fitted.kept.inputs()
    features = setup.model.network.features(inputs)
    assert np.abs(features).max() < 3  # No one of six values lies further out.
    np.testing.assert_array_equal(inputs_of(setup.encoder, frame), inputs)
