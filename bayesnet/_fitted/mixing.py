"""How well each of a model's parameters has mixed."""

import numpy as np

from .._memory import chunks
from .._model.model import Model
from ..diagnostics._convergence import ess_and_rhat


def mixing_of_weights(model: Model, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ESS and R-hat, in the order of the named draws."""
    parts = (draws[..., part] for part in chunks(draws.shape[2], draws[..., 0].size))
    sizes, ratios = np.hstack([ess_and_rhat(part) for part in parts])
    for name, values in model.likelihood.named(model.parameters(draws)).items():
        span = next(b.span for b in model.layout.blocks if b.tensor.name == name)
        sizes[span], ratios[span] = ess_and_rhat(values.reshape(*draws.shape[:2], -1))
    if model.likelihood.further_outputs:  # Their weights lie together, but are named apart.
        order = np.hstack([*map(np.ravel, model.named(np.arange(len(sizes))[None]).values())])
        sizes, ratios = sizes[order], ratios[order]
    return sizes, ratios
