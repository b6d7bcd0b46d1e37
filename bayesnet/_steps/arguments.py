"""A Bayesian estimator's arguments, as one value."""

import inspect
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

from .._model.torch_prior import is_distribution
from .._options import check_choice, check_count

# These govern how and for how long a run goes, but not which draws it makes.
_CONTROLS = (
    *("backend", "device", "warm_start", "checkpoint", "max_time", "callbacks"),
    *("n_jobs", "random_state", "verbose"),
)


@dataclass(frozen=True)
class Arguments:
    hidden_layer_sizes: Any
    activation: str
    fit_intercept: bool
    network: Any
    standardize: bool
    robust_inputs: Any
    curves: Any
    skip_path: Any
    prior: Any
    sampler: Any
    metric: str
    n_chains: int
    n_warmup: int
    n_draws: int
    dtype: Any
    backend: str
    device: Any
    warm_start: bool
    checkpoint: Any
    max_time: float | None
    callbacks: Any
    n_jobs: int | None
    random_state: Any
    verbose: int
    # Only one of the two estimators has each of these.
    link: str = ""
    likelihood: str = ""
    noise_scale: float | None = None
    degrees_of_freedom: float = 4.0
    varying_noise: Any = "auto"

    _: KW_ONLY
    defaults: tuple[str, ...] = ()  # which of them were left at their defaults
    shares_checkpoint: bool = False
    as_in_version_1: bool = False

    @classmethod
    def of(cls, estimator: Any, shares_checkpoint: bool = False) -> Self:
        given = {name: getattr(estimator, name) for name in _NAMES if hasattr(estimator, name)}
        check_choice("warm_start", given["warm_start"], (False, True))
        check_choice("backend", given["backend"], ("auto", "native", "torch"))
        check_count("n_chains", given["n_chains"])
        check_count("n_warmup", given["n_warmup"], least=0)
        check_count("n_draws", given["n_draws"])
        defaults = tuple(
            name
            for name, parameter in inspect.signature(type(estimator)).parameters.items()
            if name in given.keys() - _CONTROLS and _spell(given[name]) == _spell(parameter.default)
        )
        return cls(**given, defaults=defaults, shares_checkpoint=shares_checkpoint)

    def spelled(self) -> dict[str, str]:
        """Those that decide the draws, as text."""
        return {name: _spell(getattr(self, name)) for name in _NAMES if name not in _CONTROLS}


# The estimators' own arguments.
_NAMES = [field.name for field in fields(Arguments) if not field.kw_only]


def _spell(value: Any) -> str:
    """The repr of a prior or sampler lists only what was changed, and so outlives its defaults."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spell, value))}]"
    return type(value).__name__ if is_distribution(value) else repr(value)
