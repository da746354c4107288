"""Writing files so that a reader never sees half of one, and saying which disk is full."""

import errno
import io
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TextIO, cast

from permsvar.core.errors import InputError

#: What a write raises on a full disk, a used-up quota and a limit on the size of files.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`; it replaces `path` if the block ends without an error."""
    target = Path(path)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        yield scratch
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _full_temporary_folder(reason: str | None) -> InputError:
    folder = os.environ.get("TMPDIR") or tempfile.tempdir or "of this system"
    return InputError(
        f"The disk under the temporary folder {folder} is full ({reason}). "
        "Free some space, or set TMPDIR to a folder on another disk."
    )


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Yield a folder that is deleted afterwards. A write in the block that finds no room is blamed on its disk."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="permsvar-", ignore_cleanup_errors=True)
    except OSError as error:  # Python tries each place with a small file, and hides why none took it
        raise _full_temporary_folder(error.strerror) from None
    try:
        with folder:
            yield Path(folder.name)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise _full_temporary_folder(error.strerror) from None
        raise


class _Output:
    """Standard output, which remembers a write that found no room. A run can then still save its results."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.fault: str | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._watched():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._watched():
            self._stream.flush()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            self.fault = error.strerror
            # What is still buffered would fail again as Python ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextmanager
def naming_full_disks() -> Iterator[None]:
    """Turn a full disk into one line that says which, for a whole command."""
    output = _Output(sys.stdout or io.StringIO())
    try:
        with redirect_stdout(cast(TextIO, output)):
            yield
    except OSError as error:
        in_temporary = tempfile.tempdir and str(error.filename).startswith(tempfile.tempdir)
        if "No usable temporary directory" in str(error) or (error.errno in NO_ROOM and in_temporary):
            raise _full_temporary_folder(error.strerror) from None
        if error.errno in NO_ROOM:
            place = error.filename or "the output or the temporary folder"
            raise InputError(f"The disk under {place} is full ({error.strerror}). Free some space.") from None
        raise
    finally:
        output.flush()
        if output.fault:
            raise InputError(
                f"The disk under standard output is full ({output.fault}), so some of the output is lost. "
                "Free some space, or send it elsewhere."
            )
