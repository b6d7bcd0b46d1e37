"""Reasons for a prediction, and the effect of a treatment, each with credible intervals.

Both functions take a fitted estimator, or a pipeline or a fitted search that ends in one.
"""

from ._explain import explain
from ._results import Explanation, TreatmentEffect
from ._treatment import treatment_effect

__all__ = ["Explanation", "TreatmentEffect", "explain", "treatment_effect"]
