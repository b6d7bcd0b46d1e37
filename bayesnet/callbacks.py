"""Callbacks that watch a run and can stop it, for the ``callbacks`` argument."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._options import Options, check_count
from .diagnostics._convergence import ess_and_rhat

__all__ = ["Callback", "Progress", "StopAtESS"]


@dataclass
class Progress:
    """A run so far. Callbacks are given one; there is no need to make it.

    Attributes
    ----------
    iteration : int
        Iterations that each chain has finished, warm-up included.
    n_warmup : int
        How many of the run's iterations are warm-up.
    elapsed : float
        Seconds since sampling began.
    sample_stats : dict of ndarray of shape (chain, draw)
        Each stored draw's statistics; empty during warm-up.
    """

    iteration: int
    n_warmup: int
    elapsed: float
    sample_stats: dict[str, np.ndarray] = field(repr=False)
    _draws: np.ndarray = field(repr=False)
    _monitored: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    _stopping: bool = field(default=False, repr=False)

    @property
    def n_draws(self) -> int:
        """The draws stored so far by each chain."""
        return self._draws.shape[1]

    def diagnose(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the bulk ESS and R-hat of the predictions, or in `sample` of the coordinates."""
        return ess_and_rhat(self._monitored(self._draws))

    def stop(self) -> None:
        """End the run with the draws it has. During warm-up, that means one draw per chain."""
        self._stopping = True


class Callback:
    """The base class of callbacks. Override any of its methods; each is given a `Progress`.

    Callbacks run in the thread that called ``fit``. A plain function can stand in for one: it is
    called as `on_progress` is, and stops the run by returning True.

    Attributes
    ----------
    interval : int, default=10
        Iterations between calls of `on_progress`.
    """

    interval: int = 10

    def on_fit_begin(self, progress: Progress) -> None:
        """Called before the first iteration."""

    def on_progress(self, progress: Progress) -> None:
        """Called every `interval` iterations, and after the last."""

    def on_fit_end(self, progress: Progress) -> None:
        """Called when sampling has ended."""


@dataclass(repr=False, eq=False)
class StopAtESS(Options, Callback):
    """Stop once the predictions have mixed well enough. ``n_draws`` remains the upper limit.

    Parameters
    ----------
    target : float, default=400
        The median predictive ESS to reach.
    max_rhat : float, default=1.05
        The limit that the 90th percentile of predictive R-hat must also meet.
    interval : int, default=25
        Iterations between checks.
    """

    target: float = 400
    max_rhat: float = 1.05
    interval: int = 25

    def on_fit_begin(self, progress: Progress) -> None:
        """Check the settings."""
        self._check_numbers("target", "max_rhat")

    def on_progress(self, progress: Progress) -> None:
        """Stop the run if both limits are met."""
        # Estimates from a handful of draws are noisy enough to pass by luck.
        if progress.n_draws >= 20:
            ess, rhat = progress.diagnose()
            if np.median(ess) >= self.target and np.mean(rhat <= self.max_rhat) >= 0.9:
                progress.stop()


@dataclass
class _Function(Callback):
    function: Callable[[Progress], Any]

    def on_progress(self, progress: Progress) -> None:
        if self.function(progress):
            progress.stop()


def _as_callbacks(given: Any) -> list[Callback]:
    callbacks = []
    for item in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if isinstance(item, type) or not (isinstance(item, Callback) or callable(item)):
            raise ValueError(f"callbacks must be Callback instances or functions; got {item!r}.")
        callbacks.append(item if isinstance(item, Callback) else _Function(item))
        check_count("A callback's interval", callbacks[-1].interval)
    return callbacks
