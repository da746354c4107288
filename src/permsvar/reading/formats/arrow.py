"""The fast way through a large text table: Arrow's multithreaded parser."""

import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from permsvar.core.words import counted, quoted
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.cells import Cells
from permsvar.reading.tables.data_rows import build_table, empty_rows
from permsvar.reading.tables.header import Header
from permsvar.reading.tables.numbers import MISSING
from permsvar.reading.tables.table import Table

_NULLS = sorted({spelling for word in MISSING for spelling in (word, word.upper(), word.title())} | {"NaN"})


@dataclass
class ArrowParser:
    path: Path
    encoding: str
    separator: str
    header: Header
    advance: Callable[[int], object]
    #: Lines with the wrong number of fields that were left out.
    skipped: list[str] = field(default_factory=list)

    def read(self, head: list[list[str]], options: ReadOptions, notes: list[str]) -> Table | None:
        """Read numbers as numbers if all are plain, else as text. Return None if rows of data are ragged."""
        for mark in dict.fromkeys([self._plain_mark(head, options), None]):
            self.skipped.clear()
            try:
                columns = self._parse(mark)
            except (pa.ArrowInvalid, UnicodeError):
                continue
            if mark and all(cells.text is None for cells in columns) and empty_rows(columns).any():
                continue  # only the text tells a row of NA, which is a gap, from an empty row
            if self.skipped:
                lines = counted(len(self.skipped), "line")
                notes = [*notes, f"Skipped {lines} with no whole row of data, such as {quoted(min(self.skipped))}."]
            settled = options.model_copy(update={"decimal": ","}) if mark == "," else options
            return build_table(columns, self.header, settled, notes)
        return None

    def _plain_mark(self, head: list[list[str]], options: ReadOptions) -> str | None:
        """Return the decimal mark, if the first rows leave no doubt of it and group no thousands."""
        numeric = [index for index, kind in enumerate(self.header.profile.kinds) if kind in ("number", "blank")]
        text = " ".join(row[index] for row in head[self.header.start :] for index in numeric if index < len(row))
        if options.decimal != "," and "," not in text:
            return "."
        return "," if options.decimal != "." and "." not in text and re.search(r",(\d\d?|\d{4,})\b", text) else None

    def _is_plain(self, index: int) -> bool:
        profile = self.header.profile
        if index >= len(profile.kinds) or profile.kinds[index] == "time":
            return False
        cells = (row[index].strip().lower() for row in profile.sample)
        return all(cell in MISSING or re.fullmatch(r"-?[\d.,]+(e[+-]?\d+)?", cell) for cell in cells)

    def _on_ragged(self, row: csv.InvalidRow) -> str:
        """Leave out notes, and a last line that a logger was still writing."""
        text = row.text.strip()
        if self.header.profile.is_data(text.replace('"', "").split(self.separator)):
            with self.path.open("rb") as file:
                file.seek(max(self.path.stat().st_size - len(row.text.encode()) - 1, 0))
                if file.read() != b"\n" + row.text.encode() or row.actual_columns > row.expected_columns:
                    return "error"
        if text.strip(self.separator):
            self.skipped.append(text)
        return "skip"

    def _parse(self, mark: str | None) -> list[Cells]:
        indices = range(len(self.header.names))
        types = {str(i): pa.float64() if mark and self._is_plain(i) else pa.large_string() for i in indices}
        codec = self.encoding.removesuffix("-sig")
        settings = (
            csv.ReadOptions(skip_rows=self.header.start, column_names=list(types), block_size=1 << 23, encoding=codec),
            csv.ParseOptions(delimiter=self.separator, invalid_row_handler=self._on_ragged),
            csv.ConvertOptions(column_types=types, null_values=_NULLS, decimal_point=mark or "."),
        )
        with pa.OSFile(str(self.path)) as file, ThreadPoolExecutor(1) as pool:
            descriptor, done = file.fileno(), 0
            parsing = pool.submit(lambda: csv.read_csv(file, *settings).columns)
            while wait([parsing], timeout=0.2).not_done:
                position = os.lseek(descriptor, 0, os.SEEK_CUR)
                self.advance(position - done)
                done = position
        columns, cells = parsing.result(), []
        while columns:  # one at a time, so that Arrow's copy shrinks as ours grows
            column = columns.pop(0).combine_chunks()
            cells.append(Cells(np.asarray(column)) if column.type == pa.float64() else Cells(text=column))
        return cells
