"""Invariants of the integrators, which hold without any statistics."""

import numpy as np
import pytest
from scipy import stats

from bayesnet import _core
from bayesnet.samplers._metrics import Metric

from ..monte_carlo import assert_by_chance, assert_moments

SIZE = 11
RNG = np.random.default_rng(0)
PRECISION = np.cov(RNG.normal(size=(SIZE, 30)))
SCALE = RNG.uniform(0.5, 1.5, SIZE)
METRICS = {
    "diag": Metric(SCALE),
    "dense": Metric(SCALE, np.linalg.cholesky(np.cov(RNG.normal(size=(SIZE, 40))))),
    "low_rank": Metric(
        SCALE, basis=np.linalg.qr(PRECISION[:, :2])[0].T, stretch=np.array([1, -0.5])
    ),
}
DENSITY = _core.float64.callback(lambda x, *_: (-0.5 * x @ PRECISION @ x, -PRECISION @ x), SIZE)


def start(seed):
    position, momentum = np.random.default_rng(seed).normal(size=(2, SIZE))
    return (position, -PRECISION @ position, -0.5 * position @ PRECISION @ position), momentum


@pytest.mark.parametrize("metric", METRICS.values(), ids=METRICS)
def test_leapfrog_is_reversible_and_second_order(metric):
    point, momentum = start(1)
    end, end_momentum, error = _core.leapfrog(DENSITY, metric, point, momentum, 0.02, 20)
    back, back_momentum, _ = _core.leapfrog(DENSITY, metric, end, end_momentum, -0.02, 20)
    np.testing.assert_allclose(back[0], point[0], atol=1e-12)
    np.testing.assert_allclose(back_momentum, momentum, atol=1e-12)
    np.testing.assert_array_equal(point[0], start(1)[0][0])
    finer = _core.leapfrog(DENSITY, metric, point, momentum, 0.01, 40)[2]
    assert error / finer == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("metric", METRICS.values(), ids=METRICS)
def test_core_and_python_apply_the_same_metric(metric):
    point, momentum = start(2)
    end, _, _ = _core.leapfrog(DENSITY, metric, point, momentum, 0.1, 1)
    expected = point[0] + 0.1 * metric.color(momentum + 0.05 * metric.whiten(point[1]))
    np.testing.assert_allclose(end[0], expected)


def passes(rule, positions, momenta):
    """The rule on a whole segment, written plainly, for the unit metric."""
    half = len(momenta) // 2
    if rule == "no_u_turn":
        spans = momenta, momenta[: half + 1], momenta[half - 1 :]
        return all(min(span[0] @ span.sum(0), span[-1] @ span.sum(0)) > 0 for span in spans)
    if rule == "slice":
        return (momenta[[0, -1]] @ (positions[-1] - positions[0])).min() >= 0
    kinetic, potential = (momenta**2).sum(1), (positions @ PRECISION * positions).sum(1)
    rate = np.average(kinetic - potential, weights=np.exp(-(kinetic + potential) / 2))
    return abs(rate) >= 0.1 * (len(momenta) if rule == "mean_exhaustion" else 1)


def valid(rule, positions, momenta):
    half = len(momenta) // 2
    halves = (slice(half), slice(half, None))
    return not half or (
        all(valid(rule, positions[part], momenta[part]) for part in halves)
        and passes(rule, positions, momenta)
    )


@pytest.mark.parametrize("rule", ["no_u_turn", "slice", "exhaustion", "mean_exhaustion"])
def test_trees_stop_where_the_rule_says(rule):
    metric, step_size = Metric(np.ones(SIZE)), 0.45
    for seed in range(150):
        point, momentum = start(seed)
        visited = []

        def recording(x, *_, visited=visited):
            visited.append(x)
            return DENSITY(x)

        density = _core.float64.callback(recording, SIZE)
        *_, found = _core.tree(density, metric, point, momentum, step_size, seed, 8, rule, 0.1)
        # Replay the directions that the tree took, and decide afresh where it should have ended.
        states, depth = [(point, momentum)], 0
        while depth < 8:
            ahead = _core.leapfrog(DENSITY, metric, *states[-1], step_size, 1)[0][0]
            sign = 1 if np.allclose(ahead, visited[len(states) - 1]) else -1
            added = [states[-1 if sign > 0 else 0]]
            for _ in range(2**depth):
                added.append(_core.leapfrog(DENSITY, metric, *added[-1], sign * step_size, 1)[:2])
            added = added[1:][::sign]
            states = states + added if sign > 0 else added + states
            if not valid(rule, *as_arrays(added)):
                break
            depth += 1
            if not passes(rule, *as_arrays(states)):
                break
        assert found["tree_depth"] == depth
        assert found["n_steps"] == len(visited) < len(states)


@pytest.mark.parametrize(("max_depth", "window_depth"), [(2, 0), (3, 1), (5, 1)])
def test_a_tree_with_windows_keeps_position_and_momentum_in_equilibrium(max_depth, window_depth):
    # Exact starts make the results independent. The narrow coordinate gives states very different
    # weights, and the wide one lets some trees reach their limit while others turn round.
    scale, metric = np.array([1.0, 5.0]), Metric(np.ones(2))

    def normal(x, *_):
        return -0.5 * np.sum((x / scale) ** 2), -x / scale**2

    density, ends = _core.float64.callback(normal, 2), []
    for seed, (white, momentum) in enumerate(np.random.default_rng(0).normal(size=(20_000, 2, 2))):
        point = (scale * white, *normal(scale * white)[::-1])
        launch = density, metric, point, momentum, 1.7, seed
        end, momentum, _ = _core.tree(*launch, max_depth, "no_u_turn", window_depth=window_depth)
        ends.append([*end[0] / scale, *momentum])
    assert_moments(np.reshape(ends, (4, -1, 4)), np.zeros(4), np.eye(4), largest_error=0.01)


def as_arrays(states):
    return np.array([point[0] for point, _ in states]), np.array([p for _, p in states])


def test_microcanonical_keeps_its_speed_and_is_second_order():
    point, momentum = start(3)
    launch = DENSITY, METRICS["dense"], point, momentum / np.linalg.norm(momentum)
    _, direction, errors, _ = _core.microcanonical(*launch, 0.1, 0, 10, np.inf)
    finer = _core.microcanonical(*launch, 0.05, 0, 20, np.inf)[2]
    assert np.linalg.norm(direction) == pytest.approx(1)
    assert errors.sum() / finer.sum() == pytest.approx(4, rel=0.05)


def test_discontinuous_moves_conserve_energy_exactly():
    point, _ = start(4)
    still = np.zeros(SIZE)
    end, found, rates = _core.discontinuous(
        DENSITY, Metric(still), point, still, 0.1, 0, 20, np.arange(SIZE), np.full(SIZE, 0.4)
    )
    assert found["acceptance_rate"] == pytest.approx(1, abs=1e-10)
    assert 0 < rates.mean() < 1 and not np.allclose(end[0], point[0])


def test_momenta_are_standard_normal_and_independent_between_seeds():
    first, second = (_core.standard_normal(200_003, seed) for seed in (1, 2))
    assert_by_chance(stats.kstest(first, "norm").pvalue)
    assert_by_chance(stats.pearsonr(first.astype(float), second.astype(float)).pvalue)
    short = np.concatenate([_core.standard_normal(3, seed) for seed in range(20_000)])
    assert_by_chance(stats.kstest(short, "norm").pvalue)


@pytest.mark.parametrize("core", [_core.float32, _core.float64], ids=["float32", "float64"])
def test_vector_noise_is_standard_normal(core):
    size = 200_003
    zeros, ones = np.zeros(size), np.ones(size)
    flat = core.callback(lambda *_: (0.0, zeros), size)
    noise = _core.langevin(
        flat, (zeros, zeros, 0.0), zeros, zeros, ones, 1.0, 1, 1, 7, np.empty(0)
    )[1]
    assert_by_chance(stats.kstest(noise, "norm").pvalue)
    for lag in (1, 4, 8, 16, 32):
        for values in (noise, noise**2):
            assert_by_chance(stats.pearsonr(values[:-lag], values[lag:]).pvalue)
