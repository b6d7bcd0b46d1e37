"""A user's module or distribution is known by what it does."""

import numpy as np
import pytest
import torch
from torch import distributions, nn

from bayesnet import load

from ..support import assert_same_draws, classifier, crash_at, tiny_budget
from ..torch_parts import SHORT, noisy_module
from .specimens import mixture

pytestmark = tiny_budget


def test_module_is_passed_to_load_again(data, tmp_path):
    module = noisy_module()
    module[2].running_mean += 0.5
    model = classifier(network=module, prior=torch.distributions.Laplace(0.0, 2.0), **SHORT).fit(
        *data
    )
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model", network=noisy_module())
    np.testing.assert_array_equal(loaded.predict_proba(data[0]), model.predict_proba(data[0]))
    assert loaded.prior.scale == 2
    assert_same_draws(*(m.set_params(warm_start=True).fit(*data) for m in (model, loaded)))
    with pytest.raises(ValueError, match=r"load\(path, network=...\)"):
        load(tmp_path / "model")
    other = noisy_module()
    other[0] = nn.Tanh()
    with pytest.raises(ValueError, match="not the module that was saved"):
        load(tmp_path / "model", network=other)


def test_home_made_distribution_is_passed_to_load_again(data, tmp_path):
    model = classifier(prior=mixture(), **SHORT).fit(*data)
    model.save(tmp_path / "model")
    assert_same_draws(load(tmp_path / "model", prior=mixture()), model)
    with pytest.raises(ValueError, match=r"load\(path, prior=...\)"):
        load(tmp_path / "model")
    with pytest.raises(ValueError, match="not the distribution that was saved"):
        load(tmp_path / "model", prior=mixture(2.1))


def test_a_list_of_priors_is_passed_as_it_was_to_fit(data, tmp_path):
    def priors():
        return [mixture(), "normal", mixture(5.0)]

    model = classifier(prior=priors(), hidden_layer_sizes=(2, 2), warm_start=True, **SHORT)
    model.fit(*data).save(tmp_path / "model")
    given = priors()
    loaded = load(tmp_path / "model", prior=given)
    assert loaded.prior == given
    assert_same_draws(loaded.fit(*data), model.fit(*data))


class Bent(nn.Module):
    """Its repr does not show `bend`."""

    def __init__(self, bend):
        super().__init__()
        self.first, self.last, self.bend = nn.Linear(5, 3), nn.Linear(3, 1), bend

    def forward(self, inputs):
        return self.last(self.bend(self.first(inputs)))


OTHER_BENDS = [torch.tanh, nn.functional.relu6, nn.functional.leaky_relu]


@pytest.mark.parametrize("bend", OTHER_BENDS, ids=["tanh", "capped", "leaky"])
def test_another_forward_is_not_loaded_or_continued(bend, data, tmp_path):
    model = classifier(network=Bent(torch.relu), warm_start=True, n_warmup=2, **SHORT).fit(*data)
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match="not the module that was saved"):
        load(tmp_path / "model", network=Bent(bend))
    with pytest.raises(ValueError, match="network has changed"):
        model.set_params(network=Bent(bend)).fit(*data)
    # The same function, written another way.
    load(tmp_path / "model", network=Bent(lambda values: (values + values.abs()) / 2)).fit(*data)


def test_another_forward_gets_a_checkpoint_of_its_own(data, tmp_path):
    def fit(bend, **settings):
        return classifier(network=Bent(bend), n_warmup=2, **SHORT, **settings).fit(*data)

    first = fit(torch.tanh, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="other outputs, so this fit starts afresh"):
        assert_same_draws(fit(torch.relu, checkpoint=tmp_path), fit(torch.relu))
    assert_same_draws(fit(torch.tanh, checkpoint=tmp_path, callbacks=crash_at(0)), first)


def test_a_module_that_insists_on_float32_is_known_too(data, tmp_path):
    model = classifier(network=Bent(lambda values: values.float()), n_warmup=2, **SHORT).fit(*data)
    model.save(tmp_path / "model")
    assert_same_draws(load(tmp_path / "model", network=Bent(lambda values: values.float())), model)


def test_a_prior_of_the_same_shape_elsewhere_is_another_prior(data, tmp_path):
    model = classifier(prior=distributions.Uniform(-1.0, 1.0), n_warmup=2, **SHORT)
    model.set_params(checkpoint=tmp_path).fit(*data)
    with pytest.raises(ValueError, match="other data or other settings"):
        model.set_params(prior=distributions.Uniform(0.0, 2.0)).fit(*data)
    with pytest.raises(ValueError, match="prior has changed"):
        model.set_params(warm_start=True).fit(*data)
