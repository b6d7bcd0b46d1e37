"""A Gaussian copula over the noise of several heads. csrc/network/copula.hpp is its twin.

Without it, noise that the targets have in common would count as evidence once for each, and the
hidden layers that they share would learn it by heart. It leaves each target's own distribution as
it is. A tied value has many normal scores, and takes one by a lot that is fixed for its row. Its
functions take NumPy's arrays or torch's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .layout import Role, Tensor, TensorPrior
from .response import Response
from .shear import coarse

# The most of a target's noise that others can explain. A total beside its parts would otherwise
# leave no noise at all, and no step short enough.
_SHARED = 0.98
_LEAST_TAIL = 1e-20
_SPREAD = 0.7  # of each parameter, which for two targets is about their correlation


@dataclass(frozen=True)
class Copula:
    heads: tuple[int, ...]
    first_parameter: int  # in a draw

    @property
    def tensor(self) -> Tensor:
        size = len(self.heads) * (len(self.heads) - 1) // 2
        return Tensor("copula", (size,), size, 0, Role.LIKELIHOOD)

    @property
    def span(self) -> slice:
        return slice(self.first_parameter, self.first_parameter + self.tensor.size)

    def priors(self) -> list[tuple[Tensor, TensorPrior]]:
        return [(self.tensor, TensorPrior(_SPREAD))]

    def start(self, responses: list[Response]) -> np.ndarray:
        """The coordinates at which the noise goes together as the targets themselves do.

        From none at all, the network would first learn what they share by heart.
        """
        ranks = pd.DataFrame(
            np.transpose([np.where(each.count > 0, each.y, np.nan) for each in responses])
        ).rank()
        scores = special.ndtri((ranks / (ranks.count() + 1)).fillna(0.5).to_numpy())
        moments = scores.T @ scores
        factor = np.linalg.cholesky(moments + np.diag(moments.diagonal() / 10 + 1))
        return (
            coarse(factor / factor.diagonal()[:, None])[np.tril_indices(len(factor), -1)] / _SPREAD
        )

    def correlations(self, parameters: Any, library: Any = np) -> Any:
        """From (draws, parameters), which fill a triangular factor, to (draws, heads, heads)."""
        count = len(self.heads)
        identity = np.eye(count) if library is np else parameters.new_tensor(np.eye(count))
        factor = identity + 0 * parameters[:, :1, None]
        factor[:, *np.tril_indices(count, -1)] = parameters
        factor = factor / library.sqrt((factor**2).sum(-1))[..., None]
        return _SHARED * factor @ factor.swapaxes(1, 2) + (1 - _SHARED) * identity

    def log_terms(
        self, parameters: Any, scores: Any, is_measured: np.ndarray, library: Any = np
    ) -> Any:
        """Of (draws, rows, heads) normal scores, as (draws, rows)."""
        correlations, terms = (
            self.correlations(parameters, library),
            library.zeros_like(scores[..., 0]),
        )
        patterns, which = np.unique(is_measured, axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            rows, heads = np.flatnonzero(which.ravel() == index), np.flatnonzero(pattern)
            if len(heads) > 1:
                own, matrices = scores[:, rows][..., heads], correlations[:, heads][..., heads]
                squares = (own * (own - own @ library.linalg.inv(matrices))).sum(-1)
                terms[:, rows] = (squares - library.linalg.slogdet(matrices)[1][:, None]) / 2
        return terms


def mixture_scores(core: Any, shocked: Any, chance: Any, lots: Any, library: Any = np) -> Any:
    """The normal scores of points in intervals, under a mixture of two normal distributions.

    `core` and `shocked` have the ends' scores in those, on a last axis. A point has the share
    `lots` of its interval's probability below it.
    """
    functions, shares = (
        special if library is np else library.special,
        library.stack([1 - lots, lots], -1),
    )
    below, above = (
        (
            shares
            * ((1 - chance) * functions.erfc(side * core) + chance * functions.erfc(side * shocked))
        ).sum(-1)
        / 2
        for side in (-(0.5**0.5), 0.5**0.5)
    )
    size = functions.ndtri(library.where(below < above, below, above).clip(_LEAST_TAIL))
    return library.where(below < above, size, -size)
