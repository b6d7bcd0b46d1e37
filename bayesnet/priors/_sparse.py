"""Priors under which most weights are zero, or nearly."""

from dataclasses import dataclass, replace

from .._model.layout import Hyperprior, Tensor, TensorPrior
from ._ard import ARD
from ._base import ROLES, Inputs, Prior


@dataclass(repr=False, eq=False)
class Horseshoe(Prior):
    """Half-Cauchy scales for each layer and each group; ``prior="horseshoe"``.

    Biases are standard normal.

    Parameters
    ----------
    scale : float, default=1.0
        The scale of each layer's half-Cauchy. Smaller values expect more sparsity.
    group : {"weight", "input", "unit", "layer"}, default="weight"
        Which weights share a local scale.
    centered : bool, default=False
        Sample the weights themselves. Otherwise they are divided by their scale, or under NUTS,
        XHMC and HMC by ``scale / sqrt(1 + scale**2)``. The posterior is the same.

    References
    ----------
    Carvalho, Polson and Scott (2010), "The horseshoe estimator for sparse signals".
    """

    scale: float = 1.0
    group: str = "weight"
    centered: bool = False

    def _validate(self) -> None:
        self._check_numbers("scale")
        self._check_grouping()

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        if tensor.is_bias:
            return TensorPrior()
        pooled = self.group == "layer"
        factors = {
            "layer": Hyperprior("half_cauchy", self.scale),
            "input" if pooled else ROLES[self.group]: Hyperprior("half_cauchy", 1.0),
        }
        return TensorPrior(1.0, factors, bool(self.centered), pooled)

    def _settle(self, inputs: Inputs) -> Prior:
        return _PartlyCentered(**self.get_params()) if inputs.may_center else self


class _PartlyCentered(Horseshoe):
    """Divided by a huge scale, a weight that the data pin down would allow only tiny steps."""

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        prior = super()._describe(tensor, is_last)
        return prior if tensor.is_bias else replace(prior, centering=1.0)


@dataclass(repr=False, eq=False)
class RegularizedHorseshoe(Horseshoe):
    """A horseshoe whose largest scales meet a learned cap; ``prior="regularized_horseshoe"``.

    Parameters
    ----------
    scale, group, centered
        As for `Horseshoe`.
    slab_scale : float, default=2.0
        The scale of the Student-t distribution that the largest weights follow.
    slab_degrees_of_freedom : float, default=4.0
        Its degrees of freedom.

    References
    ----------
    Piironen and Vehtari (2017), "Sparsity information and regularization in the horseshoe and
    other shrinkage priors".
    """

    slab_scale: float = 2.0
    slab_degrees_of_freedom: float = 4.0

    def _validate(self) -> None:
        super()._validate()
        self._check_numbers("slab_scale", "slab_degrees_of_freedom")

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        prior = super()._describe(tensor, is_last)
        if tensor.is_bias:
            return prior
        shape = self.slab_degrees_of_freedom / 2
        slab = Hyperprior("inverse_gamma", shape, shape * self.slab_scale**2)
        return replace(prior, factors={**prior.factors, "slab": slab})

    def _settle(self, inputs: Inputs) -> Prior:
        return self  # Its cap bounds the scales already, so partial centring gains nothing.


@dataclass(repr=False, eq=False)
class SpikeAndSlab(Prior):
    """An in/out indicator for each input; ``prior="spike_and_slab"``.

    The weights leaving an input are zero when it is out, and follow `ARD` (without principal
    axes) when it is in. The estimator's ``inclusion_probabilities_`` says how often each is in.

    Parameters
    ----------
    inclusion : float, default=0.2
        The prior probability that an input is in.
    scale, output_scale, layer_spread, group_spread : float
        As for `ARD`. The first layer's default scale is larger, because fewer inputs are in.
    """

    inclusion: float = 0.2
    scale: float = 1.5
    output_scale: float = ARD.output_scale
    layer_spread: float = ARD.layer_spread
    group_spread: float = ARD.group_spread

    def _slab(self) -> ARD:
        return ARD(self.scale, self.output_scale, self.layer_spread, self.group_spread)

    def _validate(self) -> None:
        self._check_numbers("inclusion", below=1)
        self._slab()._validate()

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        prior = self._slab()._describe(tensor, is_last)
        if tensor.layer > 0 or tensor.is_bias:
            return prior
        gate = Hyperprior("indicator", self.inclusion, held=True)
        return replace(prior, factors={**prior.factors, "gate": gate})

    def _holds_still(self, layer: int) -> bool:
        return layer == 0
