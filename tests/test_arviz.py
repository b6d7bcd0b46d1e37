"""These hold under ArviZ 0.23 and 1.x alike."""

import arviz
import numpy as np
import pytest
from matplotlib import pyplot

from bayesnet import diagnostics

from .samplers.targets import CORRELATED
from .support import classifier, regressor

pytestmark = pytest.mark.filterwarnings("default")


@pytest.mark.parametrize("make", [classifier, regressor])
def test_arviz_reads_a_fit(make, data):
    model = make(n_warmup=100, n_draws=200).fit(*data)
    fit = model.to_arviz()
    summary = arviz.summary(fit, round_to="none")
    np.testing.assert_allclose(np.sort(summary["ess_bulk"]), np.sort(model.ess_), rtol=1e-4)
    # ArviZ smooths a tail of one length in all rows, and we give each its own. These classes all
    # but separate, so that matters to the deviance. The in-sample score needs no smoothing.
    log_likelihood = fit.log_likelihood["y"].to_numpy().astype(float)
    efficiency = diagnostics.ess(np.exp(log_likelihood), "mean") / log_likelihood[..., 0].size
    ours = diagnostics.loo(log_likelihood, relative_efficiency=efficiency)
    assert ours.deviance == pytest.approx(model.loo_, 1e-4)
    loo = arviz.loo(fit, pointwise=True)
    in_sample = loo.elpd_loo + loo.p_loo if hasattr(loo, "elpd_loo") else loo.elpd + loo.p
    assert in_sample == pytest.approx(ours.elpd + ours.effective_parameters, 1e-4)
    np.testing.assert_array_equal(fit.observed_data["y"], data[1])
    arviz.plot_trace(fit, var_names=["scale_0"])
    arviz.plot_energy(fit)
    assert len(pyplot.get_fignums()) == 2
    pyplot.close("all")


def test_arviz_reads_a_sample():
    result = CORRELATED.sample(n_draws=200)
    np.testing.assert_allclose(arviz.rhat(result.to_arviz())["x"], result.rhat)
