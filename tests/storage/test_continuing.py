"""A run goes on with what it began with, whatever another release or machine would derive."""

import numpy as np
import pandas as pd
import pytest

from bayesnet import BayesianMLPClassifier, load, priors, samplers
from bayesnet._model.likelihoods import continuous
from bayesnet._model.principal_axes import shared_directions
from bayesnet._steps import planning

from ..support import Crash, assert_same_draws, classifier, crash_at, regressor, tiny_budget

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 4)) + RNG.normal(size=(80, 1))
Y = X[:, 0] + RNG.normal(size=80)


def turn_the_axes(monkeypatch):
    """As another BLAS may, where variances tie."""
    monkeypatch.setattr(priors._ard, "shared_directions", lambda data: shared_directions(data) / -2)


def change_the_defaults(monkeypatch):
    monkeypatch.setitem(samplers.NUTS.__init__.__kwdefaults__, "target_accept", 0.6)
    monkeypatch.setattr(priors.ARD.__init__, "__defaults__", (3, 3, 1, 1, 1, "unit", False))
    monkeypatch.setattr(continuous, "NOISE_SPREAD", 0.5)
    monkeypatch.setattr(planning, "USUAL_BINS", planning.Bins(5, 300))


@pytest.mark.parametrize("change", [turn_the_axes, change_the_defaults])
@pytest.mark.parametrize("prior", ["ard", "tabular"])
def test_a_warm_start_outlives(prior, change, tmp_path, monkeypatch):
    longer = regressor(prior=prior, n_draws=40).fit(X, Y)
    regressor(prior=prior, warm_start=True).fit(X, Y).save(tmp_path / "model")
    change(monkeypatch)
    assert regressor(prior=prior, n_draws=40).fit(X, Y).waic_ != longer.waic_
    assert_same_draws(load(tmp_path / "model").fit(X, Y), longer)


@pytest.mark.usefixtures("eager_checkpoints")
@pytest.mark.parametrize("change", [turn_the_axes, change_the_defaults])
def test_a_checkpoint_outlives(change, tmp_path, monkeypatch):
    whole = regressor(prior="ard").fit(X, Y)
    with pytest.raises(Crash):
        regressor(prior="ard", checkpoint=tmp_path, callbacks=crash_at(20)).fit(X, Y)
    change(monkeypatch)
    assert_same_draws(regressor(prior="ard", checkpoint=tmp_path).fit(X, Y), whole)


def test_a_checkpoint_outlives_a_change_to_a_default_argument(tmp_path, monkeypatch):
    def fit(**settings):
        model = BayesianMLPClassifier((2,), n_draws=5, checkpoint=tmp_path, **settings)
        return model.fit(X, Y > 0)

    first = fit()
    for name, value in {"n_warmup": 7, "prior": "normal", "n_chains": 1}.items():
        monkeypatch.setitem(BayesianMLPClassifier.__init__.__kwdefaults__, name, value)
    assert_same_draws(fit(callbacks=crash_at(0)), first)


def test_another_spelling_is_the_same_run(tmp_path):
    first = classifier(prior="ard", checkpoint=tmp_path).fit(X, Y > 0)
    respelled = {
        "prior": [priors.ARD(), "ard"],
        "sampler": samplers.NUTS(target_accept=np.float64(0.8)),
        "hidden_layer_sizes": 4,
        "dtype": np.float32,
    }
    model = classifier(checkpoint=tmp_path, callbacks=crash_at(0), **respelled)
    assert_same_draws(model.fit(X, Y > 0), first)
    first.set_params(warm_start=True, checkpoint=None, **respelled).fit(X, Y > 0)
    assert_same_draws(first, classifier(prior="ard", n_draws=40).fit(X, Y > 0))


def test_a_warm_start_takes_up_new_names():
    frame = pd.DataFrame({"a": X[:, 0], "kind": np.where(X[:, 1] > 0, "p", "q")})
    renamed = pd.DataFrame({"b": frame["a"], "sort": frame["kind"].str.upper()})
    model = classifier(warm_start=True).fit(frame, Y > 0).fit(renamed, np.where(Y > 0, "y", "n"))
    longer = classifier(n_draws=40).fit(frame, Y > 0)
    np.testing.assert_array_equal(model.predict_proba(renamed), longer.predict_proba(frame))
    assert model.classes_.tolist() == ["n", "y"]
