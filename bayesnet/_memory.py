"""Working in chunks, and refusing what cannot fit."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Values in one working array. At 2 MB of float64, a few of them stay in cache.
CHUNK_VALUES = 1 << 18
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def chunks(length: int, values_each: int, least: int = 1) -> Iterator[slice]:
    """Cut range(length) so that a chunk holds about CHUNK_VALUES values, or `least` items."""
    size = max(CHUNK_VALUES // max(values_each, 1), least)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def total_memory() -> int:
    """The bytes of memory of this machine, or of its container."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def require_memory(n_bytes: int, what: str, cure: str) -> None:
    total = total_memory()
    if n_bytes > 0.8 * total:
        raise ValueError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {cure}"
        )
