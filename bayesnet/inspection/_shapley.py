"""Shapley values, by walking from a background row to a row one column at a time.

Each column is credited with the change that its step makes (Strumbelj and Kononenko 2014). A walk
and its reverse are together exact where no three columns interact (Mitchell et al. 2022). Every row
gets the same walks, so its values depend on no other row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._fitted.predictor import Predictor
from .._memory import chunks
from .._model.data import draw_by_weight
from ._hybrids import Hybrids

# The mean takes many walks, each under a few draws. One call of the network serves a group of them.
_MEAN_STARTS, _GROUPS, _DRAWS_OF_A_GROUP = 100, 100, 3
# The spread takes many draws, all on the same few walks, so that they differ by the draw alone.
_SPREAD_DRAWS, _SPREAD_STARTS = 48, 16
# Those are set for so many columns. Fewer leave time for more walks, and interact more.
_USUAL_COLUMNS, _MOST_REPEATS, _MOST_DRAW_REPEATS, _MOST_SPREAD_REPEATS = 20, 12, 2, 6
_LEAST_TRUE_SHARE = 0.25  # of the variance over draws, as the estimate of that share is noisy too
_PROBED_DRAWS = 8


class Walks(NamedTuple):
    starts: np.ndarray  # rows of the background
    turns: np.ndarray  # (walks, columns): the step at which each column changes

    def and_reversed(self) -> "Walks":
        turns = np.vstack([self.turns, self.turns.shape[1] - 1 - self.turns])
        return Walks(np.tile(self.starts, 2), turns)


@dataclass(frozen=True, eq=False)
class Shapley:
    """Rows are numbered as in `Hybrids.between`."""

    predictor: Predictor
    predict: Callable[[Predictor, np.ndarray], np.ndarray]  # a block, to (rows, outputs, draws)
    hybrids: Hybrids
    n_columns: int

    def _mean(self, block: np.ndarray) -> np.ndarray:
        parts = chunks(len(block), len(self.predictor.draws), 256)
        return np.vstack([self.predict(self.predictor, block[part]).mean(axis=2) for part in parts])

    @cached_property
    def _of_background(self) -> np.ndarray:
        return self._mean(self.hybrids.background)

    @cached_property
    def base(self) -> np.ndarray:
        return np.average(self._of_background, axis=0, weights=self.hybrids.weights)

    @property
    def _repeats(self) -> int:
        return int(np.clip((_USUAL_COLUMNS / self.n_columns) ** 3, 1, _MOST_REPEATS))

    def _spaced(self, count: int) -> np.ndarray:
        """Draws from all along the chains."""
        return ((np.arange(count) + 0.5) * len(self.predictor.draws) / count).astype(int)

    def _some(self, count: int) -> Predictor:
        return self.predictor.with_draws(np.unique(self._spaced(count)))

    def _walks(self, starts: np.ndarray) -> Walks:
        # Unlike a Generator's, this stream is fixed for ever.
        lots = np.random.RandomState(0).random_sample((len(starts), self.n_columns))
        return Walks(starts, lots.argsort(axis=1))

    def _credits(self, predictor: Predictor, rows: np.ndarray, walks: Walks) -> np.ndarray:
        """As (rows, walks, columns, outputs, draws)."""
        is_own = walks.turns[:, None] < np.arange(self.n_columns + 1)[:, None]
        values = self.predict(predictor, self.hybrids.between(rows, walks.starts, is_own))
        changes = np.diff(values.reshape(len(rows), *is_own.shape[:2], *values.shape[1:]), axis=2)
        return changes[:, np.arange(len(is_own))[:, None], walks.turns]

    def _traits(self, predictor: Predictor, starts: np.ndarray) -> np.ndarray:
        """How some background rows differ, in their credits on one walk to a central row."""
        central = np.abs(self._of_background - self.base).sum(axis=1).argmin(keepdims=True)
        turns = np.tile(np.arange(self.n_columns), (len(starts), 1))
        parts = chunks(len(starts), self.n_columns * self.hybrids.rows.shape[1])
        walks = (Walks(starts[part], turns[part]) for part in parts)
        return np.vstack([self._credits(predictor, central, each)[0] for each in walks])

    @cached_property
    def _mean_starts(self) -> np.ndarray:
        weights, count = self.hybrids.weights, _MEAN_STARTS * self._repeats
        everyone = np.arange(len(weights))
        if len(weights) <= count and np.ptp(weights) == 0:
            return np.tile(everyone, -(-count // len(weights)))
        traits = self._traits(self._some(_PROBED_DRAWS), everyone).mean(axis=-1)
        return _balanced(draw_by_weight(weights, count), traits, weights)

    @cached_property
    def _groups(self) -> list[tuple[Predictor, Walks]]:
        walks = self._walks(self._mean_starts)
        draws = self._spaced(_GROUPS * _DRAWS_OF_A_GROUP * min(self._repeats, _MOST_DRAW_REPEATS))
        return [
            (
                self.predictor.with_draws(draws[group::_GROUPS]),
                Walks(*(each[group::_GROUPS] for each in walks)).and_reversed(),
            )
            for group in range(_GROUPS)
        ]

    @cached_property
    def _spread(self) -> tuple[Predictor, Walks]:
        predictor = self._some(_SPREAD_DRAWS)
        starts, times = np.unique(self._mean_starts, return_counts=True)
        traits = self._traits(predictor, starts)
        traits -= traits.mean(axis=-1, keepdims=True)
        drawn = draw_by_weight(times, _SPREAD_STARTS * min(self._repeats, _MOST_SPREAD_REPEATS))
        chosen = np.hstack([_balanced(half, traits, times) for half in (drawn[::2], drawn[1::2])])
        return predictor, self._walks(starts[chosen])

    def parts(self) -> Iterator[slice]:
        """Of the rows to be explained, as many as may be taken at once."""
        n_rows, n_cells = self.hybrids.rows.shape
        width = max(len(self.base), n_cells // _GROUPS)
        return chunks(n_rows, _MEAN_STARTS * self._repeats * self.n_columns * width)

    def of_rows(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """The values, as (rows, columns, outputs), and the same under each draw on a last axis."""
        rows = len(self.hybrids.background) + np.arange(part.start, part.stop)
        by_walk = np.hstack([self._credits(own, rows, w).mean(axis=-1) for own, w in self._groups])
        values = by_walk.mean(axis=1)
        # What sampling leaves of the sum goes to the columns by how noisy their credits were.
        missing = self._mean(self.hybrids.rows[part]) - self.base - values.sum(axis=1)
        noise = np.linalg.norm(by_walk, axis=1)
        values += missing[:, None] * noise / (noise.sum(axis=1, keepdims=True) + 1e-300)
        predictor, walks = self._spread
        pieces = chunks(len(rows), walks.turns.size * len(predictor.draws) * len(self.base), 4)
        deviations = [_deviations(self._credits(predictor, rows[piece], walks)) for piece in pieces]
        return values, values[..., None] + np.vstack(deviations)


def _deviations(credits: np.ndarray) -> np.ndarray:
    """Of each draw's values from their mean, scaled to the variance that the posterior causes.

    That is the covariance of the two halves of the walks, as their sampling noise is independent.
    """
    first, second = (half.mean(axis=1) for half in np.split(credits, 2, axis=1))
    first, second = (each - each.mean(axis=-1, keepdims=True) for each in (first, second))
    both = (first + second) / 2
    shared, total = (each.sum(axis=-1, keepdims=True) for each in (first * second, both**2))
    return both * np.sqrt(np.maximum(shared / (total + 1e-300), _LEAST_TRUE_SHARE))


def _balanced(sample: np.ndarray, traits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A sample of rows, with up to half swapped to bring its mean traits to everyone's."""
    chosen = sample.copy()
    traits = traits.reshape(len(traits), -1)
    traits = traits - np.average(traits, axis=0, weights=weights)
    gram = traits @ traits.T
    for _ in range(len(chosen) // 2):
        pulls = gram[chosen].sum(axis=0)
        gains = gram.diagonal()[chosen, None] - 2 * pulls[chosen, None] - 2 * gram[chosen]
        changes = gains + gram.diagonal() + 2 * pulls  # of the squared sum, for each swap
        leaving, entering = np.unravel_index(changes.argmin(), changes.shape)
        if changes[leaving, entering] >= 0:
            break
        chosen[leaving] = entering
    return chosen
