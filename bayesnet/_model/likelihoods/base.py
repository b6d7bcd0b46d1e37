"""What a likelihood must provide."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..censoring import Censoring
from ..chunk import Chunk
from ..criticism.check import Check
from ..criticism.left_out import LeftOut
from ..response import Response

if TYPE_CHECKING:
    import torch
    from scipy import sparse


SURE_LOG_ODDS = 6.0  # for what is known to hold in every row so far


@dataclass(frozen=True)
class ParameterPrior:
    """Independent normal distributions around zero."""

    deviation: float
    shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Adjustable:
    # What calibration chose, by name. It bears on predictions alone, and each is one by default.
    adjustments: dict[str, Any] = field(default_factory=dict, kw_only=True)
    censoring: Censoring | None = field(default=None, kw_only=True)  # of the y that it is fitted to
    is_coupled: bool = field(default=False, kw_only=True)  # to other targets, by a copula
    # Whether each draw's predictions must keep the order of its outputs from row to row.
    is_monotone: bool = field(default=False, kw_only=True)


class Likelihood(Adjustable, ABC):
    """Subclasses are frozen dataclasses, and hold whatever was derived from y."""

    name: ClassVar[str]  # by which the core finds its own term
    # What its log density is of. Two models can be compared only if this is the same.
    measure: ClassVar[str] = "probabilities"
    # The fields that files hold, under these very names; docs/format.md lists them.
    stored_fields: ClassVar[tuple[str, ...]]

    # Whether its log loss goes on falling for as long as the fit grows sharper.
    can_separate: ClassVar[bool] = False
    has_fixed_dispersion: ClassVar[bool] = False  # whether the mean of y settles its variance
    # Rows with the same inputs are copies, unless y differs this share as often as between any two.
    least_varied: ClassVar[float] = 0.5
    # The draws that judging it takes, and the most draws times rows.
    judged_draws: ClassVar[float] = math.inf
    judged_values: ClassVar[int] = 1_000_000

    # The core reads these from every likelihood; see Observation in csrc/kernels/kernels.hpp.
    log_noise: float = 0.0  # the log noise scale, or the mean of its prior
    learns_noise: bool = False
    varies: bool = False  # whether the network has one more output, `log_scale`, for the noise
    least_noise: float = 0.0
    degrees_of_freedom: float = math.inf
    n_pieces: int = 0  # of its warp
    of_rates: bool = False  # whether each y is a count over an exposure, which is its second target

    @property
    def is_censored(self) -> bool:
        """Whether a row's first two targets are the ends of an interval."""
        return self.censoring is not None

    @property
    def has_entry(self) -> bool:
        """Whether two more intervals follow, for delayed entry."""
        return self.censoring is not None and self.censoring.has_entry

    def stored(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.stored_fields}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(**{key: stored[key] for key in cls.stored_fields})

    def adjusted(self, adjustments: dict[str, Any]) -> Self:
        """For predicting. This one must have none yet."""
        return replace(self, adjustments=adjustments)

    def labelled_as(self, other: Any) -> Self:
        """This likelihood, with the names that one of the same kind has for the same targets."""
        return self

    def has_settings_of(self, other: Likelihood) -> bool:
        """In what the user can set; the rest is derived from y."""
        return type(self) is type(other)

    @property
    @abstractmethod
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        """By name, in the order in which they lie among the last layer's units."""

    @property
    def n_outputs(self) -> int:
        return sum(map(math.prod, self.output_shapes.values()))

    @property
    def parameter_priors(self) -> dict[str, ParameterPrior]:
        """By name, in the order in which the parameters follow the network's weights."""
        return {}

    @property
    def n_parameters(self) -> int:
        return sum(math.prod(prior.shape) for prior in self.parameter_priors.values())

    def split_parameters(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """From (..., parameters) to (..., values) for each name."""
        named, start = {}, 0
        for name, prior in self.parameter_priors.items():
            named[name] = values[..., start : start + math.prod(prior.shape)]
            start += math.prod(prior.shape)
        return named

    def parameter_curvatures(self, count: float, squares: np.ndarray) -> np.ndarray:
        """Of the log posterior after `count` observations, in units of the prior's deviations.

        `squares` is the mean squared gradients, which are far too large until a chain has settled.
        """
        # Each observation has a Fisher information of two in a log noise scale.
        return np.array([1 + 2 * count * p.deviation**2 for p in self.parameter_priors.values()])

    def named(self, parameters: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The parameters as users see them, each as (draws, ...)."""
        return {}

    def noise_variance(self, parameters: dict[str, np.ndarray]) -> np.ndarray | float:
        """That of a typical row under each draw, in the units of the outputs."""
        return math.inf

    def for_outputs(self, n_outputs: int) -> Likelihood:
        """The same model of y for a user's network with this many outputs, if there is one."""
        return self

    def targets(self, response: Response) -> np.ndarray:
        """What the log densities take: (rows,), or (rows, values) if a row needs several."""
        return response.y

    def for_sampling(self, targets: np.ndarray) -> np.ndarray:
        """Targets with the same terms, up to a constant, that need less precision."""
        return targets

    def can_couple(self, response: Response) -> bool:
        """Whether a copula can take these values."""
        return False

    def noise_scores(self, chunk: Chunk, targets: np.ndarray, library: Any = np) -> Any:
        """Those scores, as (draws, rows). Here a chunk of torch's has an axis for its one draw."""
        raise NotImplementedError

    def anchors(self, targets: np.ndarray) -> sparse.csr_array | None:
        """If y is warped, the (rows, levels) matrix that takes `levels` to each row's warped y."""
        return None

    def levels(self, parameters: dict[str, Any], library: Any = np) -> Any:
        """The warp's values at its edges, in NumPy or torch."""
        raise NotImplementedError

    def starting_output(self, response: Response) -> float | None:
        """Where the output must start, if zero is too far off."""
        return None

    @abstractmethod
    def log_density(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        """Of y in its own units, as (draws, rows)."""

    @abstractmethod
    def curvature(self, chunk: Chunk, targets: np.ndarray) -> np.ndarray:
        """The Fisher information of each last unit, averaged over the draws, as (units, rows)."""

    @abstractmethod
    def torch_log_density(self, chunk: Chunk, targets: torch.Tensor) -> torch.Tensor:
        """The core's term for each row, which drops constants."""

    @abstractmethod
    def monitored(self, chunk: Chunk, response: Response) -> np.ndarray:
        """The (draws, rows) predictions whose mixing is judged."""

    def prepare(self, parameters: dict[str, np.ndarray]) -> Any:
        """Whatever is costly and the same for every row, so that a predictor can keep it."""
        return None

    def for_prediction(self, chunk: Chunk) -> Chunk:
        """With its outputs shifted by class weights, or cut off before they explode."""
        return chunk

    @abstractmethod
    def mean_prediction(self, chunk: Chunk) -> np.ndarray:
        """The mean over the draws, as (rows, classes) or (rows, 1)."""

    def judged_prediction(self, chunk: Chunk) -> np.ndarray:
        """The `mean_prediction`, unless that rests on a tail that no row has shown."""
        return self.mean_prediction(chunk)

    @abstractmethod
    def as_prediction(self, response: Response) -> np.ndarray:
        """The `judged_prediction` that would be exactly right."""

    @abstractmethod
    def sure_of(self, chunk: Chunk, y: np.ndarray) -> dict[str, np.ndarray]:
        """Outputs that say that the chunk's rows have these values. They broadcast to its own."""

    def without_emphasis(self) -> Self:
        """As it would predict if no class weights had been given."""
        return self

    def row_emphasis(self, response: Response) -> np.ndarray | None:
        """Each row's class weight, if there are any."""
        return None

    @abstractmethod
    def unexplained(self, chunk: Chunk, response: Response) -> float:
        """The share of the variation of y that the mean prediction leaves."""

    @abstractmethod
    def calibrate(self, left_out: LeftOut, seen: LeftOut) -> dict[str, Any]:
        """The `adjustments` that suit the left-out rows, and keep its totals for the `seen`."""

    @abstractmethod
    def check(self, left_out: LeftOut, names: list[str]) -> Check:
        """Whether its predictions for the left-out rows hold. `names` has each cell's column."""

    @abstractmethod
    def residuals(self, left_out: LeftOut) -> np.ndarray:
        """Bounded values, which are positive where a quantity or one of two classes lies high."""

    def places(self, left_out: LeftOut, rng: np.random.Generator) -> np.ndarray | None:
        """If y is a quantity, each left-out row's place in its own predictive distribution."""
        return None

    def describe(self) -> str:
        """In words, if a summary should name it."""
        return ""

    def notes(self) -> list[str]:
        """What a summary should say of y."""
        return []

    def problems(self) -> list[str]:
        """What it did to y that may make its predictions wrong, each with what to try."""
        return []
