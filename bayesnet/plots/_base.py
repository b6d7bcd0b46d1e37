"""What the displays share."""

from typing import Any

import numpy as np

try:
    from matplotlib import pyplot
except ImportError as error:
    raise ImportError("bayesnet.plots needs matplotlib: pip install matplotlib") from error


class Display:
    def _axes(self, ax: Any) -> Any:
        self.ax_ = ax if ax is not None else pyplot.subplots(layout="constrained")[1]
        self.figure_ = self.ax_.figure
        return self.ax_


def literal(text: Any) -> str:
    """Keep matplotlib from reading a name with dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def target_index(model: Any, target: Any) -> int:
    """Of one of a model's targets, given by its name or its position."""
    names = list(getattr(model, "_target_names", ()))
    if target in names:
        return names.index(target)
    if isinstance(target, int | np.integer) and 0 <= target < max(len(names), 1):
        return int(target)
    raise ValueError(f"The model has no target {target!r}. Give a position, or one of {names}.")
