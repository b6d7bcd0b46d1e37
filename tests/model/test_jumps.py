"""Jumps are found where they are, and nowhere else."""

import numpy as np
import pytest
from scipy import stats

from bayesnet._model.jumps import Column, jumps_overall_and_in_groups
from bayesnet._model.response import Response

N = 3000
RNG = np.random.default_rng(0)
X, NOISE, PLACES = np.linspace(-1, 1, N), RNG.normal(size=N), np.arange(N)
LINE = Column(PLACES, X[:, None], (6 * X[:, None] - np.arange(-6, 6)).clip(0, 1))


def jumps(y, is_regression=True, weights=None, sets=None, column=LINE, discrete=()):
    weights = np.ones(len(y)) if weights is None else weights
    responses = [Response.of(y, weights)]
    found = jumps_overall_and_in_groups([column], discrete, responses, is_regression, weights, sets)
    return sorted(found[0])


def test_two_jumps_are_placed_within_a_few_rows():
    found = jumps(0.5 * (PLACES > 700) - 0.7 * (PLACES > 2000) + 0.2 * NOISE)
    assert all(np.abs(np.subtract(found, place)).min() <= 10 for place in (700, 2000))


def test_a_jump_that_a_curve_would_hide_is_found():
    assert np.abs(np.subtract(jumps(0.6 * (PLACES > 1125) + NOISE), 1125)).min() <= 60


def test_a_curve_is_not_taken_for_jumps():
    assert jumps(np.cos(4 * X) + NOISE) == []


def test_a_steep_logistic_curve_is_not_taken_for_a_jump():
    every = np.arange(0, N, 15)
    column = Column(np.arange(len(every)), LINE.lines[every], LINE.ramps[every])
    labels = 7 * X[every] > np.random.default_rng(0).logistic(size=(40, len(every)))
    assert sum(bool(jumps(y, False, column=column)) for y in labels) <= 2
    assert 129 in jumps(X[every] > 0.3, False, column=column)


def test_a_jump_in_one_of_several_classes_is_found():
    labels = np.where((PLACES > 1000) & (NOISE > 0), 2, PLACES % 2)
    assert np.abs(np.subtract(jumps(labels, False), 1000)).min() <= 30


@pytest.mark.parametrize("y", [NOISE, X + NOISE, np.zeros(N), PLACES > N - 4])
def test_noise_a_line_and_three_positives_have_none(y):
    assert jumps(y, y.dtype != bool) == []


def test_rows_that_belong_together_count_once():
    y = NOISE[PLACES // 100]
    assert jumps(y) and not jumps(y, sets=PLACES // 100)


def test_a_whole_weight_is_that_many_copies():
    y, weights = (PLACES > 700) + NOISE, 1 + PLACES % 3
    copies = Column(PLACES.repeat(weights), LINE.lines, LINE.ramps)
    assert jumps(y, weights=1.0 * weights) == jumps(y.repeat(weights), column=copies) != []


# A group needs some hundreds of rows, or else a curve follows its jump as well.
KINDS = RNG.choice([0, 1, 2, np.nan], N, p=[0.4, 0.2, 0.2, 0.2])
COLUMNS = [PLACES % 2, KINDS, np.zeros(N)]


@pytest.mark.parametrize("group", [KINDS == 2, np.isnan(KINDS)], ids=["a level", "gaps"])
def test_a_jump_that_only_one_group_makes_is_found(group):
    y = group * (5 + 4 * (PLACES > 1125)) + NOISE
    assert jumps(y) == []
    assert np.abs(np.subtract(jumps(y, discrete=COLUMNS), 1125)).min() <= 60


def test_jumps_of_a_class_that_cancel_over_the_groups_are_found():
    group = PLACES % 2
    labels = stats.norm.cdf(NOISE) < 0.1 + 0.3 * group + 0.5 * (group == (PLACES > 1125))
    assert jumps(labels, False) == []
    assert np.abs(np.subtract(jumps(labels, False, discrete=COLUMNS), 1125)).min() <= 60


def test_a_jump_that_all_groups_make_is_offered_once():
    y = 2 * (KINDS == 0) + (PLACES > 1125) + NOISE
    assert jumps(y, discrete=COLUMNS) == jumps(y) != []


@pytest.mark.parametrize(
    "y",
    [(KINDS == 0) * (3 + 2 * X) + NOISE, KINDS == 0, (KINDS == 0) & (NOISE > 0)],
    ids=["slopes differ", "both groups have one class", "one has"],
)
def test_groups_that_differ_smoothly_have_none(y):
    assert jumps(y, y.dtype != bool, discrete=COLUMNS) == []


def test_a_whole_weight_is_that_many_copies_in_groups_too():
    y, weights = (KINDS == 2) * (5 + 4 * (PLACES > 1125)) + NOISE, 1 + PLACES % 3
    copies = Column(PLACES.repeat(weights), LINE.lines, LINE.ramps)
    expected = jumps(y.repeat(weights), column=copies, discrete=[KINDS.repeat(weights)])
    assert jumps(y, weights=1.0 * weights, discrete=[KINDS]) == expected != []


def test_further_columns_do_not_make_a_plain_jump_pass_for_a_curve():
    ramps = (2.5 * X[:, None] - np.arange(-2.5, 2.5)).clip(0, 1)
    first, idle = Column(PLACES, X[:, None], ramps), Column(0 * PLACES, 0 * X[:, None], 0 * ramps)
    rng, weights, n_found = np.random.default_rng(0), np.ones(N), np.zeros(2)
    for _ in range(10):
        responses = [Response.of(0.7 * (PLACES > 1500) + rng.normal(size=N), weights)]
        for index, columns in enumerate([[first], [first] + 99 * [idle]]):
            found = jumps_overall_and_in_groups(columns, (), responses, True, weights, None)
            n_found[index] += len(found[0])
    assert n_found[0] == n_found[1] > 0
