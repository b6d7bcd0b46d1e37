"""A stationary random function of one column, as cosines and sines.

Curves have their knots where the rows are, so they cross a hole in a straight line, and are flat
beyond the range. Waves are as unsure there as the data says that the function is rough.
"""

from itertools import pairwise

import numpy as np

# In radians for each standard deviation of the column. Each band has a learned scale of its own,
# which is how the function's roughness is learned.
_FREQUENCIES = np.geomspace(0.7, 12, 12)
_BANDS = np.arange(12) // 4
_USUAL_REACH = 0.45  # of a Matérn 5/2 process, whose spectrum weighs the frequencies
# Between knots a wave is a straight line, so knots are added until they are about this far apart.
_SPACING, _MOST_PIECES = 0.25, 8  # the pieces that a bin may be cut into


def knots_for_waves(knots: np.ndarray, deviation: float, is_open: np.ndarray) -> np.ndarray:
    """`knots`, with more in wide bins, and beyond each end that `is_open`."""
    spacing, added = _SPACING * deviation, [knots]
    for low, high in pairwise(knots):
        n_pieces = int(np.clip((high - low) / spacing, 1, _MOST_PIECES))
        added.append(np.linspace(low, high, n_pieces + 1)[1:-1])
    # Beyond the last of these, a wave keeps its value, which is unrelated to any that a row had.
    outward = spacing * np.array([1, 3, _MOST_PIECES])
    added += [knots[0] - outward * is_open[0], knots[-1] + outward * is_open[1]]
    return np.unique(np.concatenate(added))


def waves_at(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (features, places) values, whose squares sum to one, and each feature's band."""
    # The frequencies are evenly spaced in their logarithms, so each stands for a width like itself.
    spectrum = _FREQUENCIES / (5 + (_USUAL_REACH * _FREQUENCIES) ** 2) ** 3
    sizes, angles = np.sqrt(spectrum / spectrum.sum())[:, None], _FREQUENCIES[:, None] * places
    return np.vstack([sizes * np.cos(angles), sizes * np.sin(angles)]), np.tile(_BANDS, 2)
