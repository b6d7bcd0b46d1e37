"""Model files of version 1, which recorded little of a user's code."""

from functools import partial
from typing import Any

import numpy as np

from ..._fitted.posterior import PosteriorFit
from ..._model.data import evenly_spaced
from .. import version2, version3
from ..archive import Reader
from ..code import Code, other_module, other_prior
from ..schema.parts import build_prior
from ..schema.runs import Document
from . import upgrade
from .digests import prior_digest


def read_model(reader: Reader, code: Code) -> Document:
    """The content that today's version would have."""
    estimator = reader.content(partial(upgrade.revive, code))
    parameters, state = estimator.parameters, estimator.state
    is_given = _fill_in_priors(parameters, state, code)
    fit = version2.upgrade_fit(upgrade.upgrade_fit(state, parameters.get("sampler")))
    if is_given:
        prior = build_prior(version3.upgrade_prior(fit["prior"]))
        if prior_digest(prior) != state["_identity"]["prior"]:
            raise other_prior()
    return {
        "estimator": estimator.kind,
        "parameters": parameters,
        "attributes": {name: state[name] for name in state.keys() - upgrade.FITTED},
        "metadata_requests": {},
        "fit": fit,
    }


def _fill_in_priors(parameters: dict[str, Any], state: dict[str, Any], code: Code) -> bool:
    """Put the given distributions in their layers, and say whether the fit had any."""

    def of_layer(layer: int, saved: Any) -> Any:
        if saved is not upgrade.GIVEN_PRIOR:
            return saved
        given = code.distributions()
        if len(given) == 1:
            return given[0]
        if layer >= len(code.prior) or not any(code.prior[layer] is item for item in given):
            raise other_prior()
        return code.prior[layer]

    if isinstance(prior := parameters.get("prior"), list | tuple):
        parameters["prior"] = type(prior)(of_layer(*entry) for entry in enumerate(prior))
    elif prior is not None:
        parameters["prior"] = of_layer(0, prior)
    blocks = state["_layout"].blocks if "_layout" in state else []
    is_given = any(block.distribution is upgrade.GIVEN_PRIOR for block in blocks)
    for block in blocks:
        block.distribution = of_layer(block.tensor.layer, block.distribution)
    return is_given


def require_same_module(fit: PosteriorFit, text: str) -> None:
    """The file has no outputs of the module, but its WAIC has each row's mean likelihood."""
    waic, rows = fit.waic, fit.kept.sample(32)
    in_sample = waic.pointwise + waic.penalty
    if len(fit.kept) < len(in_sample):
        in_sample = in_sample[evenly_spaced(waic.weights, 1000)]
    values = fit.setup.model.log_likelihood(fit.kept.take(rows), fit.run.draws)
    found = np.logaddexp.reduce(values, axis=0) - np.log(len(values))
    if not np.allclose(found, in_sample[rows], 1e-3, 1e-3, equal_nan=True):
        raise other_module(text)
