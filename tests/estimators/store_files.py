"""Writes the files of the current format version: ``python -m tests.estimators.store_files``.

Run it once for each new version. The files of a released version are never written again.
"""

import contextlib
import json
import warnings
from types import SimpleNamespace
from unittest import mock

from bayesnet import _archive
from bayesnet._chains import checkpoint

from ..support import ESTIMATORS, classifier, predictions
from .test_long_runs import Crash, crash_at
from .test_saving import STORED
from .test_tables import Y, mixed_frame

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, X, expected = STORED / str(_archive.FORMAT_VERSION), mixed_frame(), {}
    folder.mkdir(parents=True)
    for make in ESTIMATORS:
        model = make().fit(X, Y)
        model.save(folder / f"{make.__name__}.bayesnet")
        expected[make.__name__] = predictions(model, X[:5]).tolist()
    (folder / "predictions.json").write_text(json.dumps(expected) + "\n")
    always_due = mock.patch.object(checkpoint, "time", SimpleNamespace(monotonic=lambda: 0.0))
    with always_due, contextlib.suppress(Crash):
        classifier(checkpoint=folder / "checkpoint", callbacks=crash_at(20)).fit(X, Y)
