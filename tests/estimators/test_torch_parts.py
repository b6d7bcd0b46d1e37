"""A user's own module or distribution."""

import copy

import numpy as np
import pytest
import torch
from torch import nn

from bayesnet.priors import ARD

from ..support import assert_same_draws, classifier, posterior, regressor, tiny_budget
from ..torch_parts import SHORT, noisy_module

pytestmark = tiny_budget


def test_a_module_has_the_density_of_the_same_perceptron(data):
    module = nn.Sequential(nn.Linear(5, 4), nn.Tanh(), nn.Linear(4, 1))
    theirs = posterior(classifier(network=module, dtype="float64"), *data)
    ours = posterior(
        classifier(activation="tanh", prior=ARD(shared_scale=0), dtype="float64"), *data
    )
    position = np.random.default_rng(0).normal(size=ours.dimension)
    np.testing.assert_allclose(theirs.density()(position)[1], ours.density()(position)[1])


def test_module_is_left_alone_and_its_draws_load_into_it(data):
    X, y = data
    module = noisy_module()
    before, random_state = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    model = classifier(network=module, standardize=False, **SHORT).fit(X, y)
    assert module.training and all(
        torch.equal(before[k], v) for k, v in module.state_dict().items()
    )
    assert torch.equal(random_state, torch.get_rng_state())
    assert_same_draws(
        model, classifier(network=module, standardize=False, n_jobs=2, **SHORT).fit(X, y)
    )

    assert "1.bias" not in model.draws_
    last = {name: torch.tensor(values[-1, -1]) for name, values in model.draws_.items()}
    module.eval().load_state_dict(last, strict=False)
    expected = module(torch.tensor(X, dtype=torch.float32)).softmax(1).detach()
    np.testing.assert_allclose(model.predict_proba_draws(X)[-1], expected, atol=1e-5)


class AlwaysDropping(nn.Linear):
    def forward(self, inputs):
        return super().forward(nn.functional.dropout(inputs))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network": AlwaysDropping(5, 1)}, "random outputs"),
        (
            {
                "network": nn.Sequential(
                    nn.Linear(5, 1), nn.BatchNorm1d(1, track_running_stats=False)
                )
            },
            "other rows",
        ),
        ({"network": nn.Linear(5, 3)}, "3 outputs .* needs 1"),
        ({"network": nn.Linear(6, 1)}, r"shape \(8, 5\)"),
        ({"network": nn.Linear(5, 1).requires_grad_(False)}, "no parameters"),
        ({"network": nn.Linear}, "must be a torch.nn.Module"),
        ({"network": nn.Linear(5, 1), "backend": "native"}, "cannot take network"),
        ({"prior": torch.distributions.Poisson(1.0)}, "continuous"),
        ({"prior": torch.distributions.Normal(torch.zeros(3), 1.0)}, "scalar"),
    ],
)
def test_unsuitable_parts_are_refused(settings, message, data):
    with pytest.raises(ValueError, match=message):
        classifier(**settings).fit(*data)


def test_regressor_takes_a_module(data):
    X = data[0]
    model = regressor(network=nn.Linear(5, 1), sampler="mclmc").fit(
        X, 3 * X[:, 0] + np.sin(99 * X[:, 1])
    )
    assert model.score(X, 3 * X[:, 0]) > 0.95
