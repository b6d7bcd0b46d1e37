"""Several heads on one network, each with its own outputs, parameters, targets and weights."""

from dataclasses import replace

import numpy as np
import pytest

from bayesnet._densities.posterior import NativePosterior
from bayesnet._model.heads import heads_of
from bayesnet._model.model import Model, count_weights
from bayesnet._tables.encoder import Encoder
from bayesnet.priors._applying import apply_prior
from bayesnet.priors._base import Inputs

from ..core.posteriors import sheared
from ..support import classifier, regressor, set_up, tiny_budget

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(300, 3)), RNG.normal(size=(4, 300))
TARGETS = [
    (regressor(), np.exp(X[:, 0] + NOISE[0])),
    (classifier(), np.digitize(X[:, 1] + NOISE[1], [-1, 1])),
    (regressor(likelihood="hurdle_lognormal"), np.exp(NOISE[2]) * (X[:, 2] > NOISE[1])),
    (regressor(), np.maximum(X[:, 2] + NOISE[3], 0)),
]
ROW_WEIGHTS = RNG.integers(3, size=(4, 300))


def joined():
    """A model of all the targets, each of which leaves out other rows."""
    alone = [set_up(model, X, y, own) for (model, y), own in zip(TARGETS, ROW_WEIGHTS, strict=True)]
    likelihoods = tuple(setup.model.likelihood for setup, _ in alone)
    setup, data = alone[0]
    network = replace(
        setup.model.network,
        widths=(3, 4, sum(each.n_outputs for each in likelihoods)),
        n_noise_outputs=sum(each.varies for each in likelihoods),
    )
    data = replace(data, responses=tuple(own.response for _, own in alone))
    inputs = Inputs(True, 3, setup.encoder.is_indicator, setup.encoder.groups, True)
    heads = heads_of(likelihoods, count_weights(network))
    layout = apply_prior("tabular", network, heads, data, inputs)
    return Model(network, likelihoods, layout, np.dtype(float)), data


def test_the_log_density_is_the_sum_of_the_heads():
    model, data = joined()
    target, prior = NativePosterior(model, data), NativePosterior(model, data.reweighted(1e-30))

    def expected(position):
        draw, total = target.report(position[None]), prior.density()(position)[0]
        outputs = target.network.outputs(draw, target.data.cells())
        for head, targets, own in zip(target.heads, target.targets, ROW_WEIGHTS, strict=True):
            chunk = head.chunk(outputs, head.parameters_in(draw))
            total += head.likelihood.log_density(chunk, targets)[0] @ own
        return total

    first, second = 0.3 * np.random.default_rng(1).normal(size=(2, target.dimension))
    found = target.density()(first)[0] - target.density()(second)[0]
    assert found == pytest.approx(expected(first) - expected(second), rel=1e-6)


@pytest.mark.parametrize("is_sheared", [False, True])
def test_the_gradient_is_the_twins(is_sheared):
    from bayesnet._densities.autograd import TorchPosterior

    twin, (position, *_), (plain, *_) = sheared(TorchPosterior(*joined(), "cpu"))
    if not is_sheared:
        twin, position = twin.in_coordinates(None), plain
    value, gradient = twin.density()(position)
    found = NativePosterior(*joined()).in_coordinates(twin.shear).density()(position)
    assert found[0] == pytest.approx(value, rel=2e-6)
    np.testing.assert_allclose(found[1], gradient, 0, 2e-6 * np.abs(gradient).max())


@tiny_budget
@pytest.mark.parametrize(
    "settings",
    [{}, {"metric": "dense", "hidden_layer_sizes": (30,)}, {"warm_start": True}],
    ids=str,
)
def test_a_fit_reads_the_table_once(settings, monkeypatch):
    model, calls, read = classifier(n_draws=4, **settings), [], Encoder.raw_values
    model.fit(X, X[:, 0] > NOISE[0])
    monkeypatch.setattr(Encoder, "raw_values", lambda *given: calls.append(1) or read(*given))
    model.fit(X, X[:, 0] > NOISE[0])
    assert len(calls) == 1
