"""Keeping a run on disk, so that it survives its process."""

import hashlib
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._chains.run import Run
from .._fitted.plan import FULL_DRAWS
from .._fitted.setup import Setup
from .._model.data import digest
from .._model.perceptron import Perceptron
from .._options import is_auto
from . import archive, dense_tables, objects, schema, version2, version3
from .atomic import remove_abandoned
from .code import Code, with_module, without_module
from .version1.checkpoints import Call, find_run


@dataclass(frozen=True)
class Schedule:
    seed: int | None
    n_warmup: int
    n_draws: int  # to add
    n_held: int = 0  # from the fit that is being continued

    def as_list(self) -> list[Any]:
        return [self.seed, self.n_warmup, self.n_draws, self.n_held]


@dataclass(frozen=True)
class Saved:
    """A checkpoint, less its run, which is large."""

    path: Path
    setup: Setup
    schedule: Schedule

    def read_run(self) -> Run:
        with archive.reading(self.path, "checkpoint") as reader:
            run = reader.content(partial(objects.revive, Code()), "run")
            return schema.build_run(version3.upgrade_run(run) if reader.version <= 3 else run)


def _short_digest(*parts: Any, length: int = 12) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:length]


def with_digest_of(earlier: Setup, now: Setup, table: Any, weights: np.ndarray) -> Setup:
    """If an earlier release set up the same table, its setup with today's digest of it."""
    given = earlier.given
    if given.table_form == now.given.table_form:
        return earlier
    if given.table_digest not in dense_tables.digests(table, weights):
        return earlier
    renewed = replace(given, table_digest=now.given.table_digest, table_form=now.given.table_form)
    return replace(earlier, given=renewed)


class Folder:
    """A directory of checkpoints, as one run sees it.

    The run's `path` has three digests: of the data, of the arguments and of a module's behaviour.
    They only keep runs apart; a run is recognised by what its file holds.
    """

    def __init__(self, directory: Any, setup: Setup, schedule: Schedule) -> None:
        if not isinstance(directory, str | os.PathLike) or Path(directory).is_file():
            raise ValueError(f"checkpoint must be the path of a directory; got {directory!r}.")
        self.directory, self._schedule = Path(directory), schedule
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _explained(error, self.directory) from error
        remove_abandoned(self.directory, "*.checkpoint")
        given, network, blocks = setup.given, setup.model.network, setup.model.layout.blocks
        priors = digest(block.torch_prior.behaviour for block in blocks if block.torch_prior)
        module = digest([] if isinstance(network, Perceptron) else [network.behaviour])
        self._of_data = _short_digest(given.table_digest, given.targets_digest, length=16)
        settings = _short_digest(given.arguments, schedule.as_list(), priors)
        self._of_run = f"{self._of_data}-{settings}"
        self.path = self.directory / f"{self._of_run}-{module[:8]}.checkpoint"

    def candidates(self, call: Call) -> Iterator[Saved]:
        """The runs on the same data, this one's own file first."""
        paths = list(self.directory.glob(f"{self._of_data}-*.checkpoint"))
        if older := list(self.directory.glob(f"{'[0-9a-f]' * 12}-*.checkpoint")):  # of version 2
            tables = dense_tables.digests(call.table, call.weights)
            names = tuple(_short_digest(each, call.setup.given.targets_digest) for each in tables)
            paths += [path for path in older if path.name.startswith(names)]
        for path in sorted(paths, key=lambda path: (path != self.path, path)):
            try:
                code = Code(call.arguments.network, call.arguments.prior)
                saved = _read(path, code, call.weights)
                setup = with_digest_of(saved.setup, call.setup, call.table, call.weights)
                yield replace(saved, setup=setup)
            except ValueError:  # Another run's file may be damaged, or need other code.
                if path == self.path:
                    raise

    def adapted(self, call: Call) -> tuple[Setup, Run] | None:
        """This call's run, if it lies in a file that is too old to say what its setup was."""
        asked = call.arguments.n_draws
        schedule = replace(self._schedule, n_draws=FULL_DRAWS if is_auto(asked) else int(asked))
        return find_run(self.directory, schedule.as_list(), call)

    def require_no_other_run(self) -> None:
        """Outside a search, another run's file is taken for a mistake."""
        names = [path.name for path in self.directory.glob("*.checkpoint")]
        if any(name.startswith(self._of_run) for name in names):
            warnings.warn(
                f"The checkpoint in {self.directory} was made with a network whose forward() gave "
                "other outputs, so this fit starts afresh, in a file of its own.",
                UserWarning,
                stacklevel=5,
            )
        elif names:
            raise ValueError(
                f"The checkpoint in {self.directory} was made with other data or other settings. "
                "Fit with the original ones to resume it, or use an empty directory."
            )


class Writer:
    def __init__(self, path: Path, setup: Setup, schedule: Schedule) -> None:
        described = schema.describe_setup(setup)
        described["network"] = without_module(described["network"])
        self._heading = {"setup": described, "schedule": schedule.as_list()}
        self._path, self._due = path, 0.0
        self._has_written = self._has_warned = False

    def __call__(self, run: Run, force: bool) -> None:
        """Save the run, unless that would spend over a twentieth of the time on saving."""
        began = time.monotonic()
        if force or began >= self._due:
            content = self._heading | {"run": schema.describe_run(run)}
            try:
                archive.write(self._path, "checkpoint", content, objects.describe)
                self._has_written = True
            except OSError as error:
                self._report(_explained(error, self._path.parent), error)
            self._due = began + 20 * (time.monotonic() - began)

    def _report(self, explained: OSError, cause: OSError) -> None:
        """Once a file has been written, stopping would lose the work that it is there to keep."""
        if not self._has_written:
            raise explained from cause
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"{explained.strerror} The fit goes on, and keeps trying. Any earlier checkpoint "
                "is intact.",
                UserWarning,
                stacklevel=2,
            )


def _explained(error: OSError, directory: Path) -> OSError:
    """Its number gives it the same class."""
    return OSError(
        error.errno,
        f"The checkpoint cannot be written to {directory}: {error.strerror or error}. Free some "
        "space there, or give checkpoint= a directory that you may write to.",
    )


def _read(path: Path, code: Code, weights: np.ndarray) -> Saved:
    revive = partial(objects.revive, code)
    with archive.reading(path, "checkpoint") as reader:
        setup = reader.content(revive, "setup")
        if reader.version == 2:
            setup = version2.upgrade_setup(setup, weights)
        if reader.version <= 3:
            setup = version3.upgrade_setup(setup)
        setup["network"] = with_module(setup["network"], code)
        return Saved(path, schema.build_setup(setup), Schedule(*reader.content(revive, "schedule")))
