"""Calibration finds a known fault in made-up predictions, and leaves right ones."""

import numpy as np
import pytest
from scipy import special

from ..monte_carlo import allowance
from .left_out import GAUSSIAN, LOGIT, N, predicted

RNG = np.random.default_rng(0)
SIGNAL, NOISE, SHARES = 2 * RNG.normal(size=N), RNG.normal(size=N), RNG.random(N)
LABELS = special.expit(SIGNAL) > SHARES


def calibration(likelihood, left_out):
    return likelihood.calibrate(left_out, left_out)


@pytest.mark.parametrize("power", [0.6, 1, 1.7])
def test_the_power_undoes_timid_or_bold_logits(power):
    found = calibration(LOGIT, predicted(LOGIT, SIGNAL / power, LABELS))["power"]
    information = np.sum(SIGNAL**2 * special.expit(SIGNAL) * special.expit(-SIGNAL))
    assert abs(np.log(found / power)) < allowance(information**-0.5)


@pytest.mark.parametrize("scale", [0.7, 1, 1.5])
def test_the_noise_factor_is_the_true_scale(scale):
    found = calibration(GAUSSIAN, predicted(GAUSSIAN, SIGNAL, SIGNAL + scale * NOISE))["noise"]
    assert abs(np.log(found / scale)) < allowance((2 * N) ** -0.5)


def test_rows_that_may_flatter_never_make_it_surer():
    timid = predicted(LOGIT, SIGNAL / 2, LABELS, is_exact=False, is_optimistic=True)
    wide = predicted(GAUSSIAN, SIGNAL, SIGNAL + NOISE / 2, is_exact=False)
    assert calibration(LOGIT, timid)["power"] == calibration(GAUSSIAN, wide)["noise"] == 1


def test_a_few_rows_move_nothing():
    left_out = predicted(GAUSSIAN, SIGNAL[:3], SIGNAL[:3] + np.array([2, -2, 2]))
    assert calibration(GAUSSIAN, left_out)["noise"] == 1


def test_three_positives_move_nothing():
    labels = np.isin(np.arange(N), np.argsort(SIGNAL)[[-10, -100, -200]])
    assert calibration(LOGIT, predicted(LOGIT, SIGNAL / 4 - 6.6, labels)) == {"power": 1}


@pytest.mark.parametrize("power", [0.6, 1.7])
def test_the_power_keeps_the_total_of_a_rare_class(power):
    labels = special.expit(SIGNAL - 4) > SHARES
    left_out = predicted(LOGIT, SIGNAL / power - 4, labels)
    found = calibration(LOGIT, left_out)
    before, after = (
        left_out.map(each.mean_prediction)[:, 1].sum() for each in (LOGIT, LOGIT.adjusted(found))
    )
    assert abs(np.log(found["power"])) > 0.2 and after == pytest.approx(before, rel=0.005)
