"""From arguments and data to a model, and to the density that samplers see."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._chains.run import require_room_for_draws
from .._densities.batched import BatchedPosterior
from .._densities.posterior import NativePosterior, Posterior
from .._fitted.plan import Plan
from .._fitted.predictor import rows_to_keep
from .._fitted.setup import Given, Setup
from .._memory import require_memory
from .._model.data import Data, repeats_of
from .._model.features import build_basis
from .._model.grouping import Grouping, find_grouping, with_traits_filled
from .._model.heads import heads_of
from .._model.likelihoods import Likelihood
from .._model.model import Model, Network, count_weights
from .._model.monotone import with_pairs
from .._model.perceptron import Perceptron
from .._model.repeats import Repeats
from .._model.sets import Sets
from .._model.terms import ACTIVATIONS
from .._options import check_choice, check_count
from .._tables.encoder import Encoder
from .._tables.monotonic import with_constraints
from .._torch import require_torch
from ..priors._applying import apply_prior
from ..priors._base import Inputs
from ..samplers._hamiltonian import Hamiltonian
from ..samplers._metrics import LARGEST_FULL_MATRIX
from .architecture import Architecture, with_named_parts_only
from .arguments import Arguments
from .planning import plan_fit
from .reading import PIPELINE_CURE, RawTable, with_sparse_columns_uncentered
from .repetition import evidence_of_weights
from .sizing import cure_for_size
from .tasks import Task

# Fewer gaps say little about their rows' noise, and a wide prior on it would inflate skewed means.
_FEWEST_GAPS = 20


def precision(dtype: Any) -> np.dtype:
    name = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
    check_choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def torch_device(device: Any) -> str:
    import torch

    try:
        return str(torch.empty(0, device=device).device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(
            f"device={device!r} is not available to torch ({error}). Use 'cpu', or a "
            "device such as 'cuda' that your build of torch supports."
        ) from error


def build_perceptron(
    n_inputs: int, hidden_layer_sizes: Any, n_outputs: int, activation: str, fit_intercept: Any
) -> Perceptron:
    is_sequence = isinstance(hidden_layer_sizes, list | tuple | np.ndarray)
    hidden = list(hidden_layer_sizes) if is_sequence else [hidden_layer_sizes]
    for size in hidden:
        check_count("Each of hidden_layer_sizes", size)
    check_choice("activation", activation, ACTIVATIONS)
    check_choice("fit_intercept", fit_intercept, (False, True))
    return Perceptron((n_inputs, *map(int, hidden), n_outputs), activation, bool(fit_intercept))


def _look_ups_pay(encoder: Encoder) -> bool:
    """A category is one look-up and a number two, each at the price of 2.5 inputs of a product."""
    n_look_ups = 2 * len(encoder.names) - len(encoder.coding.categorical)
    return len(encoder.groups) > 2.5 * n_look_ups + 10


def _gap_shares(encoder: Encoder, data: Data) -> np.ndarray:
    """For each input, as `PriorChoice` has them."""
    first = len(encoder.fill) - len(encoder.flagged)
    flags = data.values[:, data.values.shape[1] - len(encoder.flagged) :]
    n_gaps = repeats_of(data.row_weights) @ flags
    return np.append(np.zeros(first), encoder.fill[first:] * (n_gaps >= _FEWEST_GAPS))


@dataclass(frozen=True)
class _Builder:
    """Makes a model of a table, under one architecture."""

    arguments: Arguments
    task: Task
    plan: Plan
    given: Given

    @cached_property
    def architecture(self) -> Architecture:
        return Architecture.of(self.arguments)

    @property
    def _is_whole(self) -> bool:
        """Whether it is the default model, with the skip path that the further terms go beside."""
        return self.architecture.is_default and self.architecture.skip_path

    def build(self, raw: RawTable) -> tuple[Setup, Data, Repeats]:
        arguments, architecture = self.arguments, self.architecture
        cure = "pass robust_inputs=True" if arguments.network is None else PIPELINE_CURE
        encoder, data = raw.encode(
            self.task.responses, arguments.standardize, architecture.robust_inputs, cure
        )
        if self.plan.is_minibatch:
            encoder, data = with_sparse_columns_uncentered(encoder, data)
        if self._is_whole:
            data = with_traits_filled(data, encoder.cell_columns, encoder.flagged)
        likelihoods = self.task.likelihoods(arguments, architecture, data)
        if encoder.signs:
            self._require_order(likelihoods)
            likelihoods = [replace(each, is_monotone=True) for each in likelihoods]
        repeats = Repeats.of(data)
        grouping = (
            find_grouping(data, repeats, likelihoods[0].least_varied, encoder.cell_columns)
            if self._is_whole
            else Grouping()
        )
        if encoder.signs:
            grouping = grouping.named_without(encoder.cell_signs != 0, data)
        setup = Setup(
            given=self.given,
            plan=self.plan,
            encoder=encoder,
            model=self._model(encoder, data, grouping.with_intercepts, likelihoods),
            standardize=bool(arguments.standardize),
            weight_factor=evidence_of_weights(data) if architecture.is_default else 1.0,
            one_valued=grouping.one_valued,
            target_names=self.task.names,
        )
        return setup, data, repeats

    def _require_order(self, likelihoods: list[Likelihood]) -> None:
        if self.arguments.network is not None:
            cause = "network= is a module whose layers it cannot see. Use hidden_layer_sizes"
        elif self.architecture.activation == "gelu" and self.architecture.is_deep:
            cause = "activation='gelu' falls in places. Use 'smooth_relu'"
        elif not self.task.is_regression and (count := likelihoods[0].n_outputs) > 1:
            cause = (
                f"y has {count} classes, whose probabilities cannot all rise. Fit one class "
                "against the rest, or give ordered classes to a regressor as numbers"
            )
        else:
            return
        raise ValueError(f"monotonic_cst cannot be kept, as {cause}, or leave it out.")

    def _network(
        self, encoder: Encoder, data: Data, sets: tuple[Sets, ...], likelihoods: list[Likelihood]
    ) -> Network:
        arguments, architecture, sizes = self.arguments, self.architecture, self.plan.sizes
        if arguments.network is not None:
            require_torch("network=")
            from .._model.module import ModuleNetwork

            return ModuleNetwork.adopt(arguments.network, data, precision(arguments.dtype))
        assert sizes is not None
        n_noise_outputs = sum(likelihood.varies for likelihood in likelihoods)
        widths = (
            data.coding.n_inputs,
            sizes.hidden_layers,
            sum(each.n_outputs for each in likelihoods),
        )
        network = build_perceptron(*widths, architecture.activation, arguments.fit_intercept)
        if encoder.signs:
            network = with_pairs(network)
        if not (architecture.needs_basis or n_noise_outputs or _look_ups_pay(encoder)):
            return network
        basis = build_basis(
            data,
            encoder.is_indicator,
            architecture.robust_inputs,
            architecture.curves,
            self.task.is_regression,
            sizes.bins,
            is_monotone=encoder.cell_signs != 0,
            is_default=self._is_whole,
            sets=sets[-1] if sets else None,
        )
        return replace(
            network,
            basis=basis,
            skips=architecture.skip_path,
            n_noise_outputs=n_noise_outputs,
            sets=sets,
        )

    def _model(
        self, encoder: Encoder, data: Data, sets: tuple[Sets, ...], likelihoods: list[Likelihood]
    ) -> Model:
        network = self._network(encoder, data, sets, likelihoods)
        if len(likelihoods) == 1:
            likelihoods = [likelihoods[0].for_outputs(network.n_outputs)]
        if network.n_outputs != (
            needed := sum(each.n_outputs + each.varies for each in likelihoods)
        ):
            raise ValueError(
                f"network gives {network.n_outputs} outputs for each row, but this target needs "
                f"{needed}. Change its last layer."
            )
        n_weights = count_weights(network)
        cure = cure_for_size(encoder, network.n_outputs)
        require_memory(256 * n_weights, f"Sampling {n_weights:,} weights", cure)
        inputs = Inputs(
            is_tabular=self.architecture.has_tabular_prior,
            variance=max(network.basis.variance, 1) if network.basis else 1,
            is_indicator=encoder.is_indicator,
            groups=encoder.groups,
            is_regression=self.task.is_regression,
            pools=self._is_whole,
            # Two categories make one difference, which leaves nothing to pool.
            has_many_levels=(data.coding.counts > 2).repeat(data.coding.widths),
            gap_shares=_gap_shares(encoder, data),
            n_targets=len(likelihoods),
            signs=self.task.orientation * encoder.cell_signs.repeat(data.coding.widths),
            may_center=isinstance(self.plan.sampler, Hamiltonian),
        )
        heads = heads_of(likelihoods, n_weights)
        layout = apply_prior(self.arguments.prior, network, heads, rows_to_keep(data), inputs)
        return Model(network, tuple(likelihoods), layout, precision(self.arguments.dtype))


def _require_room(arguments: Arguments, plan: Plan, survey: Encoder, task: Task) -> None:
    """The layers alone may be too many, which shows before a wide table is worked on."""
    if arguments.network is not None or plan.sizes is None:
        return
    n_outputs = task.n_classes if task.n_classes > 2 else 1
    widths = len(survey.groups), plan.sizes.hidden_layers, n_outputs
    size = count_weights(build_perceptron(*widths, "relu", arguments.fit_intercept))
    count, cure = plan.n_chains * plan.n_draws(arguments.n_draws), cure_for_size(survey, n_outputs)
    require_room_for_draws(count, size, precision(arguments.dtype), cure)


def set_up(arguments: Arguments, table: Any, task: Task) -> tuple[Setup, Data, Repeats]:
    survey = Encoder.survey(table, task.is_counted)
    survey = with_constraints(survey, table, task.is_counted, arguments.monotonic_cst)
    plan = plan_fit(arguments, task, len(survey.counts))
    _require_room(arguments, plan, survey, task)
    raw = RawTable.read(table, survey)
    targets_digest = task.digest()
    given = Given(raw.digest(), targets_digest, arguments.spelled(), arguments.defaults)
    # A full matrix is too slow for a large model, whose size is known only once it is built.
    has_full_matrix = plan.sampler._learns_full_matrix(plan.metric)
    builder = _Builder(arguments, task, plan, given)
    setup, data, repeats = builder.build(raw.copy() if has_full_matrix else raw)
    is_large = not setup.model.network.is_plain and setup.model.layout.n_free > LARGEST_FULL_MATRIX
    if has_full_matrix and is_large:
        return replace(builder, arguments=with_named_parts_only(arguments)).build(raw)
    return setup, data, repeats


def reason_for_torch(model: Model, arguments: Arguments) -> str | None:
    needs_torch = {
        "network=": not isinstance(model.network, Perceptron),
        "a torch prior": any(block.torch_prior for block in model.layout.blocks),
        f"device={arguments.device!r}": str(arguments.device) != "cpu",
    }
    return next((reason for reason, holds in needs_torch.items() if holds), None)


def posterior_of(
    model: Model, data: Data, arguments: Arguments, setup: Setup | None = None
) -> Posterior:
    """In the compiled core, unless something needs torch or the user asks for it."""
    reason = reason_for_torch(model, arguments)
    if reason and arguments.backend == "native":
        raise ValueError(f"backend='native' cannot take {reason}; use 'torch' or 'auto'.")
    if not reason and arguments.backend != "torch":
        if setup and setup.plan.is_minibatch:
            return BatchedPosterior(model, data, setup.plan.batch_size, setup.skips_batches)
        return NativePosterior(model, data)
    require_torch(reason or "backend='torch'")
    from .._densities.autograd import TorchPosterior

    return TorchPosterior(model, data, torch_device(arguments.device))
