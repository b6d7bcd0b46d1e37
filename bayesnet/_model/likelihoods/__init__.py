"""How a network's outputs explain y, one class for each likelihood."""

from .amounts import HurdleLogNormal, LogNormal
from .base import Likelihood
from .classes import Classes, Logit, Probit, Softmax
from .continuous import Gaussian, LocationScale, StudentT
from .counts import Counts, NegativeBinomial, Poisson
from .learned import Learned
from .quantities import Quantities

# What the regressor's `likelihood` argument can name.
FOR_QUANTITIES: dict[str, type[Quantities]] = {
    kind.name: kind
    for kind in (Learned, Gaussian, StudentT, Poisson, NegativeBinomial, LogNormal, HurdleLogNormal)
}
BY_NAME: dict[str, type[Likelihood]] = {kind.name: kind for kind in (Logit, Probit, Softmax)}
BY_NAME |= FOR_QUANTITIES

__all__ = [
    "BY_NAME",
    "FOR_QUANTITIES",
    "Classes",
    "Counts",
    "Gaussian",
    "HurdleLogNormal",
    "Learned",
    "Likelihood",
    "LocationScale",
    "LogNormal",
    "Logit",
    "NegativeBinomial",
    "Poisson",
    "Probit",
    "Quantities",
    "Softmax",
    "StudentT",
]
