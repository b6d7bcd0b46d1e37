"""Checking that counts vary no more than Poisson counts do."""

import numpy as np
from scipy import special

from ..response import Response


def overdispersion(response: Response, means: np.ndarray, left_out_logs: np.ndarray) -> str:
    """If they vary more, say so, with the cure.

    Each of two measures averages about one for true Poisson counts. Pearson's suits small counts. A
    network can follow the noise of large ones, which shows only in each row's log probability when
    it is left out of the fit.
    """
    exposures = 1.0 if response.exposure is None else response.exposure
    counts, means = response.y * exposures, means * exposures
    saturated = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
    measures = [(counts - means) ** 2 / (means + 0.05), 2 * (saturated - left_out_logs)]
    ratio = np.average(measures, axis=1, weights=response.count).max()
    if not ratio > 1.5 + 5 * np.sqrt(2 / len(response)):
        return ""
    return (
        f"the counts vary at least {ratio:.1f} times as much as likelihood='poisson' allows, "
        "so the fit follows noise and its intervals are too narrow; use 'negative_binomial'"
    )
