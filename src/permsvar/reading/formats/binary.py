"""Parquet, Feather, Stata and NumPy files. A large Parquet or .npy file stays on disk, and is read in ranges."""

import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.words import first_line
from permsvar.reading.formats.frames import check_shape, from_array, from_frame
from permsvar.reading.formats.libraries import reading
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.table import Table, default_names, unique_names
from permsvar.series.series import CHUNK_VALUES, LazyRows

#: A file with more values than this (256 MB of float64) is streamed.
STREAM_VALUES = 1 << 25


class FileRows(LazyRows):
    """Rows of a file that must stay as it was when it was opened."""

    def __init__(self, path: Path, shape: tuple[int, ...]) -> None:
        self.path, self.shape = path.resolve(), shape
        self.stamp = self._stamp()

    def _stamp(self) -> tuple[int, int] | None:
        status = self.path.stat() if self.path.exists() else None
        return (status.st_size, status.st_mtime_ns) if status else None

    def check_unchanged(self) -> None:
        if self._stamp() != self.stamp:
            raise InputError(f"{self.path} changed while it was in use. Run again.")


class NpyRows(FileRows):
    """Plain reads, as the pages of a memory map would count as this process's memory."""

    def __init__(self, path: Path, mapped: np.memmap) -> None:
        super().__init__(path, mapped.shape)
        self.dtype, self.offset, self.by_rows = mapped.dtype, mapped.offset, mapped.flags.c_contiguous

    def read(self, start: int, stop: int) -> np.ndarray:
        self.check_unchanged()
        n_rows, width = self.shape
        rows = np.empty((stop - start, width), self.dtype, order="C" if self.by_rows else "F")
        parts = [(start * width, rows)] if self.by_rows else [(i * n_rows + start, rows[:, i]) for i in range(width)]
        with self.path.open("rb") as file:
            for first, part in parts:
                file.seek(self.offset + first * self.dtype.itemsize)
                file.readinto(part.reshape(-1).view(np.uint8).data)
        return rows


class ParquetRows(FileRows):
    """Decodes forwards in small batches, since one row group may be gigabytes. Going back restarts a row group."""

    def __init__(self, path: Path, columns: list[str], group_rows: list[int]) -> None:
        super().__init__(path, (sum(group_rows), len(columns)))
        self.columns, self.group_starts = columns, np.cumsum([0, *group_rows])
        self.batch_rows = max(CHUNK_VALUES // 2 // len(columns), 1)
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()
        self._batches: Iterator[np.ndarray] = iter(())
        self._held: deque[tuple[int, np.ndarray]] = deque()  # (first row, rows), up to row `_next`
        self._next = 0

    def _decode(self, first_group: int) -> Iterator[np.ndarray]:
        with pq.ParquetFile(self.path, buffer_size=1 << 16, pre_buffer=False) as file:
            for group in range(first_group, file.num_row_groups):
                for batch in file.iter_batches(self.batch_rows, [group], self.columns):
                    yield np.array([column.to_numpy(False) for column in batch.columns], np.float64).T

    def read(self, start: int, stop: int) -> np.ndarray:
        self.check_unchanged()
        with self._lock:
            group = int(np.searchsorted(self.group_starts, start, "right")) - 1
            if not self._held or start < self._held[0][0] or self.group_starts[group] > self._next:
                self._batches, self._held, self._next = self._decode(group), deque(), int(self.group_starts[group])
            while self._next < stop:
                try:
                    self._held.append((self._next, next(self._batches)))
                except (pa.ArrowException, OSError) as error:
                    self._held.clear()
                    raise InputError(f"{self.path} is damaged ({first_line(error)}). Save it again.") from error
                self._next += len(self._held[-1][1])
                while len(self._held) > 1 and self._held[1][0] <= start:
                    self._held.popleft()
            parts = [rows[max(start - first, 0) : stop - first] for first, rows in self._held if first < stop]
            return np.concatenate(parts)


def read_npy(path: Path, options: ReadOptions, may_stream: bool) -> Table:
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"This is no whole .npy file of numbers ({first_line(error)}). Save it again.") from error
    check_shape(mapped.shape)
    if may_stream and mapped.size > STREAM_VALUES and mapped.ndim == 2 and mapped.dtype.kind in "biuf":
        return Table(NpyRows(path, mapped), default_names(mapped.shape[1]), streamed=True)
    require_memory(2 * mapped.nbytes, "Reading the array", "Save it as a plain, uncompressed .npy, which is streamed.")
    return from_array(np.load(path, allow_pickle=False), options)


def _stream_parquet(path: Path, file: pq.ParquetFile, options: ReadOptions) -> Table | None:
    """Leave the numbers on disk and load the rest. None if some numbers are stored as text or names repeat."""
    schema = file.schema_arrow
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean)
    numeric = [each.name for each in schema if each.name not in index and any(test(each.type) for test in tests)]
    if not numeric or len(set(schema.names)) < len(schema.names):
        return None
    rest = [name for name in schema.names if name not in set(numeric)]
    side = from_frame(file.read(rest, use_pandas_metadata=True).to_pandas(), options)
    if side.names:
        return None
    groups = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    names = unique_names(numeric, side.notes)
    return Table(ParquetRows(path, numeric, groups), names, side.others, side.notes, streamed=True)


def read_parquet(path: Path, options: ReadOptions, may_stream: bool) -> Table:
    try:
        with pq.ParquetFile(path) as file:
            size = file.metadata.num_rows * file.metadata.num_columns
            if may_stream and size > STREAM_VALUES and (table := _stream_parquet(path, file, options)):
                return table
            require_memory(24 * size, "Reading the file", "Store numbers as numbers, unzipped, and they are streamed.")
            frame = file.read(use_pandas_metadata=True).to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"This is no whole Parquet file ({first_line(error)}). Save it again.") from error
    return from_frame(frame, options)


def read_feather(path: Path, options: ReadOptions) -> Table:
    require_memory(4 * path.stat().st_size, "Reading the file")
    try:
        with pa.OSFile(str(path)) as source:
            frame = pa.ipc.open_file(source).read_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"This is no whole Feather file ({first_line(error)}). Save it again.") from error
    return from_frame(frame, options)


def read_stata(path: Path, options: ReadOptions) -> Table:
    require_memory(16 * path.stat().st_size, "Reading the file")
    with reading("Stata"), path.open("rb") as file:
        frame = pd.read_stata(file, convert_categoricals=False)
    return from_frame(frame, options)
