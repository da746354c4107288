"""A run's output folder: who may write to it, what an unfinished run left there, and what must not be lost."""

import errno
import hashlib
import itertools
import json
import logging
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from permsvar.core.errors import InputError
from permsvar.core.files import write_text
from permsvar.core.runtime import CHECKPOINT_FILES
from permsvar.experiments.source_code import code_digest

log = logging.getLogger(__name__)

VERSION = 1
FILES = ("graph.npz", "edges.csv", "summary.csv", "config.yaml", "report.html", "graph.png", "metrics.json")
#: The folder within an output folder that holds its lock and its record.
PRIVATE = ".permsvar"
#: What `atomic_path` leaves after SIGKILL.
LEFTOVERS = ".????????????.partial*"


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into one line."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOLCK:
            raise InputError(
                f"Cannot lock the output folder {path}: its file system grants no locks. "
                "Choose a folder on another file system with --output, or have locking turned on there."
            ) from None
        reason = "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
        raise InputError(f"Cannot write to the output folder {path}: {reason}. Choose another with --output.") from None


def read_record(path: Path) -> dict[str, Any]:
    """Return what `write_record` wrote. A missing or corrupt record is an empty one."""
    try:
        record = json.loads(path.read_bytes())
        newer = record["version"] > VERSION
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        return {}
    if newer:
        raise InputError(f"{path} was written by a newer permsvar. Upgrade, or choose another folder with --output.")
    return record


def write_record(path: Path, record: dict[str, Any]) -> None:
    write_text(path, json.dumps({**record, "version": VERSION}, indent=2) + "\n")


def read_metrics(folder: Path) -> dict[str, Any]:
    """Return the metrics in an output folder; none if its run has not finished."""
    return {name: value for name, value in read_record(folder / "metrics.json").items() if name != "version"}


def is_current(folder: Path) -> bool:
    """Say whether this very code wrote the result in an output folder."""
    return (read_record(folder / PRIVATE / "run.json").get("result") or {}).get("code") == code_digest()


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutputFolder:
    """A folder that this process has claimed. A `key` stands for a run's data and settings together.

    The record's `attempt` names an unfinished run, and its `result` the run and the code that wrote the files, with
    the files' digests.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoints = path / "checkpoints"
        self._record_path = path / PRIVATE / "run.json"
        self._record = read_record(self._record_path)
        self._updating = threading.RLock()
        self._code = code_digest()  # now, as the source may be edited during the fit

    def _update(self, **entries: Any) -> None:
        with self._updating:
            self._record |= entries
            write_record(self._record_path, self._record)

    def _present(self) -> list[str]:
        return [name for name in FILES if (self.path / name).exists() or (self.path / name).is_symlink()]

    def _own_checkpoints(self) -> list[Path]:
        return [self.checkpoints / name for name in CHECKPOINT_FILES if (self.checkpoints / name).exists()]

    def drop_checkpoints(self) -> None:
        """Delete the checkpoints that an attempt wrote. Their folder stays if the user has files in it."""
        for path in [*self._own_checkpoints(), *self.checkpoints.glob(LEFTOVERS)]:
            with suppress(OSError):
                path.unlink()
                self.checkpoints.rmdir()

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield a folder for the files that go to MLflow alone."""
        path = self.path / PRIVATE / "staging"
        shutil.rmtree(path, ignore_errors=True)
        with writing_to(self.path):
            path.mkdir(exist_ok=True)
        try:
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    def check_not_foreign(self) -> None:
        """Refuse to go on if the run would write over something that no run wrote."""
        foreign = [] if self._record.get("result") else self._present()
        if self.checkpoints.exists() and not self.checkpoints.is_dir():
            foreign.append(self.checkpoints.name)
        if not self._record.get("attempt"):
            foreign += [f"{self.checkpoints.name}/{path.name}" for path in self._own_checkpoints()]
        if foreign:
            raise InputError(
                f"The output folder {self.path} holds {', '.join(foreign)}, which no permsvar run is known to have "
                "written. Move that away, or choose another folder with --output."
            )

    def _holds_only(self, key: str) -> bool:
        """Say whether every file present is as the run with this key wrote it."""
        result = self._record.get("result") or {}
        digests = result.get("digests")  # None while the files are being written
        return result.get("key") == key and (
            digests is None or all(digests.get(name) == _digest(self.path / name) for name in self._present())
        )

    def finished(self, key: str) -> bool:
        """Say whether the folder holds the whole result of this run, by this code."""
        if not is_current(self.path):
            return False
        return self._holds_only(key) and set(self._record["result"]["digests"]) == set(self._present())

    def start_over(self) -> None:
        """Have the next run neither reuse the result nor resume. The files stay until it replaces them."""
        self.drop_checkpoints()
        result = self._record.get("result")
        self._update(result=result and result | {"code": None}, attempt=None)

    def begin(self, key: str) -> str | None:
        """Start an attempt. Return the MLflow run of an unfinished one with this key, whose checkpoints stay."""
        attempt = self._record.get("attempt") or {}
        if attempt.get("key") == key:
            log.info("Resuming the unfinished run in %s.", self.path)
            return attempt.get("run_id")
        if self._own_checkpoints():
            log.warning("Dropping the checkpoints in %s: they are of a run with other data or settings.", self.path)
            self.drop_checkpoints()
        self._update(attempt={"key": key})
        return None

    def remember(self, run_id: str | None) -> None:
        """Note the attempt's MLflow run. Another thread may do so, even after the attempt has finished."""
        with self._updating:
            if run_id and self._record.get("attempt"):
                self._update(attempt={**self._record["attempt"], "run_id": run_id})

    @contextmanager
    def publishing(self, key: str) -> Iterator[None]:
        """Enclose the writing of the files. Any other result, or an edited one, is moved aside first."""
        with writing_to(self.path):
            if (present := self._present()) and not self._holds_only(key):
                aside = next(p for n in itertools.count(1) if not (p := self.path / f"previous-{n}").exists())
                aside.mkdir()
                for name in reversed(present):
                    (self.path / name).rename(aside / name)
                log.warning("%s held a different result, which is now in %s.", self.path, aside)
            self._update(result={"key": key})
            yield
            self.drop_checkpoints()
            digests = {name: _digest(self.path / name) for name in self._present()}
            self._update(result={"key": key, "digests": digests, "code": self._code}, attempt=None)

    def files(self) -> list[Path]:
        return [self.path / name for name in self._present()]


def _lock(path: Path) -> FileLock:
    """Create the folder and take its lock, again if the run that we waited for removed them."""
    while True:
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / PRIVATE / "lock")
        with suppress(FileNotFoundError):
            try:
                lock.acquire(blocking=False)
            except Timeout:
                log.warning("Another run is writing to %s. Waiting for it to end.", path)
                lock.acquire()
            if Path(lock.lock_file).exists():
                return lock
            lock.release()


@contextmanager
def claim(path: Path) -> Iterator[OutputFolder]:
    """Create and lock an output folder, having made sure that the run can write there and will destroy nothing."""
    with writing_to(path):
        existed, was_claimed = path.exists(), (path / PRIVATE).exists()
        lock = _lock(path)
    try:
        with writing_to(path):
            folder = OutputFolder(path)
            folder.check_not_foreign()
            for leftover in path.glob(LEFTOVERS):
                leftover.unlink(missing_ok=True)
            write_text(probe := path / f"{PRIVATE}.probe", "probe")
            probe.unlink()
        yield folder
    finally:
        if not was_claimed and not (path / PRIVATE / "run.json").exists():  # the run never began: leave no trace
            shutil.rmtree(path / PRIVATE, ignore_errors=True)
            if not existed:
                with suppress(OSError):
                    path.rmdir()
        lock.release()
