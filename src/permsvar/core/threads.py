"""Spreading compiled work over cores and over the team."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import chain

from threadpoolctl import ThreadpoolController

from permsvar.core.jit import is_interpreting
from permsvar.core.runtime import Runtime, T

#: With more variables or more rows than these, work on a sample is heavy enough for threads to pay.
HEAVY_VARIABLES = 100
HEAVY_ROWS = 10_000


def is_heavy(n_rows: int, n_vars: int) -> bool:
    return n_rows > HEAVY_ROWS or n_vars > HEAVY_VARIABLES


def thread_count() -> int:
    """Return the cores that this process may use, or OMP_NUM_THREADS if that is set."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def plain_blas(wanted: bool = True) -> AbstractContextManager[object]:
    """Keep matrix products to one thread. Where they are small or run side by side, more threads only contend."""
    return _libraries().limit(limits=1, user_api="blas") if wanted and thread_count() > 1 else nullcontext()


def parallel_map(work: Callable[[int], T], count: int, runtime: Runtime, stage: str, heavy: bool = True) -> list[T]:
    """Return [work(0), ..., work(count - 1)] on every member of the team, each having done its share.

    Plain threads, with kernels that release the GIL, survive a fork and do not clash with torch's OpenMP.
    """
    share, results = runtime.process_group.share(count), []
    # Handing out light work costs more than a second core saves.
    pool = ThreadPoolExecutor(thread_count()) if thread_count() > 1 and heavy and not is_interpreting() else None
    try:
        with runtime.observer.stage(stage, len(share)) as advance, plain_blas(pool is not None):
            for result in pool.map(work, share) if pool else map(work, share):
                results.append(result)
                advance(1)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return list(chain.from_iterable(runtime.process_group.gather(results)))


def side_by_side(*jobs: Callable[[], T], heavy: bool) -> list[T]:
    """Return the results of independent jobs, in their order. They run within this process."""
    return parallel_map(lambda number: jobs[number](), len(jobs), Runtime(), "jobs", heavy)
