"""These hold under ArviZ 0.23 and 1.x alike."""

import arviz
import numpy as np
import pytest
from matplotlib import pyplot

from .samplers.targets import CORRELATED
from .support import classifier, regressor

pytestmark = pytest.mark.filterwarnings("default")


@pytest.mark.parametrize("make", [classifier, regressor])
def test_arviz_reads_a_fit(make, data):
    model = make(n_warmup=100, n_draws=200).fit(*data)
    fit = model.to_arviz()
    summary = arviz.summary(fit, round_to="none")
    np.testing.assert_allclose(np.sort(summary["ess_bulk"]), np.sort(model.ess_), rtol=1e-4)
    loo = arviz.loo(fit, pointwise=True)
    assert -2 * getattr(loo, "elpd_loo" if hasattr(loo, "elpd_loo") else "elpd") == pytest.approx(
        model.loo_, 0.01
    )
    np.testing.assert_array_equal(fit.observed_data["y"], data[1])
    arviz.plot_trace(fit, var_names=["scale_0"])
    arviz.plot_energy(fit)
    assert len(pyplot.get_fignums()) == 2
    pyplot.close("all")


def test_arviz_reads_a_sample():
    result = CORRELATED.sample(n_draws=200)
    np.testing.assert_allclose(arviz.rhat(result.to_arviz())["x"], result.rhat)
