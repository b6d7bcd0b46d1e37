"""The measurements behind the defaults and the advice on choosing a model."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import is_classifier
from sklearn.datasets import load_diabetes
from threadpoolctl import threadpool_limits

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, EarlyStoppingEnsembleClassifier
from bayesnet.samplers import MCLMC, NUTS

from . import datasets, problems
from .harness import scores, show, total_variation
from .reference import reference_predictive


def log_loss(model: Any, data: datasets.Split) -> float:
    return scores(model.fit(data.X, data.y).predict_proba(data.X_test), data.y_test)["log_loss"]


def criteria() -> pd.DataFrame:
    """How often LOO and WAIC pick the prior that held-out log loss picks, by MCLMC."""
    rows = []
    for name in datasets.TWELVE:
        data = datasets.load(name)
        models = [
            BayesianMLPClassifier(prior=prior, sampler="mclmc", random_state=0)
            for prior in ("tabular", "ard", "normal", "scaled_normal")
        ]
        losses = np.array([log_loss(model, data) for model in models])
        picks = {key: np.argmin([getattr(m, f"{key}_") for m in models]) for key in ("loo", "waic")}
        for rule, pick in {**picks, "always the default": 0}.items():
            reliable = np.nan
            if rule in picks:
                reliable = all(getattr(m._fitted, rule).unreliable.mean() <= 0.01 for m in models)
            rows.append(
                (rule, pick == losses.argmin(), 100 * (losses[pick] / losses.min() - 1), reliable)
            )
    table = pd.DataFrame(rows, columns=["rule", "hit", "excess", "reliable"]).groupby(
        "rule", sort=False
    )
    return table.agg(
        **{
            "sets picked right, of 12": ("hit", "sum"),
            "mean excess log loss, %": ("excess", "mean"),
            "worst, %": ("excess", "max"),
            "sets with few unreliable rows": ("reliable", lambda flags: flags.sum(min_count=1)),
        }
    )


def noise_columns() -> pd.DataFrame:
    """What twenty columns of noise do to log loss, and where they rank."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 5))
    y = rng.random(3000) < special.expit(
        2 * X[:, 0] * X[:, 1] + 2 * np.abs(X[:, 2]) + X[:, 3] - X[:, 4] - 1.6
    )
    sets = {"five known inputs": datasets.Split(X[:600], y[:600] * 1, X[600:], y[600:] * 1)}
    sets |= {name: datasets.load(name) for name in ("banana", "phoneme", "vehicle", "pima")}
    rows = {}
    for name, data in sets.items():
        wide, wide_test = (np.hstack([X, rng.normal(size=(len(X), 20))]) for X in data[::2])
        noisy = data._replace(X=wide, X_test=wide_test)
        ours, theirs = (
            BayesianMLPClassifier(random_state=0),
            EarlyStoppingEnsembleClassifier(random_state=0),
        )
        before = [log_loss(model, data) for model in (ours, theirs)]
        after = [log_loss(model, noisy) for model in (ours, theirs)]
        real, noise = np.split(ours.feature_importances_, [-20])
        rows[name] = {
            "our log loss rises, %": 100 * (after[0] / before[0] - 1),
            "the ensemble's, %": 100 * (after[1] / before[1] - 1),
            "real inputs above all noise": f"{np.sum(real > noise.max())} of {len(real)}",
        }
    return pd.DataFrame.from_dict(rows, "index")


def with_prior(prior: str) -> Callable[..., Any]:
    return partial(BayesianMLPClassifier, prior=prior)


def chances(model: Any, data: datasets.Split) -> np.ndarray:
    """For each test row, those of the classes, or of 30 even steps across the range of y."""
    if is_classifier(model.fit(data.X, data.y)):
        return model.predict_proba(data.X_test)
    grid = np.outer(np.linspace(data.y.min(), data.y.max(), 30), np.ones(len(data.X_test)))
    return special.softmax([model.predict_log_density(data.X_test, y) for y in grid], axis=0).T


def mclmc_bias() -> pd.DataFrame:
    """The distance of MCLMC's test predictive from that of a long NUTS run, by energy error."""
    reference, heart = problems.load("reference"), datasets.load("heart")
    X, y = load_diabetes(return_X_y=True)
    cases: dict[str, tuple[Callable[..., Any], datasets.Split]] = {
        "reference model": (reference.estimator, reference.data),
        "default, heart": (BayesianMLPClassifier, heart),
        "default, ionosphere": (BayesianMLPClassifier, datasets.load("ionosphere")),
        "default, diabetes": (
            BayesianMLPRegressor,
            datasets.Split(X[:300], y[:300], X[300:], y[300:]),
        ),
        "ard, heart": (with_prior("ard"), heart),
        "regularised horseshoe, heart": (with_prior("regularized_horseshoe"), heart),
    }
    columns = {}
    for case, (make, data) in cases.items():

        def predict(sampler: Any, seed: int, make: Any = make, data: Any = data) -> np.ndarray:
            model = make(sampler=sampler, n_warmup=200, n_draws=1000, random_state=seed)
            return chances(model, data)

        if case == "reference model":
            truth, noise = reference_predictive("reference"), np.nan
        else:
            truth = predict(NUTS(target_accept=0.9), 0)
            noise = total_variation(truth, predict(NUTS(target_accept=0.9), 1))
        columns[case] = {"NUTS, another seed": noise} | {
            f"MCLMC, {error:g}": total_variation(truth, predict(MCLMC(energy_error=error), 1))
            for error in (5e-5, 5e-4, 5e-3, 5e-2)
        }
    return pd.DataFrame(columns)


PARTS = {part.__name__: part for part in (criteria, noise_columns, mclmc_bias)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in parser.parse_args().parts:
            show(str(PARTS[name].__doc__), PARTS[name]())


if __name__ == "__main__":
    main()
