"""Cost per gradient and time to answer, beside NumPyro, BlackJAX and Pyro, on one core.

An answer is a test predictive within a set mean total variation of a long NumPyro run. Each sampler
climbs a doubling ladder of budgets until the median of three seeds gets there.
"""

import argparse
import os
import resource
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesnet import _core
from bayesnet.diagnostics import ess
from bayesnet.samplers import MCLMC, NUTS
from bayesnet.samplers._metrics import Metric

from . import datasets, problems
from .harness import ROOT, in_new_process, show, timed, total_variation
from .reference import load, reference_predictive

LADDER = [20 * 2**rung for rung in range(8)]  # draws in each of four chains
DEPTH_6 = {"max_tree_depth": 6, "adapt_mass_matrix": False}
# At the default of 5e-4, our MCLMC's bias is over the default model's tolerance.
LOW_ERROR = 5e-5
# name: (function in peers.py, or None for bayesnet; warm-up as a share of the draws; settings).
# The "tuned" peers get by hand what bayesnet finds for itself: a short warm-up, a depth limit, and
# no noisy mass matrix. An MCLMC draw is four steps for both libraries.
CONTENDERS: dict[str, tuple[str | None, float, dict[str, Any]]] = {
    "bayesnet NUTS": (None, 0.125, {}),
    "bayesnet MCLMC": (None, 0.125, {"sampler": MCLMC(steps_per_draw=4)}),
    "bayesnet MCLMC, less bias": (
        None,
        0.125,
        {"sampler": MCLMC(steps_per_draw=4, energy_error=LOW_ERROR)},
    ),
    "NumPyro NUTS": ("numpyro_nuts", 1.0, {}),
    "NumPyro NUTS, tuned": ("numpyro_nuts", 0.125, DEPTH_6),
    "BlackJAX NUTS, tuned": ("blackjax_nuts", 0.125, {"max_num_doublings": 6}),
    "BlackJAX MCLMC, tuned": ("blackjax_mclmc", 0.25, {"diagonal_preconditioning": False}),
    "BlackJAX MCLMC, less bias": ("blackjax_mclmc", 0.25, {"desired_energy_var": LOW_ERROR}),
}


def pin_to_one_core() -> None:
    """Child processes inherit this, so JAX and torch start with one thread."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    threadpool_limits(1)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def fit(problem: problems.Problem, **settings: Any) -> tuple[Any, float]:
    with warnings.catch_warnings(action="ignore"):
        return timed(lambda: problem.estimator(**settings).fit(problem.data.X, problem.data.y))


def kernel_seconds(problem: problems.Problem, **settings: Any) -> float:
    """The best of many timings of one gradient, as the core calls it."""
    model = problem.estimator(**settings)
    target = problems.set_up(model, *problem.data[:2])[1]
    density, position = target.density(), target.initial_position(0, 0, np.random.default_rng(0))
    value, gradient = density(position)
    count = int(np.clip(1e8 / problem.flops, 1, 10 if settings else 1000))
    launch = density, Metric(np.ones_like(gradient)), (position, gradient, value), position, 1e-9
    return min(timed(partial(_core.leapfrog, *launch, count))[1] for _ in range(20)) / count


def sgemm_rate() -> float:
    matrix = np.ones((1500, 1500), "float32")
    return 2 * 1500**3 / min(timed(lambda: matrix @ matrix)[1] for _ in range(8))


def step_costs(shape: str) -> dict[str, float]:
    """Microseconds per gradient: of the kernel alone, and of NUTS runs without compilation."""
    from . import peers

    problem = problems.load(shape)
    kernel = kernel_seconds(problem)
    row = {"kernel": 1e6 * kernel, "% of sgemm": 100 * problem.flops / kernel / sgemm_rate()}
    row["torch back end"] = 1e6 * kernel_seconds(problem, backend="torch")
    length = int(np.clip(0.5 / (127 * kernel), 2, 500))
    for _ in range(2):  # Alternating, and keeping the best, evens out a noisy machine.
        settings = {"n_warmup": length, "n_draws": length, "n_chains": 1}
        model, seconds = fit(problem, sampler=NUTS(max_depth=7), random_state=0, **settings)
        costs = {"bayesnet NUTS": seconds / model.n_gradients_}
        for name, run in {
            "NumPyro": peers.numpyro_nuts(problem, seed=0, max_tree_depth=7, **settings),
            "BlackJAX": peers.blackjax_nuts(problem, seed=0, max_num_doublings=7, **settings),
        }.items():
            costs[name] = run.seconds / run.n_gradients
        row |= {name: min(1e6 * cost, row.get(name, np.inf)) for name, cost in costs.items()}
    pyro = peers.pyro_nuts(problem, 5, 5, seed=0, n_chains=1, max_tree_depth=6)
    row["Pyro"] = 1e6 * pyro.seconds / pyro.n_gradients
    return row | {"fastest JAX / ours": min(row["NumPyro"], row["BlackJAX"]) / row["bayesnet NUTS"]}


def one_run(name: str, problem: problems.Problem, budget: int, seed: int) -> tuple[Any, ...]:
    """Return test probabilities (chain, draw, row, class), gradients, seconds, compile seconds."""
    function, share, settings = CONTENDERS[name]
    n_warmup = max(int(share * budget), 10)
    if function is None:
        model, seconds = fit(
            problem, n_warmup=n_warmup, n_draws=budget, random_state=seed, **settings
        )
        chances = model.predict_proba_draws(problem.data.X_test)
        return chances.reshape(4, budget, *chances.shape[1:]), model.n_gradients_, seconds, 0.0
    from . import peers

    run = getattr(peers, function)(problem, n_warmup, budget, seed, **settings)
    return problem.predict(run.draws), *run[1:]


def climb(name: str, shape: str) -> pd.DataFrame:
    """A row for each budget up to the first that answers: medians over the seeds."""
    problem, reference = load(shape), reference_predictive(shape)
    rungs = {}
    for budget in LADDER:
        runs = []
        for seed in range(3):
            chances, n_gradients, seconds, compiling = one_run(name, problem, budget, seed)
            observed = chances[:, :, np.arange(len(reference)), problem.data.y_test]
            distance = total_variation(chances.mean(axis=(0, 1)), reference)
            runs.append(
                [
                    distance,
                    n_gradients,
                    seconds,
                    seconds + compiling,
                    np.median(ess(observed)) / seconds,
                ]
            )
            if distance > 1.5 * problem.tolerance:  # Seeds differ by far less than that.
                break
        rungs[budget] = [*np.median(runs, axis=0), peak_megabytes()]
        if rungs[budget][0] <= problem.tolerance:
            break
    columns = ["distance", "gradients", "seconds", "with compilation", "ESS per second", "peak MB"]
    return (
        pd.DataFrame.from_dict(rungs, "index", columns=columns).rename_axis("budget").reset_index()
    )


def plot(ladders: dict[str, pd.DataFrame]) -> None:
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(7, 4), layout="constrained")
    for name, ladder in ladders.items():
        style = "-o" if name.startswith("bayesnet") else "--s"
        ax.loglog(ladder["seconds"], ladder["distance"], style, markersize=4, label=name)
    ax.axhline(problems.Problem.tolerance, color="gray", linestyle=":")
    ax.set_yticks([0.02, 0.03, 0.05, 0.1], ["0.02", "0.03", "0.05", "0.1"])
    ax.tick_params(axis="y", which="minor", labelleft=False)
    ax.set(xlabel="seconds on one core, without compilation", ylabel="distance from the reference")
    ax.set_title("Time to answer on the reference model")
    ax.legend(fontsize="small")
    figure.savefig(ROOT / "docs" / "time_to_answer.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shapes = list(problems.SHAPES)
    parser.add_argument(
        "--steps", nargs="*", choices=shapes, default=shapes, help="cost per gradient"
    )
    parser.add_argument(
        "--answers",
        nargs="*",
        choices=[*shapes, *datasets.TWELVE],
        default=["reference", "german"],
        help="time to answer; the name of a data set means the default model on it",
    )
    parser.add_argument("--plot", action="store_true", help="redraw docs/time_to_answer.png")
    options = parser.parse_args()
    pin_to_one_core()
    print(f"CPU target {_core.cpu_target}; sgemm {sgemm_rate() / 1e9:.0f} GFLOP/s")
    if options.steps:
        costs = {shape: in_new_process(step_costs, shape) for shape in options.steps}
        show("Microseconds per gradient", pd.DataFrame(costs).T)
    for shape in options.answers:
        in_new_process(reference_predictive, shape)
        ladders = {name: in_new_process(climb, name, shape) for name in CONTENDERS}
        show(
            f"Time to answer: {shape}", pd.DataFrame({n: t.iloc[-1] for n, t in ladders.items()}).T
        )
        if options.plot and shape == "reference":
            plot(ladders)


if __name__ == "__main__":
    main()
