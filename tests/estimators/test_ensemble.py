import numpy as np
import pytest
import torch
from sklearn.datasets import make_moons
from sklearn.exceptions import ConvergenceWarning

from bayesnet._steps.ensemble_training import _Adam

from ..support import ensemble, tiny_budget


def test_learns_a_curved_boundary():
    X, y = make_moons(600, noise=0.15, random_state=0)
    model = ensemble(hidden_layer_sizes=(32,), max_epochs=150).fit(X[:300], y[:300])
    assert model.score(X[300:], y[300:]) > 0.96
    assert len(np.unique(model.predict_proba_draws(X[:1])[:, 0, 0])) == 3


@tiny_budget
def test_members_return_to_their_best_epoch():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 20)), rng.integers(2, size=100)
    patient = ensemble(n_members=1, patience=60, max_epochs=500).fit(X, y)
    stopped = ensemble(n_members=1, max_epochs=int(patient.best_epochs_[0])).fit(X, y)
    np.testing.assert_array_equal(patient.predict_proba(X), stopped.predict_proba(X))


def test_weights_shift_the_probabilities():
    X, y = np.zeros((200, 1)), np.arange(200) % 2
    model = ensemble(max_epochs=100, class_weight={1: 3.0}).fit(X, y)
    assert model.predict_proba(X[:1])[0, 1] == pytest.approx(0.75, abs=0.01)


def test_unfinished_training_warns(data):
    with pytest.warns(ConvergenceWarning, match="max_epochs"):
        ensemble(max_epochs=2).fit(*data)


def test_adam_matches_torch():
    theirs = torch.linspace(-1, 1, 6, dtype=torch.float64).reshape(2, 3)
    ours, optimizer = _Adam(theirs.clone(), 0.1), torch.optim.Adam([theirs], 0.1)
    for _ in range(20):
        theirs.grad = 3 * theirs + 1
        optimizer.step()
        ours.step(3 * ours.parameters + 1)
    np.testing.assert_allclose(ours.parameters, theirs, atol=1e-5)
