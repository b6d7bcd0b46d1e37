"""Normal weights, with fixed or inverse-gamma variances."""

from dataclasses import dataclass

from .._model.layout import Hyperprior, Tensor, TensorPrior
from .._options import check_choice
from ._base import ROLES, Prior


@dataclass(repr=False, eq=False)
class Normal(Prior):
    """Independent normal weights and biases; ``prior="normal"``.

    Parameters
    ----------
    scale : float, default=1.0
        The standard deviation.
    """

    scale: float = 1.0

    def _validate(self) -> None:
        self._check_numbers("scale")

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        return TensorPrior(self.scale)


@dataclass(repr=False, eq=False)
class ScaledNormal(Normal):
    """Normal weights whose variance falls with the layer's fan-in; ``prior="scaled_normal"``.

    Parameters
    ----------
    scale : float, default=1.0
        Weights have variance ``scale**2 / fan_in``, and biases ``scale**2``.
    """

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        return TensorPrior(self.scale / tensor.rows**0.5)


@dataclass(repr=False, eq=False)
class NormalInverseGamma(Prior):
    """Normal weights with learned, inverse-gamma variances; ``prior="normal_inverse_gamma"``.

    Each layer's biases share one variance of their own.

    Parameters
    ----------
    shape, scale : float, default=0.5
        The parameters of each variance's distribution. The defaults make each weight Cauchy.
    group : {"layer", "input", "unit", "weight"}, default="layer"
        Which weights share a variance.
    centered : bool, default=False
        Sample the weights themselves, rather than the weights divided by their scale. The
        posterior is the same.
    gibbs : bool, default=False
        Draw the variances from their exact conditionals between the sampler's transitions. This
        implies ``centered``.
    """

    shape: float = 0.5
    scale: float = 0.5
    group: str = "layer"
    centered: bool = False
    gibbs: bool = False

    def _validate(self) -> None:
        self._check_numbers("shape", "scale")
        self._check_grouping()
        check_choice("NormalInverseGamma's gibbs", self.gibbs, (False, True))

    def _describe(self, tensor: Tensor, is_last: bool) -> TensorPrior:
        variance = Hyperprior("inverse_gamma", self.shape, self.scale, held=bool(self.gibbs))
        role = "layer" if tensor.is_bias else ROLES[self.group]
        return TensorPrior(1.0, {role: variance}, bool(self.centered or self.gibbs))

    def _holds_still(self, layer: int) -> bool:
        return bool(self.gibbs)
