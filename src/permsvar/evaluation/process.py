"""Running a function in a process of its own, under limits on time, so that nothing it does can stop the caller."""

import math
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from permsvar.core.errors import InputError

#: The wall time allowed for loading data, importing and compiling, which the limits do not count.
SET_UP_SECONDS = 3600.0
#: Seconds between two looks at the clocks.
MIN_PAUSE, MAX_PAUSE = 0.05, 10.0
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Outcome = dict[str, Any]
#: Sets up, calls its argument to start the clocks, works, and returns what it found.
Work = Callable[[Callable[[], None]], Outcome]


@dataclass(frozen=True)
class Limits:
    """Seconds of CPU time and of wall time for one cell, and its threads. None is no limit."""

    cpu: float | None = None
    wall: float | None = None
    threads: int = 1


def preload(modules: Sequence[str]) -> None:
    """Have these imported once, by the server that forks the processes, if that has not started yet."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        multiprocessing.set_forkserver_preload(list(modules))


def run_isolated(work: Work, limits: Limits, log: Path) -> Outcome:
    """Return the work's outcome, with a `status` of finished, timeout, failed or crashed. Its output goes to `log`."""
    context: Any = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(work, sender, limits.threads, dict(os.environ), log), daemon=True)
    try:
        process.start()
        sender.close()
        return _watch(process, receiver, limits)
    finally:
        if process.pid is not None:
            _kill_descendants(process.pid)
            process.kill()
            process.join()
        receiver.close()


def _kill_descendants(pid: int) -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def _cpu_seconds(pid: int) -> float:
    try:
        process = psutil.Process(pid)
        return sum(sum(one.cpu_times()[:4]) for one in (process, *process.children(recursive=True)))
    except psutil.Error:
        return 0.0


def _crash(process: Any) -> Outcome:
    process.join()
    code = process.exitcode
    how = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}"
    return {"status": "crashed", "error": f"the process ended with {how}"}


def _watch(process: Any, receiver: Connection, limits: Limits) -> Outcome:
    """The process sends its CPU time as it starts the clocks, and then its outcome."""
    try:
        if not receiver.poll(SET_UP_SECONDS):
            return {"status": "failed", "error": f"setting up took over {SET_UP_SECONDS:g} s"}
        if isinstance(cpu_start := receiver.recv(), dict):
            return cpu_start
        start, pause = time.monotonic(), MIN_PAUSE
        while not receiver.poll(pause):
            wall_left = (limits.wall or math.inf) - (time.monotonic() - start)
            cpu_left = (limits.cpu or math.inf) - (_cpu_seconds(process.pid) - cpu_start)
            if min(wall_left, cpu_left) < 0:
                spent = f"{limits.wall:g} s of wall" if wall_left < 0 else f"{limits.cpu:g} s of CPU"
                return {"status": "timeout", "error": f"over {spent} time"}
            pause = max(min(wall_left, cpu_left / limits.threads, MAX_PAUSE), MIN_PAUSE)
        return receiver.recv()
    except EOFError:
        return _crash(process)


def _exit_with_parent() -> None:
    """End this process when its parent is gone, even if by SIGKILL."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    _kill_descendants(os.getpid())
    os._exit(1)


def _child(work: Work, sender: Connection, threads: int, environment: dict[str, str], log: Path) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.environ.clear()  # the server's copy may be stale
    os.environ.update(environment | dict.fromkeys(THREAD_VARIABLES, str(threads)))
    with log.open("wb") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    try:
        outcome = {"status": "finished", **work(lambda: sender.send(_cpu_seconds(os.getpid())))}
    except InputError as error:
        outcome = {"status": "failed", "error": str(error)}
    except Exception as error:  # whatever a method raises is that cell's result
        traceback.print_exc()
        outcome = {"status": "crashed", "error": f"{type(error).__name__}: {' '.join(str(error).split())}"[:300]}
    sender.send(outcome)
