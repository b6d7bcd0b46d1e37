"""From X to an encoder and rows of numbers."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from .._memory import chunks
from .._model.data import Data, digest
from .._model.response import Response
from .._options import check_choice
from .._tables.encoder import Encoder
from .._tables.times import Times, stand_for_months

PIPELINE_CURE = "put a QuantileTransformer before this estimator"


@dataclass(frozen=True)
class RawTable:
    """A table's cells as its readers give them. Reading them is most of the cost of encoding."""

    table: Any
    survey: Encoder
    values: np.ndarray  # `table` itself, if it will do

    @classmethod
    def read(cls, table: Any, survey: Encoder) -> Self:
        return cls(table, survey, survey.raw_values(table))

    def digest(self) -> str:
        """It is taken before any arithmetic that machines differ in."""
        return digest(self.values[rows] for rows in chunks(*self.values.shape))

    def copy(self) -> Self:
        return self if self.values is self.table else replace(self, values=self.values.copy())

    def encode(
        self,
        responses: tuple[Response, ...],
        standardize: Any,
        robust: bool = False,
        cure: str = PIPELINE_CURE,
    ) -> tuple[Encoder, Data]:
        """This fills the gaps in `values`, so it can be done only once.

        `cure` is what to advise for a column that outliers crush.
        """
        check_choice("standardize", standardize, (False, True))
        row_weights = reduce(np.maximum, (response.row_weights for response in responses))
        raw = self._without_idle_weeks(row_weights > 0)
        encoder = raw.survey.scaled(raw.values, row_weights, standardize, robust, cure)
        values = encoder.complete_all(raw.values, self.table)
        return encoder, Data(values, encoder.coding, responses)

    def _without_idle_weeks(self, is_counted: np.ndarray) -> Self:
        """The survey keeps them, as stored runs know their table by the digest of its cells."""
        readers = dict(self.survey.readers)
        for column, reader in self.survey.readers.items():
            if isinstance(reader, Times) and "week" in reader.cycles:
                days = self.values[is_counted, np.argmax(self.survey.cell_columns == column)]
                if stand_for_months(days):
                    cycles = tuple(cycle for cycle in reader.cycles if cycle != "week")
                    readers[column] = replace(reader, cycles=cycles)
        if readers == self.survey.readers:
            return self
        return self.read(self.table, replace(self.survey, readers=readers))


def with_sparse_columns_uncentered(encoder: Encoder, data: Data) -> tuple[Encoder, Data]:
    """Each row then touches only its own category's weights, in a column of very many."""
    coding = encoder.coding
    encoder = replace(
        encoder, mean=np.where(coding.is_sparse.repeat(coding.widths), 0, coding.mean)
    )
    return encoder, replace(data, coding=encoder.coding)
