"""Parsed tables, kept so that a large file is parsed once.

An entry is a zip file, whose checksums reveal corruption. One that is stale, corrupt or of another version is
ignored and written anew. A cache that cannot be written costs only time.
"""

import hashlib
import io
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from permsvar import __version__
from permsvar.core.files import atomic_path
from permsvar.core.limits import require_memory
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.table import Table

FORMAT_VERSION = 4
#: Smaller files parse in about the time that it takes to load them.
SMALLEST_BYTES = 8 << 20
#: Beyond this the entries that were used longest ago are deleted.
BUDGET_BYTES = 10 << 30
SUFFIX = ".table"
#: The options that act after parsing, so that changing them keeps the entry.
_LATER = {"columns", "recording_column", "layout", "name_column", "value_column", "step", "max_gap", "keep"}


def cache_folder() -> Path:
    return Path(os.environ.get("PERMSVAR_CACHE") or user_cache_path("permsvar")).expanduser() / "tables"


def _stamp(path: Path) -> list[object]:
    """Describe a file's state. The change time moves on every write, even if the modification time is put back."""
    status = path.stat()
    with path.open("rb") as file:
        ends = file.read(1 << 16)
        file.seek(max(status.st_size - (1 << 16), 0))
        digest = hashlib.sha256(ends + file.read()).hexdigest()
    return [FORMAT_VERSION, __version__, status.st_size, status.st_mtime_ns, status.st_ctime_ns, digest]


def _load(entry: Path, stamp: list[object]) -> Table | None:
    try:
        with np.load(entry, allow_pickle=False) as stored:
            about = json.loads(stored["about"].tobytes())
            if about["stamp"] != stamp:
                return None
            require_memory(entry.stat().st_size, "Reading the file")
            others = pd.read_parquet(io.BytesIO(stored["others"].tobytes()))
            table = Table(stored["values"], about["names"], dict(others.items()), about["notes"], order=about["order"])
    except Exception:  # absent, or damaged in any of the many ways that zip, NumPy and Arrow report
        return None
    with suppress(OSError):
        os.utime(entry)
    return table


def _store(entry: Path, stamp: list[object], table: Table) -> None:
    about = json.dumps({"stamp": stamp, "names": table.names, "notes": table.notes, "order": table.order}).encode()
    others = pd.DataFrame(table.others).to_parquet(index=False)
    entry.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(entry) as scratch, scratch.open("wb") as file:
        values = np.asarray(table.values)
        np.savez(file, about=np.frombuffer(about, np.uint8), others=np.frombuffer(others, np.uint8), values=values)


def _prune(folder: Path) -> None:
    """Delete the oldest entries beyond the budget, and what killed runs left half-written."""
    total = 0
    for entry in sorted(folder.glob(f"*{SUFFIX}"), key=lambda entry: -entry.stat().st_mtime):
        status = entry.stat()
        if entry.name.startswith("."):
            if time.time() - status.st_mtime > 3600:
                entry.unlink()
        elif (total := total + status.st_size) > max(BUDGET_BYTES, status.st_size):
            entry.unlink()


def cached(path: Path, options: ReadOptions, parse: Callable[[], tuple[Table, bool]]) -> Table:
    """Return the file's table from the cache, or else from `parse`, which also says whether it is worth keeping."""
    if not path.is_file() or path.stat().st_size < SMALLEST_BYTES or not os.access(path, os.R_OK):
        return parse()[0]
    settings = options.model_dump_json(include=set(ReadOptions.model_fields) - _LATER)
    key = hashlib.sha256(os.fsencode(path.resolve()) + settings.encode()).hexdigest()[:32]
    entry, stamp = cache_folder() / f"{key}{SUFFIX}", _stamp(path)
    if table := _load(entry, stamp):
        return table
    table, keep = parse()
    if keep:
        with suppress(OSError):
            _store(entry, stamp, table)
            _prune(entry.parent)
    return table
