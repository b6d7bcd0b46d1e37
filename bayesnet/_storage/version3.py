"""From the content of format version 3, which release 0.3.0 wrote, to that of version 4."""

import math
from typing import Any

import numpy as np

from .._fitted.plan import FULL_DRAWS, MOST_GRADIENTS, takes_minibatches
from .schema.runs import Document


def upgrade_parameters(parameters: dict[str, Any], fit: Document) -> dict[str, Any]:
    """Under minibatches, the default number of draws stood for what "auto" now means."""
    is_default = str(parameters.get("n_draws")) == str(FULL_DRAWS)
    if is_default and fit["kind"] == "posterior" and takes_minibatches(fit["sampler"]):
        return parameters | {"n_draws": "auto"}
    return parameters


def upgrade_fit(fit: Document) -> Document:
    rows = fit["rows"]
    response = {"y": rows["y"], "weights": rows["weights"]} | dict.fromkeys(
        ("upper", "entry", "lots")
    )
    fit = fit | {"rows": rows | {"samples_evenly": True, "responses": [response]}}
    if fit["kind"] == "ensemble":
        return _upgrade_parts(fit)
    unseen = fit["unseen"] and fit["unseen"] | {
        "n_gaps": np.zeros(len(fit["unseen"]["cells"])),
        "common": None,
    }
    added = {"noise_correlation": fit["correlation"], "unseen": unseen, "target_moments": None}
    added |= {"calibrations": [fit["calibration"]], "target_correlation": None}
    return upgrade_setup(fit) | added | {"run": upgrade_run(fit["run"])}


def upgrade_run(run: Document) -> Document:
    return run | {"shear": run["shear"] and run["shear"] | {"rescaling": None}}


def upgrade_prior(prior: Document) -> Document:
    added = {"signs": np.empty(0, np.float32), "centering": 0.0}
    return prior | {
        "blocks": [block | added for block in prior["blocks"]],
        "multipliers": [factor | {"bounds": [0.0, 0.0]} for factor in prior["multipliers"]],
    }


def upgrade_setup(setup: Document) -> Document:
    return _upgrade_parts(setup) | {
        "prior": upgrade_prior(setup["prior"]),
        "most_gradients": min(setup["most_gradients"], MOST_GRADIENTS),
        "shortens_trajectories": math.isfinite(setup["most_gradients"]),
        "weight_factor": 1.0,
        "one_valued": None,
        "target_names": [],
        "discounts": {"correlation": setup["correlation"], "held_out": setup["held_out"]},
    }


def _upgrade_parts(fit: Document) -> Document:
    network = fit["network"] | {"sets": [], "n_paired": 0}
    network["n_noise_outputs"] = int(network.get("varies_noise", False))
    if network.get("basis"):
        network["basis"] = network["basis"] | dict.fromkeys(
            ("wave_inputs", "wave_bands"), np.empty(0, int)
        )
    likelihood = fit["likelihood"] | {
        "holds_both_bounds": True,
        "censoring": None,
        "is_coupled": False,
        "is_monotone": False,
    }
    encoder = fit["encoder"] | {"ranges": None, "signs": []}
    return fit | {"encoder": encoder, "network": network, "likelihoods": [likelihood]}
