"""Small estimators, and what else the tests share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, EarlyStoppingEnsembleClassifier
from bayesnet._model.coding import Cells, Coding
from bayesnet._model.heads import heads_of
from bayesnet._steps import modelling
from bayesnet._steps.arguments import Arguments
from bayesnet._tables.matrices import as_table

ROOT = Path(__file__).parent.parent
SMALL = {
    "hidden_layer_sizes": (4,),
    "n_chains": 2,
    "n_warmup": 25,
    "n_draws": 20,
    "random_state": 0,
}
# Marks a test whose runs are meant to be too short to converge.
tiny_budget = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
# Marks one whose model is meant to be wrong for its data, as when it samples the prior.
wrong_model = pytest.mark.filterwarnings("ignore::bayesnet.MisfitWarning")
# Marks one that repeats rows whose classes all but separate, which looks like learning by heart.
repeated_rows = pytest.mark.filterwarnings("ignore:(?s).*may have learned it by heart")


QUICK = {"hidden_layer_sizes": (8,), "n_warmup": 60, "n_draws": 60}
LINEAR = {"hidden_layer_sizes": (), "prior": "normal", "standardize": False, "n_chains": 4}


def classifier(**settings):
    return BayesianMLPClassifier(**SMALL | settings)


def regressor(**settings):
    return BayesianMLPRegressor(**SMALL | settings)


def ensemble(**settings):
    small = {"n_members": 3, "max_epochs": 30, "learning_rate": 0.03, "random_state": 0}
    return EarlyStoppingEnsembleClassifier(**{"hidden_layer_sizes": (8,)} | small | settings)


ESTIMATORS = (classifier, regressor, ensemble)


def predictions(model, X):
    return model.predict_proba(X) if hasattr(model, "predict_proba") else model.predict(X)


def assert_same_draws(first, second):
    assert first.draws_.keys() == second.draws_.keys()
    for name, values in first.draws_.items():
        np.testing.assert_array_equal(values, second.draws_[name])


def set_up(estimator, X, y, sample_weight=None):
    """The setup and the encoded rows that `fit` would use."""
    table = as_table(X)
    task = estimator._read_task(y, sample_weight, table.shape[0])
    return modelling.set_up(Arguments.of(estimator), table, task)[:2]


def inputs_of(encoder, X):
    """What the network would take for these rows, as a dense matrix."""
    return np.vstack([encoder.cells(block).dense() for _, block in encoder.blocks(as_table(X))])


def as_cells(inputs):
    return Cells(Coding.plain(inputs.shape[1]), inputs)


def posterior(estimator, X, y, sample_weight=None):
    """The target that `fit` would sample, in plain coordinates."""
    if estimator.backend == "torch":
        pytest.importorskip("torch")  # Wine cannot load it.
    setup, data = set_up(estimator, X, y, sample_weight)
    return modelling.posterior_of(setup.model, data, Arguments.of(estimator))


def run_python(code, *arguments, **options):
    if os.environ.get("BAYESNET_UNDER_QEMU"):
        pytest.skip("An emulated Python cannot start another.")
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


class Crash(Exception):
    pass


def crash_at(iteration):
    def callback(progress):
        if progress.iteration >= iteration:
            raise Crash

    return callback


def chunk_of(likelihood, outputs, parameters=None):
    """From (draws, outputs, rows) outputs and (draws, parameters) parameters."""
    (head,) = heads_of([likelihood], 0)
    return head.chunk(outputs, {} if parameters is None else head.parameters_in(parameters))
