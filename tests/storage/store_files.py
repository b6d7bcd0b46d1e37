"""Writes the specimens of a format version: ``python -m tests.storage.store_files VERSION``.

Run it with the release that introduces the version. A folder that exists is never written again.
"""

import contextlib
import copy
import gzip
import json
import pickle
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from bayesnet import CriterionSearch, sample

from ..support import Crash
from . import repeat_specimens, table_specimens, target_specimens
from .specimens import X, readings, specimens

STORED = Path(__file__).parent / "stored"
# A version's specimens are written when it is released.
RELEASED = sorted(int(folder.name) for folder in STORED.glob("[0-9]*"))
# By their folders.
TABLES = {"tables": table_specimens, "repeats": repeat_specimens, "targets": target_specimens}
CHECKPOINTED = ("nuts", "mala", "sghmc", "module", "distributions")


def crash_after_a_write(progress):
    if progress.iteration >= 20:
        raise Crash
    time.sleep(1)  # By then a write is due.


def others():
    """What else a user may pickle."""
    model, y = specimens()["mclmc"]
    search = CriterionSearch(model, {"prior": ["normal"]})
    return {
        "unfitted": specimens()["hmc"][0],
        "pipeline": make_pipeline("passthrough", search).fit(X, y),
        "sample": sample(
            lambda x: -0.5 * x @ x, [0, 1], gradient=lambda x: -x, n_warmup=20, n_draws=6
        ),
    }


def store(folder):
    folder.mkdir(parents=True)
    models = {name: model.fit(X, y) for name, (model, y) in specimens().items()}
    for name, model in models.items():
        model.save(folder / f"{name}.bayesnet")
    expected = {name: readings(model) for name, model in models.items()}
    (folder / "readings.json").write_text(json.dumps(expected) + "\n")
    (folder / "all.pickle.gz").write_bytes(gzip.compress(pickle.dumps(models | others())))
    for name in CHECKPOINTED:
        store_checkpoint(folder / f"{name}-run", X, *specimens()[name])


def store_checkpoint(folder, table, model, y):
    model.set_params(checkpoint=folder, callbacks=crash_after_a_write)
    with contextlib.suppress(Crash):
        model.fit(table, y)


def store_tables(source, folder):
    folder.mkdir(parents=True)
    models, expected = {}, {}
    for name, (model, y) in source.specimens(int(folder.parent.name)).items():
        model.fit(source.X, y)
        for key, each in {name: model, f"{name}-compact": model.compact(4)}.items():
            each.save(folder / f"{key}.bayesnet")
            models[key], expected[key] = each, source.readings(each, y)
        expected[name]["next_log_densities"] = next_log_densities(model, source.X, y)
        store_checkpoint(folder / f"{name}-run", source.X, clone(model), y)
    (folder / "readings.json").write_text(json.dumps(expected) + "\n")
    (folder / "all.pickle.gz").write_bytes(gzip.compress(pickle.dumps(models)))


def next_log_densities(model, table, y):
    """Those of each chain's next draw, if a copy of the model goes on."""
    n_held = model.sample_stats_["lp"].shape[1]
    continued = copy.deepcopy(model).set_params(warm_start=True).fit(table, y)
    return continued.sample_stats_["lp"][:, n_held].tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    writers = {name: partial(store_tables, source) for name, source in TABLES.items()}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, write in ({"specimens": store} | writers).items():
            if not (folder := STORED / sys.argv[1] / name).exists():
                write(folder)
