"""Stored default models, of every likelihood and kind of column, predict the same and go on."""

import gzip
import json
import pickle
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bayesnet import load
from bayesnet.samplers import NUTS

from ..support import tiny_budget, wrong_model
from .store_files import RELEASED, STORED, TABLES, next_log_densities


@cache
def pickled(folder):
    return gzip.decompress((folder / "all.pickle.gz").read_bytes())


@dataclass(frozen=True)
class Specimen:
    folder: Path
    name: str

    def __str__(self):
        return f"{self.folder.parent.name}-{self.name}"

    @property
    def table(self):
        return TABLES[self.folder.name]

    def unfitted(self):
        """With its y."""
        return self.table.specimens(int(self.folder.parent.name))[self.name]

    def opened(self, source, form=""):
        if source == "file":
            return load(self.folder / f"{self.name}{form}.bayesnet")
        return pickle.loads(pickled(self.folder))[self.name + form]

    def expected(self, form=""):
        return json.loads((self.folder / "readings.json").read_text())[self.name + form]


SPECIMENS = [
    Specimen(folder, name)
    for version in RELEASED
    for kind, table in TABLES.items()
    if (folder := STORED / str(version) / kind).exists()
    for name in table.specimens(version)
]
MINIBATCH_REPEATS = [s for s in SPECIMENS if s.folder.name == "repeats" and "minibatch" in s.name]
every_specimen = pytest.mark.parametrize("specimen", SPECIMENS, ids=str)
every_source = pytest.mark.parametrize("source", ["file", "pickle"])
pytestmark = pytest.mark.filterwarnings("ignore:Column .* never saw")


@every_specimen
@every_source
@pytest.mark.parametrize("form", ["", "-compact"])
def test_a_model_predicts_the_same(form, source, specimen, tmp_path):
    expected, model = specimen.expected(form), specimen.opened(source, form)
    model.save(tmp_path / "again")
    for each in (model, load(tmp_path / "again")):
        found = specimen.table.readings(each, specimen.unfitted()[1])
        assert found["labels"] == expected["labels"]
        for key, values in expected["numbers"].items():
            np.testing.assert_allclose(found["numbers"][key], values, 1e-3, 1e-4, err_msg=key)
        assert "Verdict" in each.summary()


@every_specimen
@every_source
@tiny_budget
@wrong_model
def test_a_model_goes_on_with_the_same_posterior(source, specimen, monkeypatch):
    model, starts = specimen.opened(source), []
    before, update = model.draws_, NUTS._update

    def compare_densities(sampler, chain, context):
        if chain.iteration == 28:  # The chain still holds the density that the release found.
            starts.append([chain.log_density, context.density(chain.position)[0]])
        return update(sampler, chain, context)

    monkeypatch.setattr(NUTS, "_update", compare_densities)
    after = model.set_params(warm_start=True).fit(specimen.table.X, specimen.unfitted()[1]).draws_
    if model.sampler_ == "nuts":  # On minibatches, a chain holds only an estimate.
        assert len(starts) == 2
        np.testing.assert_allclose(*np.transpose(starts), rtol=1e-4)
    assert after.keys() == before.keys()
    for key, draws in before.items():
        assert after[key].shape[1] == 2 * draws.shape[1]
        np.testing.assert_array_equal(after[key][:, : draws.shape[1]], draws)


@pytest.mark.parametrize("specimen", MINIBATCH_REPEATS, ids=str)
@every_source
@tiny_budget
@wrong_model
def test_minibatch_chains_go_on_with_the_same_batches_and_weights(source, specimen):
    found = next_log_densities(specimen.opened(source), specimen.table.X, specimen.unfitted()[1])
    np.testing.assert_allclose(found, specimen.expected()["next_log_densities"], atol=0.05)


@every_specimen
@tiny_budget
@wrong_model
def test_a_checkpoint_resumes_with_the_model_that_it_began_with(specimen, tmp_path):
    (model, y), seen = specimen.unfitted(), []
    folder = shutil.copytree(specimen.folder / f"{specimen.name}-run", tmp_path / "copy")
    model.set_params(checkpoint=folder, callbacks=lambda progress: seen.append(progress.iteration))
    found = specimen.table.readings(model.fit(specimen.table.X, y), y)
    assert seen[0] == 20  # A new run would begin with 10.
    assert seen[-1] == 22 + specimen.opened("file").sample_stats_["lp"].shape[1]
    assert found["labels"] == specimen.expected()["labels"]
