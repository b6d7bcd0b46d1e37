"""Sampling any log density."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._chains.export import to_arviz
from ._chains.health import Health
from ._chains.run import Run, Sampling
from ._chains.runner import Controls, Runner
from ._chains.summary import Summary, chain_table, describe_run
from ._densities.function import FunctionTarget
from ._options import check_count, entropy_from, resolve
from ._torch import require_torch
from .diagnostics import ess, mcse
from .diagnostics._convergence import ess_and_rhat
from .samplers import Sampler
from .samplers._names import NAMED


class SampleResult:
    """What `sample` returns.

    Attributes
    ----------
    draws : ndarray of shape (chain, draw, dim)
    stats : dict of ndarray of shape (chain, draw)
        Each draw's statistics, under ArviZ's names.
    ess, rhat : ndarray of shape (dim,)
        Bulk effective sample size and rank-normalised split R-hat.
    divergences : int
        After warm-up, over all chains.
    bfmi : ndarray of shape (chain,)
        NaN for samplers that have no Hamiltonian.
    n_gradients : int
        Gradient evaluations, warm-up included.
    """

    _problems: Sequence[str] = ()  # Older pickles lack it.

    def __init__(self, run: Run, sampler: Sampler) -> None:
        self.draws, self.stats = run.draws, run.statistics
        self.ess, self.rhat = ess_and_rhat(run.draws)
        self.divergences, self.n_gradients = run.n_divergences, run.n_gradients
        self.bfmi = self._health.bfmi
        # Pickles hold these attributes as they are, so these names are part of the format.
        self._problems = sampler._problems(run.statistics)
        self._heading = describe_run(run, sampler)

    @property
    def _health(self) -> Health:
        return Health(self.draws, self.stats, self.ess, self.rhat, "", self._problems)

    def __repr__(self) -> str:
        return f"<SampleResult: {self._heading}>"

    def summary(self) -> Summary:
        """Report each coordinate and each chain, ending with a verdict."""
        coordinates = pd.DataFrame(
            {
                "mean": self.draws.mean(axis=(0, 1)),
                "sd": self.draws.std(axis=(0, 1)),
                "MCSE": mcse(self.draws),
                "bulk ESS": self.ess,
                "tail ESS": ess(self.draws, "tail"),
                "R-hat": self.rhat,
            }
        )
        tables = {"Coordinates": coordinates, "Chains": chain_table(self._health)}
        return Summary(self._heading, tables, self._health.notes(), self._health.verdict())

    def to_arviz(self) -> Any:
        """Return the draws, named ``"x"``, and their statistics in ArviZ's container."""
        return to_arviz({"posterior": {"x": self.draws}, "sample_stats": self.stats}, {})


def _starts(initial: Any, n_chains: int) -> np.ndarray:
    check_count("n_chains", n_chains)
    starts = np.array(initial.tolist() if hasattr(initial, "tolist") else initial, float, ndmin=2)
    if starts.ndim > 2 or not starts.size or len(starts) not in (1, n_chains):
        raise ValueError(
            f"initial must have shape (dim,) or ({n_chains}, dim); got {starts.shape}."
        )
    if not np.isfinite(starts).all():
        raise ValueError("initial must be finite; it holds NaN or infinity.")
    return np.broadcast_to(starts, (n_chains, starts.shape[1]))


def _takes_arrays(log_density: Callable[[Any], Any], start: np.ndarray) -> bool:
    try:
        log_density(start.copy())
    except (TypeError, AttributeError):  # how torch's functions and methods refuse an array
        return False
    return True


def sample(
    log_density: Callable[[Any], Any],
    initial: ArrayLike,
    *,
    gradient: Callable[[np.ndarray], ArrayLike] | None = None,
    sampler: str | Sampler = "nuts",
    metric: str = "diag",
    n_chains: int = 4,
    n_warmup: int = 1000,
    n_draws: int = 1000,
    max_time: float | None = None,
    callbacks: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> SampleResult:
    """Draw from any distribution over real vectors, given its log density up to a constant.

    Parameters
    ----------
    log_density : callable
        Takes a float64 vector and returns a number. It is a torch function, differentiated by
        autograd, unless `gradient` is given. For a sampler that needs no gradient it may be of
        either kind. NaN counts as a divergence; an exception is passed on.
    initial : array-like of shape (dim,) or (n_chains, dim)
        Where the chains start. Different starts make R-hat more telling.
    gradient : callable, optional
        The gradient of `log_density`. If it is given, both take NumPy arrays.
    sampler : str or Sampler, default="nuts"
        A name, or an object from `bayesnet.samplers`.
    metric : {"diag", "unit", "gradient_diag", "dense", "low_rank"}, default="diag"
        What warm-up learns about the distribution's shape.
    n_chains : int, default=4
    n_warmup, n_draws : int, default=1000
        Iterations in each chain.
    max_time, callbacks, n_jobs, random_state, verbose
        As for `BayesianMLPClassifier`. Chains run in threads; a density written in Python gains
        more from processes, under ``joblib.parallel_config(backend="loky")``.

    Returns
    -------
    SampleResult

    Examples
    --------
    >>> result = sample(lambda x: -0.5 * x @ x, [0.0, 0.0], gradient=lambda x: -x, random_state=0)
    >>> result.draws.shape
    (4, 1000, 2)
    """
    if not callable(log_density) or not (gradient is None or callable(gradient)):
        raise ValueError("log_density, and gradient if it is given, must be functions.")
    chosen, starts = resolve("sampler", sampler, NAMED, Sampler), _starts(initial, n_chains)
    target = FunctionTarget(log_density, gradient, gradient is None, starts)
    sampling = Sampling(target, chosen, metric, n_chains, n_warmup, n_draws)
    sampling.check()
    if gradient is None and not chosen._needs_gradient(target):
        target.uses_torch = not _takes_arrays(log_density, starts[0])
    if target.uses_torch:
        require_torch("Sampling with no gradient= function")
    run = Run.fresh(sampling, entropy_from(random_state))
    runner = Runner(sampling, run, Controls(n_jobs, verbose, max_time, callbacks))
    result = SampleResult(runner.execute(), chosen)
    result._health.warn_if_poor()
    return result
