"""Convergence diagnostics and information criteria, as functions of arrays.

Draws have shape ``(chain, draw, ...)``, and a result has the shape of the trailing axes. The
definitions are those of Vehtari et al. (2021) and Vehtari, Gelman and Gabry (2017), as in ArviZ.
"""

from ._convergence import bfmi, ess, mcse, rhat
from ._criteria import Criterion, loo, waic

__all__ = ["Criterion", "bfmi", "ess", "loo", "mcse", "rhat", "waic"]
