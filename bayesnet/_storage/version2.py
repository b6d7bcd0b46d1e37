"""From the content of format version 2, which release 0.2.0 wrote, to that of version 3."""

import math

import numpy as np

from . import dense_tables
from .schema.parts import build_encoder
from .schema.runs import Document

_FEATURES = {"skip_curve": "curve", "curve_0": "curve", "noise_curve": "curve"}
_FEATURES |= {"skip_tail": "tail", "tail_0": "tail", "noise_tail": "tail"}


def upgrade_fit(fit: Document) -> Document:
    encoder, rows = _encoder(fit["encoder"]), fit["rows"]
    counts = build_encoder(encoder | {"ranges": None, "signs": []}).counts
    values = dense_tables.to_cells(rows["values"], counts)
    fit = fit | {"rows": rows | {"values": values}}
    if fit["kind"] == "ensemble":
        return fit | {"encoder": encoder}
    given, run = fit["given"], fit["run"]
    if "n_warmup" not in given["arguments"] and not run["stopped_by"]:
        # A fit from 0.1.0 has no record of it, but a run that was not stopped did as it was asked.
        arguments = given["arguments"] | {"n_warmup": repr(run["n_warmup"])}
        fit = fit | {"given": given | {"arguments": arguments}}
    fit = fit | {
        "unseen": None,
        "calibration": {},
        "check": {"figures": [], "problems": [], "movement": math.nan},
    }
    return upgrade_setup(fit, fit["waic"]["weights"])


def upgrade_setup(setup: Document, all_weights: np.ndarray) -> Document:
    """`all_weights` is each row's weight times its class's, which 0.1.0 counted as observations."""
    given, network, prior = setup["given"], setup["network"], setup["prior"]
    if "prior" in given["arguments"]:  # A record of the model's arguments gains the new one.
        given = given | {
            "arguments": given["arguments"] | {"architecture": repr("auto")},
            "defaults": [*given["defaults"], "architecture"],
        }
    if network["kind"] == "module":
        network = network | {"tensors": [_tensor(tensor) for tensor in network["tensors"]]}
    blocks = [block | {"tensor": _tensor(block["tensor"])} for block in prior["blocks"]]
    return setup | {
        "given": given | {"table_form": dense_tables.FORM},
        "encoder": _encoder(setup["encoder"]),
        "network": network,
        "likelihood": setup["likelihood"] | {"of_rates": False},
        "prior": prior | {"blocks": blocks},
        "row_weights": all_weights if setup["counts_all_weights"] else None,
        "correlation": 0.0,
        "held_out": None,
        "most_gradients": math.inf,
    }


def _encoder(encoder: Document) -> Document:
    readers = {
        index: {"kind": "categories", "labels": labels, "order": []}
        for index, labels in encoder["categories"].items()
    }
    for index, (holds, *cycles) in encoder["times"].items():
        readers[index] = dense_tables.OwnClockTimes(holds, tuple(cycles)).stored()
    return encoder | {"readers": readers}


def _tensor(tensor: Document) -> Document:
    role = "bias" if tensor["is_bias"] else "skip" if tensor["skips"] else "layer"
    if tensor["layer"] < 0:
        role = "noise" if tensor["shape"] else "likelihood"
    # Only a user's module has transposed tensors, whose names mean nothing to us.
    features = "main" if tensor["transposed"] else _FEATURES.get(tensor["name"], "main")
    return tensor | {"layer": max(tensor["layer"], 0), "role": role, "features": features}
