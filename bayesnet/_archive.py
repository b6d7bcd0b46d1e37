"""The file format of saved models and checkpoints; docs/saving.md describes it.

Reading builds only plain data and instances of the classes it is handed, by their constructors,
so a file cannot make it run code.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ._version import __version__

FORMAT_VERSION = 1
_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Record:
    """A named bundle of values, standing for an object that is not a dataclass."""

    name: str
    values: dict[str, Any]


@dataclass(frozen=True)
class Vocabulary:
    """The objects that a kind of file may hold. The names are part of the format."""

    kind: str
    root: str  # the name of the outermost object
    builders: Mapping[str, Callable[..., Any]]  # a dataclass, or what rebuilds a Record
    describe: Callable[[Any], Record | None] = lambda value: None


class NeedsArgument(Exception):
    """A builder's complaint about its caller, as opposed to the file."""


def _encode(value: Any, vocabulary: Vocabulary, arrays: list[np.ndarray]) -> Any:
    def inner(item: Any) -> Any:
        return _encode(item, vocabulary, arrays)

    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"objects": inner(value.tolist())}
    if isinstance(value, np.ndarray | np.generic):
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [inner(item) for item in value]
    if isinstance(value, tuple | range):
        return {"tuple": inner(list(value))}
    if isinstance(value, dict):
        return {"dict": [[inner(key), inner(item)] for key, item in value.items()]}
    if isinstance(value, np.random.Generator | np.random.RandomState):
        modern = isinstance(value, np.random.Generator)
        state = (
            value.bit_generator.state
            if isinstance(value, np.random.Generator)
            else value.get_state(legacy=False)
        )
        return {"generator" if modern else "random_state": inner(state)}
    record = value if isinstance(value, Record) else vocabulary.describe(value)
    for name, builder in vocabulary.builders.items():
        if record is None and builder is type(value):
            record = Record(
                name, {field.name: getattr(value, field.name) for field in fields(value)}
            )
    if record is None:
        raise ValueError(
            f"{value!r} cannot be stored without code. Replace it with plain data, or use pickle."
        )
    return {"object": [record.name, {key: inner(item) for key, item in record.values.items()}]}


def _bit_generator(state: dict[str, Any]) -> Any:
    known = {
        name: getattr(np.random, name)
        for name in ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
    }
    return known[state["bit_generator"]](0)


def _decode(node: Any, vocabulary: Vocabulary, archive: zipfile.ZipFile) -> Any:
    def inner(item: Any) -> Any:
        return _decode(item, vocabulary, archive)

    if isinstance(node, list):
        return [inner(item) for item in node]
    if not isinstance(node, dict):
        return node
    match list(node.items()):
        case [("array" | "scalar" as tag, int(index))]:
            with archive.open(f"{index}.npy") as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                if member.read(1):  # Reaching the end is also what checks the CRC.
                    raise ValueError("an array is longer than its header says")
            return array if tag == "array" else array[()]
        case [("objects", items)]:
            return np.array(inner(items), object)
        case [("tuple", items)]:
            return tuple(inner(items))
        case [("dict", pairs)]:
            return dict(inner(pairs))
        case [("generator", state)]:
            generator = np.random.Generator(_bit_generator(inner(state)))
            generator.bit_generator.state = inner(state)
            return generator
        case [("random_state", state)]:
            legacy = np.random.RandomState(_bit_generator(inner(state)))
            legacy.set_state(inner(state))
            return legacy
        case [("object", [name, values])]:
            return vocabulary.builders[name](**{key: inner(item) for key, item in values.items()})
    raise ValueError("the manifest has an entry of an unknown kind")


def write(path: str | os.PathLike[str], content: Any, vocabulary: Vocabulary) -> None:
    """Write to a new file beside `path` and rename it, so that `path` is never half written."""
    arrays: list[np.ndarray] = []
    manifest = {
        "format": f"bayesnet {vocabulary.kind}",
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "content": _encode(content, vocabulary, arrays),
    }
    path = Path(path).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the directory {path.parent} first.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)
                for index, array in enumerate(arrays):
                    with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], vocabulary: Vocabulary) -> Any:
    kind = f"bayesnet {vocabulary.kind}"
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = json.loads(archive.read(_MANIFEST))
                if manifest["format"] != kind:
                    raise ValueError(f"it holds a {manifest['format']}")
                if manifest["format_version"] <= FORMAT_VERSION:
                    if manifest["content"]["object"][0] != vocabulary.root:
                        raise ValueError(f"it does not begin with the {vocabulary.root}")
                    return _decode(manifest["content"], vocabulary, archive)
        except NeedsArgument as error:
            raise ValueError(str(error)) from None
        except Exception as error:  # Damage can surface as nearly any error of the readers'.
            raise ValueError(
                f"{path} is not a {kind}, or is truncated or damaged ({error}). Restore it from a "
                "copy; a pickled estimator is opened with pickle or joblib."
            ) from error
    raise ValueError(
        f"{path} has format version {manifest['format_version']}, which is newer than the "
        f"{FORMAT_VERSION} that bayesnet {__version__} reads. Upgrade bayesnet to open it."
    )
