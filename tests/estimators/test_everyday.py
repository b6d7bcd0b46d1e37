"""Slips and odd forms of input that a user meets on an ordinary day."""

import datetime
import errno
import inspect
import threading
import warnings
from dataclasses import make_dataclass

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesnet import BayesianMLPRegressor, _memory
from bayesnet._chains.workers import count_workers, default_jobs
from bayesnet._steps import modelling, reading
from bayesnet._storage import archive
from bayesnet.model_selection import median_ess, neg_divergences, neg_waic

from ..support import (
    Crash,
    assert_same_draws,
    classifier,
    crash_at,
    ensemble,
    inputs_of,
    regressor,
    set_up,
    tiny_budget,
)

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(60, 2)), RNG.normal(size=60)
MONTHS = pd.period_range("2015-01", periods=60, freq="M")


def encoder_for(frame):
    return set_up(regressor(), frame, Y)[0].encoder


@pytest.mark.parametrize(
    "column",
    [
        MONTHS,
        pd.Categorical(MONTHS[np.arange(60) % 4]),
        pd.Series(pd.cut(Y, 4)).mask(Y > 1.5),
        pd.arrays.IntervalArray(pd.cut(Y, 3)),
    ],
    ids=["periods", "categories of periods", "bins", "intervals"],
)
def test_arrow_reads_as_the_frame_that_it_was_made_from(column):
    frame = pd.DataFrame({"v": column})
    table = pa.Table.from_pandas(frame)
    encoder, in_parts = encoder_for(frame), pa.concat_tables([table[:25], table[25:]])
    assert encoder_for(table).input_names == encoder.input_names
    np.testing.assert_array_equal(inputs_of(encoder, in_parts), inputs_of(encoder, frame))


@pytest.mark.parametrize(("zone", "plain"), [("-0330", "-03:30"), ("+07", "+07:00")])
@pytest.mark.parametrize("in_pandas", [False, True])
def test_arrows_other_spellings_of_an_offset(zone, plain, in_pandas):
    seconds = 1_600_000_000 + 25_000 * np.arange(60)
    column = pa.array(seconds, pa.timestamp("s", zone))
    table = pa.table({"t": column})
    if in_pandas:
        table = pd.DataFrame({"t": pd.arrays.ArrowExtensionArray(column)})
    frame = pd.DataFrame({"t": pd.to_datetime(seconds, unit="s", utc=True).tz_convert(plain)})
    np.testing.assert_array_equal(
        inputs_of(encoder_for(table), table), inputs_of(encoder_for(frame), frame)
    )
    model = regressor().fit(table, Y)
    np.testing.assert_array_equal(model.predict(table[:2]), model.predict(frame[:2]))


@pytest.mark.parametrize("frequency", ["MS", "ME", "BME", "BMS", "QS"])
@pytest.mark.parametrize("make", [regressor, ensemble])
def test_dates_that_stand_for_months_have_no_day_of_the_week(frequency, make):
    frame = pd.DataFrame({"t": pd.date_range("2015", periods=30, freq=frequency).repeat(2)})
    model = make().fit(frame, Y > 0)
    assert list(model.input_names_) == ["t", "t: sin of year", "t: cos of year"]


def test_rare_events_keep_their_day_of_the_week():
    days = pd.Timestamp("2015") + pd.to_timedelta(RNG.integers(1800, size=60), "D")
    assert "t: sin of week" in encoder_for(pd.DataFrame({"t": days})).input_names


def test_a_run_that_gave_months_a_week_goes_on(tmp_path, monkeypatch, eager_checkpoints):
    frame = pd.DataFrame({"t": MONTHS})
    with monkeypatch.context() as earlier:
        earlier.setattr(reading, "stand_for_months", lambda _: False)
        whole = regressor().fit(frame, Y)
        with pytest.raises(Crash):
            regressor(checkpoint=tmp_path, callbacks=crash_at(30)).fit(frame, Y)
    assert_same_draws(regressor(checkpoint=tmp_path).fit(frame, Y), whole)
    assert "t: sin of week" in whole.set_params(warm_start=True).fit(frame, Y).input_names_


@pytest.mark.parametrize(
    "labels",
    [
        pd.cut(pd.Series(Y), 3),
        pd.Series(MONTHS[np.arange(60) % 3]),
        [datetime.date(2020, 1, 1 + i % 2) for i in range(60)],
        pd.Series([(i % 2, 0) for i in range(60)]),
    ],
    ids=["bins", "periods", "dates", "pairs"],
)
def test_labels_that_are_objects_are_refused_with_a_cure_that_works(labels):
    with pytest.raises(ValueError, match=r"y\.astype\(str\)"):
        classifier().fit(X, labels)
    assert len(classifier().fit(X, pd.Series(labels).astype(str)).classes_) in (2, 3)


@pytest.mark.parametrize("n_targets", [1, 2])
def test_ordered_levels_as_a_quantity_are_refused_with_a_cure_that_works(n_targets):
    y = pd.cut(pd.Series(Y), 3, labels=["low", "middle", "high"])
    with pytest.raises(ValueError, match=r"\.cat\.codes") as refusal:
        regressor().fit(X, y if n_targets == 1 else pd.DataFrame({"a": y, "b": Y}))
    assert "astype('category')" not in str(refusal.value)
    regressor().fit(X, y.cat.codes)


RECORDS = pd.DataFrame(X, columns=["a", "b"]).to_dict("records")


@pytest.mark.parametrize(
    "given",
    [
        RECORDS,
        pd.Series(RECORDS),
        [make_dataclass("Row", ["a", "b"])(**each) for each in RECORDS],
        {"a": X[:, 0], "b": X[:, 1]},
        np.rec.fromarrays(X.T, names="a,b"),
    ],
    ids=["dicts", "series of dicts", "dataclasses", "dict of columns", "structured array"],
)
def test_named_fields_are_told_to_become_a_frame(given):
    with pytest.raises(ValueError, match=r"Convert it: pandas\.DataFrame"):
        regressor().fit(given, Y)


def test_text_that_is_mostly_unique_draws_a_warning_unless_it_is_declared():
    notes = pd.DataFrame({"note": [f"said {i}" if i % 4 else "nothing" for i in range(60)]})
    with pytest.warns(UserWarning, match="'note' may be free text.* 45 of its 60 rows"):
        encoder_for(notes)
    encoder_for(notes.astype("category"))


@pytest.mark.filterwarnings("ignore:Column 'new'")
def test_a_few_rows_are_read_as_many_are():
    frame = pd.DataFrame(
        {
            "single": Y.astype("float32"),
            "gaps": pd.array(np.where(Y > 1, None, np.arange(60) % 7), "Int64"),
            "flag": Y > 0,
            "text": np.where(Y < -1, None, RNG.choice(["a", "b"], 60)),
            "new": RNG.choice(["x", "y"], 60),
            "codes": pd.Categorical(np.arange(60) % 3),
            "ranks": pd.cut(Y, 3, labels=["low", "middle", "high"]),
            "day": pd.date_range("2020", periods=60),
            "constant": 1,
        }
    )
    encoder = encoder_for(frame)
    frame = frame.assign(new=RNG.choice(["x", "Y ", "z"], 60))
    ((_, expected),) = encoder.checked_blocks(frame)
    found = [block for row in range(60) for _, block in encoder.checked_blocks(frame[row:][:1])]
    np.testing.assert_array_equal(np.vstack(found), expected)


def test_a_memory_map_with_a_gap_reaches_other_processes(tmp_path):
    np.save(tmp_path / "X.npy", np.where(X > 2, np.nan, X))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    with joblib.parallel_config(backend="loky", n_jobs=2):
        remote = regressor().fit(mapped, Y)
    assert_same_draws(remote, regressor().fit(mapped, Y))


def test_the_default_takes_the_jobs_that_joblib_is_set_to():
    with joblib.parallel_config(n_jobs=3):
        assert count_workers(default_jobs()) == 3


def test_each_fit_of_a_threaded_search_takes_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")

    def count():
        assert threading.current_thread() is not threading.main_thread()
        return count_workers(default_jobs()), count_workers(-1)

    assert joblib.Parallel(2, backend="threading")([joblib.delayed(count)()] * 2) == [(1, 1)] * 2


def test_showing_a_model_computes_nothing_slow():
    model = regressor().fit(X, Y)
    make_pipeline(model)._repr_html_()
    assert "waic_" in dict(inspect.getmembers(model))
    assert not {"ess_and_rhat", "importances"} & vars(model._fitted).keys()


@pytest.fixture
def disk(monkeypatch):
    """It is full after `room` writes."""
    write, state = archive.write, {"room": 0}

    def write_while_there_is_room(*arguments):
        if state["room"] == 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        state["room"] -= 1
        write(*arguments)

    monkeypatch.setattr(archive, "write", write_while_there_is_room)
    return state


def test_a_checkpoint_that_cannot_be_written_at_all_says_so_at_once(disk, tmp_path):
    with pytest.raises(OSError, match=r"checkpoint cannot be written.*No space.*checkpoint="):
        regressor(checkpoint=tmp_path).fit(X, Y)
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="checkpoint cannot be written"):
        regressor(checkpoint=tmp_path / "file" / "run").fit(X, Y)


def test_a_disk_that_fills_up_does_not_lose_the_fit(disk, tmp_path, eager_checkpoints):
    disk["room"] = 2
    with pytest.warns(UserWarning) as caught:
        model = regressor(checkpoint=tmp_path).fit(X, Y)
    assert sum("The fit goes on" in str(each.message) for each in caught) == 1
    assert_same_draws(model, regressor().fit(X, Y))


@pytest.mark.filterwarnings("ignore:The number of unique classes")
@pytest.mark.parametrize(
    ("table", "n_classes", "cause"),
    [
        (pd.DataFrame({"shop": pd.Categorical(np.arange(4000) // 2)}), 2, "'shop' has 2,000 cat"),
        (sparse.eye(4000, 1500, format="csr"), 2, "X makes 1,500 inputs"),
        (np.ones((4000, 1)), 2000, "y has 2,000 classes"),
        (np.ones((4000, 1)), 2, "hidden_layer_sizes"),
    ],
)
def test_too_many_draws_are_refused_at_once_with_the_cause(table, n_classes, cause, monkeypatch):
    monkeypatch.setattr(_memory, "total_memory", lambda: 1e9)
    monkeypatch.delattr(modelling.RawTable, "read")
    with pytest.raises(ValueError, match=f"Storing 20,000,000 draws.*{cause}"):
        classifier(n_draws=10**7).fit(table, np.arange(4000) % n_classes)


def test_the_leading_columns_are_those_that_matter_though_only_linearly():
    table = pd.DataFrame(RNG.normal(size=(300, 6)), columns=list("abcdef"))
    model = regressor(n_warmup=60, n_draws=100).fit(table, RNG.normal(table.c + 0.6 * table.e))
    assert list(model.summary().tables["Leading columns"].index[:2]) == ["c", "e"]


def test_a_pipeline_predicts_quantiles():
    pipeline = make_pipeline(StandardScaler(), regressor()).fit(X, Y)
    expected = pipeline[-1].predict_interval(pipeline[0].transform(X), coverage=0.5)
    np.testing.assert_array_equal(pipeline.predict(X, quantiles=[0.25, 0.75]), expected)
    with pytest.raises(ValueError, match="not both"):
        pipeline.predict(X, quantiles=0.5, return_std=True)


def test_a_search_lists_each_candidates_diagnostics_and_its_warnings_name_it():
    scoring = {"waic": neg_waic, "ess": median_ess, "divergences": neg_divergences}
    pipeline, train = make_pipeline(regressor()), np.arange(40)
    grid = {"bayesianmlpregressor__sampler": ["xhmc", "sghmc"]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, refit=False, cv=[(train, train)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = search.fit(X, Y).cv_results_
    messages = [str(each.message) for each in caught if each.category is ConvergenceWarning]
    for index, sampler in enumerate(["xhmc", "sghmc"]):
        model = regressor(sampler=sampler).fit(X[train], Y[train])
        expected = -model.waic_, np.median(model.ess_), -model.divergences_
        assert tuple(results[f"mean_test_{name}"][index] for name in scoring) == expected
        assert f"sampler='{sampler}'" in messages[index].splitlines()[-1]


def test_a_large_dense_metric_says_what_it_will_cost_before_it_starts():
    model = BayesianMLPRegressor((150,), metric="dense", callbacks=crash_at(0))
    with pytest.warns(UserWarning, match=r"has 6\d\d parameters.* \d+ s"), pytest.raises(Crash):
        model.fit(X, Y)
