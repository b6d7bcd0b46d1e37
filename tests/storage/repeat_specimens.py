"""Default models of repeated measurements, whose rows release 0.3.0 discounted and held out.

Only public names are used. The stored files were made from this table, so it must never change.
"""

import numpy as np
import pandas as pd

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor
from bayesnet.samplers import AdamLangevin

from . import table_specimens

_ROW = np.arange(300)
_UNIT = _ROW // 5
X = pd.DataFrame(
    {
        "age": _UNIT * 37 % 61 / 10,
        "mass": np.where(_UNIT == 3, np.nan, _UNIT * 11 % 67 / 10),
        "dose": _UNIT * 23 % 71 / 10,
        "ward": np.array(["east", "north", "west"], object)[_UNIT * 5 % 7 % 3],
    }
)
# Rows to predict: some of the table's, and some with a gap or a category that it never had.
NEW = pd.concat(
    [
        X[:30:5],
        X[:3].assign(age=[np.nan, 1, 2], mass=[1, np.nan, 2], ward=["east", "east", "south"]),
    ]
)
_SHARED, _OWN = _UNIT**2 * 29 % 47 / 47 - 0.5, _ROW**2 * 13 % 31 / 31 - 0.5
_LEVELS = X["age"].to_numpy() + 3 * _SHARED + _OWN
_PRECISE = X["age"].to_numpy() + _OWN / 30
SMALL = table_specimens.SMALL


def specimens(version=np.inf):
    """By name: an unfitted estimator, and its y."""
    # The number of draws is left at its default, which under minibatches is 25.
    open_ended = {name: value for name, value in SMALL.items() if name != "n_draws"}
    # These chains stand still after warm-up, so their next densities are the same on any machine.
    batches = AdamLangevin(batch_size=60, steps_per_draw=38, step_size=1e-14)
    thorough = AdamLangevin(
        batch_size=60, steps_per_draw=1002, first_step_size=0.003, step_size=1e-14
    )
    return {
        "discounted": (BayesianMLPRegressor(**SMALL), _LEVELS),
        "discounted_minibatch": (BayesianMLPRegressor(**open_ended, sampler=batches), _LEVELS),
        "precise_minibatch": (BayesianMLPRegressor(**SMALL, sampler=thorough), _PRECISE),
        "classes_minibatch": (BayesianMLPClassifier(**open_ended, sampler=batches), _LEVELS // 3),
    }


def readings(model, y):
    """What a fitted or compact estimator says of `NEW`, as JSON data."""
    found = table_specimens.readings(model, y, X, NEW)
    found["numbers"]["calibration"] = list(model.calibration_.values())
    found["numbers"]["correlation"] = getattr(model, "noise_correlation_", 0.0)
    return found
