"""Reading y and the weights, and choosing the likelihood that suits them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._model.data import Data
from .._model.likelihoods import (
    FOR_QUANTITIES,
    Classes,
    Likelihood,
    Logit,
    Probit,
    Quantities,
    Softmax,
)
from .._model.likelihoods.counts import are_rates
from .._model.likelihoods.quantities import NoiseOptions
from .._model.response import Response
from .._options import check_choice, check_number
from .._tables.targets import (
    as_counts,
    class_factors,
    read_classes,
    read_quantities,
    read_weights,
    warn_of_lone_classes,
    weigh_classes,
)
from .architecture import Architecture
from .arguments import Arguments


@dataclass(frozen=True)
class Task(ABC):
    """A kind of target, and what was observed of it."""

    is_regression: ClassVar[bool]

    response: Response
    given_weights: np.ndarray  # sample_weight times class_weight, by which files know them

    @property
    def n_classes(self) -> int:
        return 0

    @abstractmethod
    def likelihood(
        self, arguments: Arguments, architecture: Architecture, data: Data
    ) -> Likelihood: ...


@dataclass(frozen=True)
class Classification(Task):
    is_regression = False

    of_classes: Classes

    @classmethod
    def read(
        cls, y: Any, sample_weight: Any, n_rows: int, class_weight: Any, link: str = "logit"
    ) -> Self:
        """The rows count as `sample_weight` has them, until one of the next two says otherwise."""
        weights = read_weights(sample_weight, n_rows)
        classes, codes = np.unique(read_classes(y, n_rows), return_inverse=True)
        factors = class_factors(class_weight, classes, codes, weights)
        counts = weights * (factors > 0)[codes]
        weights = weigh_classes(class_weight, classes, codes, weights)
        if len(np.unique(codes[weights > 0])) < 2:
            raise ValueError(
                "y has only one class, or sample_weight and class_weight leave only one class, but "
                "a classifier needs at least two. Add rows of another class."
            )
        warn_of_lone_classes(classes, codes, counts)
        links = {kind.name: kind for kind in (Logit, Probit)}
        check_choice("link", link, links)
        if links[link] is Probit and len(classes) > 2:
            raise ValueError(
                f"link='probit' is for two classes, but y has {len(classes)}. Use 'logit'."
            )
        # A class without rows has nothing to emphasise.
        factors = np.where(
            np.bincount(codes, counts) > 0, factors, factors.min(where=factors > 0, initial=np.inf)
        )
        kind = links[link] if len(classes) == 2 else Softmax
        likelihood = kind(classes, None if (factors == 1).all() else factors)
        return cls(Response.of(codes.astype(float), counts), weights, likelihood)

    def counted(self) -> Self:
        """As a posterior takes it."""
        response = self.response
        return replace(self, response=_counted(response.y, response.count))

    def weighted(self) -> Self:
        """As an ensemble takes it, with the classes' weights in the rows'."""
        response = Response.of(self.response.y, self.given_weights)
        return replace(self, response=response, of_classes=self.of_classes.without_emphasis())

    @property
    def n_classes(self) -> int:
        return len(self.of_classes.classes)

    def likelihood(self, arguments: Arguments, architecture: Architecture, data: Data) -> Classes:
        return self.of_classes


@dataclass(frozen=True)
class Regression(Task):
    is_regression = True

    @classmethod
    def read(cls, y: Any, sample_weight: Any, n_rows: int, likelihood: Any) -> Self:
        """Exposures are taken as they are, however small their sum."""
        weights, values = read_weights(sample_weight, n_rows), read_quantities(y, n_rows)
        named = FOR_QUANTITIES.get(str(likelihood))
        if named and named.takes_exposures and are_rates(values, weights):
            return cls(Response.of(values, weights, are_exposures=True), weights)
        return cls(_counted(values, weights), weights)

    def likelihood(
        self, arguments: Arguments, architecture: Architecture, data: Data
    ) -> Quantities:
        check_choice("likelihood", arguments.likelihood, ["auto", *FOR_QUANTITIES])
        check_number("noise_scale", arguments.noise_scale, optional=True)
        check_number("degrees_of_freedom", freedom := arguments.degrees_of_freedom)
        if freedom <= 2:
            raise ValueError(f"degrees_of_freedom must be over 2; got {freedom}.")
        name = arguments.likelihood
        if name == "auto":
            name = "learned" if chooses_likelihood(arguments) else "gaussian"
        kind = FOR_QUANTITIES[name]
        can_vary = kind.has_noise_scale and arguments.noise_scale is None
        if architecture.varying_noise and not can_vary and arguments.varying_noise != "auto":
            raise ValueError(
                "varying_noise=True learns a noise scale for each row, which a given noise_scale "
                "and the likelihoods of counts do not have. Leave out one of them."
            )
        options = NoiseOptions(
            noise_scale=arguments.noise_scale,
            degrees_of_freedom=freedom,
            standardize=bool(arguments.standardize),
            varies=can_vary and architecture.varying_noise,
            is_linear=not architecture.is_deep and arguments.network is None,
            inputs=data.values,
            is_category=data.coding.counts > 0,
        )
        return kind.of(self.response, options)


def _counted(y: np.ndarray, weights: np.ndarray) -> Response:
    counts = as_counts(weights)
    return replace(Response.of(y, counts), is_relative=counts is not weights)


def chooses_likelihood(arguments: Arguments) -> bool:
    is_free = arguments.likelihood == "auto" and arguments.noise_scale is None
    return is_free and bool(arguments.standardize) and Architecture.of(arguments).is_tabular
