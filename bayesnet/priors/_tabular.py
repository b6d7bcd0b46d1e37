"""The default prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._model.data import Data
from .._model.layout import Features, Hyperprior, Tensor, TensorPrior
from ._ard import ARD, log_normal
from ._base import SKIP_SCALE, Inputs, Prior

# With more freedom, a regression has a second mode in which a rough mean stands in for the noise.
_FOR_REGRESSION = {"scale": 1.4, "output_scale": 1.4, "layer_spread": 0.04, "group_spread": 0.4}
# Several targets each pull on the scales that they share, and with more freedom those do not mix.
_FOR_SEVERAL = {"layer_spread": 0.04, "group_spread": 0.4}
# In the last layer. It starts low, or a target with no signal would follow its noise.
_SHARE_OF_A_TARGET, _OF_A_TARGET = 0.2, Hyperprior("log_normal", 0.8)
# The last layer's learned scale can switch the network off. More room above would shorten the step.
# Its spike lets all terms switch off together. A narrower one would also hide weak signals.
_OF_OUTPUT = Hyperprior("damped_square", 0.7, 0.3)
# Signed layers that warm-up has switched off seldom find their way back, so they only turn down.
_SHARE_IF_SIGNED, _OF_SIGNED_OUTPUT = 0.35, Hyperprior("log_normal", 0.7)
# In log odds. A narrower prior pulls a rare class toward one half, and so inflates its total.
_CLASS_BIAS_SCALE = 5.0


@dataclass(repr=False, eq=False)
class Tabular(Prior):
    """The default: `ARD`, made for the columns of real tables; ``prior="tabular"``.

    Under it, the estimator's ``architecture="auto"`` means the tabular one, with robust inputs,
    curves, a skip path and the smooth rectifier. A column's curve has the column's learned
    factor, one of its own, and one that all curves share. The first layer's fan-in is the summed
    variance of the inputs, so a column counts about once however many categories it has.

    A classifier's last biases have a deviation of 5, so that a rare class keeps its own rate.
    With the skip path, the last layer's learned factor is ``0.7 * z**2 / sqrt(1 + z**2)`` for a
    standard normal z, unless `layer_spread` is given. The factors of the skip path and of a
    regressor's waves have 1.2 in place of 0.7. With even odds, all three z have a deviation of 0.3
    in place of 1, which nearly switches the three terms off. A column of many categories has a
    factor of its own in the skip path, which takes no part in that. The factor for the other
    columns levels off at 2.5 in a classifier, and stays above 0.05 in a regressor. The intercepts
    of related rows have a deviation of 0.5 in log odds, or 0.15 of that of y, times a log-normal
    factor with a spread of 1.

    Under `monotonic_cst`, the last layer's factor is 0.35 times a log-normal one with a spread of
    0.7. Several targets have a regressor's spreads, and each has a factor of its own for the last
    layer: 0.2 times a log-normal one with a spread of 0.8. In both cases, every z is standard
    normal.

    Without hidden layers, or with ``network=``, it is exactly `ARD`, with that prior's defaults.

    Parameters
    ----------
    scale, output_scale, layer_spread, group_spread, shared_scale : float, optional
        As for `ARD`. The defaults are 1.4, 2.5, 0.25, 0.9 and 1.5 for a classifier, and 1.4, 1.4,
        0.04, 0.4 and 1.5 for a regressor. Categories have no part in the principal axes,
        whose factor has the spread `layer_spread`.
    group, centered
        As for `ARD`.
    curve_scale : float, default=0.55
        The typical size of the curves' weights, relative to the inputs' own.
    skip_scale : float, default=0.6
        The prior standard deviation of the skip path's linear output, before its learned factors.
        Smaller values leave more to the hidden layers, and shorten the sampler's step.
    """

    scale: float | None = None
    output_scale: float | None = None
    layer_spread: float | None = None
    group_spread: float | None = None
    shared_scale: float | None = None
    group: str = "input"
    centered: bool = False
    curve_scale: float = 0.55
    skip_scale: float = SKIP_SCALE

    def _named(self) -> dict[str, Any]:
        """Those of ARD's settings that were given."""
        return {name: v for name in ARD().get_params() if (v := getattr(self, name)) is not None}

    def _validate(self) -> None:
        self._check_numbers("scale", "output_scale", optional=True)
        self._check_numbers(
            "layer_spread", "group_spread", "shared_scale", zero=True, optional=True
        )
        self._check_numbers("curve_scale", "skip_scale")
        self._check_grouping()

    def _settle(self, inputs: Inputs) -> Prior:
        if not inputs.is_tabular:
            return ARD(**self._named())
        settings: Any = _FOR_REGRESSION if inputs.is_regression else {}
        settings = settings | (_FOR_SEVERAL if inputs.n_targets > 1 else {}) | self._named()
        return _FullTabular(
            **settings,
            inputs=inputs,
            frees_output=inputs.pools and self.layer_spread is None,
            curve_scale=self.curve_scale,
            skip_scale=self.skip_scale,
        )


@dataclass(repr=False, eq=False, kw_only=True)
class _FullTabular(ARD):
    scale: float = 1.4
    output_scale: float = 2.5
    layer_spread: float = 0.25
    group_spread: float = 0.9
    inputs: Inputs
    frees_output: bool  # whether the last layer's learned scale can switch the network off
    curve_scale: float
    skip_scale: float

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        prior = super()._describe(tensor, is_last)
        if is_last and tensor.is_bias and not self.inputs.is_regression:
            return replace(prior, scale=_CLASS_BIAS_SCALE)
        if is_last and self.inputs.n_targets > 1 and not tensor.is_bias:
            return TensorPrior(
                _SHARE_OF_A_TARGET * prior.scale, {"unit": _OF_A_TARGET}, prior.centered
            )
        if is_last and self.frees_output and not tensor.is_bias:
            if np.any(self.inputs.signs):
                scale = _SHARE_IF_SIGNED * prior.scale
                return replace(prior, scale=scale, factors={"layer": _OF_SIGNED_OUTPUT})
            return replace(prior, factors={"layer": _OF_OUTPUT})
        if tensor.layer > 0 or tensor.is_bias:
            return prior
        return replace(prior, scale=self.scale / self.inputs.variance**0.5)

    def _add_to_first_layer(
        self, tensor: Tensor, prior: TensorPrior, data: Data
    ) -> list[tuple[Tensor, TensorPrior]]:
        # Axes through 0/1 inputs tie every category to a few others, which hides sparse rules.
        is_numeric = ~self.inputs.is_indicator[:, None]
        added = super()._add_to_first_layer(tensor, prior, data)
        factors = log_normal("layer", self.layer_spread)
        return [
            (axes, replace(p, factors=factors, directions=p.directions * is_numeric))
            for axes, p in added
        ]

    def _skip_scale(self) -> float:
        return self.skip_scale

    def _spike_width(self) -> float:
        is_plain = self.inputs.n_targets == 1 and not np.any(self.inputs.signs)
        return _OF_OUTPUT.second if self.frees_output and is_plain else 0.0

    def _describe_curves(self, tensor: Tensor, first: TensorPrior) -> TensorPrior:
        # The wide factor for the layer lets a smooth table do without curves altogether.
        factors = log_normal("layer", 3 * self.layer_spread)
        factors |= log_normal("input", 0.6 * self.group_spread)
        scale = first.scale * (self.curve_scale if tensor.features is Features.CURVE else 1)
        gated_by = "input" if "input" in first.factors else None
        return TensorPrior(scale, factors, first.centered, gated_by=gated_by)
