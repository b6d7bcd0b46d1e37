"""Predicting rows that hold what the fit never saw: a new category, or a gap where there were few.

Under each posterior draw, such a cell takes another plausible value. Which one depends on the cell,
the draw and the label alone, so a prediction depends on neither the batch nor the call.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._memory import SAMPLED_ROWS
from .._model.coding import UNKNOWN, Cells
from .._model.data import Data, repeats_of
from .._model.hashing import as_shares, mixed
from .._model.model import Network
from .._tables.encoder import Encoder
from .common_row import CommonRow

_MOST_QUANTILES, _MOST_RELATED = 64, 200
# With this many gaps in a column, the model has learned how much more y varies in their rows.
_ENOUGH_GAPS = 60
# A new category's output is a blend of those of four known ones: their mean, and this contrast.
_CONTRAST = np.array([1, 1, -1, -1]) / 2
_ADDED_FREEDOM = 3  # With two or three known categories, their spread would say nothing.


@dataclass(frozen=True)
class Unseen:
    """How the numeric cells that had few gaps or none go together, as a Gaussian copula."""

    cells: np.ndarray
    quantiles: np.ndarray  # (cells, levels), standardised, at the middles of equal shares
    precision: np.ndarray  # of the first cells' normal scores; the rest are independent
    n_gaps: np.ndarray  # that each cell had in training
    common: CommonRow | None = None  # of these cells

    @classmethod
    def of(cls, encoder: Encoder, data: Data) -> Self:
        n_gaps = _count_gaps(encoder, data)
        cells = np.flatnonzero(encoder.may_be_drawn & (n_gaps < _ENOUGH_GAPS))
        rows = data.sample(SAMPLED_ROWS)
        values, row_weights = data.cells(rows).values[:, cells], data.row_weights[rows]
        is_gap = encoder.were_gaps(data.values[rows])[:, cells]
        count = int(np.clip(len(rows) // 4, 2, _MOST_QUANTILES))
        quantiles = np.empty((len(cells), count), np.float32)
        for column, own, found in zip(values.T, row_weights * ~is_gap.T, quantiles, strict=True):
            order = np.argsort(column)
            shares = (own[order].cumsum() - own[order] / 2) / (own.sum() or 1)
            found[:] = np.interp((np.arange(count) + 0.5) / count, shares, column[order])
        unrelated = cls(
            cells, quantiles, np.empty((0, 0)), n_gaps[cells], CommonRow.of(values, row_weights)
        )
        scores = unrelated._scores(values[:, :_MOST_RELATED])
        covariance = (scores.T * row_weights) @ scores / row_weights.sum()
        # A few made-up independent rows keep chance correlations from being trusted.
        doubt = (len(covariance) + 2) / (len(covariance) + 2 + len(rows))
        covariance = (1 - doubt) * covariance + doubt * np.diag(covariance.diagonal() + 1e-3)
        return replace(unrelated, precision=np.linalg.inv(covariance).astype(np.float32))

    @property
    def _levels(self) -> np.ndarray:
        return special.ndtri((np.arange(self.quantiles.shape[1]) + 0.5) / self.quantiles.shape[1])

    def _scores(self, values: np.ndarray) -> np.ndarray:
        """Of the first cells. A value that ties with several quantiles gets the mean of theirs."""
        scores, levels = np.empty(values.shape), self._levels
        for index, column in enumerate(values.T.astype(np.float32)):
            distinct, which = np.unique(self.quantiles[index], return_inverse=True)
            means = np.bincount(which, levels) / np.bincount(which)
            scores[:, index] = np.interp(column, distinct, means)
        return scores

    def find(self, encoder: Encoder, block: np.ndarray) -> np.ndarray:
        """Which rows of a block, as its readers gave it, hold something unseen."""
        is_unseen = np.isnan(block[:, self.cells]).any(axis=1)
        for cell in encoder.coding.categorical:
            is_unseen |= (block[:, cell] < 0) & ~encoder.is_ignored[cell]
        return is_unseen

    def outputs(
        self,
        encoder: Encoder,
        network: Network,
        draws: np.ndarray,
        numbers: np.ndarray,
        block: np.ndarray,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        """As (draws, outputs, rows). `numbers` tells the draws apart.

        With `rng`, each row's gaps are drawn on their own, as a sum over rows needs them.
        """
        coding, known = encoder.coding, encoder.cells(block).values
        values = np.repeat(known[None], len(draws), axis=0)
        is_monotone, is_gap = encoder.cell_signs != 0, np.isnan(block[:, self.cells])
        self._fill_numbers(values, is_gap, is_monotone[self.cells], numbers, rng)
        self._fill_from_common_row(values, is_gap, is_monotone[self.cells], numbers, rng)
        self._doubt_flags(encoder, values, numbers)
        used = [cell for cell in coding.categorical if not encoder.is_ignored[cell]]
        for cell in used:
            rows = np.flatnonzero(block[:, cell] == UNKNOWN)
            shares = coding.fill[coding.span(cell)].cumsum()
            levels = _even_levels(numbers, len(rows), np.array([cell]), rng)[..., 0]
            values[:, rows, cell] = np.searchsorted(shares[:-1], levels)
        is_new = (block[:, used] < UNKNOWN).any(axis=1)
        outputs = np.empty((len(draws), network.n_outputs, len(block)), draws.dtype)
        if not is_new.all():
            outputs[..., ~is_new] = network.outputs(draws, Cells(coding, values[:, ~is_new]))
        if is_new.any():
            own = values[:, is_new], block[is_new]
            outputs[..., is_new] = _of_new_categories(encoder, used, network, draws, numbers, *own)
        return outputs

    def _fill_numbers(
        self,
        values: np.ndarray,
        is_gap: np.ndarray,
        is_monotone: np.ndarray,
        numbers: np.ndarray,
        rng: np.random.Generator | None,
    ) -> None:
        """Draw each gap given the row's other numbers, into (draws, rows, cells) `values`.

        A constrained column has no say in that, or it could move the outputs through the gap.
        """
        if not is_gap.any():
            return
        n_related, levels = len(self.precision), self._levels
        is_given = ~(is_gap | is_monotone)[:, :n_related]
        scores = self._scores(values[0][:, self.cells[:n_related]]) * is_given
        patterns, which = np.unique(is_gap, axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            rows, gaps = (
                np.flatnonzero(which.ravel() == index),
                np.flatnonzero(pattern | is_monotone),
            )
            drawn = special.ndtri(_even_levels(numbers, len(rows), self.cells[gaps], rng))
            if len(related := gaps[gaps < n_related]):
                covariance = np.linalg.inv(self.precision[np.ix_(related, related)].astype(float))
                # Unlike BLAS, einsum rounds alike however many rows there are.
                means = np.einsum("gc,rc->rg", -covariance @ self.precision[related], scores[rows])
                root, own = np.linalg.cholesky(covariance), drawn[..., : len(related)]
                own[:] = means + np.einsum("gk,drk->drg", root, own)
            for gap, each in zip(gaps, np.moveaxis(drawn, 2, 0), strict=True):
                if not pattern[gap]:
                    continue
                # A gap goes this share of the way from its usual filling to the value drawn.
                cell, doubt = self.cells[gap], 1 - self.n_gaps[gap] / _ENOUGH_GAPS
                filled = np.interp(each, levels, self.quantiles[gap])
                values[:, rows, cell] = doubt * filled + (1 - doubt) * values[:, rows, cell]

    def _fill_from_common_row(
        self,
        values: np.ndarray,
        is_gap: np.ndarray,
        is_monotone: np.ndarray,
        numbers: np.ndarray,
        rng: np.random.Generator | None,
    ) -> None:
        """Under as many of the draws as the row is likely to be that one."""
        if self.common is None:
            return
        chances = self.common.chances(values[0][:, self.cells], ~(is_gap | is_monotone))
        no_cell = np.array([values.shape[2]])  # so that these levels are unrelated to any cell's
        is_common = _even_levels(numbers, len(chances), no_cell, rng) < chances[:, None]
        draws, rows, gaps = np.nonzero(is_common & is_gap)
        values[draws, rows, self.cells[gaps]] = self.common.values[gaps]

    def _doubt_flags(self, encoder: Encoder, values: np.ndarray, numbers: np.ndarray) -> None:
        """Turn off a flag that was learned from n gaps in one draw of n + 1.

        Its effect has taken up whatever the missing values of those few rows did to y.
        """
        if not self.n_gaps.any():
            return
        first = values.shape[2] - len(encoder.flagged)
        when_off = encoder.coding.cells(np.zeros((1, values.shape[2]))).values[0]
        n_gaps = dict(zip(encoder.cell_columns[self.cells], self.n_gaps, strict=True))
        for flag, column in enumerate(encoder.flagged, start=first):
            if column in n_gaps:
                levels = _even_levels(numbers, 1, np.array([flag]), None).ravel()
                values[levels < 1 / (n_gaps[column] + 1), :, flag] = when_off[flag]


def _count_gaps(encoder: Encoder, data: Data) -> np.ndarray:
    """For each cell, those of its column.

    If most were filled from related rows, the rest are of whole sets, whose intercepts hide what
    the gaps do. They are then never enough.
    """
    n_gaps, weights = np.zeros(data.values.shape[1]), data.row_weights
    flags = data.values[:, len(n_gaps) - len(encoder.flagged) :]
    shares_read = encoder.fill[len(encoder.fill) - len(encoder.flagged) :]
    left = weights @ flags / np.maximum(weights.sum() * shares_read, 1e-300)
    counts = np.minimum(repeats_of(weights) @ flags, 2 * left * _ENOUGH_GAPS)
    for column, count in zip(encoder.flagged, counts, strict=True):
        n_gaps[encoder.cell_columns == column] = count
    return n_gaps


def _of_new_categories(
    encoder: Encoder,
    used: list[int],
    network: Network,
    draws: np.ndarray,
    numbers: np.ndarray,
    values: np.ndarray,
    block: np.ndarray,
) -> np.ndarray:
    """A new category is one more from the population of the known ones.

    The blend has the mean of their outputs, and the spread of a Student-t prediction from them.
    Their contrast could fall where each of them rises, so it is taken with any constrained columns
    at their typical values.
    """
    fewest, chance = np.full(len(block), np.inf), np.empty((len(draws), len(block)))
    coding, picks = encoder.coding, []
    for cell in used:
        rows, count = np.flatnonzero(block[:, cell] < UNKNOWN), coding.counts[cell]
        keys = mixed(mixed((-block[rows, cell]).astype(np.uint64)) + np.uint64(cell))
        keys = mixed(keys + numbers[:, None].astype(np.uint64))
        levels = as_shares(mixed(keys + np.arange(5, dtype=np.uint64)[:, None, None]))
        picks.append((rows, cell, np.floor(levels[1:] * count)))
        is_fewer = count < fewest[rows]
        fewest[rows[is_fewer]], chance[:, rows[is_fewer]] = count, levels[0][:, is_fewer]
    # The ratio of Wilson and Hilferty (1931) is nearly a chi-squared over its degrees of freedom.
    width = 2 / (9 * (fewest - 1 + _ADDED_FREEDOM))
    ratio = np.maximum(1 - width + np.sqrt(width) * special.ndtri(chance), 0.4) ** 3
    contrast = np.sqrt(np.maximum((fewest + 1) / (fewest - 1) / ratio - 1 / len(_CONTRAST), 0))
    blend = np.zeros((len(draws), network.n_outputs, len(block)))
    for index, sign in enumerate(_CONTRAST):
        for rows, cell, known in picks:
            values[:, rows, cell] = known[index]
        own = contrasted = network.outputs(draws, Cells(coding, values))
        if encoder.signs:
            typical = encoder.cells(np.full((1, block.shape[1]), np.nan)).values
            held = np.where(encoder.cell_signs, typical, values)
            contrasted = network.outputs(draws, Cells(coding, held))
        blend += own / len(_CONTRAST) + sign * contrast[:, None] * contrasted
    return blend


def _even_levels(
    numbers: np.ndarray, n_rows: int, cells: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Uniform values, as (draws, rows, cells). Each 32 draws form a Latin hypercube, which covers
    the range more evenly than chance would, and so keeps the mean prediction steady."""
    shape = len(numbers), n_rows, len(cells)
    if rng is not None:
        return rng.random(shape).clip(1e-9)
    numbers, keys = numbers[:, None].astype(np.uint64), mixed(cells.astype(np.uint64))
    orders = mixed(keys + (numbers >> np.uint64(5)))
    slots = mixed(orders[..., None] + np.arange(32, dtype=np.uint64))
    own = mixed(orders + (numbers & np.uint64(31)))
    levels = ((slots < own[..., None]).sum(axis=2) + as_shares(mixed(own))) / 32
    return np.broadcast_to(levels[:, None].clip(1e-9, 1 - 1e-9), shape)
