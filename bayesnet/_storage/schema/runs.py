"""Chains and their draws."""

from typing import Any

from ..._chains.run import Run
from ..._model.shear import Rescaling, Shear
from ...samplers._adaptation import DualAveraging
from ...samplers._chain import Chain
from ...samplers._metrics import Metric

Document = dict[str, Any]


def describe_run(run: Run) -> Document:
    return {
        "chains": [_describe_chain(chain) for chain in run.chains],
        "n_warmup": run.n_warmup,
        "draws": run.draws,
        "statistics": run.statistics,
        "stopped_by": run.stopped_by,
        "shear": run.shear and _describe_shear(run.shear),
        "thinning": run.thinning,
        "n_to_replace": run.n_to_replace,
        "replaces_all": run.replaces_all,
    }


def build_run(run: Document) -> Run:
    return Run(
        chains=[_build_chain(index, chain) for index, chain in enumerate(run["chains"])],
        n_warmup=run["n_warmup"],
        draws=run["draws"],
        statistics=run["statistics"],
        stopped_by=run["stopped_by"],
        shear=run["shear"] and _build_shear(run["shear"]),
        thinning=run["thinning"],
        n_to_replace=run["n_to_replace"],
        replaces_all=run["replaces_all"],
    )


def _describe_shear(shear: Shear) -> Document:
    return {
        "start": shear.start,
        "basis": shear.basis,
        "curvatures": shear.curvatures,
        "offset": shear.offset,
        "response": shear.response,
        "covariance": shear.covariance,
        "rescaling": shear.rescaling and _describe_rescaling(shear.rescaling),
    }


def _describe_rescaling(rescaling: Rescaling) -> Document:
    return {
        "coordinate": rescaling.coordinate,
        "n_fixed": rescaling.n_fixed,
        "axes": rescaling.axes,
        "shares": rescaling.shares,
    }


def _build_shear(shear: Document) -> Shear:
    return Shear(
        start=shear["start"],
        basis=shear["basis"],
        curvatures=shear["curvatures"],
        offset=shear["offset"],
        response=shear["response"],
        covariance=shear["covariance"],
        rescaling=shear["rescaling"] and Rescaling(**shear["rescaling"]),
    )


def _describe_chain(chain: Chain) -> Document:
    memory, metric = dict(chain.memory), chain.metric
    if tuner := memory.get("tuner"):
        memory["tuner"] = {
            "log_start": tuner.log_start,
            "log_average": tuner.log_average,
            "shortfall": tuner.shortfall,
            "count": tuner.count,
        }
    return {
        "generator": chain.rng,
        "metric": {
            "scale": metric.scale,
            "factor": metric.factor,
            "basis": metric.basis,
            "stretch": metric.stretch,
        },
        "position": chain.position,
        "gradient": chain.gradient,
        "log_density": chain.log_density,
        "step_size": chain.step_size,
        "iteration": chain.iteration,
        "n_gradients": chain.n_gradients,
        "memory": memory,
    }


def _build_chain(index: int, chain: Document) -> Chain:
    memory, metric = dict(chain["memory"]), chain["metric"]
    if tuner := memory.get("tuner"):
        memory["tuner"] = DualAveraging(
            tuner["log_start"], tuner["log_average"], tuner["shortfall"], tuner["count"]
        )
    return Chain(
        index=index,
        rng=chain["generator"],
        metric=Metric(metric["scale"], metric["factor"], metric["basis"], metric["stretch"]),
        position=chain["position"],
        gradient=chain["gradient"],
        log_density=chain["log_density"],
        step_size=chain["step_size"],
        iteration=chain["iteration"],
        n_gradients=chain["n_gradients"],
        memory=memory,
    )
