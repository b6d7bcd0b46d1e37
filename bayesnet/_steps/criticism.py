"""The last step of a fit: each head calibrates and checks itself, on rows that are left out."""

from dataclasses import replace

import numpy as np

from .._chains.health import FEWEST_JUDGED_DRAWS
from .._fitted.posterior import PosteriorFit
from .._fitted.setup import Setup
from .._model.criticism.check import Check
from .._model.criticism.correlation import noise_correlations
from .._model.criticism.left_out import LeftOut
from .._model.data import Data
from .._model.likelihoods import Likelihood
from .._model.likelihoods.quantities import Quantities
from .._model.repeats import Repeats
from .._model.sets import fewest_in_populous
from .architecture import Architecture
from .arguments import Arguments
from .contradictions import contradictions
from .intercepts import have_grown, misleading_intercepts
from .leaving_out import FEWEST_DRAWS, as_seen, leave_out, skipped
from .repetition import noise_correlation, overstated_evidence
from .tasks import Task

# If chains disagree more after a shorter warm-up, a misfit may only be the run's own fault.
_LARGEST_RHAT, _ENOUGH_WARMUP = 1.5, 50
# A mean that censoring leaves in doubt by this share of the deviation of y is of little use. The
# doubt must also be so many times that of a plain mean of the rows.
_MOST_DOUBT, _STANDARD_ERRORS = 0.3, 3


def criticize(
    arguments: Arguments,
    fit: PosteriorFit,
    task: Task,
    data: Data,
    shares: np.ndarray,
    repeats: Repeats,
) -> PosteriorFit:
    setup, draws, wanted = fit.setup, fit.run.draws, arguments.calibrate
    model, encoder = setup.model, setup.encoder
    calibrates = Architecture.of(arguments).is_tabular if wanted == "auto" else wanted
    # Its verdict is known, and on a large model these steps would take longer than it ran.
    is_judged = not (fit.run.stopped_by == "max_time" and fit.run.n_draws < FEWEST_JUDGED_DRAWS)
    overstated = overstated_evidence(fit, data, repeats) + misleading_intercepts(fit, data, repeats)
    fit = replace(fit, noise_correlation=noise_correlation(fit, repeats))
    with np.errstate(all="ignore"):  # A run that has gone wrong is reported as such.
        left_out = skipped(setup, draws, data, shares) or leave_out(
            model, draws, data, _together(setup, data, repeats), shares
        )
        # Where the intercepts matter, a row's set vouches for it, unless all of it was held out.
        if (overstated or have_grown(fit).any()) and shares.all():
            left_out = [replace(each, is_optimistic=True) for each in left_out]
        triples = zip(model.likelihoods, left_out, as_seen(model, draws, data), strict=True)
        calibrations = tuple(
            likelihood.calibrate(own, seen) if calibrates and is_judged and own.counts.any() else {}
            for likelihood, own, seen in triples
        )
        fit = replace(fit, calibrations=calibrations)
        names = np.take(encoder.column_names, encoder.cell_columns).tolist()
        checks = [
            likelihood.check(own, names) if is_judged and own.counts.any() else Check()
            for likelihood, own in zip(fit.predictor.likelihoods, left_out, strict=True)
        ]
        correlation = _target_correlation(fit.predictor.likelihoods, left_out)
    problems = overstated + setup.by_target([each.problems() for each in model.likelihoods])
    if _can_tell(fit, left_out[0]):
        if encoder.signs:
            problems += setup.by_target(contradictions(setup, draws, data, task.orientation))
        if task.predicts_means:
            problems += setup.by_target(_unknown_means(fit, data))
        problems += setup.by_target([check.problems for check in checks])
    return replace(
        fit, check=Check(_figures(setup, checks), problems), target_correlation=correlation
    )


def _unknown_means(fit: PosteriorFit, data: Data) -> list[list[str]]:
    """For each target, whether its mean rests on a tail that censoring hides."""
    findings: list[list[str]] = [[] for _ in data.responses]
    if not any(response.is_censored for response in data.responses):
        return findings
    predictor, rows = fit.predictor.thinned(256), data.sample(256)
    outputs = predictor.network.outputs(predictor.draws, data.cells(rows))
    for head, response, found in zip(predictor.heads, data.responses, findings, strict=True):
        if not response.is_censored:
            continue
        assert isinstance(head.likelihood, Quantities)
        chunk = head.chunk(outputs, head.parameters_in(predictor.draws))
        doubt = head.likelihood.means(chunk).mean(axis=0).std()
        seen = response.y[response.count > 0]
        if not doubt <= seen.std() * max(_MOST_DOUBT, _STANDARD_ERRORS / len(seen) ** 0.5):
            found.append(
                "the mean of y rests on how far the censored values lie beyond their limits, "
                "which the rows do not show, so predict may be far off; use predict_quantiles, or "
                "name the likelihood that you take y to have"
            )
    return findings


def _figures(setup: Setup, checks: list[Check]) -> dict[str, list[float]]:
    if not setup.target_names:
        return checks[0].figures
    pairs = zip(setup.target_names, checks, strict=True)
    return {f"{name}: {key}": each for name, check in pairs for key, each in check.figures.items()}


def _target_correlation(
    likelihoods: list[Likelihood], left_out: list[LeftOut]
) -> np.ndarray | None:
    if len(likelihoods) == 1:
        return None
    rng, readings = np.random.default_rng(0), []
    for likelihood, own in [*zip(likelihoods, left_out, strict=True)] * 2:
        if (places := likelihood.places(own, rng)) is None:
            return None
        readings.append(np.nan_to_num(places, nan=0.5))
    first, second = np.hsplit(np.column_stack(readings), 2)
    return noise_correlations(first, second, np.column_stack([each.counts for each in left_out]))


def _together(setup: Setup, data: Data, repeats: Repeats) -> np.ndarray:
    """Rows that would vouch for each other, and have no intercept to allow for that."""
    if setup.one_valued:
        return setup.one_valued.sets.find_all(data)
    if setup.model.network.sets:
        return np.full(len(data), -1)
    # A common row will come again. As one unit it would leave the check next to no evidence.
    is_rare = repeats.sizes < fewest_in_populous(repeats.counts.sum())
    return np.where(repeats.beyond_chance() & is_rare, repeats.groups, -1)


def _can_tell(fit: PosteriorFit, left_out: LeftOut) -> bool:
    has_settled = fit.run.n_warmup >= _ENOUGH_WARMUP or fit.health.high_rhat <= _LARGEST_RHAT
    return has_settled and (fit.run.draws[..., 0].size >= FEWEST_DRAWS or left_out.is_exact)
