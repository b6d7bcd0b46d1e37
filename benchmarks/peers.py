"""NumPyro, BlackJAX and Pyro on the speed benchmark's models.

Each gets the log density as one function of a flat vector, which is faster than its modelling
language. The JAX samplers are compiled whole, warm-up included, ahead of the timing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from .harness import timed
from .problems import Problem


class Run(NamedTuple):
    draws: np.ndarray  # (chain, draw, size)
    n_gradients: int
    seconds: float
    compile_seconds: float = 0.0


def log_density_of(problem: Problem) -> Callable[[Any], Any]:
    inputs = jnp.asarray(problem.inputs(problem.data.X))
    labels = jnp.asarray(np.eye(problem.n_classes)[problem.data.y].T.copy(), "float32")

    def log_density(weights: Any) -> Any:
        logits = problem.logits(weights, inputs, jnp)
        if problem.n_classes == 2:
            fit = jax.nn.log_sigmoid((labels[1] - labels[0]) * logits[0]).sum()
        else:
            fit = (labels * jax.nn.log_softmax(logits, axis=0)).sum()
        return fit - 0.5 * weights @ weights

    return log_density


def _run_chains(chain: Callable[..., Any], problem: Problem, seed: int, n_chains: int) -> Run:
    """Run chain(key, start) -> (draws, gradients) from starts drawn from the prior."""
    keys = jax.random.split(jax.random.key(seed), n_chains)
    starts = np.random.default_rng(seed).standard_normal((n_chains, problem.size), "float32")
    compiled, compile_seconds = timed(lambda: jax.jit(chain).lower(keys[0], starts[0]).compile())
    results, seconds = timed(
        lambda: jax.block_until_ready([compiled(*pair) for pair in zip(keys, starts, strict=True)])
    )
    draws, counts = zip(*results, strict=True)
    return Run(np.array(draws), int(sum(counts)), seconds, compile_seconds)


def numpyro_nuts(
    problem: Problem, n_warmup: int, n_draws: int, seed: int, n_chains: int = 4, **settings: Any
) -> Run:
    log_density = log_density_of(problem)
    initialize, transition = hmc(lambda weights: -log_density(weights), algo="NUTS")

    def step(state: Any, _: None) -> Any:
        state = transition(state)
        return state, (state.z, state.num_steps)

    def chain(key: Any, start: Any) -> Any:
        state = initialize(start, n_warmup, rng_key=key, **settings)
        _, (draws, counts) = jax.lax.scan(step, state, length=n_warmup + n_draws)
        return draws[n_warmup:], counts.sum()

    return _run_chains(chain, problem, seed, n_chains)


def blackjax_nuts(
    problem: Problem, n_warmup: int, n_draws: int, seed: int, n_chains: int = 4, **settings: Any
) -> Run:
    log_density = log_density_of(problem)

    def chain(key: Any, start: Any) -> Any:
        warmup_key, key = jax.random.split(key)
        warmup = blackjax.window_adaptation(blackjax.nuts, log_density, **settings)
        (state, parameters), history = warmup.run(warmup_key, start, n_warmup)
        sampler = blackjax.nuts(log_density, **parameters)

        def step(state: Any, key: Any) -> Any:
            state, info = sampler.step(key, state)
            return state, (state.position, info.num_integration_steps)

        _, (draws, counts) = jax.lax.scan(step, state, jax.random.split(key, n_draws))
        return draws, counts.sum() + history.info.num_integration_steps.sum()

    return _run_chains(chain, problem, seed, n_chains)


def blackjax_mclmc(
    problem: Problem, n_warmup: int, n_draws: int, seed: int, n_chains: int = 4, **settings: Any
) -> Run:
    """An iteration is four steps."""
    log_density, thinning = log_density_of(problem), 4

    def chain(key: Any, start: Any) -> Any:
        start_key, tuning_key, key = jax.random.split(key, 3)
        state, parameters, n_tuning = blackjax.mclmc_find_L_and_step_size(
            mclmc_kernel=blackjax.mcmc.mclmc.build_kernel(),
            logdensity_fn=log_density,
            num_steps=n_warmup * thinning,
            state=blackjax.mcmc.mclmc.init(start, log_density, start_key),
            rng_key=tuning_key,
            **{"frac_tune1": 1 / 3, "frac_tune2": 1 / 3, "frac_tune3": 1 / 3} | settings,
        )
        sampler = blackjax.mclmc(
            log_density,
            L=parameters.L,
            step_size=parameters.step_size,
            inverse_mass_matrix=parameters.inverse_mass_matrix,
        )

        def iterate(state: Any, keys: Any) -> Any:
            state, _ = jax.lax.scan(lambda s, key: (sampler.step(key, s)[0], None), state, keys)
            return state, state.position

        _, draws = jax.lax.scan(iterate, state, jax.random.split(key, (n_draws, thinning)))
        return draws, 2 * (n_tuning + n_draws * thinning)

    return _run_chains(chain, problem, seed, n_chains)


def pyro_nuts(
    problem: Problem, n_warmup: int, n_draws: int, seed: int, n_chains: int = 4, **settings: Any
) -> Run:
    import pyro
    import torch

    inputs = torch.tensor(problem.inputs(problem.data.X))
    labels, calls = torch.tensor(problem.data.y), []

    def potential(parameters: dict[str, Any]) -> Any:
        calls.append(None)
        weights = parameters["weights"]
        logits = problem.logits(weights, inputs, torch)
        if problem.n_classes == 2:
            misfit = torch.nn.functional.softplus((1 - 2 * labels) * logits[0]).sum()
        else:
            misfit = torch.nn.functional.cross_entropy(logits.T, labels, reduction="sum")
        return misfit + 0.5 * weights @ weights

    def chain() -> np.ndarray:
        kernel = pyro.infer.NUTS(potential_fn=potential, **settings)
        start = {"weights": torch.randn(problem.size)}
        mcmc = pyro.infer.MCMC(kernel, n_draws, n_warmup, start, disable_progbar=True)
        mcmc.run()
        return mcmc.get_samples()["weights"].numpy()

    pyro.set_rng_seed(seed)
    draws, seconds = timed(lambda: np.array([chain() for _ in range(n_chains)]))
    return Run(draws, len(calls), seconds)
