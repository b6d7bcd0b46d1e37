"""What a check finds, and how it tells a departure from chance.

A departure is a problem only if it is both too large to be chance and large enough to matter.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

# In standard errors. A right model passes all of the twenty or so tests in over 99 fits of 100.
SIGNIFICANT = 3.75


class Figure(NamedTuple):
    found: float
    expected: float
    error: float

    def excess(self, material: float) -> int:
        """1 if it is plainly too high, -1 if plainly too low, and otherwise 0."""
        gap = self.found - self.expected
        return int(np.sign(gap)) if abs(gap) > max(material, SIGNIFICANT * self.error) else 0


@dataclass(frozen=True)
class Check:
    # By name: what was found on left-out rows, what a right model gives, and the standard error.
    figures: dict[str, list[float]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)  # each with what to try

    @classmethod
    def of(cls, figures: dict[str, Figure], problems: list[str]) -> Self:
        return cls({name: list(map(float, each)) for name, each in figures.items()}, problems)


def share_of(happened: np.ndarray, chances: np.ndarray | float, counts: np.ndarray) -> Figure:
    """How often something happened, beside how often it should have."""
    if not (total := counts.sum()):
        return Figure(0, 0, 1)
    expected, variance = (np.sum(counts * each) for each in (chances, chances * (1 - chances)))
    # The one more keeps a few surprises among rare events from looking significant.
    return Figure(counts @ happened / total, expected / total, np.sqrt(variance + 1) / total)


def thirds(values: np.ndarray, names: tuple[str, str, str]) -> dict[str, np.ndarray]:
    """How far each row belongs to each.

    Leaving a row out moves its prediction away from its y, so a sharp cut through equal predictions
    would sort rows by their y. For the same reason, ones that barely vary are not cut at all.
    """
    low, high = np.quantile(values, [1 / 6, 5 / 6])
    if not high > low:
        return {}
    first, second = (np.clip(4 * (values - low) / (high - low) - at, 0, 1) for at in (0.5, 2.5))
    parts = zip(names, (1 - first, first - second, second), strict=True)
    return {name: part for name, part in parts if part.any()}
