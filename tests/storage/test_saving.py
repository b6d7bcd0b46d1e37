import io
import os
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import NotFittedError

import bayesnet
from bayesnet import load
from bayesnet._storage.atomic import replacing
from bayesnet.callbacks import StopAtESS
from bayesnet.priors import Horseshoe
from bayesnet.samplers._names import NAMED

from ..frames import Y, mixed_frame
from ..support import (
    ESTIMATORS,
    ROOT,
    assert_same_draws,
    classifier,
    predictions,
    run_python,
    tiny_budget,
)

pytestmark = tiny_budget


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
    for name in {*model.get_params(deep=False), *(n for n in dir(model) if n.endswith("_"))}:
        if not name.startswith("_") and name != "random_state":
            np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    np.testing.assert_array_equal(loaded.feature_importances_, model.feature_importances_)


@pytest.mark.parametrize("sampler", NAMED)
def test_a_loaded_model_continues_its_chains(sampler, data, tmp_path):
    data = data[0][:, :2], data[1]  # A learned factor is slow with many weights.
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


def test_saving_over_a_file_keeps_its_permissions(data, tmp_path, monkeypatch):
    model, path, seen = classifier().fit(*data), tmp_path / "model", []
    model.save(path)
    (tmp_path / "plain").touch()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(os.fstat(descriptor).st_mode))
    for mode in (0o600, 0o640, 0o400):
        path.chmod(mode)
        model.save(path)
        assert path.stat().st_mode & 0o777 == seen[-1] & 0o777 == mode


def test_what_a_killed_write_left_is_removed_by_the_next(data, tmp_path):
    code = """
import os, signal, sys
from bayesnet._storage.atomic import replacing
with replacing(sys.argv[1] + "/model[1]"), replacing(sys.argv[1] + "/other.checkpoint"):
    os.kill(os.getpid(), signal.SIGKILL)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=ROOT, check=False)
    assert len(list(tmp_path.glob(".*.partial"))) == 2
    model = classifier(checkpoint=tmp_path).fit(*data)
    with replacing(tmp_path / "model[1]") as file:
        model.save(tmp_path / "model[1]")  # It must leave this live writer's file alone.
        file.write(b"the later one")
    assert not list(tmp_path.glob(".*"))
    assert (tmp_path / "model[1]").read_bytes() == b"the later one"


@pytest.mark.parametrize("make", ESTIMATORS)
def test_metadata_requests_and_added_attributes_are_saved(make, data, tmp_path):
    with config_context(enable_metadata_routing=True):
        model = make().set_fit_request(sample_weight="w").set_score_request(sample_weight=False)
    model.fit(*data).threshold_ = 0.3
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    routing = loaded.get_metadata_routing()
    assert routing.fit.requests == {"sample_weight": "w"} and loaded.threshold_ == 0.3
    assert routing.score.requests == {"sample_weight": False}


def test_an_assigned_attribute_lasts_until_the_next_fit(data):
    model = classifier().fit(*data)
    model.classes_ = np.array(["no", "yes"])
    assert set(pickle.loads(pickle.dumps(model)).predict(data[0])) == {"no", "yes"}
    assert model.fit(*data).classes_.tolist() == [0, 1]


@pytest.mark.parametrize("make", ESTIMATORS)
def test_a_pickle_names_no_private_class(make):
    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("bayesnet") or name in public
            return super().find_class(module, name)

    public = [*bayesnet.__all__, *bayesnet.samplers.__all__]
    Spy(io.BytesIO(pickle.dumps(make().fit(mixed_frame(), Y)))).load()
