"""A chain's state."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _core
from .._densities.base import Target
from ._metrics import Metric


@dataclass
class Chain:
    """All that a chain carries from one iteration to the next."""

    index: int
    rng: np.random.Generator
    metric: Metric
    position: np.ndarray = field(default_factory=lambda: np.empty(0))
    gradient: np.ndarray = field(default_factory=lambda: np.empty(0))
    log_density: float = np.nan
    step_size: float = 1.0
    iteration: int = 0
    n_gradients: int = 0
    memory: dict[str, Any] = field(default_factory=dict)  # the sampler's own

    @classmethod
    def fresh(cls, index: int, rng: np.random.Generator, target: Target) -> Chain:
        return cls(index, rng, Metric(np.ones(target.n_free, target.dtype)))

    def emptied(self) -> Chain:
        """Its counts, without the state that it would need to go on."""
        nothing = np.empty(0)
        return replace(self, metric=Metric(nothing), position=nothing, gradient=nothing, memory={})

    @property
    def point(self) -> tuple[np.ndarray, np.ndarray, float]:
        return self.position, self.gradient, self.log_density

    @point.setter
    def point(self, point: tuple[np.ndarray, np.ndarray, float]) -> None:
        self.position, self.gradient, self.log_density = point

    def normal(self) -> np.ndarray:
        """A standard normal vector over the free coordinates."""
        return self.rng.standard_normal(len(self.metric.scale))

    def momentum(self) -> np.ndarray:
        """As `normal`, in the working precision. NumPy's would take up to a tenth of a fit."""
        if self.position.dtype == np.float32:
            return _core.standard_normal(len(self.metric.scale), self.seed())
        return self.normal()

    def seed(self) -> int:
        """A seed for one call into the core."""
        return int(self.rng.bit_generator.random_raw())
