"""Fitting by MCMC: from an estimator's arguments to a finished run."""

import hashlib
import json
import math
import time
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .. import priors
from .._chains.checkpoint import Checkpoint
from .._chains.run import Plan, Run
from .._chains.runner import Controls, Runner
from .._chains.workers import count_workers
from .._memory import require_memory
from .._model.data import Data, digest
from .._model.layout import Layout, Tensor, TensorPrior, build_layout
from .._model.perceptron import Perceptron
from .._options import Options, check_choice, entropy_from, resolve
from .._targets.posterior import NativePosterior, Posterior
from ..samplers import Sampler
from ..samplers._names import NAMED
from .base import NetworkEstimator

_SLOW_FIT_SECONDS = 600
# The standard deviation of the prior on the log noise scale.
_NOISE_SPREAD = 2.0
_OPTIONS: dict[str, tuple[Any, type]] = {
    "prior": (priors._NAMED, priors.Prior),
    "sampler": (NAMED, Sampler),
}


class SampledEstimator(NetworkEstimator):
    prior: Any
    sampler: Any
    metric: str
    n_chains: int
    n_warmup: int
    n_draws: int
    network: Any
    backend: str
    warm_start: bool
    checkpoint: Any
    max_time: float | None
    callbacks: Any
    n_jobs: int | None
    random_state: Any
    verbose: int

    _PRIVATE_STATE = (
        *NetworkEstimator._PRIVATE_STATE,
        "_layout",
        "_run",
        "_identity",
        "_stopped_by",
    )
    _layout: Layout
    _run: Run
    _identity: dict[str, Any]  # all that decides the chains' next draws, apart from their state

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        if self.checkpoint is not None:
            # Searches and cross-validation fit clones, each on its own data or settings.
            clone._shares_checkpoint = True
        return clone

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including nested ones such as ``prior__scale``.

        A prior or sampler given by name is first turned into its object, and an object is copied,
        never changed.

        Parameters
        ----------
        **params : dict

        Returns
        -------
        self
        """
        for name, (named, base) in _OPTIONS.items():
            prefix = f"{name}__"
            nested = {
                k.removeprefix(prefix): params.pop(k) for k in list(params) if k.startswith(prefix)
            }
            if nested:
                options = params.get(name, getattr(self, name))
                if not isinstance(options, Options):
                    options = resolve(name, options, named, base)
                params[name] = replace(options).set_params(**nested)
        return super().set_params(**params)

    @property
    def _weights(self) -> np.ndarray:
        return self._run.draws.reshape(-1, self._layout.dimension)

    def _noise(self, draws: np.ndarray) -> np.ndarray:
        """The noise scale of each of (draws, size), in the units that the likelihood sees."""
        block = self._layout.block("noise_scale")
        learned = draws[:, block.offset].astype(float) if block else np.zeros(len(draws))
        return np.exp(self._likelihood.log_noise + learned)

    def _monitor(self, draws: np.ndarray) -> np.ndarray:
        """Predictions for a fixed subset of the training rows, as (chain, draw, row)."""
        probe = self._kept.take(self._kept.spread_rows(100))
        flat = draws.reshape(-1, draws.shape[-1])
        outputs = self._network.outputs(flat, probe.inputs())
        if self._likelihood.name == "softmax":
            # The observed class's log odds rank the draws as its probability does, unrounded.
            observed = probe.targets == np.arange(outputs.shape[1])[:, None]
            rivals = np.logaddexp.reduce(outputs, axis=1, where=~observed, initial=-np.inf)
            outputs = (outputs.sum(axis=1, where=observed) - rivals)[:, None]
        return outputs[:, 0].reshape(*draws.shape[:2], len(probe))

    def _build_network(self, data: Data) -> None:
        if self.network is None:
            self._network = self._perceptron()
            return
        from .._model.module import ModuleNetwork

        inputs = data.inputs(data.spread_rows(8)).astype(self._precision())
        self._network = ModuleNetwork.adopt(self.network, inputs)
        if self._likelihood.name == "logit" and self._network.n_outputs == 2:
            self._likelihood = replace(self._likelihood, name="softmax")
        if self._network.n_outputs != self._n_outputs():
            raise ValueError(
                f"network gives {self._network.n_outputs} outputs for each row, but this target "
                f"needs {self._n_outputs()}. Change its last layer."
            )

    def _build_target(self, data: Data) -> Posterior:
        check_choice("backend", self.backend, ("auto", "native", "torch"))
        self._build_network(data)
        tensors = self._network.tensors
        n_weights = sum(tensor.size for tensor in tensors)
        require_memory(
            256 * n_weights, f"Sampling {n_weights:,} weights", "Reduce hidden_layer_sizes."
        )
        described = priors._describe_tensors(self.prior, tensors, self._kept)
        if self._likelihood.learns_noise:
            noise = Tensor("noise_scale", (), 1, -1), TensorPrior(_NOISE_SPREAD)
            described.insert(len(tensors), noise)
        self._layout = build_layout(described, self._encoder.groups)
        model = self._network, self._likelihood, self._layout, data, self._precision()

        needs_torch = {
            "network=": not isinstance(self._network, Perceptron),
            "a torch prior": any(prior.distribution is not None for _, prior in described),
            f"device={self.device!r}": str(self.device) != "cpu",
        }
        reason = next((reason for reason, holds in needs_torch.items() if holds), None)
        if reason and self.backend == "native":
            raise ValueError(f"backend='native' cannot take {reason}; use 'torch' or 'auto'.")
        if not reason and self.backend != "torch":
            return NativePosterior(*model)
        from .._targets.autograd import TorchPosterior

        return TorchPosterior(*model, device=self._torch_device())

    def _identify(self, data: Data) -> dict[str, Any]:
        network = self._network
        return {
            "X": self._encoder.digest,
            "y or the weights": digest([data.observed, data.weights]),
            "network": network if isinstance(network, Perceptron) else network.digest(),
            "likelihood": self._likelihood,
            "prior": self._layout.digest(),
            "sampler": replace(resolve("sampler", self.sampler, NAMED, Sampler)),
            "metric": self.metric,
            "n_chains": self.n_chains,
            "standardize": bool(self.standardize),
            "dtype": self._precision().name,
        }

    def _open_checkpoint(self, entropy: int, plan: Plan, n_held: int) -> Checkpoint | None:
        if self.checkpoint is None:
            return None
        # Without a seed any run is as good as another, so whichever was begun is resumed.
        seed = None if self.random_state is None else entropy
        parts = [
            vars(part) if hasattr(part, "__dict__") else part for part in self._identity.values()
        ]
        parts += [
            type(self._identity["sampler"]).__name__,
            seed,
            plan.n_warmup,
            plan.n_draws,
            n_held,
        ]
        fingerprint = hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()[:32]
        shared = n_held > 0 or hasattr(self, "_shares_checkpoint")
        return Checkpoint(self.checkpoint, fingerprint, shared)

    def _sample(self, data: Data, previous: Self | None) -> None:
        """Set the run, continuing that of `previous` if there is one."""
        target, earlier = self._build_target(data), previous._run if previous else None
        self._identity = self._identify(data)
        for name, value in self._identity.items():
            if previous is not None and previous._identity[name] != value:
                raise ValueError(
                    f"warm_start=True continues the earlier chains, but {name} has changed. "
                    "Restore it, or set warm_start=False to start afresh."
                )
        n_warmup, n_held = (earlier.n_warmup, earlier.n_draws) if earlier else (self.n_warmup, 0)
        plan = Plan(
            target, self._identity["sampler"], self.metric, self.n_chains, n_warmup, self.n_draws
        )
        plan.check(n_held)
        entropy = entropy_from(self.random_state)
        checkpoint = self._open_checkpoint(entropy, plan, n_held)
        controls = Controls(
            self.n_jobs, self.verbose, self.max_time, self.callbacks, checkpoint, self._monitor
        )
        runner = Runner(plan, earlier or Run.fresh(plan, entropy), controls)
        self._warn_if_slow(plan, runner.remaining)
        self._run, self._stopped_by = runner.execute(), runner.stopped_by

    def _warn_if_slow(self, plan: Plan, n_iterations: int) -> None:
        target = plan.target
        if plan.sampler._uses_minibatches or (self.max_time or math.inf) <= _SLOW_FIT_SECONDS:
            return
        density, timings = target.density(), []
        position = target.initial_position(0, 0, np.random.default_rng(0))
        for _ in range(3):  # The first call also packs the data.
            began = time.perf_counter()
            density(position)
            timings.append(time.perf_counter() - began)
        # With hidden layers trees reach the depth limit; without, they turn round much sooner.
        tree_size = 256 if target.horizon else 16
        n_passes = plan.n_chains * n_iterations * plan.sampler._cost(tree_size)
        seconds = min(timings) * n_passes / count_workers(self.n_jobs)
        if seconds > _SLOW_FIT_SECONDS:
            warnings.warn(
                f"This fit is projected to take about {seconds / 60:,.0f} minutes. Faster options: "
                "sampler='mclmc', sampler='sghmc' (minibatches), n_jobs=-1, or a smaller network. "
                "max_time= bounds it, and checkpoint= lets it resume.",
                UserWarning,
                stacklevel=2,
            )


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
