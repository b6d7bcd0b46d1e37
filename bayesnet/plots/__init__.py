"""Plots of a fitted model, in the style of scikit-learn's displays. They need matplotlib.

Make each with its ``from_estimator`` method, which takes a fitted estimator or a pipeline that
ends in one. The display keeps what it drew, and ``plot`` draws it again.
"""

from ._calibration import CalibrationDisplay, IntervalDisplay
from ._columns import EffectDisplay, RelevanceDisplay
from ._diagnostics import DiagnosticsDisplay
from ._reasons import RowReasonsDisplay, TableReasonsDisplay
from ._survival import SurvivalDisplay
from ._uncertainty import UncertaintyDisplay

__all__ = [
    "CalibrationDisplay",
    "DiagnosticsDisplay",
    "EffectDisplay",
    "IntervalDisplay",
    "RelevanceDisplay",
    "RowReasonsDisplay",
    "SurvivalDisplay",
    "TableReasonsDisplay",
    "UncertaintyDisplay",
]
