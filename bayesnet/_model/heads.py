"""Each target's share of a model. csrc/network/head.hpp is its twin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .chunk import Chunk
from .copula import Copula
from .layout import Role, Tensor, TensorPrior
from .likelihoods import Likelihood


@dataclass(frozen=True)
class Head:
    """A likelihood, and where its outputs and its parameters lie."""

    likelihood: Likelihood
    first_output: int  # among the last layer's units
    noise_output: int | None  # These follow all the last layer's units.
    first_parameter: int  # in a draw
    suffix: str = ""  # It tells the parameters of several heads apart.

    @property
    def units(self) -> slice:
        return slice(self.first_output, self.first_output + self.likelihood.n_outputs)

    @property
    def span(self) -> slice:
        """Of its parameters, in a draw."""
        return slice(self.first_parameter, self.first_parameter + self.likelihood.n_parameters)

    def priors(self) -> list[tuple[Tensor, TensorPrior]]:
        return [
            (
                Tensor(name + self.suffix, prior.shape, 1, role=Role.LIKELIHOOD),
                TensorPrior(prior.deviation),
            )
            for name, prior in self.likelihood.parameter_priors.items()
        ]

    def _output_places(self) -> dict[str, int | slice]:
        places: dict[str, int | slice] = {}
        start = self.first_output
        for name, shape in self.likelihood.output_shapes.items():
            places[name] = slice(start, start + shape[0]) if shape else start
            start += math.prod(shape)
        if self.noise_output is not None:
            places["log_scale"] = self.noise_output
        return places

    def parameters_in(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Of (draws, size) draws."""
        return self.likelihood.split_parameters(draws[:, self.span].astype(float))

    def chunk(
        self,
        outputs: np.ndarray,
        parameters: dict[str, np.ndarray],
        rows: slice = slice(None),
        prepared: Any = None,
    ) -> Chunk:
        """From all of the network's outputs, as (draws, outputs, rows)."""
        own = {name: outputs[:, place] for name, place in self._output_places().items()}
        return Chunk(rows, own, parameters, prepared)

    def torch_parameters(self, matrices: dict[str, Any]) -> dict[str, Any]:
        """From each tensor's matrix, by name."""
        names = self.likelihood.parameter_priors
        return {name: matrices[name + self.suffix].flatten() for name in names}

    def torch_chunk(self, outputs: Any, matrices: dict[str, Any]) -> Chunk:
        """From all of the network's outputs, as (..., rows, outputs)."""
        own = {name: outputs[..., place] for name, place in self._output_places().items()}
        return Chunk(slice(None), own, self.torch_parameters(matrices))


def heads_of(likelihoods: Sequence[Likelihood], n_weights: int) -> tuple[Head, ...]:
    """Their outputs lie in their order, as do their parameters, behind the network's weights."""
    heads, output, parameter = [], 0, n_weights
    noise_output = sum(likelihood.n_outputs for likelihood in likelihoods)
    for index, likelihood in enumerate(likelihoods):
        suffix = f"_{index}" if len(likelihoods) > 1 else ""
        own_noise = noise_output if likelihood.varies else None
        heads.append(Head(likelihood, output, own_noise, parameter, suffix))
        output += likelihood.n_outputs
        noise_output += likelihood.varies
        parameter += likelihood.n_parameters
    return tuple(heads)


def copula_of(heads: Sequence[Head]) -> Copula | None:
    """Its parameters follow theirs."""
    coupled = tuple(index for index, head in enumerate(heads) if head.likelihood.is_coupled)
    return Copula(coupled, heads[-1].span.stop) if coupled else None
