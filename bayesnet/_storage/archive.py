"""The container: a zip of a manifest and arrays.

Reading runs no code from the file, and takes memory only in proportion to the file's own size.
"""

import json
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from .._version import __version__
from . import values
from .atomic import replacing

FORMAT_VERSION = 4
_MANIFEST = "manifest.json"
# Version 1 compressed its manifest. Beyond the size of the file, it may have this many bytes, and
# this many values, each of which takes some tens of bytes once parsed.
_SPARE_BYTES = 16_000_000
_SPARE_VALUES = 100_000
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class Refusal(ValueError):
    """A reason not to open a file that is not damage to it."""


def require_readable(version: int, what: Any) -> None:
    if version > FORMAT_VERSION:
        raise Refusal(
            f"{what} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            f"bayesnet {__version__} reads. Upgrade bayesnet to open it."
        )


@contextmanager
def reporting_damage(path: str | os.PathLike[str], kind: str) -> Iterator[None]:
    try:
        yield
    except (Refusal, ImportError):
        raise
    except MemoryError as error:
        raise MemoryError(
            f"There is not enough memory to open {path}, which needs about "
            f"{os.path.getsize(path) / 1e6:,.0f} MB. Free some, or use a larger machine."
        ) from error
    except Exception as error:  # Damage can surface as nearly any error of the readers'.
        raise ValueError(
            f"{path} is not a bayesnet {kind}, or is truncated or damaged ({error}). Restore it "
            "from a copy; a pickled estimator is opened with pickle or joblib."
        ) from error


def write(
    path: str | os.PathLike[str], kind: str, content: Any, describe: Callable[[Any], values.Record]
) -> None:
    arrays: list[np.ndarray] = []
    manifest = {
        "format": f"bayesnet {kind}",
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "content": values.encode(content, describe, arrays),
    }
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextmanager
def reading(path: str | os.PathLike[str], kind: str) -> Iterator["Reader"]:
    """An error inside the block is reported as damage to the file."""
    with open(path, "rb") as file, reporting_damage(path, kind):
        yield Reader(file, kind)


class Reader:
    def __init__(self, file: BinaryIO, kind: str) -> None:
        self._archive, self._unread_bytes = zipfile.ZipFile(file), os.fstat(file.fileno()).st_size
        manifest = self._read_manifest()
        if manifest["format"] != f"bayesnet {kind}":
            raise ValueError(f"it holds a {manifest['format']}")
        self.version: int = manifest["format_version"]
        require_readable(self.version, file.name)
        content = manifest["content"]
        self._content = values.retag(content) if self.version == 1 else content

    def content(self, revive: Callable[[values.Record], Any], key: str | None = None) -> Any:
        """All that the file holds, or one part of it."""
        node = self._content if key is None else self._content[key]
        return values.decode(node, revive, self._read_array)

    def _read_manifest(self) -> Any:
        info, size = self._archive.getinfo(_MANIFEST), self._unread_bytes
        # zipfile bounds what it inflates at a time, but not what bzip2 or LZMA gives.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its manifest is compressed by an unknown method")
        if info.file_size > size + _SPARE_BYTES:
            raise ValueError("its manifest is far larger than the file")
        with self._archive.open(info) as member:
            text = member.read(info.file_size + 1)
        if sum(map(text.count, (b",", b"[", b"{"))) > size + _SPARE_VALUES:
            raise ValueError("its manifest has more values than the file has bytes")
        return json.loads(text)

    def _read_array(self, index: int) -> np.ndarray:
        info = self._archive.getinfo(f"{index}.npy")
        if info.compress_type != zipfile.ZIP_STORED:
            raise ValueError("an array is compressed")
        # This also stops members that overlap, or that the manifest names again and again.
        self._unread_bytes -= info.file_size
        if self._unread_bytes < 0:
            raise ValueError("its arrays are larger than the file")
        with self._archive.open(info) as member:
            shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(member)](member)
            # Reading to the very end is also what checks the CRC.
            if math.prod(shape) * max(dtype.itemsize, 1) != info.file_size - member.tell():
                raise ValueError("an array is not as long as its header says")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)
