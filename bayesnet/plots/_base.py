"""What the displays share."""

from typing import Any

import numpy as np
import pandas as pd

from ..model_selection._wrapped import take_apart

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


def in_kind_of(X: Any, frame: pd.DataFrame, estimator: Any) -> Any:
    """Made-up rows, in the container that the estimator's transformers got X in."""
    if isinstance(X, pd.DataFrame):
        return frame
    if not hasattr(X, "schema"):
        return frame.to_numpy()
    if not take_apart(estimator)[0] or type(X).__name__ == "RecordBatch":
        return frame
    import narwhals

    columns = {
        name: each.astype(object).where(each.notna(), None).tolist() for name, each in frame.items()
    }
    return narwhals.from_dict(columns, backend=narwhals.get_native_namespace(X)).to_native()


def target_index(model: Any, target: Any) -> int:
    """Of one of a model's targets, given by its name or its position."""
    names = list(getattr(model, "_target_names", ()))
    if target in names:
        return names.index(target)
    if isinstance(target, int | np.integer) and 0 <= target < max(len(names), 1):
        return int(target)
    raise ValueError(f"The model has no target {target!r}. Give a position, or one of {names}.")
