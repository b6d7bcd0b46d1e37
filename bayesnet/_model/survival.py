"""The classical figures of censored times: Kaplan-Meier curves, concordance and the Brier score."""

import numpy as np

from .response import Response


def kaplan_meier(response: Response, of_censoring: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the share that lasts beyond each. Rows are exact or right-censored.

    An event comes before any censoring at the same time.
    """
    times, index = np.unique(response.lower, return_inverse=True)
    leaving, events = (np.bincount(index, response.count * each) for each in (1, response.is_exact))
    at_risk = leaving[::-1].cumsum()[::-1]
    if response.entry is not None:
        late = np.bincount(
            np.searchsorted(times, response.entry, "right"), response.count, len(times) + 1
        )
        at_risk = at_risk - late[::-1].cumsum()[::-1][1:]
    if of_censoring:
        events, at_risk = leaving - events, at_risk - events
    return times, np.cumprod(1 - np.minimum(events / np.maximum(at_risk, 1e-12), 1))


def is_right_censored(response: Response) -> bool:
    return bool((response.is_exact | np.isinf(response.upper)).all())


def concordance(response: Response, risks: np.ndarray) -> float:
    """Harrell's: of the pairs whose order is known, the share in which the sooner has more risk.

    Equal risks count a half.
    """
    # Each row comes twice: when it is known to have ended, and as long as it is known to last.
    # Where those times tie, a row that outlasts its own comes after the ends, and others before.
    n_rows, ranks = len(response), np.unique(risks, return_inverse=True)[1]
    kinds = np.append(np.ones(n_rows), np.where(response.is_exact, 0, 2))
    order = np.lexsort([kinds, np.append(response.upper, response.lower)])
    ranks, weights = np.tile(ranks, 2)[order], np.tile(response.count, 2)[order]
    ended, lasting = weights * (order < n_rows), weights * (order >= n_rows)
    if not (n_pairs := lasting @ ended.cumsum()):
        raise ValueError(
            "No two rows of y have a known order, so there is no concordance. Add events."
        )
    n_right = _pairs_within(ranks, ended, lasting) / 2
    for bit in range(int(ranks.max()).bit_length()):  # by the highest bit in which two ranks differ
        is_higher = ranks >> bit & 1
        n_right += _pairs_within(ranks >> bit + 1, ended * is_higher, lasting * (1 - is_higher))
    return float(n_right / n_pairs)


def _pairs_within(groups: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The sum of first[i] * second[j], over i before j in the same group."""
    order = np.argsort(groups, kind="stable")
    groups, totals = groups[order], np.append(0, first[order].cumsum())
    return float(second[order] @ (totals[:-1] - totals[np.searchsorted(groups, groups)]))


def brier_scores(response: Response, times: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """At each time, of (rows, times) chances of lasting beyond it (Graf et al. 1999).

    Each row whose state is known stands in for the like rows that were censored.
    """
    steps, uncensored = kaplan_meier(response, of_censoring=True)

    def inverse_chances(at: np.ndarray) -> np.ndarray:
        chances = np.append(1, uncensored)[np.searchsorted(steps, at, "right")]
        return np.divide(1, chances, out=np.zeros_like(chances), where=chances > 0)

    has_ended, is_lasting = response.upper[:, None] <= times, response.lower[:, None] > times
    squares = has_ended * survival**2 * inverse_chances(response.lower)[:, None]
    squares += is_lasting * (1 - survival) ** 2 * inverse_chances(times)
    return np.average(squares, axis=0, weights=response.count)
