"""Measuring how well a model's chains have mixed. `health.py` judges by these measures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._memory import chunks
from .._model.chunk import Chunk
from .._model.data import Data
from .._model.likelihoods import Likelihood
from .._model.model import Model
from .._model.response import Response
from ..diagnostics._convergence import ess_and_rhat

_MOVED_ROWS, _MOVED_DRAWS = 64, 250  # the draws in each chain


@dataclass(frozen=True)
class Mixing:
    predictive_ess: np.ndarray
    predictive_rhat: np.ndarray
    # How far another seed would move the predictions, as a share of the spread of y.
    seed_movement: float
    # Each parameter's ESS and R-hat. A fit leaves them until they are asked for.
    of_parameters: tuple[np.ndarray, np.ndarray] | None = None


def measure_mixing(model: Model, draws: np.ndarray, rows: Data) -> Mixing:
    with np.errstate(all="ignore"):  # A run that has gone wrong is reported as such.
        movement = _seed_movement(model, draws, rows)
    return Mixing(*ess_and_rhat(model.monitored(rows, draws)), movement)


def mixing_of_parameters(model: Model, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ESS and R-hat, in the order of the named draws."""
    parts = (draws[..., part] for part in chunks(draws.shape[2], draws[..., 0].size))
    sizes, ratios = np.hstack([ess_and_rhat(part) for part in parts])
    for name, values in model.named_parameters(draws).items():
        span = next(b.span for b in model.layout.blocks if b.tensor.name == name)
        sizes[span], ratios[span] = ess_and_rhat(values.reshape(*draws.shape[:2], -1))
    if model.further_outputs:  # Their weights lie together, but are named apart.
        order = np.hstack([*map(np.ravel, model.named(np.arange(len(sizes))[None]).values())])
        sizes, ratios = sizes[order], ratios[order]
    return sizes, ratios


def _seed_movement(model: Model, draws: np.ndarray, rows: Data) -> float:
    """A root mean square, over the spread of y, which for classes is a 0/1 for each.

    The chains are independent, so their disagreement tells. Of several targets, it is the worst.
    """
    if len(draws) < 2:
        return np.nan
    cells, seen = rows.cells(rows.sample(_MOVED_ROWS)), rows.take(rows.sample(20_000))
    thinned = draws[:, :: -(-draws.shape[1] // _MOVED_DRAWS)]
    by_head = zip(*(model.chunks_at(chain, cells) for chain in thinned), strict=True)
    return max(map(_movement, model.likelihoods, by_head, seen.responses))


def _movement(likelihood: Likelihood, by_chain: Sequence[Chunk], response: Response) -> float:
    likelihood = likelihood.without_emphasis()
    means = np.array([likelihood.judged_prediction(likelihood.for_prediction(c)) for c in by_chain])
    y = likelihood.as_prediction(response)[response.count > 0]
    if not len(y):
        return 0.0
    size = np.abs(y).max() or 1  # Dividing by it keeps squares finite.
    moved = 2 / len(means) * (means / size).var(axis=0, ddof=1).sum(axis=1).mean()
    spread = (y / size).var(axis=0).sum()
    return float(np.sqrt(moved / spread)) if spread else 0.0
