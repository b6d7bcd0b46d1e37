"""The warp, and the distribution of y that it gives, with no network and no sampler."""

import numpy as np
import pytest
from scipy import stats

from bayesnet._model.likelihoods import Learned
from bayesnet._model.likelihoods.quantities import NoiseOptions
from bayesnet._model.response import Response

from ..monte_carlo import allowance
from ..support import chunk_of

SCORES = stats.norm.ppf((np.arange(400) + 0.5) / 400)
SHAPES = {
    "normal": 50 + 3 * SCORES,
    "skewed": np.exp(SCORES),
    "zeros": np.maximum(SCORES, 0),
    "ratings": (3 + SCORES).round().clip(1, 5),
}
every_shape = pytest.mark.parametrize("shape", SHAPES)


def one_draw(shape, n_rows):
    """A likelihood with random parameters, and a chunk of rows that are all alike."""
    options = NoiseOptions(None, 4, True, False, False, np.arange(400.0)[:, None])
    likelihood = Learned.of(Response.of(SHAPES[shape]), options)
    parameters = 0.5 * np.random.default_rng(0).normal(size=(1, likelihood.n_parameters))
    return likelihood, chunk_of(likelihood, np.full((1, 1, n_rows), 0.3), parameters)


def masses(shape):
    """Values that cover the range of y finely, and the probability that each stands for."""
    if shape == "ratings":
        y, widths = np.arange(1.0, 6), np.ones(5)
    else:
        low, high = {"normal": (20, 80), "skewed": (0, 80), "zeros": (0, 12)}[shape]
        edges = np.linspace(low, high, 200_001)
        y, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    if shape == "zeros":
        y, widths = np.append(0, y), np.append(1, widths)
    likelihood, chunk = one_draw(shape, len(y))
    return y, widths * np.exp(likelihood.log_density(chunk, likelihood.targets(Response.of(y)))[0])


@every_shape
def test_it_rises_and_gives_the_rows_about_their_normal_scores(shape):
    likelihood = one_draw(shape, 1)[0]
    levels = likelihood.levels(
        {"warp": np.random.default_rng(0).normal(size=(50, likelihood.n_pieces))}
    )
    assert (np.diff(levels) > 0).all()
    warped = likelihood.anchors(likelihood.targets(Response.of(SHAPES[shape]))) @ levels.T
    assert np.ptp(warped.mean(axis=0)) < 0.1  # The outputs need not follow a shift.


@every_shape
def test_its_probabilities_add_up_to_one(shape):
    assert masses(shape)[1].sum() == pytest.approx(1, abs=1e-3)


@every_shape
def test_moments_and_quantiles_are_those_of_its_density(shape):
    (likelihood, chunk), (y, chances) = one_draw(shape, 1), masses(shape)
    mean, variance = chances @ y, np.cov(y, aweights=chances, bias=True)
    assert likelihood.means(chunk).item() == pytest.approx(mean, abs=0.01 * variance**0.5)
    assert likelihood.variances(chunk).item() == pytest.approx(variance, rel=0.03)
    levels = np.array([0.05, 0.4, 0.9])
    expected = y[np.searchsorted(chances.cumsum(), levels)]
    np.testing.assert_allclose(likelihood.quantiles(chunk, levels)[0], expected, atol=0.01)


@every_shape
def test_samples_follow_its_density(shape):
    (likelihood, chunk), (y, chances) = one_draw(shape, 20_000), masses(shape)
    sample, cut = likelihood.sample(chunk, np.random.default_rng(0)), np.median(SHAPES[shape]) + 0.5
    assert abs(np.mean(sample < cut) - chances[y < cut].sum()) < allowance(0.5 / 20_000**0.5)
