"""Checking predictive distributions of a quantity."""

from functools import partial
from typing import Protocol

import numpy as np

from ..chunk import Chunk
from ..data import Data
from ..response import Response
from .check import SIGNIFICANT, Check, Figure, share_of, thirds
from .left_out import LeftOut

# Intervals that are narrower than this share of the spread of y do no harm by holding too much.
_PRECISE = 0.15


class Distributions(Protocol):
    """What the check needs of a likelihood; `Quantities` describes each."""

    def supports(self, y: np.ndarray) -> np.ndarray: ...

    def tolerance(self, y: np.ndarray) -> np.ndarray: ...

    def for_prediction(self, chunk: Chunk) -> Chunk: ...

    def means(self, chunk: Chunk) -> np.ndarray: ...

    def shares_below(self, chunk: Chunk, response: Response) -> np.ndarray: ...

    def replicate(
        self, chunk: Chunk, response: Response, rng: np.random.Generator
    ) -> np.ndarray: ...


def check_distributions(
    likelihood: Distributions, left_out: LeftOut, names: list[str], cure: str
) -> Check:
    """By each row's place in its own predictive distribution, which should be uniform (Gabry et
    al. 2019). Where values tie, or y is censored, the place is drawn among those it could be."""
    rows, y, rng = left_out.rows, left_out.response.y, np.random.default_rng(0)
    of_rates, is_censored = left_out.response.exposure is not None, left_out.response.is_censored
    counts = left_out.counts * (likelihood.supports(np.round(y) if of_rates else y) | is_censored)
    ends = y.min(), y.max()
    places, means, widths, *beyond = left_out.map(
        partial(_places, likelihood, left_out, ends, rng)
    ).T
    is_precise = np.median(widths) < _PRECISE * np.ptp(np.quantile(y, [0.25, 0.75]))
    is_precise |= y.min() == y.max()
    figures = _of_places(places, counts)
    faults = _faults(figures, is_precise, 1, "of left-out rows")
    for word, end, shares in zip(("below", "above"), ends, beyond, strict=True):
        # By chance, the share beyond the last of n values is exponential with a mean of 1 / n.
        share = counts @ shares / counts.sum()
        is_telling = not (is_precise or of_rates or is_censored)
        if share > max(0.08, 15 / min(counts.sum(), len(y))) and is_telling:
            faults.append(f"{share:.0%} of what it predicts lies {word} {end:.6g}, but no y does")
    is_varied = np.ptp(np.quantile(means, [0.2, 0.8])) > np.median(widths) / 2
    sorters = {"predictions": means} if is_varied else {}
    if (cell := _most_telling(rows, places, counts)) is not None:
        sorters[f"values of {names[cell]!r}"] = rows.values[:, cell]
    for subject, sorter in sorters.items():
        for name, part in thirds(sorter, ("lowest", "middle", "highest")).items():
            where = f"of the left-out rows with the {name} {subject}"
            if not faults:
                faults = _faults(_of_places(places, counts * part), is_precise, 1.7, where)
    if not is_censored and (total := _total(means, y, counts, left_out.response.exposure)):
        figures["predicted over observed total"] = total
        if total.excess(0.12):
            faults.append(f"the predicted total is {total.found:.3g} times the observed one")
    return Check.of(figures, [f"{', and '.join(faults)}; {cure}"] if faults else [])


def _places(
    likelihood: Distributions,
    left_out: LeftOut,
    ends: tuple[float, float],
    rng: np.random.Generator,
    chunk: Chunk,
) -> np.ndarray:
    """Rows of (place, mean, interquartile range, and the chances of lying beyond either end)."""
    chunk, response = likelihood.for_prediction(chunk), left_out.response.take(chunk.rows)
    average = partial(left_out.average, chunk.rows)
    values = likelihood.replicate(chunk, response, rng)
    places = _places_among(values, likelihood, left_out, chunk, rng)
    low, high = np.quantile(values[:, :: -(-values.shape[1] // 100)], [0.25, 0.75], axis=1)
    margin = likelihood.tolerance(np.abs(ends))
    beyond = average(values < ends[0] - margin[0]), average(values > ends[1] + margin[1])
    return np.column_stack([places, average(likelihood.means(chunk)), high - low, *beyond])


def left_out_places(
    likelihood: Distributions, left_out: LeftOut, rng: np.random.Generator
) -> np.ndarray:
    def of_chunk(chunk: Chunk) -> np.ndarray:
        chunk = likelihood.for_prediction(chunk)
        values = likelihood.replicate(chunk, left_out.response.take(chunk.rows), rng)
        return _places_among(values, likelihood, left_out, chunk, rng)

    return left_out.map(of_chunk)


def _places_among(
    values: np.ndarray,
    likelihood: Distributions,
    left_out: LeftOut,
    chunk: Chunk,
    rng: np.random.Generator,
) -> np.ndarray:
    """`values` is a (rows, draws) sample of y."""
    response, average = left_out.response.take(chunk.rows), partial(left_out.average, chunk.rows)
    if response.is_censored:
        below, up_to = (average(each.T) for each in likelihood.shares_below(chunk, response))
        return below + rng.random(len(below)) * (up_to - below)
    y = response.y[:, None]
    is_tie = np.abs(values - y) <= likelihood.tolerance(y)
    return average((values < y) & ~is_tie) + rng.random(len(y)) * average(is_tie)


def _of_places(places: np.ndarray, counts: np.ndarray) -> dict[str, Figure]:
    return {
        "share in 90% intervals": share_of(np.abs(places - 0.5) <= 0.45, 0.9, counts),
        "share in 50% intervals": share_of(np.abs(places - 0.5) <= 0.25, 0.5, counts),
        "share below the median": share_of(places < 0.5, 0.5, counts),
    }


def _faults(figures: dict[str, Figure], is_precise: bool, slack: float, where: str) -> list[str]:
    """`slack` multiplies the departures that matter."""
    (wide, central, below), faults = figures.values(), []
    if wide.excess(0.05 * slack) < 0:
        faults.append(f"90% intervals hold only {wide.found:.0%} {where}")
    elif (side := central.excess(0.13 * slack)) < 0 or (side > 0 and not is_precise):
        faults.append(f"50% intervals hold {central.found:.0%} {where}")
    if below.excess(0.1 * slack) and not is_precise:
        faults.append(f"{below.found:.0%} {where} lie below their predicted medians")
    return faults


def _most_telling(rows: Data, places: np.ndarray, counts: np.ndarray) -> int | None:
    """The numeric cell along which the errors grow or shrink, if one does beyond all doubt."""
    sizes = np.abs(places - 0.5)
    sizes = counts * (sizes - np.average(sizes, weights=counts))
    sides = np.sign(rows.values - np.median(rows.values, axis=0)) * (rows.coding.counts == 0)
    variances = (sizes**2 / np.maximum(counts, 1)) @ sides**2
    scores = (sizes @ sides) ** 2 / np.where(variances > 0, variances, np.inf)
    return int(scores.argmax()) if scores.max() > SIGNIFICANT**2 + 2 * np.log(len(scores)) else None


def _total(
    means: np.ndarray, y: np.ndarray, counts: np.ndarray, exposures: np.ndarray | None
) -> Figure | None:
    """The ratio means something only if y keeps to one side of zero."""
    size = np.abs(y).max() or 1  # Dividing by it keeps squares finite.
    factors = 1 if exposures is None else exposures
    observed = counts @ (factors * y / size)
    if not observed or (y[counts > 0] * np.sign(observed) < 0).any():
        return None
    errors = np.clip(factors * (means / size - y / size), -1e100, 1e100)
    scatter = errors - np.average(errors, weights=counts)
    return Figure(1 + counts @ errors / observed, 1, np.sqrt(counts @ scatter**2) / abs(observed))
