"""Checking probabilities of classes."""

import numpy as np

from .check import Check, share_of, thirds
from .left_out import LeftOut

_DECISIVENESS = 6  # A guess picks each class in proportion to this power of its probability.


def check_probabilities(chances: np.ndarray, left_out: LeftOut, cure: str) -> Check:
    """Whether best guesses are right as often as the (rows, classes) `chances` say."""
    # Between classes that are nearly tied, leaving a row out would tip a hard guess against it.
    guesses = (chances / chances.max(axis=1, keepdims=True)) ** _DECISIVENESS
    guesses /= guesses.sum(axis=1, keepdims=True)
    confidence = (guesses * chances).sum(axis=1)
    is_right = guesses[np.arange(len(guesses)), left_out.response.y.astype(int)]
    figures = {"accuracy": share_of(is_right, confidence, left_out.counts)}
    if np.ptp(np.quantile(confidence, [0.2, 0.8])) > 0.1:
        for name, rows in thirds(confidence, ("least sure", "middle", "surest")).items():
            counts = left_out.counts * rows
            figures[f"accuracy, {name} third"] = share_of(is_right, confidence, counts)
    # Timid probabilities are the lesser fault, and a posterior often has them.
    plain = [each for each in figures.values() if each.excess(0.05) < 0 or each.excess(0.2) > 0]
    if not plain:
        return Check.of(figures, [])
    problem = (
        f"where it gives its best guess for a left-out row {plain[0].expected:.0%} on average, "
        f"that guess is right in {plain[0].found:.0%}, so its probabilities are off; try {cure}"
    )
    return Check.of(figures, [problem])
