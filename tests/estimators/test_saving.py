import io
import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError

from bayesnet import _archive, load
from bayesnet.callbacks import StopAtESS
from bayesnet.priors import Horseshoe
from bayesnet.samplers._names import NAMED

from ..support import ESTIMATORS, assert_same_draws, classifier, predictions, run_python
from .test_tables import Y, mixed_frame

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("make", ESTIMATORS)
def test_round_trips_into_a_new_process(make, tmp_path):
    X = mixed_frame()
    model = make().fit(X, Y)
    model.save(tmp_path / "saved")
    joblib.dump(model, tmp_path / "dumped")
    (tmp_path / "pickled").write_bytes(pickle.dumps(model))
    joblib.dump((X, predictions(model, X)), tmp_path / "expected")
    code = """
import os, pickle, sys, bayesnet, joblib
from tests.support import predictions
os.chdir(sys.argv[1])
X, expected = joblib.load("expected")
models = [bayesnet.load("saved"), joblib.load("dumped", mmap_mode="r")]
models.append(pickle.load(open("pickled", "rb")))
print([bool((predictions(model, X) == expected).all()) for model in models])
"""
    assert run_python(code, tmp_path).strip() == "[True, True, True]"


def test_a_loaded_model_is_whole(data, tmp_path):
    X, y = data[0], np.array(["no", "yes"], object)[data[1]]
    model = classifier(
        prior=[Horseshoe(0.5), "normal"],
        class_weight={"no": 2.0},
        dtype=np.float64,
        callbacks=[StopAtESS(1e6)],
        checkpoint=tmp_path / "checkpoints",
        random_state=np.random.RandomState(0),
    ).fit(X, y)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert vars(loaded).keys() == vars(model).keys() and loaded.summary() == model.summary()
    assert loaded.random_state.rand() == model.random_state.rand()
    for name in vars(model):
        if not name.startswith("_") and name != "random_state":
            np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    np.testing.assert_array_equal(loaded.feature_importances_, model.feature_importances_)


@pytest.mark.parametrize("sampler", NAMED)
def test_a_loaded_model_continues_its_chains(sampler, data, tmp_path):
    classifier(sampler=sampler, warm_start=True, n_draws=4).fit(*data).save(tmp_path / "model")
    assert_same_draws(
        load(tmp_path / "model").fit(*data), classifier(sampler=sampler, n_draws=8).fit(*data)
    )


def test_what_cannot_be_saved_is_named(data, tmp_path):
    with pytest.raises(NotFittedError):
        classifier().save(tmp_path / "model")
    model = classifier(callbacks=[lambda progress: None]).fit(*data)
    with pytest.warns(UserWarning, match="callbacks"):
        model.save(tmp_path / "model")
    assert load(tmp_path / "model").callbacks is None


def test_a_failed_save_leaves_the_old_file(data, tmp_path, monkeypatch):
    (tmp_path / "model").write_bytes(b"old")
    model = classifier().fit(*data)

    def disk_full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def rewritten(tmp_path, change):
    with zipfile.ZipFile(STORED / "1" / "classifier.bayesnet") as source:
        members = {name: source.read(name) for name in source.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    with zipfile.ZipFile(tmp_path / "changed", "w") as target:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            target.writestr(name, content)
    return tmp_path / "changed"


def test_newer_and_foreign_files_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        load(rewritten(tmp_path, lambda manifest, _: manifest.update(format_version=99)))
    with pytest.raises(ValueError, match="not a bayesnet model"):
        load(rewritten(tmp_path, lambda manifest, _: manifest.update(content=3)))
    np.savez(tmp_path / "arrays.npz", x=[1])
    (tmp_path / "pickled").write_bytes(pickle.dumps(classifier()))
    for path in (tmp_path / "arrays.npz", tmp_path / "pickled", *STORED.glob("1/*/*.checkpoint")):
        with pytest.raises(ValueError, match="not a bayesnet model"):
            load(path)


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_code(tmp_path):
    buffer = io.BytesIO()
    np.save(buffer, np.array([Toucher(tmp_path / "ran")]))
    call = {"object": ["os.mkdir", {"path": str(tmp_path / "ran")}]}
    for change in (
        lambda _, members: members.update({"0.npy": buffer.getvalue()}),
        lambda manifest, _: manifest.update(content=call),
    ):
        with pytest.raises(ValueError, match="damaged"):
            load(rewritten(tmp_path, change))
    assert not (tmp_path / "ran").exists()


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.data())
def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path_factory, choices):
    original = STORED / "1" / "classifier.bayesnet"
    content = bytearray(original.read_bytes())
    at = choices.draw(st.integers(0, len(content) - 1))
    if choices.draw(st.booleans()):
        del content[at:]
    else:
        content[at] ^= choices.draw(st.integers(1, 255))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    try:
        loaded = load(path)
    except ValueError as error:
        assert "truncated or damaged" in str(error)
    else:
        assert joblib.hash(loaded) == joblib.hash(load(original))


@pytest.mark.parametrize("version", range(1, _archive.FORMAT_VERSION + 1))
@pytest.mark.parametrize("make", ESTIMATORS)
def test_models_of_every_format_version_open(make, version):
    folder, X = STORED / str(version), mixed_frame()
    model = load(folder / f"{make.__name__}.bayesnet")
    expected = json.loads((folder / "predictions.json").read_text())[make.__name__]
    np.testing.assert_allclose(predictions(model, X[:5]), expected, atol=1e-5)
    if hasattr(model, "draws_"):
        assert "Verdict" in model.summary()
        assert model.set_params(warm_start=True).fit(X, Y).draws_["bias_0"].shape[1] == 40


@pytest.mark.parametrize("version", range(1, _archive.FORMAT_VERSION + 1))
def test_checkpoints_of_every_format_version_resume(version, tmp_path):
    # The stored run stopped after 10 to 19 of its 25 warm-up iterations.
    folder, seen = shutil.copytree(STORED / str(version) / "checkpoint", tmp_path / "copy"), []
    model = classifier(
        checkpoint=folder, callbacks=lambda progress: seen.append(progress.iteration)
    )
    assert model.fit(mixed_frame(), Y).draws_["bias_0"].shape[:2] == (2, 20)
    assert seen == [20, 30, 40, 45]
