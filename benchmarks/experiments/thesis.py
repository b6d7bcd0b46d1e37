"""The experiments of Lau (2018), on the reference model, with the likelihood summed over rows.

Each function takes the share of the full budget to use.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesnet import EarlyStoppingEnsembleClassifier, _core
from bayesnet.priors import Horseshoe, Normal, NormalInverseGamma
from bayesnet.samplers import HMC, SGHMC, XHMC, WindowedHMC
from bayesnet.samplers._metrics import Metric

from .. import problems
from ..harness import cached, scores, source_digest, timed

BUDGET = {"n_chains": 4, "n_warmup": 100, "n_draws": 100}
PROBLEM = problems.load("reference")
DATA = PROBLEM.data


def measure(share: float, **settings: Any) -> dict[str, float]:
    budget = BUDGET | {key: max(int(share * BUDGET[key]), 5) for key in ("n_warmup", "n_draws")}
    model = PROBLEM.estimator(random_state=0, **budget | settings)

    def compute() -> dict[str, float]:
        _, seconds = timed(lambda: model.fit(DATA.X, DATA.y))
        found = scores(model.predict_proba(DATA.X_test), DATA.y_test)
        predictive_ess = float(np.median(model.predictive_ess_))
        return {
            "error, %": found["error"],
            "log loss": found["log_loss"],
            "min ESS": float(model.ess_.min()),
            "median ESS": float(np.median(model.ess_)),
            "predictive ESS": predictive_ess,
            "per 1,000 gradients": 1000 * predictive_ess / model.sample_stats_["n_steps"].sum(),
            "divergences": model.divergences_,
            "WAIC": model.waic_,
            "LOO": model.loo_,
            "seconds": seconds,
        }

    return cached((sorted(model.get_params(deep=False).items()), source_digest()), compute)


def table(
    share: float, variants: dict[str, dict[str, Any]], criteria: bool = False
) -> pd.DataFrame:
    rows = pd.DataFrame.from_dict(
        {name: measure(share, **v) for name, v in variants.items()}, "index"
    )
    return rows.drop(
        columns=["per 1,000 gradients", "divergences"] if criteria else ["WAIC", "LOO"]
    )


def ensembles(share: float) -> pd.DataFrame:
    """Against early-stopping ensembles of the same network"""
    largest = int(1000 * share)

    def compute() -> dict[str, Any]:
        settings = {"fit_intercept": False, "standardize": False, "random_state": 0}
        model = EarlyStoppingEnsembleClassifier(
            (35,), "tanh", n_members=largest, max_epochs=300, **settings
        )
        members = model.fit(DATA.X, DATA.y).predict_proba_draws(DATA.X_test)
        sizes = [size for size in (2, 10, 100) if size < largest] + [largest]
        return {f"{n} members": scores(members[:n].mean(axis=0), DATA.y_test) for n in sizes}

    rows = pd.DataFrame(cached(("ensembles", largest, source_digest()), compute)).T
    rows = rows.rename(columns={"error": "error, %", "log_loss": "log loss"})
    return pd.concat([table(share, {"NUTS": {}}), rows])[["error, %", "log loss"]]


def xhmc(share: float) -> pd.DataFrame:
    """XHMC's rules and thresholds against NUTS"""
    variants = {
        f"XHMC {rule}, {delta}": {"sampler": XHMC(rule=rule, delta=delta)}
        for rule, deltas in (("stan", (0.1, 1.0, 10.0)), ("per_state", (0.01, 0.1, 1.0)))
        for delta in deltas
    }
    return table(share, {"NUTS": {}, **variants})


def parameterizations(share: float) -> pd.DataFrame:
    """Normal-inverse-gamma variances, one per unit: non-centred, centred and Gibbs"""
    forms = {"non-centred": {}, "centred": {"centered": True}, "Gibbs": {"gibbs": True}}
    return table(
        share,
        {name: {"prior": NormalInverseGamma(group="unit", **form)} for name, form in forms.items()},
    )


def priors(share: float) -> pd.DataFrame:
    """Seven priors"""
    choices = {
        "normal": "normal",
        "inverse gamma, per layer": "normal_inverse_gamma",
        "inverse gamma, per unit": NormalInverseGamma(group="unit"),
        "horseshoe, per weight": "horseshoe",
        "horseshoe, per unit": Horseshoe(group="unit"),
        "regularised horseshoe": "regularized_horseshoe",
        "ard": "ard",
    }
    return table(share, {name: {"prior": prior} for name, prior in choices.items()})


def sghmc(share: float) -> pd.DataFrame:
    """SGHMC's sensitivity to its settings"""
    variants: dict[str, dict[str, Any]] = {"tuned": {"sampler": "sghmc"}}
    variants["tuned, plain"] = {"sampler": "sghmc", "metric": "unit"}
    for name, values in {
        "friction": (0.01, 0.3),
        "batch_size": (32,),
        "heating": (0.05, 5.0),
    }.items():
        variants |= {f"{name} {value}": {"sampler": SGHMC(**{name: value})} for value in values}
    for rate in (1e-6, 1e-4, 1e-2):
        variants[f"plain, step {rate:g}"] = {"sampler": SGHMC(step_size=rate), "metric": "unit"}
    return table(share, variants, criteria=True).drop(columns="LOO")


def scaled_priors(share: float) -> pd.DataFrame:
    """The scale of the normal prior"""
    choices = {"1 / fan-in": "scaled_normal", "0.09": Normal(0.3), "1": "normal", "9": Normal(3.0)}
    return table(share, {f"variance {name}": {"prior": prior} for name, prior in choices.items()})


def metrics(share: float) -> pd.DataFrame:
    """Metrics"""
    names = "unit", "diag", "gradient_diag", "low_rank", "dense"
    return table(share, {name: {"metric": name} for name in names})


def depths(share: float) -> pd.DataFrame:
    """Hidden layers of 35 units"""
    return table(
        share, {str(depth): {"hidden_layer_sizes": (35,) * depth} for depth in range(1, 5)}
    )


def precisions(share: float) -> pd.DataFrame:
    """Precision, with the energy error of 1,000 leapfrog steps of 0.02 and of 0.0002"""
    rows = table(share, {name: {"dtype": name} for name in ("float32", "float64")})
    start = PROBLEM.estimator(n_chains=1, n_warmup=30, n_draws=1, random_state=0).fit(
        DATA.X, DATA.y
    )
    position = start._fitted.run.chains[0].position
    momenta = np.random.default_rng(0).standard_normal((5, len(position)))
    for name in rows.index:
        model = PROBLEM.estimator(dtype=name)
        density = problems.set_up(model, DATA.X, DATA.y)[1].density()
        value, gradient = density(position)
        launch = density, Metric(np.ones(len(position))), (position, gradient, value)
        for step in (0.02, 0.0002):
            errors = [_core.leapfrog(*launch, momentum, step, 1000)[2] for momentum in momenta]
            rows.loc[name, f"drift at {step}"] = np.sqrt(np.mean(np.square(errors)))
    return rows


def trajectories(share: float) -> pd.DataFrame:
    """Static, windowed and dynamic trajectories"""
    variants = {f"static, {n} steps": {"sampler": HMC(n_steps=n)} for n in (8, 32, 128)}
    variants |= {f"windowed, {n} steps": {"sampler": WindowedHMC(n_steps=n)} for n in (32, 128)}
    return table(share, {**variants, "slice NUTS": {"sampler": "slice_nuts"}, "NUTS": {}})


def widths(share: float) -> pd.DataFrame:
    """WAIC and LOO against held-out loss, by hidden units"""
    return table(
        share, {str(n): {"hidden_layer_sizes": (n,)} for n in (5, 10, 20, 35, 70)}, criteria=True
    )


TABLES = (
    *(ensembles, xhmc, parameterizations, priors, sghmc, scaled_priors),
    *(metrics, depths, precisions, trajectories, widths),
)
