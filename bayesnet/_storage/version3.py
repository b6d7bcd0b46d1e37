"""From the content of format version 3, which release 0.3.0 wrote, to that of version 4."""

import math
from typing import Any

from .._fitted.plan import FULL_DRAWS, MOST_GRADIENTS, takes_minibatches
from .schema.runs import Document


def upgrade_parameters(parameters: dict[str, Any], fit: Document) -> dict[str, Any]:
    """Under minibatches, the default number of draws stood for what "auto" now means."""
    is_default = str(parameters.get("n_draws")) == str(FULL_DRAWS)
    if is_default and fit["kind"] == "posterior" and takes_minibatches(fit["sampler"]):
        return parameters | {"n_draws": "auto"}
    return parameters


def upgrade_fit(fit: Document) -> Document:
    return fit if fit["kind"] == "ensemble" else upgrade_setup(fit)


def upgrade_setup(setup: Document) -> Document:
    return setup | {
        "most_gradients": min(setup["most_gradients"], MOST_GRADIENTS),
        "shortens_trajectories": math.isfinite(setup["most_gradients"]),
    }
