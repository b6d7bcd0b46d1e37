"""How many workers to use, and how to call them off."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from numbers import Integral
from typing import Any

from joblib import cpu_count, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController


class Cancelled(Exception):
    pass


class Cancellation:
    """Stops the chains that run in this process's threads. joblib ends any that run elsewhere."""

    def __init__(self) -> None:
        self._cancelled = False
        self._earlier = set(threading.enumerate())
        self._workers: set[threading.Thread] = set()

    def __reduce__(self) -> Any:
        return type(self), ()

    def enter(self) -> None:
        self._workers.add(threading.current_thread())
        self.check()

    def check(self) -> None:
        if self._cancelled:
            raise Cancelled

    def finish(self) -> None:
        """Stop the workers and wait for them, which joblib does not do for threads."""
        self._cancelled = True
        for thread in self._workers.copy() - self._earlier:
            thread.join(timeout=5)


def count_workers(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")
    backend, _ = get_active_backend()
    if n_jobs is not None and n_jobs < 0 and backend.nesting_level and workers_share_memory():
        # Inside another parallel job, "all cores" means that job's share, which joblib's process
        # workers are told through this variable. Its threads all read that of their process.
        share = os.environ.get("OMP_NUM_THREADS", "1")
        has_process = threading.current_thread() is threading.main_thread()
        return max(int(share), 1) if share.isdigit() and has_process else 1
    with parallel_config(prefer="threads"):
        return int(effective_n_jobs(n_jobs))


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def default_jobs() -> int | None:
    """As many threads as scikit-learn's own OpenMP code would take, unless joblib is configured."""
    backend, configured = get_active_backend()
    if not workers_share_memory():
        return None
    if configured is not None:
        return int(configured)
    if backend.nesting_level:
        return -1
    limits = [each["num_threads"] for each in _openmp().info()]
    return min([cpu_count(only_physical_cores=False), *limits])


def workers_share_memory() -> bool:
    return bool(getattr(get_active_backend(prefer="threads")[0], "uses_threads", False))


def map_in_threads(function: Callable[[Any], Any], items: Iterable[Any], count: int) -> list[Any]:
    if count == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, items))
