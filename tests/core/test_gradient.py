"""The compiled log density and gradient, against float64 autograd and against SciPy."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesnet import _core
from bayesnet._model.shear import Shear
from bayesnet._model.terms import ACTIVATIONS
from bayesnet._steps import modelling
from bayesnet.priors import (
    ARD,
    Horseshoe,
    Normal,
    NormalInverseGamma,
    RegularizedHorseshoe,
    ScaledNormal,
    SpikeAndSlab,
    Tabular,
)

from ..support import as_cells, chunk_of, classifier, posterior, regressor, run_python
from .posteriors import (
    SHAPES,
    TASKS,
    build,
    build_grouped,
    build_messy,
    build_shaped,
    native,
    sheared,
)

PRIORS = [Normal(0.7), ScaledNormal(), SpikeAndSlab(), NormalInverseGamma(gibbs=True)]
PRIORS += [["ard", "horseshoe", "normal"], Tabular(), Tabular(group="unit", centered=True)]
PRIORS += [
    kind(group=group, centered=centered)
    for kind in (ARD, NormalInverseGamma, Horseshoe, RegularizedHorseshoe)
    for group in ("weight", "unit", "input", "layer")
    for centered in (False, True)
]
TOLERANCE = {"float32": 2e-5, "float64": 1e-11}


def assert_twins_agree(
    task="softmax", n_rows=37, n_inputs=5, rows=None, spread=0.5, build=build, **settings
):
    twin = build(task, n_rows, n_inputs, backend="torch", dtype="float64", **settings)
    rng = np.random.default_rng(1)
    position = (spread * rng.normal(size=twin.dimension)).astype("float32").astype(float)
    position[twin.discrete] = np.resize([1.5, 0.5, 1.25], len(twin.discrete))
    value, gradient = twin.density()(position, rows)
    for dtype, tolerance in TOLERANCE.items():
        density = native(twin, dtype).density()
        found_value, found_gradient = density(position, rows)
        assert found_gradient.dtype == dtype
        assert found_value == pytest.approx(value, rel=tolerance)
        np.testing.assert_allclose(found_gradient, gradient, 0, tolerance * np.abs(gradient).max())
        assert density(position, rows, gradient=False) == (found_value, None)


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_every_prior_and_activation(prior, activation):
    assert_twins_agree(prior=prior, activation=activation, hidden_layer_sizes=(19, 6))


@pytest.mark.parametrize("sampler", ["nuts", "sghmc"])
def test_a_horseshoe_is_partly_centred_only_where_that_helps(sampler):
    settings = {"prior": ["horseshoe", "regularized_horseshoe"], "hidden_layer_sizes": (19,)}
    blocks = build("softmax", 37, 5, sampler=sampler, **settings).layout.blocks
    assert [block.centering for block in blocks] == [sampler == "nuts", 0, 0, 0]
    assert_twins_agree(sampler=sampler, spread=1.5, **settings)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("hidden", [(), (1,), (13,), (7, 2, 9)], ids=str)
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_every_likelihood_and_depth(task, hidden, activation):
    assert_twins_agree(
        task, hidden_layer_sizes=hidden, activation=activation, prior=ARD(output_scale=1)
    )


@pytest.mark.parametrize("task", ["logit", "gaussian", "hurdle"])
@pytest.mark.parametrize("hidden", [(), (3,), (13,), (22, 5), (9, 2, 4)], ids=str)
@pytest.mark.parametrize("prior", ["tabular", "horseshoe"])
def test_monotonic_constraints(task, hidden, prior):
    settings = {"hidden_layer_sizes": hidden, "prior": prior, "monotonic_cst": [1, 0, -1]}
    assert_twins_agree(task, 37, 3, **settings)


@pytest.mark.parametrize("n_rows", [2, 7, 16, 17, 100, 255, 257, 531, 2311])
@pytest.mark.parametrize(
    ("n_inputs", "prior"), [(1, "ard"), (2, "ard"), (11, "ard"), (34, "ard"), (3, "tabular")]
)
def test_sizes_that_leave_remainders(n_rows, n_inputs, prior):
    for task, units in (("logit", 37), ("softmax", n_inputs + 1)):
        settings = {
            "prior": prior,
            "hidden_layer_sizes": (units,),
            "fit_intercept": n_rows % 2 == 1,
        }
        assert_twins_agree(task, n_rows, n_inputs, activation="tanh", **settings)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("size", [1, 13, 300])
@pytest.mark.parametrize("prior", ["ard", "tabular"])
def test_minibatches(task, size, prior):
    assert_twins_agree(task, prior=prior, rows=np.random.default_rng(size).integers(37, size=size))


@pytest.mark.parametrize("task", ["logit", "softmax"])
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_saturated_units_and_huge_logits(task, activation):
    assert_twins_agree(task, prior="normal", activation=activation, spread=8)


@pytest.mark.parametrize("margin", [-3000.0, -31.0, -29.0, -5.0, 0.0, 5.0])
def test_probit_far_into_the_tail(margin):
    # torch's own derivative of log_ndtr loses digits out here, so SciPy is the judge.
    settings = {"hidden_layer_sizes": (), "fit_intercept": False, "standardize": False}
    model = classifier(link="probit", prior="normal", dtype="float64", **settings)
    value, gradient = posterior(model, [[1.0], [-1.0]], [1, 0]).density()([margin])
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-margin / np.sqrt(2))
    assert value == pytest.approx(2 * special.log_ndtr(margin) - margin**2 / 2, rel=1e-11)
    assert gradient[0] == pytest.approx(2 * hazard - margin, rel=1e-11)


@pytest.mark.parametrize("count", [1, 300, 1e7])
@pytest.mark.parametrize("log_scale", [-3.0, 0.0, 1.5])
def test_negative_binomial_at_any_size(count, log_scale):
    settings = {
        "hidden_layer_sizes": (),
        "prior": Normal(20),
        "backend": "torch",
        "dtype": "float64",
    }
    X, y = np.arange(5.0)[:, None], np.round(count * np.array([0, 1, 1.1, 0.9, 3]))
    twin = posterior(regressor(likelihood="negative_binomial", **settings), X, y)
    position = np.array([0.01, np.log(count) / 20, log_scale], "float32")
    value, gradient = native(twin, "float32").density()(position)
    expected = twin.density()(position)
    assert value == pytest.approx(expected[0], rel=1e-4, abs=1e-3)
    np.testing.assert_allclose(gradient, expected[1], 1e-3, 1e-3)


@pytest.mark.parametrize("prior", ["ard", "horseshoe"])
def test_many_categories_are_looked_up_under_any_prior(prior, monkeypatch):
    X = pd.DataFrame({"shop": [f"s{i % 40}" for i in range(200)], "size": np.sin(np.arange(200))})
    model, y = classifier(prior=prior, dtype="float64"), np.arange(200) % 3
    looked_up = posterior(model, X, y)
    monkeypatch.setattr(modelling, "_look_ups_pay", lambda encoder: False)
    dense, rng = posterior(model, X, y), np.random.default_rng(0)
    assert looked_up.network.basis and not dense.network.basis
    position, far = rng.normal(size=dense.dimension), 100 * rng.normal(size=(5, 41))
    np.testing.assert_allclose(
        looked_up.density()(position)[1], dense.density()(position)[1], atol=1e-9
    )
    np.testing.assert_allclose(
        *(each.network.outputs(position[None], as_cells(far)) for each in (looked_up, dense))
    )


def test_many_principal_axes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 13)) @ rng.normal(size=(13, 45))
    ours, twin = (
        posterior(
            classifier(backend=name, hidden_layer_sizes=(19,), dtype="float64"), X, X[:, 0] > 0
        )
        for name in ("native", "torch")
    )
    assert ours.layout.block("shared_0").directions.shape == (45, 13)
    position = rng.normal(size=ours.dimension)
    np.testing.assert_allclose(ours.density()(position)[1], twin.density()(position)[1], 1e-9)


def test_minibatches_average_to_the_whole():
    target = build("logit", 40, 3, dtype="float64")
    position, density = np.linspace(-1, 1, target.dimension), target.density()
    values, gradients = zip(
        *(density(position, rows) for rows in np.arange(40).reshape(4, 10)), strict=True
    )
    assert np.mean(values) == pytest.approx(density(position)[0])
    np.testing.assert_allclose(np.mean(gradients, axis=0), density(position)[1], atol=1e-10)


@pytest.mark.parametrize("task", TASKS)
def test_density_differences_match_scipy(task):
    target = build(task, 30, 3, hidden_layer_sizes=(), prior=Normal(0.5), dtype="float64")
    data, y, unit = target.data, target.targets[0], getattr(target.model.likelihood, "unit", 1)

    def expected(position):
        parts = target.layout.named(position)
        logits = 0.5 * (data.inputs() @ parts["weight_0"] + parts["bias_0"])
        output = logits[:, 0]
        own = 2 * np.array([[parts[name] for name in target.model.likelihood.parameter_priors]])
        noise = np.exp(target.model.likelihood.log_noise + own.sum())
        terms = {
            "logit": lambda: stats.bernoulli.logpmf(y, special.expit(output)),
            "probit": lambda: stats.bernoulli.logpmf(y, stats.norm.cdf(output)),
            "softmax": lambda: special.log_softmax(logits, 1)[np.arange(30), y.astype(int)],
            "gaussian": lambda: stats.norm.logpdf(y, output, noise),
            "student_t": lambda: stats.t.logpdf(y, 4, output, noise),
            "poisson": lambda: stats.poisson.logpmf(y, np.exp(output)),
            "negative_binomial": lambda: stats.nbinom.logpmf(
                y, noise**-2, 1 / (1 + np.exp(output) * noise**2)
            ),
            "hurdle_lognormal": lambda: (
                np.log(unit)
                + np.where(
                    data.response.y > 0,
                    special.log_expit(logits[:, 1])
                    + stats.lognorm.logpdf(
                        data.response.y,
                        unit * noise,
                        0,
                        np.exp(target.model.likelihood.origin + unit * output),
                    ),
                    special.log_expit(-logits[:, 1]),
                )
            ),
        }[target.model.likelihood.name]()
        pointwise = target.model.likelihood.log_density(
            chunk_of(target.model.likelihood, logits.T[None], own), y
        )
        np.testing.assert_allclose(pointwise[0], terms - np.log(unit))
        return data.row_weights @ terms + stats.norm.logpdf(position).sum()

    first, second = np.random.default_rng(0).normal(size=(2, target.dimension))
    found = target.density()(first)[0] - target.density()(second)[0]
    assert found == pytest.approx(expected(first) - expected(second))


@pytest.mark.parametrize(
    "prior", ["tabular", "horseshoe", "spike_and_slab", "normal_inverse_gamma"]
)
@pytest.mark.parametrize("hidden", [(), (70, 3)], ids=str)
@pytest.mark.parametrize("off", ["nothing", "robust_inputs", "curves", "skip_path", "standardize"])
def test_each_part_under_any_prior(prior, hidden, off):
    parts = {name: name != off for name in ("robust_inputs", "curves", "skip_path", "standardize")}
    parts["robust_inputs"] &= parts["standardize"]
    settings = {"prior": prior, "hidden_layer_sizes": hidden, "activation": "smooth_relu"}
    assert_twins_agree("student_t", 90, build=build_messy, spread=0.2, **settings, **parts)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("rows", [None, np.arange(5, 280, 3)], ids=["all", "minibatch"])
def test_intercepts_and_pooled_categories(task, rows):
    assert_twins_agree(task, 300, build=build_grouped, rows=rows, spread=0.3)


def test_outputs_match_the_twin_far_beyond_the_training_rows():
    torch = pytest.importorskip("torch")
    for settings in ({}, {"standardize": False}):
        target = build_messy("softmax", 90, 5, dtype="float64", **settings)
        rng, network = np.random.default_rng(0), target.network
        draw = target.report(rng.normal(size=(1, target.dimension)))
        inputs = rng.normal(size=(50, network.widths[0])) * np.geomspace(0.1, 1e9, 50)[:, None]
        matrices = [torch.tensor(draw[0, b.span]).view(b.rows, -1) for b in target.layout.blocks]
        forward = network.torch_function(torch.float64, "cpu")
        expected = forward(matrices, torch.tensor(network.features(inputs))).T
        np.testing.assert_allclose(network.outputs(draw, as_cells(inputs))[0], expected, 1e-9, 1e-9)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    ("build", "n_rows", "fit_intercept"),
    [
        (build_messy, 37, True),
        (build_messy, 531, False),
        (build_messy, 2311, True),
        (build_grouped, 531, True),
    ],
)
def test_sheared_gradient_matches_autograd(task, build, n_rows, fit_intercept):
    settings = {"backend": "torch", "dtype": "float64", "fit_intercept": fit_intercept}
    twin, (position, *_), _ = sheared(build(task, n_rows, 7, **settings))
    position = position.astype("float32").astype(float)
    value, gradient = twin.density()(position)
    # The basis is orthonormal only to float32's precision, which the core relies on and torch not.
    for dtype, tolerance in {"float32": 2e-4, "float64": 2e-6}.items():
        density = native(twin, dtype).in_coordinates(twin.shear).density()
        assert density(position)[0] == pytest.approx(value, rel=tolerance)
        np.testing.assert_allclose(
            density(position)[1], gradient, 0, tolerance * np.abs(gradient).max()
        )
        assert density(position, gradient=False)[0] == density(position)[0]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("prior", ["ard", "tabular"])
@pytest.mark.parametrize("rows", [None, np.arange(5, 80, 3)], ids=["all", "minibatch"])
def test_targets_with_two_values_a_row(shape, prior, rows):
    assert_twins_agree(shape, 333, build=build_shaped, prior=prior, rows=rows, spread=0.3)


@pytest.mark.parametrize("shape", SHAPES)
def test_their_sheared_gradients(shape):
    twin, (position, *_), _ = sheared(build_shaped(shape, 600, 4, backend="torch", dtype="float64"))
    value, gradient = twin.density()(position)
    found = native(twin, "float64").in_coordinates(twin.shear).density()(position)
    assert found[0] == pytest.approx(value, 1e-5)
    np.testing.assert_allclose(found[1], gradient, 0, 2e-6 * np.abs(gradient).max())


@pytest.mark.parametrize("task", ["logit", "softmax", "gaussian", "skewed"])
@pytest.mark.parametrize("prior", ["tabular", "ard"])  # whose skip path has a fixed scale
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_shear_moves_no_point_and_allows_for_its_jacobian(task, prior, fit_intercept):
    settings = {"prior": prior, "architecture": "tabular", "fit_intercept": fit_intercept}
    build = build_messy if task in TASKS else build_shaped
    target = build(task, 200, 5, dtype="float64", hidden_layer_sizes=(3,), **settings)
    after, positions, plain = sheared(target)
    np.testing.assert_allclose(
        after.report(np.array(positions)), target.report(np.array(plain)), atol=1e-4
    )
    span, excesses = after.shear.span, []
    for position, spread in zip(positions, [-2, 0, 2], strict=True):
        if prior == "tabular":
            position[after.shear.rescaling.coordinate] = spread
        moved = position + np.eye(target.dimension)[span]
        found, start = after._plain(moved), after._plain(position[None])
        # Nothing else moves, and these move linearly, so the Jacobian is this block's.
        np.testing.assert_array_equal(np.delete(found, span, 1), np.delete(moved, span, 1))
        log_jacobian = np.linalg.slogdet((found - start)[:, span])[1]
        excesses.append(after.density()(moved[0])[0] - target.density()(found[0])[0] - log_jacobian)
    assert np.ptp(excesses) < 1e-3 and excesses[0] > 1


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("task", ["softmax", "known_noise"])
def test_a_sheared_density_is_smooth_where_the_skip_path_is_switched_off(task, dtype):
    after, positions, _ = sheared(build_messy(task, 300, 5, dtype=dtype))
    density, coordinate = after.density(), after.shear.rescaling.coordinate
    position, found = positions[0].astype(dtype), []
    for z in (1e-4, 1e-5, 1e-6):  # The scale is about its square.
        position[coordinate] = z - 1
        value, gradient = density(position)
        found.append([value, gradient[coordinate]])
    assert np.all(np.ptp(found, axis=0) < [0.01, 1])


@pytest.mark.parametrize("n_fixed", [0, 1])
@pytest.mark.parametrize("curvature", [1, 1e10])
def test_the_jacobian_of_a_shear_holds_however_small_the_noise(curvature, n_fixed):
    rng, size = np.random.default_rng(0), 6
    directions = rng.normal(0.5, 1, (size, 50))
    directions[0], directions[-1] = 1, 0  # the bias's, and one that no row moves along
    starts, outputs = rng.normal(size=(2, size + 1)), rng.normal(size=(2, 1, 50))
    given = 0, np.eye(size), directions, np.full((1, 50), curvature), starts, outputs
    shear, _ = Shear.rescaled_around(*given, np.ones((2, size + 1)), size, n_fixed)
    positions, excesses = np.diag([1.0] * size + [0]), []
    for scale in (1e-6, 1e-2, 1, 3):
        draws = np.full(positions.shape, float(scale))
        scales, widths = (each[0, 0] for each in shear.rescaling.diagonals(draws))
        own = (positions[:, :size] * scales @ directions)[:, None]
        plain = shear.to_plain(positions, draws, directions, own)[:, :size]
        excesses.append(
            np.linalg.slogdet(plain[:-1] - plain[-1])[1] - np.log(widths / scales).sum()
        )
    assert np.ptp(excesses) < 1e-6


def test_a_shear_whitens_the_skip_path_whatever_the_other_weights():
    after, positions, _ = sheared(build_messy("known_noise", 300, 5, dtype="float64"))
    shear, density = after.shear, after.density()
    for position in positions:
        steps = [shear.moved(position, step[None]) for step in np.eye(len(shear.basis))]
        hessian = [shear.along(density(position)[1] - density(step)[1])[0] for step in steps]
        np.testing.assert_allclose(hessian, np.eye(len(steps)), atol=1e-3)


@pytest.mark.parametrize("coordinates", ["dense", "plain", "sheared"])
def test_threads_do_not_change_a_bit(coordinates):
    target = build("softmax", 5000, 4, prior="ard" if coordinates == "dense" else "tabular")
    target = sheared(target)[0] if coordinates == "sheared" else target
    position = np.linspace(-1, 1, target.dimension)
    value, gradient = target.density(1)(position)
    for n_threads in (2, 3, 64):
        density = target.density(n_threads)
        for _ in range(3):
            assert density(position)[0] == value
            np.testing.assert_array_equal(density(position)[1], gradient)


@pytest.mark.parametrize("name", _core.supported_cpu_targets[:-1])
def test_lower_cpu_targets(name):
    code = (
        "import sys, pytest, bayesnet._core as core; assert core.cpu_target == sys.argv[1]\n"
        "chosen = ['-k', 'not cpu and not equilibrium', 'tests/core']\n"
        "sys.exit(pytest.main(['-qx', '-p', 'no:cacheprovider', *chosen]))"
    )
    assert " passed" in run_python(code, name, env=os.environ | {"BAYESNET_CPU": name})


def test_unknown_cpu_target_is_named():
    code = "try: import bayesnet\nexcept ImportError as error: print(error)"
    assert "'baseline', 'avx2'" in run_python(code, env=os.environ | {"BAYESNET_CPU": "sse9"})
