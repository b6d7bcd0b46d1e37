"""Reading `monotonic_cst`, and the columns that it names."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .categories import Categories, Ranks, declared_order
from .encoder import Encoder
from .times import Times


def with_constraints(survey: Encoder, table: Any, is_counted: np.ndarray, given: Any) -> Encoder:
    """Each constrained column then has one cell, which rises with it."""
    if given is None or not any(signs := _signs(given, survey.names)):
        return survey
    readers, flagged = dict(survey.readers), set(survey.flagged)
    for index, reader in survey.readers.items():
        if signs[index] and isinstance(reader, Times):
            readers[index] = replace(reader, cycles=())
        elif signs[index] and isinstance(reader, Categories):
            column = table.iloc[:, index]
            if not (order := declared_order(column)):
                raise ValueError(
                    f"monotonic_cst constrains the column {survey.names[index]!r}, but its "
                    "categories have no order. Give them one, by .astype(pandas.CategoricalDtype("
                    "[lowest, ..., highest], ordered=True)), or leave the column free."
                )
            readers[index] = Ranks(order)
            if np.isnan(readers[index].read(column)[is_counted]).any():
                flagged.add(index)
    return replace(survey, readers=readers, flagged=sorted(flagged), signs=signs)


def _signs(given: Any, names: list[Any]) -> tuple[int, ...]:
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # A Series has names too.
        given = _by_position(dict(given), names)
    values = np.asarray(given, object)
    if values.shape != (len(names),):
        raise ValueError(
            f"monotonic_cst must have an entry for each of the {len(names)} columns of X, or be a "
            f"dict by their names; got {given!r}."
        )
    for name, value in zip(names, values, strict=True):
        if not isinstance(value, Real) or value not in (-1, 0, 1):
            raise ValueError(
                "monotonic_cst takes 1 for a column that the prediction rises with, -1 for one "
                f"that it falls with, and 0 for a free one; the column {name!r} has {value!r}."
            )
    return tuple(map(int, values))


def _by_position(given: dict[Any, Any], names: list[Any]) -> list[Any]:
    if unknown := [name for name in given if name not in names]:
        cure = f"Its columns are {', '.join(map(repr, names[:20]))}{', ...' * (len(names) > 20)}."
        if not any(isinstance(name, str) for name in names):
            cure = (
                "It has no column names, so give a list with an entry for each column. In a "
                "Pipeline, set_output(transform='pandas') keeps the names."
            )
        raise ValueError(
            f"monotonic_cst names {', '.join(map(repr, unknown[:5]))}, which X lacks. {cure}"
        )
    return [given.get(name, 0) for name in names]
