"""Choosing between models: by LOO or WAIC with one fit for each, or by scorers in a search."""

from ._comparing import compare
from ._diagnostics import median_ess, neg_divergences, neg_waic
from ._scorers import log_density, neg_crps, neg_integrated_brier_score, neg_log_loss
from ._search import CriterionSearch

__all__ = [
    "CriterionSearch",
    "compare",
    "log_density",
    "median_ess",
    "neg_crps",
    "neg_divergences",
    "neg_integrated_brier_score",
    "neg_log_loss",
    "neg_waic",
]
