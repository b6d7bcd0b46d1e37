"""The range of y, cut into pieces. A place along them is a piece's index plus a share of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .tally import ROUNDING

OPEN = 1e9  # the place of an interval's open end
_FURTHEST = 1e6  # of any other place
# A step that is less than this share of its piece is too narrow to subtract probabilities over,
# and gets the density at its middle instead.
_NARROW = 1 / 16
_MOST_COARSE_STEPS = 40  # over all the pieces, which reach well beyond the rows


@dataclass(frozen=True, eq=False)
class Pieces:
    """Pairs are for the lower end and the upper."""

    edges: np.ndarray  # in order, in the units of y
    ties: np.ndarray  # for each piece, the one value that it stands for, or NaN
    step: float  # If it is not zero, y comes in such steps, and edges lie midway between them.
    bounds: np.ndarray  # a pair: where the pieces end at a bound of y, such as zero, or infinite

    @classmethod
    def of_one(cls, value: float) -> Self:
        value += 0.0  # Minus zero would be shown as such.
        return cls(np.full(2, value), np.full(1, value), 0.0, np.full(2, value))

    def __len__(self) -> int:
        return len(self.ties)

    @property
    def is_tie(self) -> np.ndarray:
        return ~np.isnan(self.ties)

    @property
    def is_capped(self) -> np.ndarray:
        """A pair. A tie at an end stands for everything beyond it too."""
        return self.is_tie[[0, -1]]

    @property
    def is_coarse(self) -> bool:
        """Whether y is a count or a rating, whose steps are more than its rounding."""
        return self.step == 1 or 0 < self.step >= np.ptp(self.edges) / _MOST_COARSE_STEPS

    @property
    def caps(self) -> np.ndarray:
        return np.where(self.is_capped, self.ties[[0, -1]], [-np.inf, np.inf])

    @property
    def widths(self) -> np.ndarray:
        """A tie has none, unless y comes in steps."""
        return np.diff(self.edges)

    @property
    def has_open_tail(self) -> bool:
        """Whether y is an amount that can take any value in the upper half of the pieces."""
        is_amount = self.bounds[0] >= 0 and np.isinf(self.bounds[1])
        return bool(is_amount and not (self.step or self.is_tie[len(self) // 2 :].any()))

    def with_tail(self, power: float) -> Self:
        """With the upper half of the pieces drawn in by a Box-Cox transform, which one leaves."""
        middle = self.edges[len(self) // 2]
        size, upper = middle - self.edges[0], self.edges[len(self) // 2 :]
        drawn_in = middle + size * special.boxcox1p((upper - middle) / size, power)
        return replace(self, edges=np.append(self.edges[: len(self) // 2], drawn_in))

    def _place(self, y: np.ndarray) -> np.ndarray:
        piece = (np.searchsorted(self.edges, y, "right") - 1).clip(0, len(self) - 1)
        with np.errstate(over="ignore"):
            share = (y - self.edges[piece]) / np.where(self.widths > 0, self.widths, 1)[piece]
        return piece + share.clip(-_FURTHEST, _FURTHEST)

    def _on_a_step(self, y: np.ndarray) -> np.ndarray:
        origin = self.ties[self.is_tie][0]
        with np.errstate(over="ignore"):
            nearest = origin + self.step * np.round((y - origin) / self.step).clip(-1e15, 1e15)
        # Three steps of 0.1 should make 0.3, as it is written in a table.
        digits = 12 - int(np.log10(np.abs(self.edges).max()))
        return nearest.round(digits) if 0 < digits < 22 and self.step % 1 else nearest

    def intervals(self, y: np.ndarray) -> np.ndarray:
        """The (rows, 2) places between which each y lies, which are equal if it has a density."""
        y = y.clip(*self.caps)
        y = self._on_a_step(y) if self.step else y
        lower, upper = self._place(y - self.step / 2), self._place(y + self.step / 2)
        is_narrow = upper - lower < _NARROW * (1 - 1e-6)
        places = np.where(is_narrow, (lower + upper) / 2, [lower, upper]).T
        for piece in np.flatnonzero(self.is_tie):
            lowest = piece if piece > 0 else -OPEN
            highest = piece + 1 if piece + 1 < len(self) else OPEN
            places[np.isclose(y, self.ties[piece], 4 * ROUNDING, self.step / 4)] = lowest, highest
        return np.ascontiguousarray(places)

    def up_to(self, y: np.ndarray) -> np.ndarray:
        """The place below which lie all the values that are at most y, which may be infinite."""
        (low, high), finite = self.caps, np.nan_to_num(y, posinf=0, neginf=0)
        if self.step:
            finite = self._on_a_step(finite - self.step * (0.5 - 1e-6)) + self.step / 2
        is_below = (y < low) if self.is_capped[0] else (y <= self.bounds[0])
        is_above = y >= min(high, self.bounds[1])
        return np.where(is_below, -OPEN, np.where(is_above, OPEN, self._place(finite)))

    def split(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Into pieces, and shares of them, which beyond the ends are not between zero and one."""
        piece = np.nan_to_num(places).clip(0, len(self) - 1).astype(int)
        return piece, places - piece

    def values(self, places: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        """The y at each of the (rows, ...) places.

        `reaches`, of shape (2, rows), is how much of the way beyond each end is gone.
        """
        inside = places.clip(0, len(self))
        reach = np.where(places < 0, reaches[0, :, None], reaches[1, :, None])
        piece, share = self.split(inside + reach * (places - inside))
        y = self.edges[piece] + share * self.widths[piece]
        y = np.where(reach > 0, y, y.clip(*self.bounds))
        return np.where(
            self.is_tie[piece], self.ties[piece], self._on_a_step(y) if self.step else y
        )
