"""From the training rows' y, exact or censored, to the pieces of its range and their warp."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..censoring import Marginal, cell_masses
from ..data import repeats_of
from ..response import Response
from .cutting import Hidden, cut
from .pieces import Pieces
from .tally import Tally
from .warp import Warp
from .warp_prior import Occupancy, warp_for

# Values that are known only to lie under a limit stay above zero if y is skewed as amounts are.
_POWER_OF_AMOUNTS = 0.65
# From a smooth start. So few leave alone what the rows hardly show, where more would make spikes.
_FEW_ROUNDS = 10


class Shape(NamedTuple):
    pieces: Pieces
    warp: Warp
    tally: Tally  # Its repeats are those of exact values.
    is_tie: np.ndarray
    rows: Occupancy
    hidden_share: float = 0.0  # of the rows, that censoring seems to hide beyond all the values

    @classmethod
    def of_exact(cls, tally: Tally, response: Response, inputs: np.ndarray) -> Self:
        is_tie = tally.ties(response.y, response.row_weights, inputs)
        rows = Occupancy.of(pieces := cut(tally, is_tie), tally)
        return cls(pieces, warp_for(pieces, tally, rows), tally, is_tie, rows)

    @classmethod
    def of_censored(cls, response: Response, inputs: np.ndarray, predicts_means: bool) -> Self:
        """Knots lie among the rows that have an upper end, and ties among the exact ones."""
        y, weights = response.y, response.row_weights
        tally = _located(response)
        repeats, is_tie = np.zeros(len(tally.values)), np.zeros(len(tally.values), bool)
        if (exact_weights := weights * response.is_exact).any():
            exact = Tally.of(y, exact_weights)
            places = np.searchsorted(tally.values, exact.values, "right") - 1
            repeats[places], is_tie[places] = exact.repeats, exact.ties(y, exact_weights, inputs)
        counted = response.take(np.flatnonzero(weights))
        marginal = Marginal.of(counted)
        pieces = cut(tally, is_tie, hidden := _hidden(counted, tally, marginal.skew_power()))
        entry = np.full(len(counted), -np.inf) if counted.entry is None else counted.entry
        ends = np.column_stack([places_of(pieces, counted), pieces.up_to(entry)])
        smooth = np.diff(marginal.smoothed(hidden.power, pieces.edges[1:-1]), prepend=0, append=1)
        masses = cell_masses(ends, counted.row_weights, smooth + 1e-4, _FEW_ROUNDS)
        # A row that could lie in many pieces says little of any one.
        spans = np.diff(ends[:, :2].clip(0, len(pieces)))[:, 0].clip(1)
        last = pieces.split(ends[:, 1] - 1e-9 * ~counted.is_exact)[0]
        known = np.bincount(last, repeats_of(counted.row_weights) / spans**2, len(pieces))
        rows = Occupancy.of(pieces, tally).with_masses(masses, known)
        warp = warp_for(pieces, tally, rows, hidden, predicts_means)
        middles = pieces.edges[:-1] + pieces.widths / 2
        is_beyond = np.array([middles < tally.values[0], middles > tally.values[-1]])
        share = float(np.array(hidden.beyond) @ (is_beyond @ masses))
        return cls(pieces, warp, replace(tally, repeats=repeats), is_tie, rows, share)


def places_of(pieces: Pieces, response: Response) -> np.ndarray:
    """The (rows, 2) places between which each censored y lies."""
    places = np.column_stack([pieces.up_to(response.lower), pieces.up_to(response.upper)])
    places[response.is_exact] = pieces.intervals(response.y[response.is_exact])
    return places


def _located(response: Response) -> Tally:
    """The upper ends, and the lower ones too if those are hardly any."""
    weights = response.row_weights
    tally = Tally.of(response.y, weights * np.isfinite(response.upper))
    if len(tally.values) < 3:
        has_lower = np.isfinite(response.lower) & ~response.is_exact & (response.lower != 0)
        ends = np.append(response.upper, response.lower)
        tally = Tally.of(
            ends, np.append(np.isfinite(response.upper), has_lower) * np.tile(weights, 2)
        )
    if len(tally.values) < 2:
        raise ValueError(
            f"Every limit and value in y is {tally.values[0]:.6g}, which says nothing of how y is "
            "spread. To learn which side of it y lies on, use BayesianMLPClassifier."
        )
    return tally


def _hidden(response: Response, tally: Tally, power: float) -> Hidden:
    lowest = response.lower.min()
    finite = response.lower[np.isfinite(response.lower)].min(initial=tally.values[0])
    is_amount = finite >= 0 and tally.values[0] > 0 and (lowest >= 0 or power > _POWER_OF_AMOUNTS)
    beyond = bool(lowest < tally.values[0]), bool(response.upper.max() > tally.values[-1])
    return Hidden(beyond, (0.0 if is_amount else -np.inf, np.inf), power)
