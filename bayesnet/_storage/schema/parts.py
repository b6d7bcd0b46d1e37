"""The parts of a model: encoder, network, likelihood and prior."""

from dataclasses import replace

from scipy import sparse

from ..._model.basis import Basis
from ..._model.censoring import Censoring
from ..._model.layout import Block, Features, Hyperparameters, Layout, Role, Tensor
from ..._model.likelihoods import BY_NAME, Likelihood
from ..._model.model import Network
from ..._model.perceptron import Perceptron
from ..._model.response import Response
from ..._model.sets import Sets
from ..._model.torch_prior import TorchPrior
from ..._tables.categories import Categories, Ranks
from ..._tables.encoder import Encoder
from ..._tables.readers import Reader
from ..._tables.times import Times
from ..dense_tables import OwnClockTimes
from .runs import Document

_READERS: dict[str, type[Reader]] = {
    each.kind: each for each in (Categories, Ranks, Times, OwnClockTimes)
}


def describe_encoder(encoder: Encoder) -> Document:
    return {
        "columns": encoder.names,
        "feature_names": encoder.feature_names,
        "readers": {index: reader.stored() for index, reader in encoder.readers.items()},
        "with_gaps": encoder.flagged,
        "fill": encoder.fill,
        "mean": encoder.mean,
        "scale": encoder.scale,
        "ignored": list(encoder.ignored),
        "ranges": encoder.ranges,
        "signs": list(encoder.signs),
    }


def build_encoder(encoder: Document) -> Encoder:
    readers = encoder["readers"].items()
    return Encoder(
        names=encoder["columns"],
        feature_names=encoder["feature_names"],
        readers={index: _READERS[each["kind"]].from_stored(each) for index, each in readers},
        flagged=encoder["with_gaps"],
        fill=encoder["fill"],
        mean=encoder["mean"],
        scale=encoder["scale"],
        ignored=tuple(encoder["ignored"]),
        ranges=encoder["ranges"],
        signs=tuple(encoder["signs"]),
    )


def describe_network(network: Network) -> Document:
    if isinstance(network, Perceptron):
        return {
            "kind": "perceptron",
            "widths": list(network.widths),
            "activation": network.activation,
            "biases": network.fit_intercept,
            "basis": network.basis and _describe_basis(network.basis),
            "skips": network.skips,
            "n_noise_outputs": network.n_noise_outputs,
            "sets": [describe_sets(sets) for sets in network.sets],
            "n_paired": network.n_paired,
        }
    return {
        "kind": "module",
        "module": network.module,
        "tensors": [_describe_tensor(tensor) for tensor in network.tensors],
        "n_outputs": network.n_outputs,
        "dtype": network.dtype,
        "probe": network.probe,
        "behaviour": network.behaviour,
    }


def build_network(network: Document) -> Network:
    if network["kind"] == "perceptron":
        return Perceptron(
            tuple(network["widths"]),
            network["activation"],
            network["biases"],
            network["basis"] and _build_basis(network["basis"]),
            network["skips"],
            network["n_noise_outputs"],
            tuple(map(build_sets, network["sets"])),
            network["n_paired"],
        )
    from ..._model.module import ModuleNetwork

    built = ModuleNetwork(
        module=network["module"],
        tensors=[_build_tensor(tensor) for tensor in network["tensors"]],
        n_outputs=network["n_outputs"],
        dtype=network["dtype"],
        probe=network["probe"],
        behaviour=network["behaviour"],
    )
    return built if network["behaviour"] is not None else built.probed()


def describe_sets(sets: Sets) -> Document:
    return {"cells": sets.cells, "keys": sets.keys, "places": sets.places, "sizes": sets.sizes}


def build_sets(sets: Document) -> Sets:
    return Sets(sets["cells"], sets["keys"], sets["places"], sets["sizes"])


def _describe_basis(basis: Basis) -> Document:
    return {
        "knots": basis.knots,
        "starts": basis.starts,
        "references": basis.references,
        "reaches": basis.reaches,
        "curve_inputs": basis.curve_inputs,
        "tail_inputs": basis.tail_inputs,
        "wave_inputs": basis.wave_inputs,
        "wave_bands": basis.wave_bands,
        "variance": basis.variance,
        "is_robust": basis.is_robust,
        "lines": [basis.lines.data, basis.lines.indices, basis.lines.indptr],
    }


def _build_basis(basis: Document) -> Basis:
    n_features = sum(
        len(basis[key]) for key in ("references", "curve_inputs", "tail_inputs", "wave_inputs")
    )
    lines = sparse.csr_array(
        tuple(basis["lines"]), (len(basis["lines"][2]) - 1, n_features), copy=True
    )
    lines.check_format()  # SciPy's products trust the indices.
    return Basis(
        knots=basis["knots"],
        starts=basis["starts"],
        references=basis["references"],
        reaches=basis["reaches"],
        curve_inputs=basis["curve_inputs"],
        tail_inputs=basis["tail_inputs"],
        wave_inputs=basis["wave_inputs"],
        wave_bands=basis["wave_bands"],
        variance=basis["variance"],
        is_robust=basis["is_robust"],
        lines=lines,
    )


def describe_likelihood(likelihood: Likelihood) -> Document:
    censoring = likelihood.censoring and {
        "has_entry": likelihood.censoring.has_entry,
        "times": likelihood.censoring.times,
        "event_times": likelihood.censoring.event_times,
        "last_event": likelihood.censoring.last_event,
    }
    return {
        "name": likelihood.name,
        "censoring": censoring,
        "is_coupled": likelihood.is_coupled,
        "is_monotone": likelihood.is_monotone,
        **likelihood.stored(),
    }


def build_likelihood(likelihood: Document) -> Likelihood:
    censoring = likelihood["censoring"] and Censoring(**likelihood["censoring"])
    return replace(
        BY_NAME[likelihood["name"]].from_stored(likelihood),
        censoring=censoring,
        is_coupled=likelihood["is_coupled"],
        is_monotone=likelihood["is_monotone"],
    )


def describe_response(response: Response) -> Document:
    return {
        "y": response.lower,
        "upper": response.upper if response.is_censored else None,
        "entry": response.entry,
        "lots": response.lots,
        "weights": response.row_weights,
    }


def build_response(response: Document, likelihood: Likelihood) -> Response:
    built = replace(
        Response.of(response["y"], response["weights"], likelihood.of_rates), lots=response["lots"]
    )
    if response["upper"] is None:
        return built
    return replace(built, upper=response["upper"], entry=response["entry"], is_censored=True)


def describe_prior(layout: Layout) -> Document:
    return {
        "blocks": [_describe_block(block) for block in layout.blocks],
        "multipliers": [
            {
                "name": factor.name,
                "offset": factor.offset,
                "shape": list(factor.shape),
                "family": factor.family,
                "parameters": [factor.first, factor.second],
                "held": factor.held,
                "bounds": [factor.floor, factor.limit],
            }
            for factor in layout.hyperparameters
        ],
    }


def build_prior(prior: Document) -> Layout:
    multipliers = (
        Hyperparameters(
            name=factor["name"],
            offset=factor["offset"],
            shape=tuple(factor["shape"]),
            family=factor["family"],
            first=factor["parameters"][0],
            second=factor["parameters"][1],
            held=factor["held"],
            floor=factor["bounds"][0],
            limit=factor["bounds"][1],
        )
        for factor in prior["multipliers"]
    )
    return Layout(tuple(map(_build_block, prior["blocks"])), tuple(multipliers))


def _describe_block(block: Block) -> Document:
    torch_prior = block.torch_prior
    return {
        "tensor": _describe_tensor(block.tensor),
        "offset": block.offset,
        "scale": block.scale,
        "centered": block.centered,
        "centering": block.centering,
        "groups": block.groups,
        "multipliers": block.links,
        "directions": block.directions,
        "signs": block.signs,
        "torch": torch_prior
        and {"distribution": torch_prior.distribution, "behaviour": torch_prior.behaviour},
    }


def _build_block(block: Document) -> Block:
    torch_prior = block["torch"]
    return Block(
        tensor=_build_tensor(block["tensor"]),
        offset=block["offset"],
        scale=block["scale"],
        centered=block["centered"],
        centering=block["centering"],
        groups=block["groups"],
        links=block["multipliers"],
        directions=block["directions"],
        signs=block["signs"],
        torch_prior=torch_prior
        and TorchPrior(torch_prior["distribution"], torch_prior["behaviour"]),
    )


def _describe_tensor(tensor: Tensor) -> Document:
    return {
        "name": tensor.name,
        "shape": list(tensor.shape),
        "rows": tensor.rows,
        "layer": tensor.layer,
        "role": tensor.role.value,
        "features": tensor.features.value,
        "transposed": tensor.transposed,
    }


def _build_tensor(tensor: Document) -> Tensor:
    return Tensor(
        name=tensor["name"],
        shape=tuple(tensor["shape"]),
        rows=tensor["rows"],
        layer=tensor["layer"],
        role=Role(tensor["role"]),
        features=Features(tensor["features"]),
        transposed=tensor["transposed"],
    )
