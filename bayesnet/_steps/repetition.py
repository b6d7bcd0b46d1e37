"""Weights and repeated rows that make a fit surer than it should be."""

import numpy as np
import pandas as pd

from .._fitted.posterior import PosteriorFit
from .._model.data import Data
from .._model.grouping import are_named
from .._model.likelihoods.counts import are_rates
from .._model.repeats import LEAST_REPEATED, Repeats
from ..diagnostics import Criterion

_LEAST_SHARE = 0.2  # of the rows, that repeats must make up to matter
# Parameters for each value of y. Noisy targets reach this only by following noise that they share.
_SPENT_ON_TARGETS = 0.2
_OVERSTATED = 5  # the factor by which weights must overstate the evidence to be named
_ROUNDING = 1e-4  # of a log probability in float32


def evidence_of_weights(data: Data) -> float:
    """What fractional weights are worth, as a share of their sum (Kish 1965).

    It is one over one plus their squared coefficient of variation, so it does not change if all are
    doubled. Whole numbers are counts, and are worth what they say.
    """
    counts = data.counts[data.counts > 0]
    if not (counts % 1).any():
        return 1.0
    relative = counts / counts.max()
    # Weights that summed to one have been scaled to their worth already.
    return (
        1.0 if data.responses[0].is_relative else float(relative.mean() ** 2 / np.mean(relative**2))
    )


def overstated_evidence(fit: PosteriorFit, data: Data, repeats: Repeats) -> list[str]:
    """What counts the same observation many times, each with its cure."""
    has_effects = fit.setup.model.network.sets or are_named(repeats.n_sets, data.coding.counts)
    found = [_uneven_weights(fit, data), _uncoupled_targets(fit, data)]
    if repeats.are_observations(fit.setup.model.likelihood.least_varied):
        found += [] if has_effects or fit.setup.discounts else [_shared_noise(fit, repeats)]
        found.append(_heavy_weights(fit, data, repeats) or _fractions_by_heart(fit, data.counts))
    else:
        found.append(
            _heavy_weights(fit, data, repeats)
            or _copies(data.counts, repeats)
            or _copies_by_heart(fit, repeats)
            or _fractions_by_heart(fit, data.counts)
        )
    return [problem for problem in found if problem]


def _uneven_weights(fit: PosteriorFit, data: Data) -> str:
    factor = fit.setup.weight_factor / evidence_of_weights(data)
    if factor < _OVERSTATED:
        return ""
    return (
        f"sample_weight is so uneven that the rows are worth {factor:.3g} times fewer observations "
        "than it sums to, so the fit is too sure; divide the weights by their sum, which has them "
        "read as relative, or use the default prior"
    )


def _heavy_weights(fit: PosteriorFit, data: Data, repeats: Repeats) -> str:
    counts, n_rows = data.counts, np.count_nonzero(data.counts)
    is_heavy = counts.sum() >= _OVERSTATED * n_rows
    # A minibatch run is too short to learn each row by heart, so it cannot show the harm.
    if fit.setup.plan.is_minibatch:
        is_heavy |= 1 - n_rows / (counts.sum() * fit.setup.weight_factor) >= _LEAST_SHARE
    if not is_heavy or _look_like_counts(data, repeats, fit.setup.model.likelihood.least_varied):
        return ""
    cure = "unless each row really was observed that often, divide the weights by their sum"
    y = data.responses[0].y
    if not data.responses[0].is_censored and (y % 1).any() and are_rates(y, counts):
        cure += ", or use likelihood='negative_binomial' if they are the exposures of a rate"
    return (
        f"sample_weight averages {counts.sum() / n_rows:,.3g}, so these {n_rows:,} rows count "
        f"as {counts.sum():,.0f} observations, and the fit is surer than they can make it; {cure}"
    )


def _look_like_counts(data: Data, repeats: Repeats, least_varied: float) -> bool:
    """Whether merging equal rows of separate observations could have given these weights."""
    if (data.counts % 1).any():
        return False
    listed = data.counts > 0
    counts, y = data.counts[listed], pd.factorize(data.outcomes[listed])[0]
    # A y that recurs by chance does so with other inputs too.
    if np.average(np.bincount(y)[y] == 1, weights=counts - 1) > 0.5:
        return False
    if not repeats.are_observations(least_varied):
        # Then y hardly varies among like rows, which is believable only if inputs recur by chance.
        return bool(np.average(repeats.by_chance[listed] < counts.mean(), weights=counts) <= 0.5)
    groups = repeats.groups[listed]
    is_unmerged = (np.bincount(groups)[groups] > 1) & ~repeats.is_varied[listed]
    return bool(np.average(is_unmerged, weights=counts - 1) < LEAST_REPEATED)


def _copies(counts: np.ndarray, repeats: Repeats) -> str:
    """Whole-number weights and copies mean the same, so neither can be discounted."""
    is_copy = repeats.beyond_chance() & ~repeats.is_varied
    listed = np.bincount(repeats.groups, counts > 0)[repeats.groups]
    share = np.average(is_copy * (1 - 1 / np.maximum(listed, 1)), weights=counts > 0)
    if share < _LEAST_SHARE or repeats.share_repeated < _LEAST_SHARE / 2:
        return ""
    return (
        f"{share:.0%} of the rows are exact copies of others, far more than chance would give, and "
        "each counts as fresh evidence, so the fit is too sure of new rows; unless they are "
        "separate observations, drop the duplicates"
    )


def _copies_by_heart(fit: PosteriorFit, repeats: Repeats) -> str:
    """A few copies do harm only if the network is free enough to give them values of their own."""
    share = np.average(repeats.beyond_chance(), weights=repeats.counts)
    # LOO leaves out one copy at a time, so the others hide that much of what the fit has learned.
    factor = repeats.counts.sum() / repeats.n_sets
    # A fit of little noise spends many parameters with or without a handful of copies.
    if factor < 1 + LEAST_REPEATED:
        return ""
    if not (finding := _by_heart(fit, share, repeats.n_sets, factor)):
        return ""
    return (
        f"{share:.0%} of the observations recur exactly, as copies or by a whole-number weight, so "
        f"their noise looks like signal, and {finding}; unless they are separate observations, "
        "drop the duplicates, or divide the weights by their sum"
    )


def _fractions_by_heart(fit: PosteriorFit, counts: np.ndarray) -> str:
    """A weight of 2.5 makes no copies, but says as they do that the same y was seen again."""
    n_rows = int(np.count_nonzero(counts))
    mean = counts.sum() / n_rows
    share = 1 - 1 / mean  # of the weight, beyond one for each row
    if not (counts % 1).any() or not (finding := _by_heart(fit, share, n_rows)):
        return ""
    return (
        f"sample_weight averages {mean:.3g}, so a row counts as more than one observation, its "
        f"noise looks like signal, and {finding}; divide the weights by their sum"
    )


def _by_heart(fit: PosteriorFit, share: float, n_distinct: int, factor: float = 1) -> str:
    """What shows that the fit has learned its noise, if this share of the observations recur."""
    if share >= LEAST_REPEATED and _spends_on_each(fit, n_distinct, factor):
        return "the fit has learned it by heart"
    if share >= _LEAST_SHARE and _is_sure_from_seeing(fit.loo, factor):
        return "the fit, which is very sure of its training rows, may have learned it by heart"
    return ""


def _is_sure_from_seeing(loo: Criterion, factor: float) -> bool:
    """Whether the log loss of the likely rows would double if each were left out with its copies.

    A probability cannot pass one, so classes, ratings or zeros that are learned by heart show few
    parameters. Classes that truly separate look the same, and nothing in the fit tells them apart.
    """
    losses = -(loo.pointwise + loo.penalty)
    # Only for a probability does no loss mean certainty. A density mostly falls outside this range.
    weights = loo.weights * ((losses > -_ROUNDING) & (losses < np.log(2)))
    if weights.sum() < _LEAST_SHARE * loo.weights.sum():
        return False
    # The penalty is about the variance of what is left out, so it grows as the copies squared.
    return bool(np.sum(weights * (factor**2 * loo.penalty - losses), where=weights > 0) >= 0)


def _spends_on_each(fit: PosteriorFit, n_distinct: int, factor: float = 1) -> bool:
    return factor * fit.loo.effective_parameters >= len(fit.setup.model.heads) * n_distinct / 2


def _shared_noise(fit: PosteriorFit, repeats: Repeats) -> str:
    """A network without intercepts spends a parameter on each set whose rows share their noise."""
    if not (are_on_purpose(repeats) and _spends_on_each(fit, repeats.n_sets)):
        return ""
    return (
        "rows with the same inputs seem to share their noise, but count as independent, so the fit "
        "is too sure of new rows; add a column of categories that names each group, or use the "
        "default prior, which allows for it"
    )


def _uncoupled_targets(fit: PosteriorFit, data: Data) -> str:
    likelihoods = fit.setup.model.likelihoods
    n_values = sum(response.count.sum() for response in data.responses)
    is_guarded = len(likelihoods) == 1 or all(each.is_coupled for each in likelihoods)
    if is_guarded or fit.loo.effective_parameters < _SPENT_ON_TARGETS * n_values:
        return ""
    return (
        f"the fit has a parameter for every {n_values / fit.loo.effective_parameters:.1f} values "
        "of y, and takes these targets' noise for independent, so if they have noise in common it "
        "has learned that by heart; compare it on held-out rows with a fit for each target"
    )


def are_on_purpose(repeats: Repeats) -> bool:
    """Whether many rows have more twins than chance would give them."""
    return bool(np.average(repeats.beyond_chance(), weights=repeats.counts) >= _LEAST_SHARE)


def noise_correlation(fit: PosteriorFit, repeats: Repeats) -> float:
    """The share of the noise that rows with identical inputs have in common."""
    setup = fit.setup
    if setup.discounts:
        return setup.discounts.correlation
    if not (setup.model.network.sets and are_on_purpose(repeats)):
        return 0.0
    by_unit, shares = (setup.model.set_scales(fit.run.draws) ** 2).sum(axis=1), []
    for head in setup.model.heads:
        own = head.likelihood.noise_variance(head.parameters_in(fit.predictor.draws))
        shared = by_unit[:, head.first_output]
        shares.append(np.mean(shared / (shared + own)))
    return round(float(np.mean(shares)), 2)
