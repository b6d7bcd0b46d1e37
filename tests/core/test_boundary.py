"""Wrong calls into the core raise; none may crash the process."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bayesnet import _core
from bayesnet.samplers._metrics import Metric

from ..support import classifier, posterior

CORE = _core.float32


@pytest.fixture
def target(data):
    return posterior(classifier(), *data)


def outcomes_of(target):
    return target.targets[0][:, None], target.data.row_weights[:, None]


def sets_of(target):
    return target.network.find_sets(target.data.cells())


def rows_of(target, network=None):
    data, rest = target.data, (*outcomes_of(target), sets_of(target))
    return CORE.data(network or target.network, data.values, data.coding, *rest)


@pytest.mark.parametrize("rows", [[-1], [120], [], [[0, 1]]], ids=str)
def test_bad_minibatch(target, rows):
    with pytest.raises(ValueError):
        target.density()(np.zeros(target.dimension), np.array(rows, int))


@pytest.mark.parametrize("shape", [(0,), (3,), (10_000,), (2, 2), ()], ids=str)
def test_bad_position(target, shape):
    with pytest.raises(ValueError, match="position must have shape"):
        target.density()(np.zeros(shape))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38])
def test_wild_position_is_not_finite(target, value):
    assert not np.isfinite(target.density()(np.full(target.dimension, value))[0])


def described(network, **changes):
    """All that the core reads of a network, with some of it changed."""
    names = "widths", "activation", "basis", "placement"
    return SimpleNamespace(**{name: getattr(network, name) for name in names} | changes)


@pytest.mark.parametrize(
    "change",
    [
        {"n_weights": 5},
        {"n_weights": 2**40},
        {"layers": [(0, 20)]},
        {"layers": [(0, 20), (2**62, -1)]},
        {"layers": [(0, 20), (24, -2)]},
        {"patches": [(-1, 0, 5, 0, 4)]},
        {"patches": [(0, 2**62, 5, 0, 4)]},
        {"patches": [(0, 0, 5, 2, 4)]},
        {"patches": [(0, 0, -5, 0, -4)]},
        {"n_skipping": 2},
        {"intercepts": [(0, 1)]},
        {"n_additive": -1},
        {"n_additive": 2**62},
    ],
    ids=str,
)
def test_bad_placement(target, change):
    placement = target.network.placement._replace(**change)
    with pytest.raises(ValueError):
        rows_of(target, described(target.network, placement=placement))


@pytest.mark.parametrize(
    "widths", [(), (5,), (5, 0, 1), (5, -4, 1), (5, 2**40, 1), (6, 4, 1), (5, 90, 1)], ids=str
)
def test_bad_network(target, widths):
    network = described(target.network, widths=widths)
    with pytest.raises(ValueError):
        CORE.posterior(rows_of(target, network), target.heads, target.layout)
    with pytest.raises(ValueError):
        CORE.outputs(network, np.zeros((2, target.dimension)), np.zeros((3, 5)), target.data.coding)


@pytest.mark.parametrize(
    "change",
    [
        {"offset": 1},
        {"links": {"layer": 0}},
        {"links": {"local": 3000}},
        {"links": {"unit": 2**62}},
        {"links": {"input": -2}},
        {"directions": np.ones((5, 5))},
        {"groups": np.arange(3)},
        {"groups": np.arange(5) * 1000},
        {"groups": -np.arange(5)},
    ],
    ids=str,
)
def test_bad_prior(target, change):
    first, *rest = target.layout.blocks
    layout = replace(target.layout, blocks=(replace(first, **change), *rest))
    with pytest.raises(ValueError):
        CORE.transform(layout, np.zeros((1, target.dimension)))


@pytest.mark.parametrize(
    "change",
    [
        lambda basis: {"knots": basis.knots[:-1]},
        lambda basis: {"starts": basis.starts[:-1]},
        lambda basis: {"starts": basis.starts * [1, 9, 1, 1, 1, 1]},
        lambda basis: {"references": basis.references[:-1]},
        lambda basis: {"reaches": basis.reaches[:-1]},
        lambda basis: {"lines": basis.lines[:-1]},
        lambda basis: {"curve_inputs": basis.curve_inputs[:-1]},
    ],
)
def test_bad_basis(target, change):
    basis = target.network.basis
    with pytest.raises(ValueError):
        rows_of(target, described(target.network, basis=replace(basis, **change(basis))))


def test_bad_shear(target):
    shear, _ = target.fit_shear([np.zeros(target.dimension, "float32")])
    directions = target.in_coordinates(shear).directions
    model = rows_of(target), target.heads, target.layout
    changes = [{name: getattr(shear, name)[..., :-1]} for name in list(vars(shear))[2:-1]]
    changes += [{"start": -1}, {"start": target.dimension - 1}, {"basis": shear.basis[:-1]}]
    scale = shear.rescaling
    of_scale = [{"axes": scale.axes[..., :-1]}, {"shares": scale.shares[..., :-1]}]
    of_scale += [{"coordinate": index} for index in (-1, 0, target.dimension)]
    of_scale += [{"n_fixed": count} for count in (-1, 99)]
    changes += [{"rescaling": replace(scale, **change)} for change in of_scale]
    for change in changes:
        with pytest.raises(ValueError):
            CORE.posterior(*model, replace(shear, **change), directions)
    with pytest.raises(ValueError, match="directions"):
        CORE.posterior(*model, shear, directions[:, :-1])
    with pytest.raises(ValueError, match="all the rows"):
        CORE.posterior(*model, shear, directions)(np.zeros(target.dimension), np.arange(3))


def test_an_unknown_likelihood_is_not_taken_for_another(target):
    (head,) = target.heads
    unknown = type("Laplace", (type(head.likelihood),), {"name": "laplace"})
    head = replace(head, likelihood=unknown(**vars(head.likelihood)))
    with pytest.raises(ValueError, match="nothing named 'laplace'"):
        CORE.posterior(rows_of(target), [head], target.layout)


@pytest.mark.parametrize(
    "change",
    [
        {"first_output": -1},
        {"first_output": 1},
        {"noise_output": 0},
        {"noise_output": 1},
        {"first_parameter": 0},
        {"first_parameter": 2**62},
    ],
    ids=str,
)
def test_bad_head(target, change):
    with pytest.raises(ValueError):
        CORE.posterior(rows_of(target), [replace(target.heads[0], **change)], target.layout)


@pytest.mark.parametrize("count", [0, 2])
def test_the_heads_must_share_out_the_outputs(target, count):
    with pytest.raises(ValueError, match="do not match the heads"):
        CORE.posterior(rows_of(target), target.heads * count, target.layout)


@pytest.mark.parametrize("repeats", [(2, 1), (1, 2)])
def test_targets_must_be_those_that_the_likelihood_needs(target, repeats):
    outcomes = *map(np.tile, outcomes_of(target), repeats), sets_of(target)
    rows = CORE.data(target.network, target.data.values, target.data.coding, *outcomes)
    with pytest.raises(ValueError, match="targets do not match"):
        CORE.posterior(rows, target.heads, target.layout)


@pytest.fixture
def grouped(data):
    return posterior(classifier(), data[0].repeat(2, axis=0), np.resize([0, 1, 1], 240))


@pytest.mark.parametrize("intercepts", [(-1, 120), (2**62, 120), (0, 2**62), (0, -1), (0, 5)])
def test_bad_intercepts(grouped, intercepts):
    placement = grouped.network.placement._replace(intercepts=[intercepts])
    with pytest.raises(ValueError):
        rows_of(grouped, described(grouped.network, placement=placement))


@pytest.mark.parametrize("place", [-2, 120, 2**62])
def test_bad_sets(grouped, place):
    data, sets = grouped.data, np.full((240, 1), place)
    with pytest.raises(ValueError):
        CORE.data(grouped.network, data.values, data.coding, *outcomes_of(grouped), sets)


def test_bad_data(target):
    data, outcomes = target.data, (*outcomes_of(target), sets_of(target))
    good = [data.values, data.coding, *outcomes]
    short = [
        data.values[:-1],
        data.coding.only(np.arange(5) > 0),
        *(each[:-1] for each in outcomes),
    ]
    for index, part in enumerate(short):
        with pytest.raises(ValueError):
            CORE.data(target.network, *good[:index], part, *good[index + 1 :])
    for values in (data.values.astype("int8"), data.values.astype(">f8"), data.values[0]):
        with pytest.raises(ValueError):
            CORE.data(target.network, values, *good[1:])
    with pytest.raises(TypeError):
        CORE.posterior(None, target.heads, target.layout)


def test_any_memory_layout_reads_alike(data):
    X, y = data
    unaligned = np.frombuffer(b"x" + X.tobytes(), offset=1).reshape(X.shape)
    layouts = X, np.asfortranarray(X), X[::-1].copy()[::-1], X.repeat(2, axis=1)[:, ::2], unaligned
    targets = [posterior(classifier(standardize=False), values, y) for values in layouts]
    assert len({target.density()(np.ones(target.dimension))[0] for target in targets}) == 1


@pytest.mark.parametrize("kind", [CORE.Density, CORE.Data])
def test_objects_cannot_be_made_empty(kind):
    with pytest.raises(TypeError):
        kind.__new__(kind)


def test_bad_trajectories(target):
    ones = np.ones(target.dimension)
    density, metric, point = target.density(), Metric(ones), (ones, ones, 0.0)
    launch = density, metric, point, ones, 0.1, 0
    calls = [
        lambda: _core.leapfrog(density, Metric(np.ones(9999)), point, np.ones(9999), 0.1, 1),
        lambda: _core.leapfrog(density, Metric(ones, np.eye(2)), point, ones, 0.1, 1),
        lambda: _core.leapfrog(density, Metric(ones, stretch=ones), point, ones, 0.1, 1),
        lambda: _core.leapfrog(density, metric, (ones, ones[:2], 0.0), ones, 0.1, 1),
        lambda: _core.leapfrog(density, metric, point, ones[:2], 0.1, 1),
        lambda: _core.tree(*launch, max_depth=0, termination="slice"),
        lambda: _core.tree(*launch, max_depth=3, termination="never"),
        lambda: _core.tree(*launch, max_depth=3, termination="slice", window_depth=-1),
        lambda: _core.tree(*launch, max_depth=3, termination="exhaustion", center=ones[:2]),
        lambda: _core.windowed(*launch, n_steps=3, window=0),
        lambda: _core.windowed(*launch, n_steps=3, window=5),
        lambda: _core.discontinuous(*launch, n_steps=1, coordinates=[9999], jumps=[1.0]),
        lambda: _core.discontinuous(*launch, n_steps=1, coordinates=[0, 1], jumps=[1.0]),
        lambda: _core.microcanonical(*launch, n_steps=-1, decoherence_length=1.0),
        lambda: _core.langevin(density, point, ones[:2], ones, ones, 0.1, 8, 1, 0, np.empty(0)),
        lambda: _core.langevin(density, point, ones, ones, ones, 0.1, -8, 1, 0, np.empty(0)),
        lambda: _core.langevin(density, point, ones, ones, ones, 0.1, 8, 1, 0, ones[:2]),
    ]
    for call in calls:
        with pytest.raises(ValueError):
            call()


def test_bad_callbacks():
    with pytest.raises(ValueError, match=r"gradient must have shape \(3\)"):
        CORE.callback(lambda *_: (0.0, np.zeros(2)), 3)(np.zeros(3))
    with pytest.raises(TypeError):
        CORE.callback(lambda *_: None, 3)(np.zeros(3))
    density = CORE.callback(lambda position, *_: density(position), 3)
    with pytest.raises(RuntimeError, match="in use"):
        density(np.zeros(3))
