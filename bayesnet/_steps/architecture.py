"""Which parts the network has, where the arguments leave that open."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import priors
from .._model.terms import ACTIVATIONS
from .._options import check_choice
from .arguments import Arguments

_SWITCHES = ("robust_inputs", "curves", "skip_path", "varying_noise")


@dataclass(frozen=True)
class Architecture:
    activation: str
    robust_inputs: bool
    curves: bool
    skip_path: bool
    varying_noise: bool  # if the likelihood learns a noise scale
    is_deep: bool  # whether hidden_layer_sizes has any
    is_tabular: bool  # whether the architecture is, which settles all that is left at "auto"
    has_tabular_prior: bool  # whether the first layer has the default prior, in its full form

    @classmethod
    def of(cls, arguments: Arguments) -> Self:
        sizes, prior = arguments.hidden_layer_sizes, arguments.prior
        is_deep = not (isinstance(sizes, list | tuple | np.ndarray) and len(sizes) == 0)
        first = prior[0] if isinstance(prior, list | tuple) and prior else prior
        has_tabular_prior = _is_tabular(first) and is_deep and arguments.network is None
        check_choice("architecture", named := arguments.architecture, ("auto", "tabular", "plain"))
        if named == "tabular" and arguments.network is not None:
            raise ValueError(
                "architecture='tabular' describes the built-in network, which network= replaces. "
                "Leave out one of them."
            )
        is_tabular = has_tabular_prior if named == "auto" else named == "tabular"
        chosen = {}
        for name in _SWITCHES:
            check_choice(name, value := getattr(arguments, name), ("auto", False, True))
            chosen[name] = is_tabular if value == "auto" else bool(value)
            if chosen[name] and arguments.network is not None:
                raise ValueError(
                    f"{name}=True is a part of the built-in network, which network= replaces. "
                    "Leave out one of them."
                )
        if not arguments.standardize and arguments.robust_inputs not in ("auto", False):
            raise ValueError("robust_inputs=True scales the inputs, so it needs standardize=True.")
        if arguments.network is None:
            check_choice("activation", arguments.activation, ("auto", *ACTIVATIONS))
        usual = "smooth_relu" if is_tabular else "relu"
        return cls(
            activation=usual if str(arguments.activation) == "auto" else arguments.activation,
            robust_inputs=chosen["robust_inputs"] and bool(arguments.standardize),
            curves=chosen["curves"],
            # Without hidden layers there is nothing to skip.
            skip_path=chosen["skip_path"] and is_deep,
            varying_noise=chosen["varying_noise"],
            is_deep=is_deep,
            is_tabular=is_tabular,
            has_tabular_prior=has_tabular_prior,
        )

    @property
    def is_default(self) -> bool:
        """Whether it is the default model, which gains parts from one release to the next."""
        return self.is_tabular and self.has_tabular_prior

    @property
    def needs_basis(self) -> bool:
        return self.has_tabular_prior or self.robust_inputs or self.curves or self.skip_path


def _is_tabular(prior: Any) -> bool:
    return isinstance(prior, priors.Tabular) or (isinstance(prior, str) and prior == "tabular")


def with_named_parts_only(arguments: Arguments) -> Arguments:
    if arguments.architecture == "tabular":  # That names them all.
        return arguments
    unnamed: dict[str, Any] = {n: False for n in _SWITCHES if getattr(arguments, n) == "auto"}
    return replace(arguments, **unnamed)
