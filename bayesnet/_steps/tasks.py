"""Reading y and the weights, and choosing the likelihood that suits them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar, Self

import numpy as np

from .._model.censoring import Censoring
from .._model.data import Data, digest
from .._model.hashing import as_shares, mixed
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
from .._tables.intervals import read_times, require_events
from .._tables.responses import (
    naming_target,
    read_label,
    read_response,
    require_information,
    split_targets,
)
from .._tables.targets import (
    as_counts,
    class_factors,
    read_classes,
    read_weights,
    warn_of_lone_classes,
    weigh_classes,
)
from .architecture import Architecture
from .arguments import Arguments

_LINKS = {kind.name: kind for kind in (Logit, Probit)}


@dataclass(frozen=True)
class Task(ABC):
    """A kind of target, and what was observed of it."""

    is_regression: ClassVar[bool]
    orientation: ClassVar[int] = 1  # -1 if what is predicted falls as the network's outputs rise
    predicts_means: ClassVar[bool] = True

    responses: tuple[Response, ...]  # one for each target
    given_weights: np.ndarray  # sample_weight times class_weight, by which files know them
    names: tuple[str, ...]  # of the targets, if there are several

    @property
    def n_classes(self) -> int:
        return 0

    @property
    def is_counted(self) -> np.ndarray:
        return np.any([response.count > 0 for response in self.responses], axis=0)

    @property
    def is_plain(self) -> bool:
        """Whether y is one exact value for each row."""
        return not (self.names or self.responses[0].is_censored)

    def digest(self) -> str:
        fields = [field for response in self.responses for field in response.fields]
        counts = [response.count > 0 for response in self.responses] if self.names else []
        return digest([*fields, self.given_weights, *counts])

    @abstractmethod
    def likelihoods(
        self, arguments: Arguments, architecture: Architecture, data: Data
    ) -> list[Likelihood]: ...


@dataclass(frozen=True)
class Classification(Task):
    is_regression = False

    of_classes: tuple[Classes, ...]
    weighted_counts: tuple[np.ndarray, ...]  # each target's, times the classes' weights

    @classmethod
    def read(
        cls, y: Any, sample_weight: Any, n_rows: int, class_weight: Any, link: str = "logit"
    ) -> Self:
        """The rows count as `sample_weight` has them, until one of the next two says otherwise."""
        weights, (names, columns) = read_weights(sample_weight, n_rows), split_targets(y)
        check_choice("link", link, _LINKS)
        if not names:
            classes, codes = np.unique(read_classes(y, n_rows), return_inverse=True)
            response, weighted, likelihood = _weighed(classes, codes, weights, class_weight, link)
            if len(np.unique(codes[weighted > 0])) < 2:
                raise ValueError(
                    "y has only one class, or sample_weight and class_weight leave only one class, "
                    "but a classifier needs at least two. Add rows of another class."
                )
            warn_of_lone_classes(classes, codes, response.count)
            return cls((response,), weighted, (), (likelihood,), (weighted,))
        found, by_label = [], _for_each_label(class_weight, len(names))
        for name, column, own in zip(names, columns, by_label, strict=True):
            with naming_target(name):
                classes, codes, is_measured = read_label(column, n_rows)
                require_information(Response.of(codes, weights * is_measured))
                found.append(_weighed(classes, codes, weights * is_measured, own, link))
        responses, counts, likelihoods = zip(*found, strict=True)
        return cls(responses, np.max(counts, axis=0), names, likelihoods, counts)

    def counted(self) -> Self:
        """As a posterior takes it."""
        return replace(self, responses=_counted(self.responses))

    def weighted(self) -> Self:
        """As an ensemble takes it, with the classes' weights in the rows'."""
        pairs = zip(self.responses, self.weighted_counts, strict=True)
        return replace(
            self,
            responses=tuple(Response.of(response.y, counts) for response, counts in pairs),
            of_classes=tuple(likelihood.without_emphasis() for likelihood in self.of_classes),
        )

    @property
    def n_classes(self) -> int:
        return len(self.names) or len(self.of_classes[0].classes)

    def likelihoods(
        self, arguments: Arguments, architecture: Architecture, data: Data
    ) -> list[Likelihood]:
        return list(self.of_classes)


def _for_each_label(class_weight: Any, n_labels: int) -> list[Any]:
    if not isinstance(class_weight, list | tuple):
        return [class_weight] * n_labels
    if len(class_weight) != n_labels:
        raise ValueError(
            f"class_weight has {len(class_weight)} entries, but y has {n_labels} labels. Give a "
            "dict for each label, or one for all."
        )
    return list(class_weight)


def _weighed(
    classes: np.ndarray, codes: np.ndarray, weights: np.ndarray, class_weight: Any, link: str
) -> tuple[Response, np.ndarray, Classes]:
    """The response, the rows' weights times their classes', and the likelihood."""
    factors = class_factors(class_weight, classes, codes, weights)
    counts = weights * (factors > 0)[codes]
    if _LINKS[link] is Probit and len(classes) > 2:
        raise ValueError(
            f"link='probit' is for two classes, but y has {len(classes)}. Use 'logit'."
        )
    # A class without rows has nothing to emphasise.
    has_rows = np.bincount(codes, counts, len(classes)) > 0
    factors = np.where(has_rows, factors, factors.min(where=factors > 0, initial=np.inf))
    kind = _LINKS[link] if len(classes) == 2 else Softmax
    return (
        Response.of(codes.astype(float), counts),
        weigh_classes(class_weight, classes, codes, weights),
        kind(classes, None if (factors == 1).all() else factors),
    )


@dataclass(frozen=True)
class Regression(Task):
    is_regression = True

    @classmethod
    def read(cls, y: Any, sample_weight: Any, n_rows: int, likelihood: Any) -> Self:
        """Exposures are taken as they are, however small their sum."""
        weights, (names, columns) = read_weights(sample_weight, n_rows), split_targets(y)
        responses = []
        for name, column in zip(names or [None], columns, strict=True):
            with naming_target(name):
                responses.append(read_response(column, weights, may_have_gaps=bool(names)))
                require_information(responses[-1])
        named = FOR_QUANTITIES.get(str(likelihood))
        has_rates = (not each.is_censored and are_rates(each.y, each.count) for each in responses)
        if named and named.takes_exposures and any(has_rates):
            rates = (Response.of(each.y, each.count, are_exposures=True) for each in responses)
            return cls(tuple(rates), weights, names)
        if names:
            lots = as_shares(mixed(np.arange(len(names) * n_rows, dtype=np.uint64))).reshape(
                -1, n_rows
            )
            responses = [replace(each, lots=own) for each, own in zip(responses, lots, strict=True)]
        return cls(_counted(responses), weights, names)

    def _likelihood_name(self, arguments: Arguments) -> str:
        if arguments.likelihood != "auto":
            return arguments.likelihood
        return "learned" if chooses_likelihood(arguments) else "gaussian"

    def likelihoods(
        self, arguments: Arguments, architecture: Architecture, data: Data
    ) -> list[Likelihood]:
        check_choice("likelihood", arguments.likelihood, ["auto", *FOR_QUANTITIES])
        check_number("noise_scale", arguments.noise_scale, optional=True)
        check_number("degrees_of_freedom", freedom := arguments.degrees_of_freedom)
        if freedom <= 2:
            raise ValueError(f"degrees_of_freedom must be over 2; got {freedom}.")
        kind = FOR_QUANTITIES[self._likelihood_name(arguments)]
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
            predicts_means=self.predicts_means,
        )
        likelihoods = []
        for name, response in zip(self.names or [None], self.responses, strict=True):
            with naming_target(name):
                likelihoods.append(_of_quantities(kind, response, options))
        return _coupled(likelihoods, self.responses) if self.names else likelihoods


def _coupled(likelihoods: list[Likelihood], responses: Sequence[Response]) -> list[Likelihood]:
    can = [each.can_couple(own) for each, own in zip(likelihoods, responses, strict=True)]
    return [
        replace(each, is_coupled=own and sum(can) > 1)
        for each, own in zip(likelihoods, can, strict=True)
    ]


def _of_quantities(kind: type[Quantities], response: Response, options: NoiseOptions) -> Likelihood:
    if not response.is_censored:
        return kind.of(response, options)
    kind.require_intervals()
    return replace(kind.of(response, options), censoring=Censoring.of(response))


class Survival(Regression):
    orientation = -1  # Risk is higher where times are shorter.
    predicts_means = False

    @classmethod
    def read(cls, y: Any, sample_weight: Any, n_rows: int, likelihood: Any) -> Self:
        weights = read_weights(sample_weight, n_rows)
        require_events(response := read_times(y, weights))
        return cls(_counted([response]), weights, ())

    def _likelihood_name(self, arguments: Arguments) -> str:
        return "learned" if arguments.likelihood == "auto" else arguments.likelihood


def _counted(responses: Sequence[Response]) -> tuple[Response, ...]:
    weights = reduce(np.maximum, (response.count for response in responses))
    counts = as_counts(weights)
    return tuple(
        replace(response, count=counts * (response.count > 0), is_relative=counts is not weights)
        for response in responses
    )


def chooses_likelihood(arguments: Arguments) -> bool:
    is_free = arguments.likelihood == "auto" and arguments.noise_scale is None
    return is_free and bool(arguments.standardize) and Architecture.of(arguments).is_tabular
