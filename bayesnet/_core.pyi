from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, overload

import numpy as np

cpu_target: str
supported_cpu_targets: tuple[str, ...]

_Point = tuple[np.ndarray, np.ndarray, float]
_Statistics = dict[str, Any]

class Density(Protocol):
    @property
    def n_gradients(self) -> int: ...
    @overload
    def __call__(
        self, position: np.ndarray, rows: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]: ...
    @overload
    def __call__(self, position: np.ndarray, *, gradient: Literal[False]) -> tuple[float, None]: ...

class Precision(Protocol):
    def data(
        self,
        network: object,
        inputs: np.ndarray,
        coding: object,
        targets: np.ndarray,
        row_weights: np.ndarray,
        sets: np.ndarray,
    ) -> object: ...
    def posterior(
        self,
        data: object,
        heads: Sequence[object],
        layout: object,
        shear: object = None,
        directions: np.ndarray | None = None,
        n_threads: int = 1,
        check: Callable[[], None] | None = None,
        anchors: Sequence[np.ndarray | None] | None = None,
    ) -> Density: ...
    def batches(self, data: object, order: np.ndarray, count: int, n_kept: int) -> object: ...
    def batched_posterior(
        self,
        batches: object,
        heads: Sequence[object],
        layout: object,
        check: Callable[[], None] | None = None,
    ) -> Density: ...
    def callback(
        self,
        function: Callable[..., tuple[float, Any]],
        dimension: int,
        n_rows: int = 0,
        check: Callable[[], None] | None = None,
    ) -> Density: ...
    def transform(self, layout: object, positions: np.ndarray) -> np.ndarray: ...
    def outputs(
        self, network: object, weights: np.ndarray, cells: np.ndarray, coding: object
    ) -> np.ndarray: ...
    def unwarp(
        self,
        locations: np.ndarray,
        scales: np.ndarray,
        shocks: np.ndarray,
        nodes: np.ndarray,
        slopes: np.ndarray,
        reaches: np.ndarray,
        wants_variance: bool,
    ) -> np.ndarray: ...

float32: Precision
float64: Precision

def standard_normal(size: int, seed: int) -> np.ndarray: ...
def adam(
    density: Density,
    narrowing: object,
    state: np.ndarray,
    order: np.ndarray,
    rate: float,
    mean_gain: float,
    square_gain: float,
    most_slot_rate: float,
    slot_square_gain: float,
    n_past_steps: float,
    seed: int,
) -> tuple[np.ndarray, float]: ...
def leapfrog(
    density: Density,
    metric: object,
    point: _Point,
    momentum: np.ndarray,
    step_size: float,
    n_steps: int,
) -> tuple[_Point, np.ndarray, float]: ...

# These take (density, metric, point, momentum, step_size, seed) before their own arguments.
def tree(
    *launch: Any,
    max_depth: int,
    termination: str,
    threshold: float = 0.0,
    center: np.ndarray | None = None,
    window_depth: int = 30,
) -> tuple[_Point, np.ndarray, _Statistics]: ...
def windowed(*launch: Any, n_steps: int, window: int) -> tuple[_Point, _Statistics]: ...
def discontinuous(
    *launch: Any, n_steps: int, coordinates: np.ndarray, jumps: np.ndarray
) -> tuple[_Point, _Statistics, np.ndarray]: ...
def microcanonical(
    *launch: Any, n_steps: int, decoherence_length: float, tolerance: float = ...
) -> tuple[_Point, np.ndarray, np.ndarray, int]: ...
def langevin(
    density: Density,
    point: _Point,
    velocity: np.ndarray,
    rate: np.ndarray,
    noise_scale: np.ndarray,
    friction: float,
    batch_size: int,
    n_steps: int,
    seed: int,
    last_draw: np.ndarray,
) -> tuple[_Point, np.ndarray, np.ndarray, np.ndarray, bool]: ...

# These take (rows, draws) locations, scales and (but for counts) shares,
# (rows, levels) levels, and the quantiles at those
# levels of one standard component (for counts, of a standard normal).
def symmetric_quantiles(
    *mixtures: np.ndarray, tail: np.ndarray, bisects: bool = False
) -> np.ndarray: ...
def count_quantiles(*mixtures: np.ndarray) -> np.ndarray: ...
def warped_logs(
    locations: np.ndarray,
    variances: np.ndarray,
    shocks: np.ndarray,
    levels: np.ndarray,
    places: np.ndarray,
) -> np.ndarray: ...
def quantile_places(
    locations: np.ndarray,
    scales: np.ndarray,
    shocks: np.ndarray,
    levels: np.ndarray,
    probabilities: np.ndarray,
    standards: np.ndarray,
    bisects: bool = False,
) -> np.ndarray: ...
def mixing(values: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray: ...
def smooth_tails(
    log_ratios: np.ndarray, tail_lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]: ...
