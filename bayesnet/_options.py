"""Objects that hold settings, and checks of those settings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self, TypeVar

import numpy as np


@dataclass(repr=False, eq=False)
class Options:
    """Settings that scikit-learn can read, clone and search over. Fitting never changes them."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Self:
        """Change settings by name, and return this object."""
        for name in params:
            check_choice(f"A parameter of {type(self).__name__}", name, self.get_params())
        vars(self).update(params)
        return self

    def _validate(self) -> None:
        """Raise a ValueError if a setting is out of range."""

    def _check_numbers(self, *names: str, **bounds: Any) -> None:
        for name in names:
            check_number(f"{type(self).__name__}'s {name}", getattr(self, name), **bounds)

    def _check_counts(self, *names: str, **bounds: Any) -> None:
        for name in names:
            check_count(f"{type(self).__name__}'s {name}", getattr(self, name), **bounds)

    def __repr__(self) -> str:
        shown = {field: repr(getattr(self, field.name)) for field in fields(self)}
        changed = [f"{f.name}={text}" for f, text in shown.items() if text != repr(f.default)]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(type(self))


OptionsT = TypeVar("OptionsT", bound=Options)


def resolve(name: str, value: Any, named: Mapping[str, type[OptionsT]], base: type) -> OptionsT:
    """Turn a name into that object's defaults, and check an object's settings."""
    if not isinstance(value, base):
        check_choice(name, value, named, alternative=f"an object from bayesnet.{name}s")
        value = named[value]()
    options: OptionsT = value
    options._validate()
    return options


def check_choice(name: str, value: Any, choices: Collection[Any], alternative: str = "") -> None:
    if not (isinstance(value, str | bool | np.bool_ | None) and value in choices):
        listed = ", ".join([*map(repr, choices), *([f"or {alternative}"] if alternative else [])])
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_number(
    name: str,
    value: Any,
    *,
    below: float = math.inf,
    zero: bool = False,
    optional: bool = False,
) -> None:
    """Require a positive number, or with `zero` a non-negative one."""
    if value is None and optional:
        return
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and (0 < float(value) < below or (zero and value == 0))):
        wanted = "zero or a positive number" if zero else "a positive number"
        wanted += f" below {below:g}" if below < math.inf else ""
        raise ValueError(f"{name} must be {wanted}{', or None' * optional}; got {value!r}.")


def check_count(
    name: str, value: Any, *, least: int = 1, most: float = math.inf, optional: bool = False
) -> None:
    if value is None and optional:
        return
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_integer and least <= int(value) <= most):
        wanted = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
        raise ValueError(
            f"{name} must be an integer {wanted}{', or None' * optional}; got {value!r}."
        )


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def is_generator(random_state: Any) -> bool:
    return isinstance(random_state, np.random.RandomState | np.random.Generator)


def entropy_from(random_state: Any) -> int:
    """Return a seed. As in scikit-learn, None takes one from NumPy's global generator."""
    if random_state is None or is_generator(random_state):
        return int.from_bytes((np.random if random_state is None else random_state).bytes(16))
    check_count("random_state (unless a NumPy generator)", random_state, least=0, optional=True)
    return int.from_bytes(np.random.default_rng(random_state).bytes(16))
