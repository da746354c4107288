"""Spreading compiled work over cores and over the team."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

from permsvar.core.runtime import Runtime, T


def thread_count() -> int:
    """Return the cores that this process may use, or OMP_NUM_THREADS if that is set."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(work: Callable[[int], T], count: int, runtime: Runtime, stage: str) -> list[T]:
    """Return [work(0), ..., work(count - 1)] on every member of the team, each having done its share.

    Plain threads, with kernels that release the GIL, survive a fork and do not clash with torch's OpenMP.
    """
    share, results = runtime.team.share(count), []
    pool = ThreadPoolExecutor(thread_count())
    try:
        with runtime.observer.stage(stage, len(share)) as advance:
            for result in pool.map(work, share):
                results.append(result)
                advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return list(chain.from_iterable(runtime.team.gather(results)))
