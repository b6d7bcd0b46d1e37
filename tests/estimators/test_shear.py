"""Sheared coordinates change how fast a chain moves, and nothing else."""

import numpy as np
import pytest
from scipy import special
from sklearn.base import clone
from sklearn.datasets import load_iris

from bayesnet import BayesianMLPClassifier
from bayesnet._densities import shearing
from bayesnet.callbacks import Callback
from bayesnet.diagnostics import ess
from bayesnet.priors import Normal, Tabular
from bayesnet.samplers import NUTS

from ..monte_carlo import assert_moments, assert_same_mean
from ..support import assert_same_draws, classifier, regressor, tiny_budget, wrong_model

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 2))
SIGNAL = X[:, 0] + np.abs(X[:, 1]) - 0.8
TASKS = {
    "two classes": (classifier, RNG.random(40) < special.expit(SIGNAL)),
    "many classes": (classifier, np.digitize(SIGNAL + RNG.logistic(size=40), [-0.7, 0.7])),
    "regression": (regressor, SIGNAL + RNG.normal(size=40)),
}


def summaries(model):
    """Of predictions, of weights that are sheared, and of some that are not."""
    draws = model.draws_
    predict = getattr(model, "predict_proba_draws", None) or model.predict_draws
    lead = draws["scale_0"].shape
    biases = draws["bias_1"]
    if biases.shape[-1] > 1:  # Their mean changes no prediction, and wanders slowly over its prior.
        biases = biases - biases.mean(axis=-1, keepdims=True)
    parts = [predict(X[:3]), draws["skip"], biases, draws["skip_curve"][:, :, :2]]
    # The logarithms of the first two have too long a tail toward zero for a mean to be precise.
    parts += [draws["scale_1"] ** 0.5, draws["scale_input_skip"] ** 0.5]
    parts += [np.log(draws["noise_scale"])] if "noise_scale" in draws else []
    values = np.dstack([part.reshape(*lead, -1) for part in parts])
    return np.dstack([values, values**2])


@pytest.mark.parametrize("task", TASKS)
def test_sheared_and_plain_coordinates_agree(task, monkeypatch):
    make, y = TASKS[task]
    settings = {"hidden_layer_sizes": (3,), "n_chains": 4, "n_warmup": 100, "n_draws": 2500}
    sampler = NUTS(max_depth=5, target_accept=0.95)  # Plain coordinates diverge at longer steps.
    model = make(prior=Tabular(output_scale=1), sampler=sampler, **settings)
    sheared = summaries(model.fit(X, y))
    assert model._fitted.run.shear is not None
    monkeypatch.setattr(shearing, "_MOST_ROWS", 0)
    plain = summaries(model.set_params(random_state=1).fit(X, y))
    assert model._fitted.run.shear is None
    deviation = plain.std(axis=(0, 1))
    assert_same_mean(sheared / deviation, plain / deviation, 0.15)


@pytest.mark.parametrize("metric", ["diag", "unit", "low_rank"])
@wrong_model
def test_skip_path_has_its_conjugate_posterior(metric):
    # The layers' weights are held at nothing, which leaves a linear model with known noise.
    y = TASKS["regression"][1]
    settings = {"standardize": False, "fit_intercept": False, "n_warmup": 100, "n_draws": 1500}
    model = regressor(
        prior=Normal(1e-6), skip_path=True, noise_scale=0.5, metric=metric, **settings
    )
    draws = model.fit(X, y).draws_["skip"][..., 0]
    prior_variance = 0.6**2 / X.var(axis=0).sum()
    covariance = np.linalg.inv(X.T @ X / 0.25 + np.eye(2) / prior_variance)
    assert_moments(draws, covariance @ X.T @ y / 0.25, covariance, largest_error=0.06)


def test_the_shear_lengthens_the_step_where_noise_is_low(monkeypatch):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(300, 4))
    y = inputs.sum(axis=1) + 0.1 * rng.normal(size=300)
    model = regressor(hidden_layer_sizes=(8,), n_chains=4, n_warmup=75, n_draws=4, metric="unit")
    sheared = model.fit(inputs, y).step_size_[0]
    monkeypatch.setattr(shearing, "_MOST_ROWS", 0)
    assert sheared > 1.5 * model.fit(inputs, y).step_size_[0]


@pytest.mark.parametrize("n_warmup", [0, 1, 2, 3, 20, 21])
@pytest.mark.parametrize("metric", ["diag", "gradient_diag"])
def test_any_warm_up_leaves_room_for_its_meetings(n_warmup, metric):
    make, y = TASKS["regression"]
    model = make(n_warmup=n_warmup, n_draws=4, metric=metric)
    every_iteration = type("Watcher", (Callback,), {"interval": 1})()
    assert np.isfinite(model.fit(X, y).waic_)
    assert_same_draws(model, clone(model).set_params(callbacks=every_iteration).fit(X, y))


def test_a_shear_leaves_the_skip_paths_scale_free_to_mix():
    """Iris says little about that scale. If the shear ties it down, each chain is one draw."""
    iris = load_iris(return_X_y=True)
    fits = (BayesianMLPClassifier(n_draws=200, random_state=seed).fit(*iris) for seed in range(7))
    assert np.median([ess(model.draws_["scale_input_skip"]) for model in fits]) > 40
