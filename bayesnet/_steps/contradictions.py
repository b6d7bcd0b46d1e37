"""Finding the monotonic constraints that the training rows plainly break."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from .._fitted.setup import Setup
from .._memory import SAMPLED_ROWS
from .._model.criticism.check import SIGNIFICANT
from .._model.data import Data
from .leaving_out import as_seen

# A column is looked at whole, by halves and by thirds, as y may go wrong in only one part.
_PARTS = ("",), ("lower", "upper"), ("lowest", "middle", "highest")


def contradictions(
    setup: Setup, draws: np.ndarray, data: Data, orientation: int
) -> list[list[str]]:
    """Each target's problems.

    Residuals that slope against a constraint may only show that the model has rounded off a step.
    So they are then taken again with the column held still, which leaves the slope of y itself.
    """
    encoder, rows = setup.encoder, data.take(data.sample(SAMPLED_ROWS))
    units, is_gap = _units(setup, rows), encoder.were_gaps(rows.values)
    plain = _residuals(setup, draws, rows)
    problems: list[list[str]] = [[] for _ in rows.responses]
    for cell in np.flatnonzero(encoder.cell_signs).tolist():
        sign, values = orientation * encoder.cell_signs[cell], rows.values[:, cell]
        named: set[int] = set()
        for part, where in _parts(values, ~is_gap[:, cell]):
            ranks = sign * stats.rankdata(values[part])
            if not (suspects := _falling(ranks, plain[..., part], units[part]) - named):
                continue
            held = rows.take(part)
            held.values[:, cell] = np.median(values[part])
            for target in suspects & _falling(ranks, _residuals(setup, draws, held), units[part]):
                problems[target].append(_problem(setup, cell, where))
                named.add(target)
    return problems


def _units(setup: Setup, rows: Data) -> np.ndarray:
    """The same number for rows that belong together, whatever their constrained columns hold."""
    found = [*setup.model.network.sets, *([setup.one_valued.sets] if setup.one_valued else [])]
    free = [sets for sets in found if not setup.encoder.cell_signs[sets.cells].any()]
    return min(free, key=len).find_all(rows) if free else np.arange(len(rows))


def _residuals(setup: Setup, draws: np.ndarray, rows: Data) -> np.ndarray:
    """Without the intercepts of sets, which could hide a slope, and then their weights.

    Both are (targets, rows).
    """
    model = replace(setup.model, network=setup.model.network.without_sets)
    pairs = zip(model.likelihoods, as_seen(model, draws, rows, len(rows)), strict=True)
    values = [likelihood.residuals(seen) for likelihood, seen in pairs]
    return np.nan_to_num([values, [response.count for response in rows.responses]])


def _parts(values: np.ndarray, is_known: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    """Rows, and where they lie in words. Neighbouring parts share the value between them."""
    if not is_known.any():
        return
    for words in _PARTS:
        edges = np.quantile(values[is_known], np.linspace(0, 1, len(words) + 1))
        for low, high, word in zip(edges[:-1], edges[1:], words, strict=True):
            if low < high:
                part = np.flatnonzero(is_known & (low <= values) & (values <= high))
                yield part, word and f" over its {word} values"


def _falling(ranks: np.ndarray, residuals: np.ndarray, units: np.ndarray) -> set[int]:
    """The targets whose residuals fall along the ranks beyond doubt, by a score test whose variance
    is summed over the units (Liang and Zeger 1986)."""
    found = set()
    for target, (values, counts) in enumerate(zip(*residuals, strict=True)):
        if counts.any():
            along, off = (each - np.average(each, weights=counts) for each in (ranks, values))
            scores = np.bincount(units, counts * along * off)
            if -scores.sum() > SIGNIFICANT * np.linalg.norm(scores):
                found.add(target)
    return found


def _problem(setup: Setup, cell: int, where: str) -> str:
    encoder = setup.encoder
    rule, fact = ("rise", "falls") if encoder.cell_signs[cell] > 0 else ("fall", "rises")
    return (
        f"monotonic_cst makes the prediction {rule} with the column "
        f"{encoder.column_names[encoder.cell_columns[cell]]!r}, but in the data it {fact}{where}, "
        "so predictions there follow the rule and not the data; check that column's sign, or leave "
        "it free"
    )
