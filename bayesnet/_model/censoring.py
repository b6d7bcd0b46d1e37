"""What a censored y says of its own distribution, before any column is looked at."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .response import Response

_MOST_TIMES, _RISK_TIMES = 200, 9  # that a fit remembers of all the rows, and of the events
_CELLS, _ROUNDS = 50, 300  # of the distribution's estimate
_PARTS = 8  # of a cell, to which ends are rounded so that the work does not grow with the rows


class Censoring(NamedTuple):
    """What a fit remembers of a censored y. An event is any row whose upper end is known."""

    has_entry: bool
    times: np.ndarray  # values at which rows were seen, up to the greatest
    event_times: np.ndarray  # evenly spaced quantiles
    last_event: float

    @classmethod
    def of(cls, response: Response) -> Self:
        response = response.take(np.flatnonzero(response.count))
        events = response.take(np.flatnonzero(np.isfinite(response.upper)))
        if len(times := np.unique(response.y)) > _MOST_TIMES:
            times = np.unique(_quantiles(response, np.linspace(0, 1, _MOST_TIMES)))
        event_times = _quantiles(events, (np.arange(_RISK_TIMES) + 0.5) / _RISK_TIMES)
        return cls(response.entry is not None, times, event_times, float(events.y.max()))

    @property
    def typical_time(self) -> float:
        return float(np.median(self.event_times))


def _quantiles(response: Response, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(response.y)
    totals = response.count[order].cumsum()
    return response.y[order[np.searchsorted(totals, levels * totals[-1] * (1 - 1e-12))]]


def cell_masses(
    places: np.ndarray, weights: np.ndarray, start: np.ndarray, n_rounds: int
) -> np.ndarray:
    """Move each cell's chance from `start` toward the most likely, by Turnbull's (1976) iteration.

    `places` has rows of (lower end, upper end, entry), in cells. A point stands for its whole cell.
    """
    n_cells = len(start)
    lower, upper, entry = places.clip(0, n_cells).T
    own = np.floor(lower / 2 + upper / 2).clip(None, n_cells - 1)
    is_point = upper - lower < 2 / _PARTS
    lower, upper = np.where(is_point, [own, own + 1], [lower, upper])
    edges, uppers = np.arange(n_cells + 1), np.full(len(entry), n_cells)

    def tallied(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct interval's share of each cell, and its weight."""
        pairs, index = np.unique(np.round(_PARTS * (starts + 1j * ends)), return_inverse=True)
        covered = edges.clip(pairs.real[:, None] / _PARTS, pairs.imag[:, None] / _PARTS)
        return np.diff(covered), np.bincount(index, weights / weights[weights > 0].mean())

    seen, at_risk = tallied(lower, upper), tallied(np.minimum(entry, lower), uppers)
    masses = start = start / start.sum()
    for _ in range(n_rounds):
        found, expected = (counts / (part @ masses) @ part for part, counts in (seen, at_risk))
        # One made-up row, spread over all the cells, keeps each one's chance above zero.
        masses = (masses * found + start) / (expected + 1)
        masses /= masses.sum()
    return masses


class Marginal(NamedTuple):
    """The distribution function of y, at some values."""

    values: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, response: Response) -> Self:
        response = response.take(np.flatnonzero(response.count))
        events = response.take(np.flatnonzero(np.isfinite(response.upper)))
        levels = np.linspace(0, 1, _CELLS // 2)
        values = np.unique([_quantiles(each, levels) for each in (response, events) if len(each)])
        values = values[np.isfinite(values)]
        entry = np.full(len(response), -np.inf) if response.entry is None else response.entry
        # The first cell and the last lie beyond the values.
        places = np.interp(
            np.column_stack([response.lower, response.upper, entry]),
            values,
            1 + np.arange(len(values)),
            left=0,
            right=len(values) + 1,
        )
        places[response.is_exact, :2] -= 1e-6  # A cell ends with its value.
        masses = cell_masses(places, response.count, np.ones(len(values) + 1), _ROUNDS)
        return cls(values, masses.cumsum()[:-1])

    def ranks(self, response: Response) -> np.ndarray:
        """The share of the rows that each row's y is expected to lie above, given its entry."""
        shares = response.mapped(lambda y: np.interp(y, self.values, self.shares, left=0, right=1))
        entered = 0 if shares.entry is None else shares.entry
        return (shares.lower / 2 + shares.upper / 2 - entered) / np.maximum(1 - entered, 1e-9)

    def normal_fit(self) -> tuple[float, float, float]:
        """The mean and the deviation of the nearest normal distribution, and its squared miss."""
        scores = special.ndtri(self.shares)
        precisions = np.exp(-(scores**2)) / (self.shares * (1 - self.shares))
        if np.ptp(self.values) == 0:
            return float(self.values[0]), abs(float(self.values[0])) or 1.0, 0.0
        moments = np.cov(self.values, scores, aweights=precisions, bias=True)
        deviation = np.sqrt(moments[0, 0] / moments[1, 1])
        mean = np.average(self.values - deviation * scores, weights=precisions)
        return float(mean), float(deviation), 1 - moments[0, 1] ** 2 / np.prod(moments.diagonal())

    def skew_power(self) -> float:
        """One less the Box-Cox power under which y is most nearly normal: one for a logarithm."""
        if self.values[0] < 0 or np.count_nonzero(self.values) < 3:
            return 0.0
        return min(
            np.linspace(0, 1, 11).tolist(), key=lambda p: self._straightened(p).normal_fit()[2]
        )

    def smoothed(self, power: float, values: np.ndarray) -> np.ndarray:
        """At these values, the distribution function that is normal under this `skew_power`."""
        mean, deviation, _ = self._straightened(power).normal_fit()
        return special.ndtr((self._transform(values, power) - mean) / deviation)

    def _straightened(self, power: float) -> "Marginal":
        is_kept = (self.values > 0) | (power == 0)
        return Marginal(self._transform(self.values[is_kept], power), self.shares[is_kept])

    def _transform(self, values: np.ndarray, power: float) -> np.ndarray:
        return special.boxcox(values.clip(0) / self.values[-1], 1 - power) if power else values
