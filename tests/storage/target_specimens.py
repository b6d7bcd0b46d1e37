"""Default models of censored times, of several targets, with constraints, and with many gaps.

Only public names are used, so that any release from 0.4.0 on can fit them. The stored files were
made from this table, so it must never change.
"""

import numpy as np
import pandas as pd

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, BayesianMLPSurvival, censored

from .table_specimens import SMALL

_ROW = np.arange(120)
_DOSE = _ROW * 37 % 127 / 30
X = pd.DataFrame(
    {
        "dose": _DOSE,
        "mass": np.where(_ROW % 4 == 0, np.nan, _ROW * 11 % 7),
        "ward": np.array(["east", "north", "west"], object)[_ROW * 5 % 7 % 3],
    }
)
# Rows to predict: some of the table's, and some with a gap or a category that it never had.
NEW = pd.concat([X[:6], X[1:3].assign(dose=[np.nan, 5], ward=["east", "south"])])
_SHARED, _OWN = _ROW**2 * 29 % 47 / 47 - 0.5, _ROW**2 * 13 % 31 / 31 - 0.5
_LEVELS = np.round(_DOSE + 4 * (_DOSE > 2) + _SHARED, 6)
_TIMES, _ENDS = np.round(np.exp(1 - _DOSE / 2 + 2 * _SHARED), 6), 1 + _ROW * 7 % 23 / 10
_EVENTS = np.array(
    list(zip(_TIMES <= _ENDS, np.minimum(_TIMES, _ENDS), strict=True)),
    [("event", bool), ("time", float)],
)
_VISITS = censored(np.floor(4 * _TIMES) / 4, np.floor(4 * _TIMES + 1) / 4, entry=_TIMES // 1 / 2)
_DETECTED = censored(np.where(_LEVELS < 1, -np.inf, _LEVELS), np.maximum(_LEVELS, 1))
_SEVERAL = np.column_stack([_LEVELS, np.where(_ROW % 5 == 1, np.nan, _SHARED + _OWN - _DOSE)])
_LABELS = np.column_stack([_DOSE + 3 * _OWN > 2, _DOSE + 3 * _SHARED < 1]).astype(int)
_RISES = {"monotonic_cst": {"dose": 1}}


def specimens(version=np.inf):
    """By name: an unfitted estimator, and its y."""
    return {
        "survival": (BayesianMLPSurvival(**SMALL), _EVENTS),
        "intervals": (BayesianMLPSurvival(**SMALL), _VISITS),
        "detection_limit": (BayesianMLPRegressor(**SMALL), _DETECTED),
        "several": (BayesianMLPRegressor(**SMALL), _SEVERAL),
        "several_minibatch": (BayesianMLPRegressor(**SMALL, sampler="adam_langevin"), _SEVERAL),
        "labels": (BayesianMLPClassifier(**SMALL), _LABELS),
        "monotone_levels": (
            BayesianMLPRegressor(**SMALL | _RISES | {"hidden_layer_sizes": (6,)}),
            _LEVELS,
        ),
        "monotone_classes": (BayesianMLPClassifier(**SMALL | _RISES), _LABELS[:, 0]),
        "sghmc": (BayesianMLPRegressor(**SMALL, sampler="sghmc"), _LEVELS),
    }


def readings(model, y):
    """What a fitted or compact estimator says of `NEW`, as JSON data."""
    numbers = {name: getattr(model, name) for name in ("waic_", "loo_", "feature_importances_")}
    if hasattr(model, "predict_proba"):
        numbers["probabilities"] = model.predict_proba(NEW)
    else:
        numbers["predictions"] = model.predict(NEW)
        numbers["quantiles"] = model.predict_quantiles(NEW, [0.1, 0.5])
    if hasattr(model, "predict_survival_function"):
        numbers["curves"] = model.predict_survival_function(NEW, times=[0.5, 1, 2])
    if hasattr(model, "target_correlation_"):
        numbers["correlation"] = model.target_correlation_
    labels = {"inputs": model.input_names_.tolist(), "draws": list(model.draws_)}
    return {"numbers": {k: np.asarray(v).tolist() for k, v in numbers.items()}, "labels": labels}
