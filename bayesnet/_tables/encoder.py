"""The fitted map from a table's columns to a network's inputs."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._memory import chunks, require_memory
from .._model.coding import LARGEST_INPUT, UNKNOWN, Cells, Coding
from .categories import Categories, Ranks
from .matrices import column_names, dense_rows, feature_names, refuse_infinity
from .ranges import ranges_of, warn_of_far_values
from .readers import Reader
from .scaling import of_inputs, plain_scaling, robust_scaling, warn_if_crushed
from .survey import NUMBERS, reader_for
from .times import Times

# Beside a rank, each level's own input is this many times smaller than it would be alone.
_LEVEL_SHRINKAGE = 8.0
# On so few rows, taking a column out of a frame costs more than going through its values.
_FEW_ROWS = 32


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Encoder:
    """Plain data, which saves without code.

    The cells are those of each column's reader, in order, followed by a 0/1 cell for each column of
    numbers or times that had gaps in training.
    """

    names: list[Any]
    feature_names: np.ndarray | None  # scikit-learn's, which only text can be
    readers: dict[int, Reader]  # by column, for those that do not hold numbers
    flagged: list[int]  # the columns of numbers or times with gaps
    fill: np.ndarray = field(default_factory=_nothing)  # each input's typical value
    mean: np.ndarray = field(default_factory=_nothing)
    scale: np.ndarray = field(default_factory=_nothing)
    ignored: tuple[int, ...] = ()  # the inputs that never varied in training
    ranges: np.ndarray | None = None  # as `ranges_of` gives them
    signs: tuple[int, ...] = ()  # each column's monotonic constraint, if any has one

    @classmethod
    def survey(cls, table: Any, is_counted: np.ndarray) -> Self:
        """Find each column's reader and gaps."""
        _require_room(table, table.shape[1])
        checked_names, names, readers = feature_names(table), column_names(table), {}
        has_gaps = np.zeros(len(names), bool)
        if isinstance(table, pd.DataFrame):
            for index, (_, column) in enumerate(table.items()):
                reader = reader_for(column := column.rename(names[index]), is_counted)
                if reader is not NUMBERS:
                    readers[index] = reader
                if not reader.counts[0]:
                    has_gaps[index] = np.isnan(reader.read(column)[is_counted, 0]).any()
        else:
            for rows in chunks(*table.shape):
                refuse_infinity(block := dense_rows(table, rows), names)
                has_gaps |= np.isnan(block)[is_counted[rows]].any(axis=0)
        return cls(names, checked_names, readers, np.flatnonzero(has_gaps).tolist())

    def scaled(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        standardized: bool,
        robust: bool,
        cure: str = "",
    ) -> Self:
        """A surveyed encoder, with the fill and the scaling of its `raw_values`.

        `cure` is what to advise for a column that outliers crush.
        """
        scaling, names = plain_scaling(values, weights), [self.names[i] for i in self.cell_columns]
        is_numeric, ranges = self._is_number, ranges_of(values, weights)
        if not standardized:
            sizes = (np.abs(scaling.mean) + scaling.deviation) * is_numeric
            if sizes.max() > LARGEST_INPUT / 1e3:
                raise ValueError(
                    f"Column {names[sizes.argmax()]!r} reaches about {sizes.max():.0e}, too much "
                    "for a network. Rescale it, or use standardize=True."
                )
        elif robust:
            scaling = robust_scaling(scaling, values, weights, is_numeric)
        elif cure:
            numeric = {index: repr(name) for index, name in enumerate(names) if is_numeric[index]}
            warn_if_crushed(scaling, values, weights, numeric, cure)
        fill, mean, deviation, is_constant = of_inputs(scaling, self.counts, values, weights)
        if not standardized:
            flags = slice(len(fill) - len(self.flagged), None)
            is_empty = np.isin(self.groups, np.compress(fill[flags] == 1, self.flagged))
            ignored = tuple(np.flatnonzero(is_empty).tolist())
            return replace(
                self, fill=fill, mean=0 * fill, scale=0 * fill + 1, ignored=ignored, ranges=ranges
            )
        ordered = [i for i, r in self.readers.items() if isinstance(r, Categories) and r.order]
        # A rare category's 0/1 input would become huge if it were divided by its deviation.
        of_indicators = np.where(np.isin(self.groups, ordered), _LEVEL_SHRINKAGE, 1.0)
        return replace(
            self,
            fill=fill,
            mean=mean,
            ranges=ranges,
            scale=np.where(self.is_indicator, of_indicators, deviation),
            # Their weights have met no data, so any other value would only add the prior's noise.
            ignored=tuple(np.flatnonzero(is_constant).tolist()),
        )

    def reader(self, column: int) -> Reader:
        return self.readers.get(column, NUMBERS)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each cell's categories, or zero for a number."""
        own = [count for index in range(len(self.names)) for count in self.reader(index).counts]
        return np.array(own + [0] * len(self.flagged))

    @cached_property
    def cell_columns(self) -> np.ndarray:
        """For each cell, the column it comes from."""
        widths = [len(self.reader(index).counts) for index in range(len(self.names))]
        return np.concatenate([np.repeat(np.arange(len(widths)), widths), self.flagged]).astype(int)

    @cached_property
    def groups(self) -> np.ndarray:
        """For each input, the column it comes from."""
        return self.cell_columns.repeat(np.maximum(self.counts, 1))

    @cached_property
    def cell_signs(self) -> np.ndarray:
        """The flag of a constrained column's gaps is free."""
        return np.array(self.signs or [0] * len(self.names))[self.cell_columns] * self._is_number

    @cached_property
    def coding(self) -> Coding:
        return Coding(self.counts, self.fill, self.mean, self.scale)

    @cached_property
    def is_ignored(self) -> np.ndarray:
        """For each cell."""
        is_used = ~np.isin(np.arange(len(self.groups)), self.ignored)
        widths = np.maximum(self.counts, 1)
        return ~np.logical_or.reduceat(is_used, np.cumsum(widths) - widths)

    @property
    def may_be_drawn(self) -> np.ndarray:
        """The numeric cells in use, less the flags, and ranks whose gaps are a category."""
        gappy = [i for i, r in self.readers.items() if isinstance(r, Categories) and "" in r.labels]
        return self._is_number & ~self.is_ignored & ~np.isin(self.cell_columns, gappy)

    @property
    def _is_number(self) -> np.ndarray:
        """For each cell. The flags of gaps do not count."""
        return (self.counts == 0) & (
            np.arange(len(self.counts)) < len(self.counts) - len(self.flagged)
        )

    def names_of(self, cells: np.ndarray) -> list[str]:
        """Those of the columns that these cells come from. A flag of gaps alone does not count."""
        columns = self.cell_columns[cells[cells < len(self.counts) - len(self.flagged)]]
        return [self.column_names[column] for column in np.unique(columns)]

    def were_gaps(self, values: np.ndarray) -> np.ndarray:
        """Which of some `training_values` have been filled in."""
        flags = np.zeros((len(values), len(self.names)), bool)
        flags[:, self.flagged] = values[:, len(self.counts) - len(self.flagged) :]
        return flags[:, self.cell_columns]

    @cached_property
    def _unread(self) -> set[int]:
        """The columns that have no say at all, whatever they may hold."""
        return set(self.cell_columns.tolist()) - set(self.cell_columns[~self.is_ignored].tolist())

    @property
    def column_names(self) -> list[str]:
        return [name if isinstance(name, str) else f"x{name}" for name in self.names]

    @property
    def input_names(self) -> list[str]:
        columns = self.column_names
        inputs = [
            each for i, name in enumerate(columns) for each in self.reader(i).input_names(name)
        ]
        return inputs + [f"{columns[index]}=missing" for index in self.flagged]

    @property
    def is_indicator(self) -> np.ndarray:
        is_indicator = (self.counts > 0).repeat(np.maximum(self.counts, 1))
        is_indicator[len(is_indicator) - len(self.flagged) :] = True
        return is_indicator

    def fills_as(self, other: "Encoder") -> bool:
        """Whether the two make the same `training_values` of a table."""
        is_alike = (self.readers, self.flagged, self.ignored) == (
            other.readers,
            other.flagged,
            other.ignored,
        )
        return is_alike and np.array_equal(self.fill, other.fill)

    def named_as(self, other: "Encoder") -> Self:
        """This map, for a table that has the same values under other names."""
        readers = dict(self.readers)
        for index, own in readers.items():
            new = other.reader(index)
            if isinstance(own, Categories) and isinstance(new, Categories):
                is_alike = len(own.labels) == len(new.labels)
                readers[index] = (
                    Categories(new.labels, own.order and new.order) if is_alike else own
                )
            elif isinstance(own, Ranks) and isinstance(new, Ranks):
                readers[index] = new
        return replace(self, names=other.names, feature_names=other.feature_names, readers=readers)

    def training_values(self, table: Any) -> np.ndarray:
        """The cells, filled in but not standardised: `table` itself, if it will do."""
        return self.complete_all(self.raw_values(table), table)

    def raw_values(self, table: Any) -> np.ndarray:
        """Neither filled in nor standardised."""
        if _is_ready(table) and not (self.flagged or np.isnan(table.min())):
            return table
        shape = table.shape[0], len(self.counts)
        values: np.ndarray
        if isinstance(table, np.memmap):  # What did not fit in memory before will not now.
            with tempfile.TemporaryFile() as file:
                # joblib would send an np.memmap to a worker by its file's name, and this has none.
                mapped = np.memmap(file, float, "w+", shape=shape)
                values = np.asarray(mapped.data)
        else:
            _require_dense_room(*shape)
            values = np.empty(shape)
        for rows, block in self.blocks(table):
            values[rows] = block
        return values

    def blocks(self, table: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield chunks of cells as their readers give them."""
        if self.readers and not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(dense_rows(table, slice(None)), columns=self.names)
        is_frame = isinstance(table, pd.DataFrame)
        # Each chunk of a frame costs a pass over its columns in Python, so they are longer.
        for rows in chunks(table.shape[0], len(self.counts) // (8 if is_frame else 1)):
            block = self._read_frame(table.iloc[rows]) if is_frame else dense_rows(table, rows)
            yield rows, self._with_flags(block)

    @cached_property
    def _flagged_cells(self) -> np.ndarray:
        return np.searchsorted(
            self.cell_columns[: len(self.counts) - len(self.flagged)], self.flagged
        )

    def _with_flags(self, block: np.ndarray) -> np.ndarray:
        if np.isinf(block).any():
            refuse_infinity(block, [self.names[index] for index in self.cell_columns])
        return np.hstack([block, np.isnan(block[:, self._flagged_cells])])

    def _read_frame(self, frame: pd.DataFrame) -> np.ndarray:
        return np.hstack([self._read_column(frame, index) for index in range(frame.shape[1])])

    def _column(self, frame: pd.DataFrame, index: int) -> pd.Series:
        return frame.iloc[:, index].rename(self.names[index])

    def _read_column(self, frame: pd.DataFrame, index: int) -> np.ndarray:
        if index in self._unread:
            return np.zeros((len(frame), len(self.reader(index).counts)))
        return self.reader(index).read(self._column(frame, index))

    def _check_column(self, frame: pd.DataFrame, index: int) -> None:
        if index in self.readers and index not in self._unread:
            self.readers[index].check(self._column(frame, index))

    @cached_property
    def _plain_columns(self) -> list[int]:
        """Those whose values can safely become Python's own objects, as some times cannot."""
        used = (index for index in range(len(self.names)) if index not in self._unread)
        return [index for index in used if not isinstance(self.reader(index), Times)]

    def _check_and_read(self, table: Any) -> Iterable[tuple[slice, np.ndarray]]:
        if not isinstance(table, pd.DataFrame):
            return self.blocks(table)
        if len(table) > _FEW_ROWS:
            for index in self.readers:
                self._check_column(table, index)
            return self.blocks(table)
        chosen, parts = self._plain_columns, []
        plain = table if len(chosen) == len(self.names) else table.take(chosen, axis=1)
        values = dict(zip(chosen, plain.to_numpy(object).T.tolist(), strict=True))
        for index in range(len(self.names)):
            cells = self.reader(index).read_plain(values[index]) if index in values else None
            if cells is None:
                self._check_column(table, index)
            parts.append(cells or self._read_column(table, index))
        return [(slice(0, len(table)), self._with_flags(np.concatenate(parts, axis=1)))]

    def complete_all(self, values: np.ndarray, table: Any) -> np.ndarray:
        """From the `raw_values` of a table to its `training_values`, in place."""
        if values is not table:
            for rows in chunks(*values.shape):
                values[rows] = self.complete(values[rows])
        return values

    @cached_property
    def _typical(self) -> np.ndarray:
        return np.where(self.counts, 0, self.fill[self.coding.starts])

    def complete(self, block: np.ndarray) -> np.ndarray:
        """With a typical value for each gap and new category, and throughout an ignored cell."""
        filled = np.where(np.isnan(block) | self.is_ignored, self._typical, block)
        return (
            np.where(self.counts, np.maximum(filled, UNKNOWN), filled) if self.readers else filled
        )

    def checked_blocks(self, table: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """As `blocks`, for rows that are to be predicted. It warns of what is suspect in them."""
        examples: dict[int, float] = {}
        for rows, block in self._check_and_read(table):
            if self.ranges is not None and (is_far := self.are_far(block)).any():
                for cell in np.flatnonzero(is_far.any(axis=0)).tolist():
                    examples.setdefault(cell, block[is_far[:, cell].argmax(), cell])
            yield rows, block
        if examples:
            warn_of_far_values([self.describe_value(*each) for each in sorted(examples.items())])

    @cached_property
    def number_ranges(self) -> np.ndarray:
        """The `ranges`, with NaN for cells that are ignored, derived or not numbers."""
        assert self.ranges is not None
        is_first = np.append(True, np.diff(self.cell_columns) > 0)
        return np.where(self._is_number & is_first & ~self.is_ignored, self.ranges, np.nan)

    def are_far(self, block: np.ndarray) -> np.ndarray:
        return (block < self.number_ranges[2]) | (block > self.number_ranges[3])

    def describe_value(self, cell: int, value: float) -> str:
        """One that lies well outside the range of its cell."""
        assert self.ranges is not None
        column, (low, high) = int(self.cell_columns[cell]), self.ranges[:2, cell]
        name = f"column {self.names[column]!r}"
        if isinstance(reader := self.reader(column), Ranks):
            return f"{name} has {reader.order[int(value)]!r}, far from the levels of the fit"
        if column in self.readers:  # A time is held as a number of days, which would mean little.
            return f"{name} has a time far {'before' if value < low else 'after'} those of the fit"
        return f"{name} has {value:.6g}, where fit saw {low:.6g} to {high:.6g}"

    def cells(self, block: np.ndarray) -> Cells:
        return self.coding.cells(self.complete(block))

    def misplaced_column(self, table: Any) -> str:
        """If a frame has the training columns in another order, say where; otherwise ""."""
        given = column_names(table) if isinstance(table, pd.DataFrame) else self.names
        if len(given) != len(self.names) or set(given) != set(self.names):
            return ""
        for found, expected in zip(given, self.names, strict=True):
            if found != expected:
                return (
                    f"Column {found!r} stands where {expected!r} stood in fit. Reorder X to match."
                )
        return ""


def _is_ready(table: Any) -> bool:
    return isinstance(table, np.ndarray) and table.dtype in (np.float32, np.float64)


def _require_room(table: Any, n_cells: int) -> None:
    """Refuse from its shape alone a table whose dense copy cannot fit."""
    if not (_is_ready(table) or isinstance(table, np.memmap)):
        _require_dense_room(table.shape[0], n_cells)


def _require_dense_room(n_rows: int, n_cells: int) -> None:
    require_memory(
        12 * n_rows * n_cells,
        f"X, as {n_rows:,} dense rows of {n_cells:,} values,",
        "Use fewer columns, as TruncatedSVD gives, or give one-hot columns as categories.",
    )
