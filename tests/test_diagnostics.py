import arviz
import numpy as np
import pytest
from scipy import signal, stats

from bayesnet import diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Where numba is installed, as it is beside shap, ArviZ 0.23's standard errors fail on NumPy 2.4.
if hasattr(arviz, "Numba"):
    arviz.Numba.disable_numba()


def chains(n_chains, n_draws):
    """Quantities that are sticky, antithetic, heavy-tailed, tied and in disagreement."""
    rng = np.random.default_rng(n_draws)
    noise = rng.normal(size=(8, n_chains, n_draws))
    series = [
        signal.lfilter([1], [1, -rho], x)
        for rho, x in zip((0, 0.7, 0.99, -0.8), noise, strict=False)
    ]
    shift = np.arange(n_chains)[:, None]
    series += [noise[4] / noise[5], noise[6].round(), noise[7] + shift, noise[7] * (1 + shift)]
    return np.stack(series, axis=-1)


def by_arviz(function, draws, **settings):
    return [np.squeeze(function(draws[..., i], **settings)) for i in range(draws.shape[-1])]


@pytest.mark.parametrize("shape", [(4, 500), (3, 101), (2, 12), (2, 7), (1, 200)], ids=str)
def test_convergence_diagnostics_match_arviz(shape):
    draws = chains(*shape)
    for method in ("bulk", "tail", "mean"):
        expected = by_arviz(arviz.ess, draws, method=method)
        np.testing.assert_allclose(diagnostics.ess(draws, method), expected, rtol=1e-9)
    for method in ("mean", "sd"):
        expected = by_arviz(arviz.mcse, draws, method=method)
        np.testing.assert_allclose(diagnostics.mcse(draws, method), expected, rtol=1e-9)
    if shape[0] > 1:
        np.testing.assert_allclose(diagnostics.rhat(draws), by_arviz(arviz.rhat, draws), rtol=1e-9)
    np.testing.assert_allclose(diagnostics.bfmi(draws[..., 1]), arviz.bfmi(draws[..., 1]))


def test_ess_of_an_autoregression_is_its_known_value():
    draws = chains(4, 50_000)[..., 1]
    assert diagnostics.ess(draws) / draws.size == pytest.approx(0.3 / 1.7, rel=0.05)


def test_shapes_and_chunks():
    draws = np.random.default_rng(0).normal(size=(2, 100, 30, 40)).astype("float32")
    assert diagnostics.ess(draws).shape == (30, 40)
    assert diagnostics.rhat(draws)[29, 39] == pytest.approx(diagnostics.rhat(draws[..., 29, 39]))
    assert diagnostics.ess(draws[0, :, 0, 0]).shape == ()


@pytest.mark.filterwarnings("error")
def test_constant_stuck_short_and_broken_chains():
    constant, stuck = np.full((4, 50), 0.1), np.arange(4.0)[:, None].repeat(50, axis=1) / 10
    assert diagnostics.ess(constant) == diagnostics.ess(constant, "tail") == 200
    assert diagnostics.rhat(constant) == 1
    assert diagnostics.mcse(constant) == pytest.approx(0) == diagnostics.mcse(constant, "sd")
    assert 0 < diagnostics.ess(stuck) < 10
    assert diagnostics.rhat(stuck) == np.inf
    assert diagnostics.bfmi(stuck).tolist() == [0] * 4
    assert np.isnan(diagnostics.ess(stuck[:, :3]))
    mixed = chains(2, 50)
    mixed[0, 0, 0] = np.inf
    assert np.isnan(diagnostics.rhat(mixed)).tolist() == [True] + [False] * 7


@pytest.mark.parametrize("n_draws", [30, 500])
@pytest.mark.parametrize("repeats", [1, 3])
def test_criteria_match_arviz(n_draws, repeats):
    rng = np.random.default_rng(0)
    means = rng.normal(0, 0.5, (4, n_draws, 1)).repeat(repeats, axis=1)
    log_likelihood = stats.norm.logpdf(rng.standard_t(3, 60), means)
    fit = arviz.from_dict(posterior={"mean": means}, log_likelihood={"y": log_likelihood})

    expected, found = arviz.waic(fit, scale="deviance"), diagnostics.waic(log_likelihood)
    assert [found.deviance, found.standard_error, found.effective_parameters] == pytest.approx(
        [expected.elpd_waic, expected.se, expected.p_waic], rel=1e-10
    )
    expected = arviz.loo(fit, scale="deviance", pointwise=True, reff=0.6)
    found = diagnostics.loo(log_likelihood, relative_efficiency=0.6)
    np.testing.assert_allclose(found.pareto_k, expected.pareto_k, atol=1e-8)
    assert [found.deviance, found.standard_error, found.effective_parameters] == pytest.approx(
        [expected.elpd_loo, expected.se, expected.p_loo], rel=1e-9
    )


def test_loo_matches_exact_leave_one_out():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    means = rng.normal(y.mean(), 20**-0.5, (40_000, 1))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19))
    found = diagnostics.loo(stats.norm.logpdf(y, means))
    np.testing.assert_allclose(found.pointwise, exact, atol=0.015)


@pytest.mark.parametrize("criterion", [diagnostics.waic, diagnostics.loo])
def test_whole_weights_are_repeated_rows(criterion):
    values = -np.random.default_rng(0).exponential(size=(200, 3))
    weighted, repeated = criterion(values, weights=[2, 0, 1]), criterion(values[:, [0, 0, 2]])
    assert weighted.deviance == pytest.approx(repeated.deviance)
    assert weighted.standard_error == pytest.approx(repeated.standard_error)


@pytest.mark.filterwarnings("error")
def test_loo_with_constant_rows_and_few_draws():
    constant = diagnostics.loo(np.full((100, 2), -0.5))
    assert constant.elpd == pytest.approx(-1) and not constant.unreliable.any()
    few = diagnostics.loo(-np.arange(6.0).reshape(3, 2))
    assert np.isfinite(few.elpd) and few.unreliable.all()
