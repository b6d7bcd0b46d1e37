"""Default models of a table with every kind of column, one for each likelihood.

Only public names are used, so that any release from 0.2.0 on can fit them. The stored files were
made from this table, so it must never change.
"""

import numpy as np
import pandas as pd

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor

_ROW = np.arange(48)
_SIZE = _ROW * 37 % 53 / 10
_GRADES = ["poor", "fair", "good"]
X = pd.DataFrame(
    {
        "size": _SIZE,
        "mass": np.where(_ROW % 9 == 0, np.nan, 2 * _SIZE + _ROW % 3),
        "income": np.where(_ROW % 16 == 5, -999.0, 1 + _ROW * 11 % 17 / 4),
        "town": np.array(["Leeds", "York", "Hull", None], object)[_ROW * 7 % 11 % 4],
        "grade": pd.Categorical.from_codes(_ROW * 5 % 7 % 3, _GRADES, ordered=True),
        # These run across both of a year's changes of the clocks.
        "seen": pd.date_range("2021-01-03", periods=48, freq="403h", tz="Europe/London").where(
            _ROW != 7
        ),
        "waited": pd.to_timedelta(_ROW * 13 % 29, unit="min"),
        "member": _ROW % 5 < 2,
    }
)
# Rows to predict: some of the table's, and some beyond it.
NEW = pd.concat(
    [X[4:10], X[:2].assign(size=[-3.0, 9.0], seen=X["seen"][:2] + pd.Timedelta(days=1000))]
)
_WOBBLE = _ROW * 29 % 13 / 13 - 0.5
_LEVELS = 10 + 3 * _SIZE + 4 * _WOBBLE
_AMOUNTS = np.round(np.exp(0.8 * _SIZE + _WOBBLE), 6)
_COUNTS = np.round(_SIZE * (1 + _WOBBLE))
_CLAIMS = np.where(_ROW % 3 == 0, _AMOUNTS, 0)
_WILD = np.where(_ROW == 20, 1e6, _LEVELS)
_TWO = np.array(["no", "yes"], object)[(_SIZE + _WOBBLE > 3).astype(int)]
SMALL = {"hidden_layer_sizes": (2,), "n_chains": 2, "n_warmup": 22, "n_draws": 6, "random_state": 0}


def _regressor(y, **settings):
    return BayesianMLPRegressor(**SMALL | settings), y


def _classifier(y, **settings):
    return BayesianMLPClassifier(**SMALL | settings), y


def specimens(version=np.inf):
    """By name: an unfitted estimator, and its y."""
    later = {
        "minibatch_levels": _regressor(_LEVELS, sampler="adam_langevin"),
        "minibatch_classes": _classifier(_TWO, sampler="adam_langevin"),
        "learned_counts": _regressor(_COUNTS, likelihood="learned"),
    }
    return (later if version >= 3 else {}) | {
        "gaussian": _regressor(_LEVELS, likelihood="gaussian"),
        "student_t": _regressor(_WILD, likelihood="student_t"),
        "lognormal": _regressor(_AMOUNTS, likelihood="lognormal"),
        "hurdle_lognormal": _regressor(_CLAIMS, likelihood="hurdle_lognormal"),
        "poisson": _regressor(_COUNTS, likelihood="poisson"),
        "negative_binomial": _regressor(_COUNTS, likelihood="negative_binomial"),
        "auto_levels": _regressor(_LEVELS),
        "auto_claims": _regressor(_CLAIMS),
        "logit": _classifier(_TWO, class_weight="balanced"),
        "probit": _classifier(_TWO, link="probit"),
        "softmax": _classifier((_SIZE + _WOBBLE).astype(int) // 2),
    }


def readings(model, y, table=X, new=NEW):
    """What a fitted or compact estimator says of the `new` rows, as JSON data."""
    numbers = {name: getattr(model, name) for name in ("waic_", "loo_", "feature_importances_")}
    numbers["uncertainty"] = model.predict_uncertainty(new)
    if hasattr(model, "predict_proba"):
        numbers["probabilities"] = model.predict_proba(new)
    else:
        numbers["means"] = model.predict(new)
        numbers["quantiles"] = model.predict_quantiles(new, [0.1, 0.5, 0.9])
        numbers["densities"] = model.predict_log_density(table[:6], y[:6])
        numbers["target"] = [model.target_mean_, model.target_scale_]
    labels = {"inputs": model.input_names_.tolist(), "draws": list(model.draws_)}
    labels["likelihood"] = getattr(model, "likelihood_", None)
    return {"numbers": {k: np.asarray(v).tolist() for k, v in numbers.items()}, "labels": labels}
