"""Handing draws to ArviZ."""

from typing import Any


def to_arviz(groups: dict[str, dict[str, Any]], dims: dict[str, list[str]]) -> Any:
    """Return an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, dims=dims)
    return arviz.from_dict(groups, dims=dims)
