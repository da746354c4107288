"""SIGTERM as an exception, so that a stopped run is marked as killed and exits non-zero."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from permsvar.experiments.requeue import requeueing_on_sigusr1


class Terminated(BaseException):
    """The process received SIGTERM."""


def is_kill(error: BaseException) -> bool:
    """Say whether the error means that someone stopped the run."""
    return isinstance(error, Terminated | KeyboardInterrupt | SystemExit)


@contextmanager
def raising_on_sigterm() -> Iterator[None]:
    """Raise `Terminated` within the block when SIGTERM arrives, or in a SLURM job SIGUSR1."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        raise Terminated("stopped by SIGTERM")

    previous = signal.signal(signal.SIGTERM, handle)
    try:
        with requeueing_on_sigusr1():
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)
