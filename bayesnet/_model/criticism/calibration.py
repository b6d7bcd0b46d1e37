"""Choosing, from the predictions for left-out rows, how to adjust those for new ones."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from .left_out import LeftOut

# The prior deviation of the logarithm of each adjustment, which keeps it slight on few rows.
_POWER_SPREAD, _NOISE_SPREAD, _FLOOR_SPREAD = 0.17, 0.1, 1.0
_LARGEST_FACTOR = 8  # by which any of them may raise or lower, which bounds the search
_LEAST_DENSITY = 1e-3  # Relative to a row's unadjusted one, so that no single row decides.
# In prior deviations: the least adjustment that is worth a search, and the search's precision.
_FIRST_STEP, _PRECISION = 0.4, 0.1
# The log likelihood that an adjustment must gain. Chance gives so much about once in twenty times.
_LEAST_EVIDENCE = 2
_TOTAL_TOLERANCE, _MOST_ROUNDS, TINY = 2e-3, 20, 1e-200


def most_probable(
    gain: Callable[[float], float], spread: float, may_lower: bool = True, may_raise: bool = True
) -> float:
    """The factor whose gain in log likelihood is most worth its price.

    Its logarithm has a normal prior. It is exactly one unless the evidence is clear.
    """

    def cost(log_factor: float) -> float:
        return (log_factor / spread) ** 2 / 2 - gain(float(np.exp(log_factor)))

    for bound in np.log(_LARGEST_FACTOR) * np.array([may_raise, -1 * may_lower]):
        if bound and cost(np.sign(bound) * _FIRST_STEP * spread) < 0:
            options = {"xatol": _PRECISION * spread}
            best = optimize.minimize_scalar(cost, bounds=sorted([0, bound]), options=options)
            evidence = (best.x / spread) ** 2 / 2 - best.fun
            return round(float(np.exp(best.x)), 3) if evidence > _LEAST_EVIDENCE else 1.0
    return 1.0


def best_power(probabilities: np.ndarray, left_out: LeftOut) -> float:
    """That to which (rows, classes) probabilities should be raised."""
    logs, labels = np.log(probabilities.clip(1e-12)), left_out.response.y.astype(int)

    def log_likelihood(power: float) -> float:
        adjusted = power * logs + np.log(balancing_odds(probabilities, power, left_out.counts))
        chosen = special.log_softmax(adjusted, axis=1)[np.arange(len(logs)), labels]
        return left_out.counts @ chosen

    spread = _POWER_SPREAD * (2 if left_out.is_exact else 1)  # Such rows cannot flatter.
    at_one = log_likelihood(1)
    return most_probable(
        lambda power: log_likelihood(power) - at_one, spread, may_raise=not left_out.is_optimistic
    )


def balancing_odds(probabilities: np.ndarray, power: float, counts: np.ndarray) -> np.ndarray:
    """The factor of each class's odds under which `power` leaves its total over these rows."""
    wanted, odds = counts @ probabilities + TINY, np.ones(probabilities.shape[1])
    raised = (probabilities / probabilities.max(axis=1, keepdims=True)) ** power
    for _ in range(_MOST_ROUNDS):  # iterative proportional fitting
        ratios = wanted / (odds * ((counts / (raised @ odds)) @ raised) + TINY)
        if np.abs(ratios - 1).max() < _TOTAL_TOLERANCE:
            break
        odds *= ratios
    return odds / odds[wanted.argmax()]


def solve_for(
    name: str,
    neutral: float,
    mean_under: Callable[[dict[str, float]], float],
    wanted: float,
    scale: float,
) -> dict[str, float]:
    """The adjustment that gives the mean prediction that is wanted, to a sliver of `scale`.

    There is none if that needs none, or more than one unit.
    """

    @cache
    def excess(value: float) -> float:
        return (mean_under({name: value}) - wanted) / (scale or 1)

    if not abs(excess(neutral)) > _TOTAL_TOLERANCE:
        return {}
    furthest = neutral - float(np.sign(excess(neutral)))
    if not excess(neutral) * excess(furthest) < 0:
        return {}
    return {name: round(optimize.brentq(excess, neutral, furthest, xtol=_TOTAL_TOLERANCE), 3)}


def best_noise_factors(
    names: tuple[str, ...],
    log_densities: Callable[[dict[str, float]], np.ndarray],
    left_out: LeftOut,
) -> dict[str, float]:
    """`log_densities` gives those of the left-out rows, under some of these factors."""
    found = dict.fromkeys(names, 1.0)
    if not found:
        return found
    at_start, limit = log_densities(found), -np.log(_LEAST_DENSITY)

    def gain(adjustments: dict[str, float]) -> float:
        changes = np.nan_to_num(log_densities(adjustments) - at_start)
        return left_out.counts @ changes.clip(-limit, limit)

    so_far = 0.0
    if "noise_floor" in found and not left_out.is_optimistic:
        floor = most_probable(lambda f: gain({"noise_floor": f}), _FLOOR_SPREAD, may_raise=False)
        if floor < 1:
            found["noise_floor"] = floor
            so_far = gain(found)
    # Importance sampling makes errors look smaller than they are, which is no reason to narrow.
    found["noise"] = most_probable(
        lambda factor: gain(found | {"noise": factor}) - so_far,
        _NOISE_SPREAD,
        may_lower=left_out.is_exact,
    )
    return found
