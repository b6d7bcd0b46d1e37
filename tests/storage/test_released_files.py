"""What each release stored still opens, reads the same and goes on sampling."""

import gzip
import json
import pickle
import re
import shutil
import zipfile
from functools import cache

import numpy as np
import pytest
from torch.distributions import Laplace

from bayesnet import load

from ..frames import Y, mixed_frame
from ..support import ESTIMATORS, ROOT, classifier, predictions, tiny_budget
from . import specimens as all_specimens
from . import table_specimens
from .specimens import X, code_of, mixture, module, readings, specimens
from .store_files import CHECKPOINTED, RELEASED, STORED

every_version = pytest.mark.parametrize("version", RELEASED)
# scikit-learn warns of a pickled Pipeline from any other version of itself.
pytestmark = [
    tiny_budget,
    pytest.mark.filterwarnings("ignore:y has only one row of the class"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def folder_of(version):
    return STORED / str(version) / "specimens"


@cache
def unpickled(version):
    return pickle.loads(gzip.decompress((folder_of(version) / "all.pickle.gz").read_bytes()))


def manifests(folder):
    for path in [*folder.glob("*.bayesnet"), *folder.glob("*/*.checkpoint")]:
        with zipfile.ZipFile(path) as archive:
            yield archive.read("manifest.json").decode()


def test_the_specimens_hold_all_43_kinds_of_object_of_version_1():
    found = {
        name
        for text in manifests(folder_of(1))
        for name in re.findall(r'"object": \["(.+?)"', text)
    }
    assert len(found) == 43


@every_version
@pytest.mark.parametrize("name", specimens())
@pytest.mark.parametrize("source", ["file", "pickle"])
def test_a_model_reads_the_same_and_goes_on(source, name, version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, y = folder_of(version), specimens()[name][1]
    if source == "file":
        model = load(folder / f"{name}.bayesnet", **code_of(name))
    else:
        model = unpickled(version)[name]
    # What was opened can be stored again, in today's format.
    model.save("again")
    model = pickle.loads(pickle.dumps(load("again", **code_of(name))))

    expected, found = json.loads((folder / "readings.json").read_text())[name], readings(model)
    assert found["labels"] == expected["labels"]
    assert found["numbers"].keys() == expected["numbers"].keys()
    for key, values in expected["numbers"].items():
        np.testing.assert_allclose(found["numbers"][key], values, 1e-4, 1e-4, err_msg=key)
    if name != "ensemble":
        assert "Verdict" in model.summary()
        before, after = model.draws_, model.set_params(warm_start=True).fit(X, y).draws_
        for key, draws in before.items():
            assert after[key].shape[1] == 12
            np.testing.assert_array_equal(after[key][:, :6], draws)


@every_version
def test_other_pickles_open(version):
    found, y = unpickled(version), specimens()["mclmc"][1]
    assert found["pipeline"].predict_proba(X).shape == (40, 2)
    assert found["pipeline"][-1].best_score_ == -found["pipeline"][-1].best_estimator_.loo_ / 80
    assert "4 chains of 20 warm-up + 6 draws" in found["sample"].summary()
    assert found["unfitted"].fit(X, y == "yes").draws_["noise_scale"].shape == (2, 6)


@every_version
@pytest.mark.parametrize("name", CHECKPOINTED)
def test_a_checkpoint_resumes(name, version, tmp_path):
    (model, y), seen = specimens()[name], []
    folder = shutil.copytree(folder_of(version) / f"{name}-run", tmp_path / "copy")
    model.set_params(checkpoint=folder, callbacks=lambda progress: seen.append(progress.iteration))
    assert model.fit(X, y).sample_stats_["lp"].shape == (2, 6)
    assert seen == [20, 28]  # A new run would begin with 10.
    model.fit(X, y)
    assert seen == [20, 28]


@every_version
def test_other_code_is_refused(version):
    with pytest.raises(ValueError, match="not the module that was saved"):
        load(folder_of(version) / "module.bayesnet", network=module(slope=0.01))
    for prior in (mixture(), [mixture(), Laplace(0.0, 2.0), mixture(4.0)]):
        with pytest.raises(ValueError, match="not the distribution that was saved"):
            load(folder_of(version) / "distributions.bayesnet", prior=prior)


def test_version_1_does_not_resume_another_forward(tmp_path):
    model, y = specimens()["module"]
    model.network[2].forward = lambda values: values.tanh()  # The repr stays as it was.
    folder = shutil.copytree(folder_of(1) / "module-run", tmp_path / "copy")
    with pytest.raises(ValueError, match="other data or other settings"):
        model.set_params(checkpoint=folder).fit(X, y)


def test_every_key_of_the_schema_is_documented(tmp_path, monkeypatch):
    def keys(node):
        if isinstance(node, list):
            return {key for item in node for key in keys(item)}
        if not isinstance(node, dict):
            return set()
        # Below these, the keys are public names, or NumPy's.
        public = {"parameters", "arguments", "statistics", "fixed", "waic", "loo"}
        public |= {"$object", "$generator"}
        return {*node, *keys([item for key, item in node.items() if key not in public])}

    monkeypatch.chdir(tmp_path)
    for index, module_of in enumerate([all_specimens, table_specimens]):
        for name, (model, y) in module_of.specimens().items():
            model.fit(module_of.X, y).save(f"{index}-{name}.bayesnet")
    model.compact(2).save("compact.bayesnet")
    page = (ROOT / "docs" / "format.md").read_text()
    found = keys([json.loads(text) for text in manifests(tmp_path)])
    assert len(found) > 80 and [key for key in found if f"`{key}`" not in page] == []


@pytest.mark.parametrize("make", ESTIMATORS)
def test_a_default_model_of_version_1_opens(make):
    folder, table = STORED / "1", mixed_frame()
    model = load(folder / f"{make.__name__}.bayesnet")
    expected = json.loads((folder / "predictions.json").read_text())[make.__name__]
    np.testing.assert_allclose(predictions(model, table[:5]), expected, atol=1e-5)
    if hasattr(model, "draws_"):
        assert model.set_params(warm_start=True).fit(table, Y).draws_["bias_0"].shape[1] == 40


def test_a_default_checkpoint_of_version_1_resumes(tmp_path):
    # The stored run stopped after 10 to 19 of its 25 warm-up iterations.
    folder, seen = shutil.copytree(STORED / "1" / "checkpoint", tmp_path / "copy"), []
    model = classifier(
        checkpoint=folder, callbacks=lambda progress: seen.append(progress.iteration)
    )
    assert model.fit(mixed_frame(), Y).draws_["bias_0"].shape[:2] == (2, 20)
    assert seen == [20, 30, 40, 45]
