"""Keeping a run on disk, so that it survives its process."""

import os
import time
from pathlib import Path
from typing import Any

from .. import _archive
from ..samplers._adaptation import DualAveraging
from ..samplers._base import Chain
from ..samplers._metrics import Metric
from .run import Run

RUN_BUILDERS = {"Run": Run, "Chain": Chain, "Metric": Metric, "DualAveraging": DualAveraging}
_VOCABULARY = _archive.Vocabulary("checkpoint", "Run", RUN_BUILDERS)


class Checkpoint:
    """One file in a directory, named for the data and settings of its run.

    Unless the directory is `shared`, as it is among the candidates of a search, another run's file
    in it is taken for a mistake.
    """

    def __init__(self, directory: Any, fingerprint: str, shared: bool) -> None:
        if not isinstance(directory, str | os.PathLike) or Path(directory).is_file():
            raise ValueError(f"checkpoint must be the path of a directory; got {directory!r}.")
        self.path = Path(directory) / f"{fingerprint}.checkpoint"
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if not (shared or self.path.exists()) and any(self.path.parent.glob("*.checkpoint")):
            raise ValueError(
                f"The checkpoint in {directory} was made with other data or other settings. Fit "
                "with the original ones to resume it, or use an empty directory."
            )
        self._due = 0.0

    def read(self) -> Run | None:
        return _archive.read(self.path, _VOCABULARY) if self.path.exists() else None

    def write(self, run: Run, force: bool) -> None:
        """Save the run, unless that would spend over a twentieth of the time on saving."""
        began = time.monotonic()
        if force or began >= self._due:
            _archive.write(self.path, run, _VOCABULARY)
            self._due = began + 20 * (time.monotonic() - began)
