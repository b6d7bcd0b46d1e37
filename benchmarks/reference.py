"""The answer that samplers are timed against."""

from typing import Any

import numpy as np

from . import datasets, problems
from .default_problem import DefaultProblem
from .harness import cached


def load(name: str) -> problems.Problem:
    """One of the tanh models, or the default model on one of the twelve sets."""
    return problems.load(name) if name in problems.SHAPES else DefaultProblem(datasets.load(name))


def reference_predictive(name: str) -> np.ndarray:
    """The test predictive of a long NumPyro run: 4 x (500 + 1500) iterations."""
    problem = load(name)

    def compute() -> Any:
        from .peers import numpyro_nuts  # JAX is slow to import.

        run = numpyro_nuts(problem, 500, 1500, seed=1000)
        return problem.predict(run.draws).mean(axis=(0, 1), dtype=float).tolist()

    # A model is known by what it computes, so a change to the default one outdates its run.
    position = np.random.default_rng(0).normal(size=problem.size)
    model = f"{problem.logits(position, problem.inputs(problem.data.X), np).std():.4g}"
    return np.array(cached(("reference predictive", name, model), compute))
