"""The check of the model names a known fault in made-up predictions, and passes right ones."""

import re

import numpy as np
import pytest
from scipy import special, stats

from .left_out import GAUSSIAN, LOGIT, N, predicted

# Evenly spread and unrelated, so that chance plays no part.
SHARES = stats.qmc.Halton(3, scramble=False).random(N + 1)[1:].T
x, SIGNAL, NOISE = stats.norm.ppf(SHARES) * [[1], [2], [1]]


def problems(likelihood, outputs, y):
    return " ".join(likelihood.check(predicted(likelihood, outputs, y, x), ["x"]).problems)


def test_right_predictions_pass():
    assert not problems(GAUSSIAN, SIGNAL, SIGNAL + NOISE)
    assert not problems(LOGIT, SIGNAL, special.expit(SIGNAL) > SHARES[2])


@pytest.mark.parametrize(
    ("errors", "complaint"),
    [
        (
            1.5 * NOISE,
            r"90% intervals hold only 7[1-4]% of left-out rows",
        ),  # 2 Phi(1.645 / 1.5) - 1
        (0.6 * NOISE, r"50% intervals hold 7[2-5]% of left-out rows"),
        (0.9 * NOISE - 0.4, r"6[5-9]% of left-out rows lie below their predicted medians"),
        (0.85 * NOISE * np.exp(0.6 * x), r"50% intervals .* with the lowest values of 'x'"),
    ],
    ids=["narrow", "wide", "shifted", "uneven"],
)
def test_a_wrong_distribution_is_named(errors, complaint):
    assert re.search(complaint, problems(GAUSSIAN, SIGNAL, SIGNAL + errors))


def test_a_wrong_total_is_named():
    means = 100 + SIGNAL
    assert "total is 1.2 times" in problems(GAUSSIAN, 1.2 * means, means + 10 * NOISE)


def test_bold_probabilities_are_named():
    assert "probabilities are off" in problems(LOGIT, 3 * SIGNAL, special.expit(SIGNAL) > SHARES[2])
