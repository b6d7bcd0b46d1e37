"""Left-out rows whose predictions are made up, so that what is wrong with them is known."""

import numpy as np

from bayesnet._model.coding import Coding
from bayesnet._model.criticism.left_out import LeftOut
from bayesnet._model.data import Data
from bayesnet._model.likelihoods import Gaussian, Logit
from bayesnet._model.response import Response

from ..support import chunk_of

N = 2000
LOGIT = Logit(np.array([0, 1]))
GAUSSIAN = Gaussian(origin=0, unit=1, log_noise=0, learns_noise=True)


def predicted(likelihood, outputs, y, x=None, **settings):
    """Every one of 200 draws has these outputs, and for a regression a noise scale of one."""
    values = np.zeros((len(y), 1)) if x is None else x[:, None]
    rows = Data(values, Coding.plain(1), (Response.of(y * 1.0),))
    chunk = chunk_of(likelihood, np.tile(outputs, (200, 1, 1)), np.zeros((200, 1)))
    shares, settings = np.full((len(y), 200), 1 / 200), {"is_exact": True} | settings
    return LeftOut(rows, [chunk].copy, shares, np.ones(len(y)), **settings)
