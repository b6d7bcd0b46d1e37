"""The effect of a treatment.

A posterior shrinks that effect, and lets the columns that go with the treatment take its place. So
each draw is corrected by its own residuals, under a Bayesian bootstrap of the rows, in the manner
of Yiu et al. (2023).
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import is_classifier, is_regressor

from .._estimators.bayesian import BayesianEstimator
from .._estimators.classifier import BayesianMLPClassifier
from .._fitted.predictor import Predictor
from .._memory import MOST_VALUES
from .._model.coding import Cells
from .._model.data import Data, repeats_of
from .._model.likelihoods.classes import Classes
from .._model.perceptron import Perceptron
from .._model.repeats import Repeats
from .._model.response import Response
from .._model.sets import Sets
from .._tables.intervals import is_structured
from .._tables.matrices import as_table, column_at, find_column, rows_as_frame
from .._tables.targets import read_quantities, read_weights, require_length
from ..model_selection._wrapped import in_kind_of, unwrap
from ._hybrids import network_in, read_block
from ._results import TreatmentEffect

_BOOTSTRAPS = 2000  # which put an end of a 95% interval within 3% of its distance
_FEWEST_DRAWS = 50
# Fewer sets of identical rows are the cells of a table of counts, and not units that were sampled.
_FEWEST_UNITS = 30
# The groups hardly overlap if, in this share of the rows, the odds of treatment are so many times
# above or below those of the whole table. A few rows of the other group then stand for them all.
_LOPSIDED_SHARE, _LOPSIDED_ODDS = 0.15, 30


def treatment_effect(
    model: Any, X: Any, y: Any, column: Any, *, sample_weight: Any = None
) -> TreatmentEffect:
    """Estimate the average effect of one value of a column over the other, with its uncertainty.

    A bare difference of predictions is biased, as the prior shrinks it. This corrects each draw by
    its residuals, with the help of a classifier that it fits for the chance of the treatment. The
    result is a causal effect only if X holds all that bears on both the treatment and y, and
    nothing that the treatment itself changes. It is the same at every call.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        It must end in a `~bayesnet.BayesianMLPRegressor` of one target, or in a
        `~bayesnet.BayesianMLPClassifier` of two classes.
    X : table of shape (n_rows, n_features)
    y : array-like of shape (n_rows,)
        Usually the rows that the model was fitted to.
    column : str or int
        The treatment, by its name or else its position. It must have two values. They are taken in
        the order of its categories if it has some, and otherwise in sorted order.
    sample_weight : array-like of shape (n_rows,), optional
        A whole number stands for that many copies of its row. Other weights are relative.

    Returns
    -------
    TreatmentEffect

    Warns
    -----
    UserWarning
        If the two groups hardly overlap, so that few rows could have been in either.
    """
    inner, table = _estimator_in(model), as_table(X)
    outcomes = _read_outcomes(inner, y, table.shape[0])
    weights = read_weights(sample_weight, len(outcomes))
    index, title = find_column(table, column)
    levels, is_treated = _read_treatment(column_at(table, index), title, weights)
    arms = [_with_level(model, X, index, int(np.argmax(is_treated == arm))) for arm in (0, 1)]
    blocks = [read_block(model, arm, warns=False) for arm in arms]
    predictor, units = _without_recall(inner, blocks, is_treated)
    untreated, treated = (predictor.predict_block(b, inner._predicted_draws).T for b in blocks)
    decisions = _counted_once(predictor.encoder.cells(blocks[0]), is_treated, weights)
    chances = _propensities(inner, unwrap(model, arms[0])[1], is_treated, decisions)
    _warn_if_apart(title, chances, weights)

    surprises, rng = is_treated - chances, np.random.RandomState(0)
    copies = repeats_of(weights) if units is None else np.ones(units.max() + 1)
    scaled = weights / np.maximum(copies, 1) if units is None else weights
    averages, row_draws = [], np.empty(treated.shape)
    for draw, arms_of_draw in enumerate(zip(untreated, treated, strict=True)):
        # A probability is moved in its log odds, and so by less where it is near certain.
        off, on = (p * (1 - p) if is_classifier(inner) else 1 for p in arms_of_draw)
        effects, moves = arms_of_draw[1] - arms_of_draw[0], (1 - chances) * on + chances * off
        residuals = outcomes - np.where(is_treated, arms_of_draw[1], arms_of_draw[0])
        information = surprises**2 * np.where(is_treated, on, off)
        terms = np.array([surprises * residuals, information, effects, moves, np.ones(len(moves))])
        for _ in range(-(-_BOOTSTRAPS // len(treated))):
            shares = scaled * rng.gamma(copies)[slice(None) if units is None else units]
            score, curvature, effect, move, total = np.einsum("tr,r->t", terms, shares)
            averages.append((effect + score / curvature * move) / total)
        row_draws[draw] = effects + score / curvature * moves
    return TreatmentEffect(levels, np.array(averages), row_draws, chances)


def _estimator_in(model: Any) -> BayesianEstimator:
    inner = network_in(model)
    if not isinstance(inner, BayesianEstimator):
        cause = "an ensemble has no posterior. Use BayesianMLPClassifier"
    elif not (is_classifier(inner) or is_regressor(inner)) or inner._likelihoods[0].is_censored:
        cause = (
            "censored values leave no residuals to correct by. If every row was followed up to "
            "some time, classify whether its event had come by then"
        )
    elif inner._target_names:
        cause = "this model has several targets. Fit one of them alone"
    elif is_classifier(inner) and (count := len(inner._likelihoods[0].classes)) != 2:
        cause = f"this model has {count} classes. Fit one of them against the rest"
    else:
        return inner
    raise ValueError(f"treatment_effect is for one quantity or two classes, but {cause}.")


def _read_outcomes(inner: BayesianEstimator, y: Any, n_rows: int) -> np.ndarray:
    if is_structured(y):
        raise ValueError("treatment_effect needs exact values of y, but these are censored.")
    if not is_classifier(inner):
        return read_quantities(y, n_rows)
    require_length(y, n_rows)
    labels, classes = pd.Series(np.ravel(y)), inner._likelihoods[0].classes.tolist()
    if not (is_known := labels.isin(classes)).all():
        raise ValueError(
            f"y has {labels[~is_known].tolist()[0]!r}, but the model's classes are {classes}. "
            "Give the labels that it was fitted to."
        )
    return labels.isin(classes[1:]).to_numpy(float)


def _read_treatment(
    column: pd.Series, title: str, weights: np.ndarray
) -> tuple[tuple[Any, Any], np.ndarray]:
    """Its two values, and which rows have the second."""
    codes, values = pd.factorize(column, sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"The treatment {title!r} is missing in {np.sum(codes < 0):,} rows. Leave those out."
        )
    if len(values) != 2:
        raise ValueError(
            f"The treatment {title!r} must have two values, but has {len(values):,}. Give rows of "
            "just the two groups that you want to compare."
        )
    if not np.bincount(codes, weights).all():
        raise ValueError(f"One value of the treatment {title!r} is only in rows without weight.")
    first, second = values.tolist()
    return (first, second), codes == 1


def _with_level(model: Any, X: Any, index: int, source: int) -> Any:
    """X, with one row's value in all of a column."""
    frame = rows_as_frame(as_table(X)).reset_index(drop=True)
    frame.isetitem(index, frame.iloc[np.full(len(frame), source), index].reset_index(drop=True))
    return in_kind_of(X, frame, model)


def _without_recall(
    inner: BayesianEstimator, blocks: list[np.ndarray], is_treated: np.ndarray
) -> tuple[Predictor, np.ndarray | None]:
    """A predictor for both arms, and the set of each row if rows were sampled by sets.

    It has no class weights. Nor has it the intercepts of sets that a row leaves when its treatment
    changes, which would pass for an effect.
    """
    predictor: Predictor = inner._fitted.predictor
    encoder, network, known = predictor.encoder, predictor.network, predictor.one_valued
    untreated, treated = (encoder.cells(block).values for block in blocks)
    observed = Cells(encoder.coding, np.where(is_treated[:, None], treated, untreated))
    units = _units([*network.sets, *([known.sets] if known else [])], observed)
    (head,) = predictor.heads
    heads = (replace(head, likelihood=head.likelihood.without_emphasis()),)
    predictor = replace(predictor, heads=heads, one_valued=None)
    if isinstance(network, Perceptron) and predictor.set_scales is not None:
        is_moved = (untreated != treated).any(axis=0)
        is_kept = np.array([not is_moved[sets.cells].any() for sets in network.sets], bool)
        pairs = zip(network.sets, is_kept, strict=True)
        all_sets = tuple(s if kept else replace(s, keys=s.keys[:0]) for s, kept in pairs)
        scales = predictor.set_scales * is_kept[:, None]
        predictor = replace(predictor, network=replace(network, sets=all_sets), set_scales=scales)
    return predictor.thinned(max(5 * MOST_VALUES // len(observed), _FEWEST_DRAWS)), units


def _units(all_sets: list[Sets], cells: Cells) -> np.ndarray | None:
    n_cells = cells.values.shape[1]
    sampled = [s for s in all_sets if len(s.cells) < n_cells or len(s) >= _FEWEST_UNITS]
    if not sampled:
        return None
    return np.unique(min(sampled, key=len).keys_of(cells), return_inverse=True)[1]


def _counted_once(cells: Cells, is_treated: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights under which identical rows that were treated together are one observation.

    A classifier would learn their treatment by heart, and so find that the groups do not overlap.
    It reads weights that sum to one as relative, which is what fractional ones are here.
    """
    repeats = Repeats.of(Data(cells.values, cells.coding, (Response.of(is_treated, weights),)))
    is_copy = repeats.beyond_chance() & ~repeats.is_varied & (weights > 0)
    if repeats.are_observations(Classes.least_varied) or not is_copy.any():
        return weights / weights.sum() if (weights % 1).any() else weights
    once, kept = np.where(is_copy, 0, weights), repeats.representatives(np.flatnonzero(is_copy))
    once[kept] = weights[kept] / repeats.counts[kept]
    return once / once.sum()


def _propensities(
    inner: BayesianEstimator, inputs: Any, is_treated: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """`inputs` has the same treatment in every row. Two chains will do for a mean.

    Where whole sets of rows were treated together, it is the chance that such a set had beforehand.
    """
    n_jobs = inner.get_params()["n_jobs"]
    classifier = BayesianMLPClassifier(n_chains=2, n_jobs=n_jobs, random_state=0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = classifier.fit(inputs, is_treated, weights)._fitted
    block = read_block(classifier, inputs, warns=False)
    return replace(fit.predictor, one_valued=None).predict_block(
        block, lambda likelihood, chunk: classifier._predicted_draws(likelihood, chunk).mean(axis=1)
    )


def _warn_if_apart(title: str, chances: np.ndarray, weights: np.ndarray) -> None:
    departures = special.logit(chances) - special.logit(np.average(chances, weights=weights))
    share = np.average(np.abs(departures) > np.log(_LOPSIDED_ODDS), weights=weights)
    if share > _LOPSIDED_SHARE:
        warnings.warn(
            f"The two groups of {title!r} hardly overlap: in {share:.0%} of the rows, the other "
            "columns all but settle which group a row is in. The effect there rests on "
            "extrapolation, and its interval may be too narrow. Keep the rows whose propensities "
            "are not near 0 or 1, or leave out any column that only restates the treatment.",
            UserWarning,
            stacklevel=3,
        )
