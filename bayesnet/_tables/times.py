"""Columns of typed dates and durations, as elapsed days and places in the calendar."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .instants import Instants, local_seconds, read_instants, time_kind
from .readers import Reader, spread_over

DAY = 86_400
# In days. A cycle gets a sine and a cosine if the training rows span it twice, and vary within it.
CYCLES = {"day": 1.0, "week": 7.0, "year": 365.2425}
_LEAST_SPREAD = 0.01  # of the rows around a cycle, as a share of it
# Days since 1970 resolve only a microsecond, so times within this many seconds get their own zero.
_SHORT_SPAN = 1000
# In days. A month's first or last working day is this near to a mean month after the one before.
_MONTH, _MONTH_SLACK = CYCLES["year"] / 12, 4


@dataclass(frozen=True)
class Times(Reader):
    kind = "times"

    holds: str  # "date" or "duration"
    cycles: tuple[str, ...]
    zone: str | None = None  # whose clocks the cycles follow, as people do
    origin: float = 0.0  # the second that days are counted from

    @classmethod
    def survey(cls, column: pd.Series, is_counted: np.ndarray, holds: str) -> Self:
        seconds, _, zone = read_instants(column[is_counted])
        if not len(seconds := seconds[~np.isnan(seconds)]):
            return cls(holds, (), zone)
        origin = float(seconds.min()) if np.ptp(seconds) < _SHORT_SPAN else 0.0
        local = local_seconds(seconds, zone) / DAY
        cycles = [name for name in CYCLES if holds == "date" and _goes_round(local, CYCLES[name])]
        return cls(holds, tuple(cycles), zone, origin)

    def stored(self) -> dict[str, Any]:
        return {"kind": self.kind, **vars(self), "cycles": list(self.cycles)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["holds"], tuple(stored["cycles"]), stored["zone"], stored["origin"])

    @property
    def counts(self) -> list[int]:
        return [0] * (1 + 2 * len(self.cycles))

    def input_names(self, column: str) -> list[str]:
        waves = (f"{column}: {part} of {cycle}" for cycle in self.cycles for part in ("sin", "cos"))
        return [column, *waves]

    def read(self, column: pd.Series) -> np.ndarray:
        if column.isna().all():
            return np.full((len(column), len(self.counts)), np.nan)
        if time_kind(column) != self.holds:
            raise ValueError(
                f"Column {column.name!r} held {self.holds}s in fit, but now has "
                f"{column.dropna().iloc[0]!r}. Convert it with pandas.to_datetime or to_timedelta."
            )
        elapsed, local = self.days(column)
        angles = [2 * np.pi * (local % CYCLES[cycle]) / CYCLES[cycle] for cycle in self.cycles]
        # Rounding keeps one machine's sine or another's out of the table's digest.
        waves = [np.round(wave(angle), 6) + 0 for angle in angles for wave in (np.sin, np.cos)]
        return np.column_stack([elapsed, *waves])

    def days(self, column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Those that have elapsed, and those that the local clock shows."""
        self._require_like_zone(instants := read_instants(column), column.name)
        seconds, fractions, _ = instants
        local = local_seconds(seconds, self.zone) if self.cycles else seconds
        return (seconds - self.origin + fractions) / DAY, (local + fractions) / DAY

    def _require_like_zone(self, instants: Instants, name: Any) -> None:
        if self.zone and not instants.zone:
            raise ValueError(
                f"Column {name!r} had the time zone {self.zone} in fit, but now has none, so its "
                f"times could be anywhere's. Give them one, as by .dt.tz_localize({self.zone!r})."
            )
        if instants.zone and not self.zone:
            raise ValueError(
                f"Column {name!r} had no time zone in fit, but now has {instants.zone}. Convert it "
                "to the clocks that fit saw, and drop the zone, as by "
                ".dt.tz_convert(...).dt.tz_localize(None)."
            )

    def grid(self, column: pd.Series, resolution: int) -> tuple[pd.Series, np.ndarray]:
        # The column's own values keep to its times of day and days of the week.
        values = column.iloc[spread_over(self.read(column)[:, 0], resolution)]
        seconds, fractions, _ = read_instants(values)
        unit = "ns" if np.abs(seconds).max(initial=0) < 9e9 else "us"
        whole = local_seconds(seconds, self.zone).astype(np.int64)
        parts = (fractions * 1e9).round().astype(np.int64).astype("m8[ns]").astype(f"m8[{unit}]")
        return values, whole.astype("M8[s]" if self.holds == "date" else "m8[s]") + parts


def _goes_round(days: np.ndarray, length: float) -> bool:
    """The spread is measured on the circle, where 31 December lies beside 1 January."""
    resultant = np.abs(np.exp(2j * np.pi * (days % length) / length).mean())
    is_spread = resultant < np.exp(-((2 * np.pi * _LEAST_SPREAD) ** 2) / 2)
    return np.ptp(days) >= 2 * length and is_spread


def stand_for_months(days: np.ndarray) -> bool:
    """Whether dates are whole months apart. Their day of the week is then an accident."""
    gaps = np.diff(np.unique(days[~np.isnan(days)]))
    n_months = np.maximum(np.round(gaps / _MONTH), 1)
    return bool(np.all(np.abs(gaps - n_months * _MONTH) <= _MONTH_SLACK))
