"""Tracking from a second process. Loading MLflow takes longer than a small fit, and so the two overlap."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from types import TracebackType
from typing import Any, Self

from permsvar.experiments.signals import is_kill

log = logging.getLogger(__name__)

#: MLflow loads these, if it finds them, to describe tables and models. That is a quarter of its start, and idle here.
UNNEEDED = ("pandas", "polars", "pyarrow", "scipy")
#: The end of the pipe to a process that waits for a run to track, and whether the fit waits for that run to open.
_waiting: list[tuple[Connection, bool]] = []


def start_aside(open_first: bool) -> None:
    """Fork the process, if that is safe and would save time. It ends with this one, and writes nothing unless asked.

    With `open_first` the fit starts once its run is open, so that it resumes in that run however soon it is killed.
    """
    is_first_rank = os.environ.get("LOCAL_RANK", "0") == "0"
    if sys.platform != "linux" or not is_first_rank or "mlflow" in sys.modules or threading.active_count() > 1:
        return
    ours, theirs = Pipe()
    if os.fork():
        theirs.close()
        _waiting.append((ours, open_first))
        return
    try:
        ours.close()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        _serve(theirs)
    finally:
        os._exit(0)


@contextmanager
def _hiding(packages: Iterable[str]) -> Iterator[None]:
    """Let these packages seem absent."""
    hidden: dict[str, Any] = dict.fromkeys(name for name in packages if name not in sys.modules)
    sys.modules.update(hidden)
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _serve(pipe: Connection) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)  # the run decides how it ends, and says so
    parent = os.getppid()
    logging.getLogger("permsvar").addHandler(logging.StreamHandler())

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            threading.Event().wait(0.05)
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    from permsvar.experiments import store
    from permsvar.experiments.tracking import Tracker

    try:
        with _hiding(UNNEEDED):
            store.import_mlflow()
    except ImportError:  # this MLflow insists on one: forget the half that loaded, and the Tracker starts anew
        for module in [module for module in sys.modules if module.partition(".")[0] == "mlflow"]:
            del sys.modules[module]

    def receive() -> Any:
        try:
            return pipe.recv()
        except (EOFError, OSError):  # the run was killed, and did not fail: the next one marks it so
            os._exit(0)

    name, keywords = receive()
    with Tracker(name, **keywords) as tracker:
        with suppress(OSError):  # if the run was killed, `receive` finds that out
            pipe.send(tracker.run_id)
        while (call := receive())[0] != "end":
            getattr(tracker, call[0])(*call[1])
        tracker.status, fault = call[1]
        if fault:
            tracker.set_tags({"permsvar.error": store.describe_fault(RuntimeError(fault))})
    pipe.send(None)


class TrackerAside:
    """A `Tracker` in the other process. The fit goes on beside it until the block ends."""

    def __init__(self, name: str, on_open: Callable[[str | None], object], **keywords: Any) -> None:
        self._run_id: str | None = None
        self._client: Any = None
        self._pipe, self._open_first = _waiting.pop()
        self.is_listening, self._on_open, self._opened = True, on_open, threading.Event()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._send((name, keywords))

    @staticmethod
    def is_ready() -> bool:
        return bool(_waiting)

    @property
    def run_id(self) -> str | None:
        """Waits until the other process has opened the run, or has given up."""
        self._opened.wait()
        return self._run_id

    def client(self) -> Any:
        from permsvar.experiments import store

        if self.run_id and self._client is None:
            self._client = store.connect(store.tracking_uri())
        return self._client

    def _send(self, message: object) -> None:
        with suppress(OSError):  # `_listen` says so
            self._pipe.send(message)

    def _listen(self) -> None:
        try:
            self._run_id = self._pipe.recv()
            self._on_open(self._run_id)
            self._opened.set()
            self._pipe.recv()
        except (EOFError, OSError):
            log.warning("The tracked run is incomplete, as its process ended. The output files are not affected.")
        finally:
            self._opened.set()

    def __getattr__(self, method: str) -> Callable[..., None]:
        return lambda *arguments: self._send((method, arguments))

    def __enter__(self) -> Self:
        self._listener.start()
        if self._open_first:
            self._opened.wait()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        status = "FINISHED" if error is None else "KILLED" if is_kill(error) else "FAILED"
        self._send(("end", (status, error and (str(error) or type(error).__name__))))
        self._listener.join()
