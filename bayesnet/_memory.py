"""Working in chunks, and refusing what cannot fit."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Values in one working array. At 2 MB of float64, a few of them stay in cache.
CHUNK_VALUES = 1 << 18
# Values in an array that is kept, or read many times. A larger one is sampled or recomputed.
MOST_VALUES = 2_000_000
# Rows that an average over a large table is taken on. Its error is then 2% of their deviation.
SAMPLED_ROWS = 2000


def chunks(length: int, values_each: int, least: int = 1) -> Iterator[slice]:
    """Cut range(length) so that a chunk holds about CHUNK_VALUES values, or `least` items."""
    size = max(CHUNK_VALUES // max(values_each, 1), least)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def _limit_files() -> Iterator[Path]:
    """Those of this process's control groups and of all their ancestors, any of which can bind."""
    lines = ["0::/", "1:memory:/"]  # Inside a container, its own group is mounted as the root.
    with suppress(OSError):
        lines += Path("/proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for folder in (Path(group), *Path(group).parents):
            if not controllers:
                yield Path(f"/sys/fs/cgroup{folder}/memory.max")
            elif "memory" in controllers.split(","):
                yield Path(f"/sys/fs/cgroup/memory{folder}/memory.limit_in_bytes")


def total_memory() -> int:
    """The bytes of memory of this machine, or of its container or job."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, then the total
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    import resource

    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:  # as set by ulimit -v
        with suppress(OSError):  # What this process has mapped already counts against it.
            allowed -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limit = min(limit, allowed)
    for path in set(_limit_files()):
        with suppress(OSError, ValueError):
            limit = min(limit, int(path.read_text()))
    return limit


def require_memory(n_bytes: int, what: str, cure: str) -> None:
    total = total_memory()
    if n_bytes > 0.8 * total:
        raise ValueError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {cure}"
        )
