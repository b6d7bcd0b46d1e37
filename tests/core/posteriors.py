"""Small posteriors of every likelihood, for the tests of the core."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesnet._densities.posterior import NativePosterior

from ..support import classifier, posterior, regressor

TASKS = {
    "logit": (classifier, 2, {}),
    "probit": (classifier, 2, {"link": "probit"}),
    "softmax": (classifier, 7, {}),
    "gaussian": (regressor, 5, {"likelihood": "gaussian"}),
    "known_noise": (regressor, 5, {"noise_scale": 0.7}),
    "student_t": (regressor, 5, {"likelihood": "student_t"}),
    "poisson": (regressor, 5, {"likelihood": "poisson"}),
    "negative_binomial": (regressor, 23, {"likelihood": "negative_binomial"}),
    "hurdle": (regressor, 5, {"likelihood": "hurdle_lognormal"}),
}
RNG = np.random.default_rng(2)
SHAPES = {
    "skewed": np.exp(RNG.normal(size=600)),
    "zeros": np.maximum(RNG.normal(size=600), 0),
    "ratings": RNG.integers(1, 6, 600),
    "counts": RNG.negative_binomial(1, 0.05, 600),
    "rates": RNG.poisson(3, 600) / (EXPOSURES := RNG.uniform(0.1, 3, 600)),
}


def build(task, n_rows, n_inputs, **settings):
    make, n_values, own = TASKS[task]
    rng = np.random.default_rng(0)
    X, weights = 3 + 2 * rng.normal(size=(n_rows, n_inputs)), rng.exponential(size=n_rows)
    weights[:2] += 0.5  # Two light rows would draw a warning.
    weights[2::5] = 0
    X += 3 * rng.normal(size=(n_rows, 1))  # so that "ard" finds a principal axis
    return posterior(make(**own, **settings), X, np.arange(n_rows) % n_values, weights)


def native(twin, dtype):
    return NativePosterior(replace(twin.model, dtype=np.dtype(dtype)), twin.data)


def build_messy(task, n_rows, n_inputs, **settings):
    """A heavy tail, a code, a stray, gaps, ties, a constant and a category."""
    make, n_values, own = TASKS[task]
    rng, row = np.random.default_rng(0), np.arange(n_rows)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_inputs)) + rng.normal(size=(n_rows, 1)))
    X[0], X[1] = np.exp(2 * X[0]), X[1].mask(row % 9 == 0, -999).mask(row == 1, 1e9)
    X[2], X[3] = X[2].round().mask(row % 7 == 0), 4.0
    X[4] = rng.choice(list("aaabc"), n_rows)
    if settings.get("standardize") is False:
        X[1] = X[1].clip(-3, 3)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return posterior(make(**own, **settings), X, row % n_values, rng.exponential(size=n_rows))


def build_grouped(task, n_rows, n_inputs, **settings):
    """Customers with fixed traits and a shop, some of whose visits have the very same inputs."""
    make, n_values, own = TASKS[task]
    rng, row = np.random.default_rng(0), np.arange(n_rows)
    X = pd.DataFrame(rng.normal(size=(n_rows, n_inputs))[row // 6])
    X[0], X[1] = rng.normal(size=n_rows)[row // 2], (row // 6 % 7).astype(str)
    y, weights = rng.permutation(row % n_values), rng.exponential(size=n_rows) * (row % 11 > 0)
    target = posterior(make(**own, **settings), X.astype({1: "category"}), y, weights)
    assert len(target.network.sets) == 2
    return target


def sheared(target, n_positions=3):
    rng = np.random.default_rng(1)
    plain = [target.initial_position(0, 0, rng).astype(target.dtype) for _ in range(n_positions)]
    shear, positions = target.fit_shear(plain)
    return target.in_coordinates(shear), positions, plain


def build_shaped(shape, n_rows, n_inputs, **settings):
    X, weights = np.random.default_rng(0).normal(size=(n_rows, n_inputs)), EXPOSURES[:n_rows]
    model = regressor(
        **{"likelihood": "negative_binomial" if shape == "rates" else "learned"} | settings
    )
    return posterior(model, X, SHAPES[shape][:n_rows], weights * (np.arange(n_rows) % 9 > 0))
