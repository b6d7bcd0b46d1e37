"""What a likelihood is given to work on."""

from dataclasses import dataclass, replace
from typing import Any, Self


@dataclass(frozen=True)
class Chunk:
    """A head's outputs for some rows, and its parameters, under each draw.

    In torch there is one draw, with no axis of its own, and rows come before classes.
    """

    rows: slice  # which they are, of the table that is being gone through
    outputs: dict[str, Any]  # each (draws, rows) or (draws, classes, rows)
    parameters: dict[str, Any]  # each (draws, values), in float64
    prepared: Any = None  # if given, what the likelihood's `prepare` made of those

    def with_outputs(self, **outputs: Any) -> Self:
        return replace(self, outputs=self.outputs | outputs)

    def in_float64(self) -> Self:
        return self.with_outputs(**{name: v.astype(float) for name, v in self.outputs.items()})


def as_one_draw(chunk: Chunk) -> Chunk:
    """One of torch's, in float64 and with an axis for its draw."""
    outputs, parameters = (
        {name: values.double()[None] for name, values in each.items()}
        for each in (chunk.outputs, chunk.parameters)
    )
    return Chunk(chunk.rows, outputs, parameters)
