"""Other libraries' frames, typed times, and labels that are spelled in several ways."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

from ..support import assert_same_draws, classifier, regressor, run_python, tiny_budget

pytestmark = tiny_budget

ROW = np.arange(60)
COLUMNS = {
    "size": np.where(ROW % 9, ROW / 7, None).tolist(),
    "count": np.where(ROW % 8, ROW % 5, None).tolist(),
    "plan": np.where(ROW % 11, np.where(ROW % 2, "Basic", "Caf\u00e9 Plus"), None).tolist(),
    "day": [datetime.date(2024, 1, 1) + datetime.timedelta(3 * int(i)) for i in ROW],
}
FRAME, Y = pd.DataFrame(COLUMNS), np.where(ROW % 2, "stay", "leave")


def as_views(values):
    return pd.arrays.ArrowExtensionArray(pyarrow.array(values, pyarrow.string_view()))


@pytest.mark.parametrize(
    ("X", "y"),
    [
        (polars.DataFrame(COLUMNS), polars.Series(Y)),
        (pyarrow.table(COLUMNS), Y),
        (FRAME.assign(plan=as_views(COLUMNS["plan"])), pd.Series(as_views(Y.tolist()))),
        (
            FRAME.assign(day=pd.to_datetime(FRAME["day"])),
            Y.astype(getattr(np.dtypes, "StringDType", str)),
        ),
    ],
    ids=["polars", "arrow", "string_view", "StringDType"],
)
def test_every_container_gives_the_same_fit(X, y):
    model, expected = classifier().fit(X, y), classifier().fit(FRAME, Y)
    assert_same_draws(model, expected)
    np.testing.assert_array_equal(model.predict(X), expected.predict(FRAME))


def test_polars_needs_no_pyarrow():
    code = (
        "import sys\n"
        "class Hide:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'pyarrow': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, Hide)\n"
        "import polars; from tests.support import classifier\n"
        "X = polars.DataFrame({'a': ['x', 'y'] * 10, 'b': [0.5, None, 1, 2] * 5})\n"
        "print(classifier().fit(X, X['a']).score(X, X['a']))"
    )
    assert float(run_python(code)) == 1


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_weekly_pattern_carries_into_the_future(zone):
    times = pd.Series(pd.date_range("2024-01-01", periods=400, freq="7h", tz=zone))
    X, y = pd.DataFrame({"at": times.mask(times.index == 3)}), times.dt.day_of_week >= 5
    model = pickle.loads(pickle.dumps(classifier().fit(X[:300], y[:300])))
    assert model.score(X[300:], y[300:]) > 0.9 and model.feature_importances_.shape == (1,)
    waves = [f"at: {wave} of {cycle}" for cycle in ("day", "week") for wave in ("sin", "cos")]
    assert model.input_names_.tolist() == ["at", *waves, "at=missing"]
    with pytest.raises(ValueError, match="'at' held dates in fit"):
        model.predict(pd.DataFrame({"at": ["01/02/2024"]}))


def test_a_duration_is_a_number_of_days():
    days = pd.DataFrame({"wait": ROW / 4})
    spans = days.apply(pd.to_timedelta, unit="D")
    assert_same_draws(regressor().fit(spans, ROW), regressor().fit(days, ROW))


@pytest.mark.parametrize(
    "spelling", ["CAF\u00c9 PLUS", "Cafe\u0301\u00a0 Plus", "\ufeffcaf\u00e9plus"]
)
def test_another_spelling_is_read_as_the_one_that_fit_saw(spelling):
    X = FRAME[["plan"]]
    model = classifier().fit(X, Y)
    respelled = X.replace("Caf\u00e9 Plus", spelling)
    np.testing.assert_array_equal(model.predict_proba(respelled), model.predict_proba(X))


def test_spellings_within_the_training_rows():
    X = FRAME[["plan"]]
    alike = X.mask((ROW == 2)[:, None], "Cafe\u0301  Plus")
    assert_same_draws(classifier().fit(alike, Y), classifier().fit(X, Y))
    with pytest.warns(UserWarning, match="Column 'plan' .* 'Basic' and 'basic'"):
        model = classifier().fit(X.mask((ROW == 1)[:, None], "basic"), Y)
    with pytest.warns(UserWarning, match="'BASIC', which could be 'Basic' or 'basic'"):
        model.predict(pd.DataFrame({"plan": ["BASIC"]}))
    with pytest.warns(UserWarning, match="y has .* 'Stay ' and 'stay'"):
        classifier().fit(X, np.where(ROW < 2, "Stay ", Y))


def test_a_column_that_is_mostly_unseen_is_named():
    model = classifier().fit(FRAME, Y)
    with pytest.warns(UserWarning, match="'plan' has 60 of 60 values that fit never saw"):
        model.predict(FRAME.assign(plan="Gold"))


def test_float32_categories_are_known_in_float64():
    X = pd.DataFrame({"dose": np.where(ROW % 2, 0.1, 0.2)})
    assert classifier().fit(X.astype("float32").astype("category"), Y).score(X, Y) == 1


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_file_that_was_not_split(separator):
    X = pd.DataFrame({f"age{separator}plan": [f"{i}{separator}Basic" for i in ROW]})
    with pytest.raises(ValueError, match="read_csv") as error:
        classifier().fit(X, Y)
    assert f"sep={separator!r}" in str(error.value)
