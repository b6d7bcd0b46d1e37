"""Whether a run can be continued with what the user gives now."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fitted.setup import Setup
from .._model.layout import Layout
from .._model.model import Model, Network
from .._model.perceptron import Perceptron
from .arguments import SPELLED_MODEL


def first_change(earlier: Setup, now: Setup) -> str | None:
    """Name something that the user has changed, if there is any.

    Arguments spelled as they were have not changed, whatever this release or this machine would
    now make of them. Others are judged by what they come to, and a user's code by what it does.
    """

    def as_spelled(*names: str) -> bool:
        return all(earlier.given.arguments.get(n) == now.given.arguments[n] for n in names)

    before, after, same_model = earlier.model, now.model, as_spelled(*SPELLED_MODEL)
    # Each test may rely on those before it.
    tests = {
        "monotonic_cst": lambda: earlier.encoder.signs == now.encoder.signs,
        "X": lambda: earlier.given.table_digest == now.given.table_digest,
        "y or the weights": lambda: earlier.given.targets_digest == now.given.targets_digest,
        "standardize": lambda: earlier.standardize == now.standardize,
        "dtype": lambda: as_spelled("dtype") or before.dtype == after.dtype,
        "network": lambda: _same_network(before, after, same_model),
        "likelihood": lambda: same_model or before.likelihood.has_settings_of(after.likelihood),
        "prior": lambda: (
            (same_model or _outline(before.layout) == _outline(after.layout))
            and _same_torch_priors(before.layout, after.layout)
        ),
        "sampler": lambda: (
            as_spelled("sampler") or _same_settings(earlier.plan.sampler, now.plan.sampler)
        ),
        "metric": lambda: as_spelled("metric") or earlier.plan.metric == now.plan.metric,
        "n_chains": lambda: as_spelled("n_chains") or earlier.plan.n_chains == now.plan.n_chains,
    }
    return next((name for name, holds in tests.items() if not holds()), None)


def carried_on(earlier: Setup, now: Setup) -> Setup:
    """The earlier setup, under the names that the columns, categories and classes have now."""
    pairs = zip(earlier.model.likelihoods, now.model.likelihoods, strict=True)
    model = replace(earlier.model, likelihoods=tuple(own.labelled_as(new) for own, new in pairs))
    return replace(
        earlier,
        target_names=now.target_names,
        given=now.given,
        encoder=earlier.encoder.named_as(now.encoder),
        model=model,
    )


def _same_network(before: Model, after: Model, as_spelled: bool) -> bool:
    if isinstance(before.network, Perceptron) or isinstance(after.network, Perceptron):
        return as_spelled or _shape(before.network) == _shape(after.network)
    return after.network.behaves_as(before.network)


def _shape(network: Network) -> Any:
    if not isinstance(network, Perceptron):
        return None
    is_robust = bool(network.basis and network.basis.is_robust)
    return network.tensors, network.activation, is_robust


def _same_settings(before: Any, after: Any) -> bool:
    return type(before) is type(after) and all(
        np.array_equal(value, getattr(after, name)) for name, value in before.get_params().items()
    )


def _outline(layout: Layout) -> list[Any]:
    """A prior, less its principal axes: where variances tie, those are arbitrary."""
    blocks = [
        (b.tensor, f"{b.scale:.9g}", b.centered, b.links, b.groups.tolist()) for b in layout.blocks
    ]
    return [blocks, layout.hyperparameters]


def _same_torch_priors(before: Layout, after: Layout) -> bool:
    first, second = (
        {block.tensor.name: block.torch_prior for block in layout.blocks if block.torch_prior}
        for layout in (before, after)
    )
    return first.keys() == second.keys() and all(
        second[name].behaves_as(prior.behaviour) for name, prior in first.items()
    )
