"""The core's terms for censored and for coupled targets are those of its twins."""

from dataclasses import replace

import numpy as np
import pytest

from bayesnet import censored
from bayesnet._densities.posterior import NativePosterior

from ..support import posterior, regressor
from .posteriors import native, sheared

N = 300
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(N, 3)), RNG.normal(size=(N, 4))
Y = np.exp(0.5 * (X[:, [0, 1, 2, 0]] + NOISE + NOISE[:, :1]))
WEIGHTS, KINDS = RNG.exponential(size=N) * (np.arange(N) % 9 > 0), np.arange(N) % 5
LOWER = Y[:, 0] * np.choose(KINDS, [1, 0.7, 0, 0.8, 1 - 1e-6])
UPPER = Y[:, 0] * np.choose(KINDS, [1, np.inf, 1.3, 1.2, 1])
TARGETS = {
    "censored": censored(LOWER, UPPER),
    "entry": censored(LOWER, UPPER, np.where(KINDS == 2, -np.inf, LOWER * RNG.random(N))),
    "several": Y,
    "with gaps": np.where(RNG.random(Y.shape) < 0.3, np.nan, Y),
    "with a tie": np.column_stack([Y[:, 0], np.maximum(Y[:, 1], 1).round(), Y[:, 2]]),
}
cases = pytest.mark.parametrize(
    ("target", "likelihood", "varies"),
    [
        (target, *each)
        for target in TARGETS
        for each in (
            ("learned", True),
            ("learned", False),
            ("gaussian", False),
            ("lognormal", True),
        )
    ],
)


def build(target, likelihood, varies, **settings):
    model = regressor(likelihood=likelihood, varying_noise=varies, dtype="float64", **settings)
    return posterior(model, X, TARGETS[target], WEIGHTS)


@cases
def test_the_gradient_is_the_twins(target, likelihood, varies):
    twin, (position, *_), _ = sheared(build(target, likelihood, varies, backend="torch"))
    position = position + 0.2 * np.random.default_rng(0).normal(size=len(position))
    value, gradient = twin.density()(position)
    for dtype, tolerance in (("float64", 2e-6), ("float32", 1e-3)):
        found = native(twin, dtype).in_coordinates(twin.shear).density()(position.astype(dtype))
        assert found[0] == pytest.approx(value, rel=tolerance)
        np.testing.assert_allclose(found[1], gradient, 0, tolerance * np.abs(gradient).max())


@cases
def test_the_criteria_score_what_was_sampled(target, likelihood, varies):
    whole = build(target, likelihood, varies)
    model, data = whole.model, whole.data
    prior = NativePosterior(model, data.reweighted(1e-30))

    def expected(position):
        logs = model.log_likelihood(data, whole.report(position[None])[None])[0]
        return prior.density()(position)[0] + logs @ data.counts

    first, second = 0.3 * np.random.default_rng(1).normal(size=(2, whole.dimension))
    found = whole.density()(first)[0] - whole.density()(second)[0]
    assert found == pytest.approx(expected(first) - expected(second), rel=1e-5)


def test_a_tied_target_is_not_coupled_if_its_rows_stand_for_many():
    assert build("with a tie", "learned", True).model.copula.heads == (0, 1, 2)
    assert posterior(regressor(), X, TARGETS["with a tie"], 5).model.copula.heads == (0, 2)


def test_the_core_refuses_a_likelihood_that_has_no_such_terms():
    target = posterior(regressor(likelihood="student_t"), X, Y[:, 0])
    censoring = build("censored", "gaussian", False).model.likelihood.censoring
    for change in ({"is_coupled": True}, {"censoring": censoring}):
        (head,) = target.heads
        target.heads = (replace(head, likelihood=replace(target.model.likelihood, **change)),)
        with pytest.raises(ValueError, match="This likelihood"):
            target.density()
