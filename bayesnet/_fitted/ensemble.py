"""A trained ensemble."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.data import Data
from .predictor import Predictor


@dataclass(frozen=True)
class EnsembleFit:
    predictor: Predictor
    kept: Data  # the training rows, or a sample of them
    best_epochs: np.ndarray
    validation_losses: np.ndarray

    @cached_property
    def importances(self) -> np.ndarray:
        return self.predictor.importances(self.kept)
