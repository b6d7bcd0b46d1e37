"""A Bayesian estimator's arguments, as one value."""

import inspect
from dataclasses import KW_ONLY, dataclass, fields
from enum import Enum, auto
from typing import Annotated, Any, Self, get_args

from .._model.torch_prior import is_distribution
from .._options import check_choice, check_count, is_auto


class Bearing(Enum):
    """What an argument decides, and so what a warm start or a checkpoint makes of a change."""

    MODEL = auto()  # the posterior
    DRAWS = auto()  # which draws are made from it
    TARGETS = auto()  # the rows' weights, which are compared by their digest
    CONTROL = auto()  # how and for how long a run goes, but not its draws


@dataclass(frozen=True)
class Arguments:
    """Every argument of the estimators' constructors, each with its bearing."""

    hidden_layer_sizes: Annotated[Any, Bearing.MODEL]
    activation: Annotated[str, Bearing.MODEL]
    fit_intercept: Annotated[bool, Bearing.MODEL]
    network: Annotated[Any, Bearing.MODEL]
    standardize: Annotated[bool, Bearing.MODEL]
    architecture: Annotated[str, Bearing.MODEL]
    robust_inputs: Annotated[Any, Bearing.MODEL]
    curves: Annotated[Any, Bearing.MODEL]
    skip_path: Annotated[Any, Bearing.MODEL]
    prior: Annotated[Any, Bearing.MODEL]
    sampler: Annotated[Any, Bearing.DRAWS]
    metric: Annotated[str, Bearing.DRAWS]
    n_chains: Annotated[int, Bearing.DRAWS]
    n_warmup: Annotated[int, Bearing.DRAWS]
    n_draws: Annotated[Any, Bearing.DRAWS]
    dtype: Annotated[Any, Bearing.DRAWS]
    calibrate: Annotated[Any, Bearing.CONTROL]
    backend: Annotated[str, Bearing.CONTROL]
    device: Annotated[Any, Bearing.CONTROL]
    warm_start: Annotated[bool, Bearing.CONTROL]
    checkpoint: Annotated[Any, Bearing.CONTROL]
    max_time: Annotated[float | None, Bearing.CONTROL]
    callbacks: Annotated[Any, Bearing.CONTROL]
    n_jobs: Annotated[int | None, Bearing.CONTROL]
    random_state: Annotated[Any, Bearing.CONTROL]
    verbose: Annotated[int, Bearing.CONTROL]
    monotonic_cst: Annotated[Any, Bearing.MODEL] = None
    # Only one of the two estimators has each of these.
    class_weight: Annotated[Any, Bearing.TARGETS] = None
    link: Annotated[str, Bearing.MODEL] = ""
    likelihood: Annotated[str, Bearing.MODEL] = ""
    noise_scale: Annotated[float | None, Bearing.MODEL] = None
    degrees_of_freedom: Annotated[float, Bearing.MODEL] = 4.0
    varying_noise: Annotated[Any, Bearing.MODEL] = "auto"

    _: KW_ONLY
    defaults: tuple[str, ...] = ()  # which of them were left at their defaults
    shares_checkpoint: bool = False
    signature: str = ""  # ends a warning. In a search, nothing else tells which candidate it is of.

    @classmethod
    def of(cls, estimator: Any, shares_checkpoint: bool = False) -> Self:
        given = {
            name: getattr(estimator, name)
            for name in names_of(*Bearing)
            if hasattr(estimator, name)
        }
        check_choice("warm_start", given["warm_start"], (False, True))
        check_choice("backend", given["backend"], ("auto", "native", "torch"))
        check_choice("calibrate", given["calibrate"], ("auto", False, True))
        check_count("n_chains", given["n_chains"])
        check_count("n_warmup", given["n_warmup"], least=0)
        if not is_auto(given["n_draws"]):
            check_count('n_draws, unless it is "auto",', given["n_draws"])
        defaults = tuple(
            name
            for name, parameter in inspect.signature(type(estimator)).parameters.items()
            if name in given.keys() & _SPELLED and _spell(given[name]) == _spell(parameter.default)
        )
        signature = f"\nThis is the fit of {' '.join(repr(estimator).split())}."
        return cls(
            **given, defaults=defaults, shares_checkpoint=shares_checkpoint, signature=signature
        )

    def spelled(self) -> dict[str, str]:
        """Those that decide the draws, as text."""
        return {name: _spell(getattr(self, name)) for name in _SPELLED}


def names_of(*bearings: Bearing) -> list[str]:
    given = [field for field in fields(Arguments) if not field.kw_only]
    return [field.name for field in given if get_args(field.type)[1] in bearings]


# Constraints are compared as the encoder has them, by column.
SPELLED_MODEL = [name for name in names_of(Bearing.MODEL) if name != "monotonic_cst"]
_SPELLED = [name for name in names_of(Bearing.MODEL, Bearing.DRAWS) if name != "monotonic_cst"]


def _spell(value: Any) -> str:
    """The repr of a prior or sampler lists only what was changed, and so outlives its defaults."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spell, value))}]"
    return type(value).__name__ if is_distribution(value) else repr(value)
