"""A first layer's features, as piecewise-linear functions of the standardised inputs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .layout import Features


@dataclass(frozen=True, eq=False)
class Basis:
    """The features are one for each input, then the curves', the tails' and the waves'.

    Each input has a line for each of its knots, then one for the distance by which a value lies
    outside them, and the very last line is the constant. A row's features are its shares of those
    lines times `lines`. The core does the same sums in another order; see csrc/network/basis.hpp.
    """

    knots: np.ndarray  # every input's, in order
    starts: np.ndarray  # (inputs + 1,): where each input's knots begin
    references: np.ndarray  # each input's commonest knot, whose line is zero and can be skipped
    reaches: np.ndarray  # (inputs, 2): how far below and above its knots an input is followed
    lines: sparse.csr_array  # (lines, features)
    curve_inputs: np.ndarray  # the input that each feature of a curve comes from
    tail_inputs: np.ndarray  # the same for the features that keep what a robust input leaves out
    variance: float  # of the first features, summed
    is_robust: bool
    wave_inputs: np.ndarray
    wave_bands: np.ndarray  # the band of frequencies that each feature of a wave is in

    @property
    def n_curves(self) -> int:
        """The features beyond the inputs' own."""
        return len(self.curve_inputs) + len(self.tail_inputs) + len(self.wave_inputs)

    def sources(self, kind: Features) -> np.ndarray:
        """The input that each feature of this kind comes from."""
        return {
            Features.MAIN: np.arange(len(self.references)),
            Features.CURVE: self.curve_inputs,
            Features.TAIL: self.tail_inputs,
            Features.WAVE: self.wave_inputs,
        }[kind]

    def span(self, kind: Features) -> slice:
        """Where the features of this kind lie."""
        kinds = list(Features)
        first = sum(len(self.sources(each)) for each in kinds[: kinds.index(kind)])
        return slice(first, first + len(self.sources(kind)))

    def features(self, inputs: np.ndarray) -> np.ndarray:
        """From (rows, inputs) to (rows, features)."""
        shares = np.zeros((len(inputs), self.lines.shape[0]))
        shares[:, -1] = 1
        rows = np.arange(len(inputs))
        for index, values in enumerate(inputs.T):
            first, end = self.starts[index : index + 2]
            knots, (below, above) = self.knots[first:end], self.reaches[index]
            place = np.interp(values, knots, np.arange(len(knots)))
            lower = first + index + place.astype(int)
            shares[rows, lower], shares[rows, lower + 1] = 1 - place % 1, place % 1
            shares[:, end + index] = (values - values.clip(knots[0], knots[-1])).clip(-below, above)
        return shares @ self.lines
