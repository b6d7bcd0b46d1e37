"""What makes a model too large for memory."""

import numpy as np

from .._tables.encoder import Encoder

# With fewer inputs and outputs than this, only the hidden layers can make a model large.
_MANY = 1000


def cure_for_size(encoder: Encoder, n_outputs: int) -> str:
    widths = np.bincount(encoder.groups)
    if max(widths.sum(), n_outputs) < _MANY:
        return "Smaller hidden_layer_sizes make a smaller model."
    if n_outputs > widths.sum():
        return f"The model is large because y has {n_outputs:,} classes or targets; use fewer."
    if 2 * widths.max() > widths.sum():
        return (
            f"The model is large because column {encoder.names[widths.argmax()]!r} has "
            f"{widths.max():,} categories; merge the rare ones, or drop it."
        )
    return (
        f"The model is large because X makes {widths.sum():,} inputs; use fewer columns or "
        "categories, as TruncatedSVD or OrdinalEncoder(max_categories=...) give."
    )
