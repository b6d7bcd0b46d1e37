"""Where the intercepts of rows that belong together mislead a fit about new rows."""

import numpy as np

from .._fitted.posterior import PosteriorFit
from .._model.criticism.check import Figure
from .._model.data import Data
from .._model.grouping import unit_size
from .._model.layout import Role
from .._model.perceptron import Perceptron
from .._model.repeats import Repeats
from .._model.sets import fewest_in_populous

# Of the variance between units. A new one is then off by over a seventh of their deviation.
_INHERITED = 0.02
# Of an intercept's prior deviation. In log odds it is a quarter, which moves a total by a tenth.
_SHIFTED = 0.5


def misleading_intercepts(fit: PosteriorFit, data: Data, repeats: Repeats) -> list[str]:
    """Each with its cure."""
    found = _units_alike(fit, data, repeats), _size_goes_with_y(fit, data, repeats)
    return [problem for problem in found if problem]


def _units_alike(fit: PosteriorFit, data: Data, repeats: Repeats) -> str:
    """A new unit with the traits of a known one gets its intercept, and nothing can tell."""
    encoder = fit.setup.encoder
    for sets, growth in zip(fit.setup.model.network.sets, _growths(fit), strict=True):
        sizes = np.bincount(sets.find_all(data).clip(0), repeats.counts)
        n_units = sizes / (size := unit_size(sizes))
        # A set's intercept is the mean of its units', so theirs are larger.
        of_units, inherited = growth * np.sqrt(n_units.mean()), _inherited_noise(n_units)
        is_material = inherited > _INHERITED and of_units * np.sqrt(inherited) > _SHIFTED
        if size > 1 and of_units > 1 and is_material:
            names = encoder.names_of(sets.cells)
            return (
                f"the rows come in groups of {size} that agree in {', '.join(names)} and share "
                "some noise, but some groups have the same values there, so a row of a new "
                "group is taken for one of a known group, and the fit is too sure of it; add a "
                "column of categories that names each group"
            )
    return ""


def _inherited_noise(n_units: np.ndarray) -> float:
    """The share of the units' variance that a new one gets from others, from each set's units.

    Each is taken in turn for new. It gets the mean of the others in its set, so many do no harm.
    """
    n_others = n_units.round() - 1
    return float(np.average((n_others > 0) / n_others.clip(1), weights=n_units))


def _size_goes_with_y(fit: PosteriorFit, data: Data, repeats: Repeats) -> str:
    """A new set is predicted as the average set, which need not be the set of the average row.

    So large intercepts undo weights that favour some values of y.
    """
    model = fit.setup.model
    if not isinstance(model.network, Perceptron):
        return ""
    draws = model.layout.named(fit.run.draws)
    for term, growth, scales in zip(
        model.network.intercepts, _growths(fit), _scales(fit), strict=True
    ):
        places = term.sets.find_all(data).clip(0)
        sizes, weights = (np.bincount(places, each) for each in (repeats.counts, data.counts))
        # A populous set is known when it comes again, so it says nothing of new ones.
        is_small = sizes < fewest_in_populous(sizes.sum())
        if not weights[is_small].any():
            continue
        contrast = weights[is_small] / weights[is_small].sum() - 1 / is_small.sum()
        # These are standard normal under the prior, whatever the sets' weights are.
        scores = draws[term.tensors[0].name].mean(axis=(0, 1))[is_small] / scales
        shift = Figure(np.abs(contrast @ scores).max(), 0, float(np.linalg.norm(contrast)))
        if shift.excess(_SHIFTED / growth):
            return (
                "rows that belong together have other values of y where they are many or heavily "
                "weighted, but a new row is predicted as if each such set counted once, so totals "
                "over new rows will be off; if weights or copies are only for emphasis, use "
                "class_weight or drop them, and otherwise add each set's size as a column"
            )
    return ""


def have_grown(fit: PosteriorFit) -> np.ndarray:
    """For each kind of set, whether its intercepts' scale is beyond its prior's median."""
    return _growths(fit) > 1


def _growths(fit: PosteriorFit) -> np.ndarray:
    blocks = fit.setup.model.layout.blocks
    usual = [block.scale for block in blocks if block.tensor.role is Role.INTERCEPT]
    return _scales(fit).max(axis=1) / usual


def _scales(fit: PosteriorFit) -> np.ndarray:
    return fit.setup.model.set_scales(fit.run.draws).mean(axis=0)
