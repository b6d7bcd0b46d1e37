"""Every sampler, prior and metric together: each fits, or is refused with the reason."""

import numpy as np
import pytest

from bayesnet import priors
from bayesnet.samplers._metrics import METRICS
from bayesnet.samplers._names import NAMED

from ..support import classifier, tiny_budget

pytestmark = tiny_budget

PRIORS = [*priors._NAMED, priors.NormalInverseGamma(gibbs=True)]
REFUSED = {
    **dict.fromkeys(("sghmc", "sgld", "dhmc"), ("gradient_diag", "dense", "low_rank")),
    **dict.fromkeys(
        ("adaptive_metropolis", "gad_rwm", "gad_mala"), ("unit", "gradient_diag", "low_rank")
    ),
    "adam_langevin": ("unit", "gradient_diag", "dense", "low_rank"),
    "rwm": ("gradient_diag", "low_rank"),
}


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("sampler", NAMED)
def test_combination(sampler, metric, data):
    X, y = data[0][:40, :3], data[1][:40]
    for prior in PRIORS:
        seen = []
        settings = {"hidden_layer_sizes": (2,), "n_chains": 1, "n_warmup": 40, "n_draws": 8}
        model = classifier(
            sampler=sampler, prior=prior, metric=metric, callbacks=seen.append, **settings
        )
        if metric in REFUSED.get(sampler, ()):
            with pytest.raises(ValueError, match=f"With {NAMED[sampler].__name__}, metric must be"):
                model.fit(X, y)
            assert not seen
        elif sampler == "adam_langevin" and prior in ("spike_and_slab", PRIORS[-1]):
            with pytest.raises(ValueError, match="without switches or Gibbs updates"):
                model.fit(X, y)
        else:
            model.set_params(**{"sampler__steps_per_draw": 2} if sampler == "adam_langevin" else {})
            assert np.isfinite(model.fit(X, y).waic_)
            if not np.ptp(model.draws_["bias_1"]):  # One chain in some hundreds is stuck so early.
                model.set_params(n_chains=3).fit(X, y)
            assert np.ptp(model.draws_["bias_1"], axis=1).any(), prior
