"""CSV, TSV and the like. Arrow's multithreaded parser reads a large regular file, and `csv` any other."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from permsvar.errors import InputError
from permsvar.series.reading.body import build_table, gather
from permsvar.series.reading.cells import Cells
from permsvar.series.reading.encoding import HEAD_BYTES, detect_encoding, open_text
from permsvar.series.reading.header import HEAD_ROWS, Header, body_sample, find_header, kind_of
from permsvar.series.reading.memory import require_memory
from permsvar.series.reading.numbers import MISSING
from permsvar.series.reading.options import ReadOptions
from permsvar.series.reading.table import Table
from permsvar.series.reading.words import counted, first_line, hint, quoted

#: In order of preference. A space stands for any run of blanks.
SEPARATORS = ("\t", ";", "|", ",", " ")
#: From this size on, Arrow is tried first.
ARROW_BYTES = 1 << 18

Advance = Callable[[int], object]


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield each record's fields."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    try:
        yield from csv.reader((line.replace("\0", "") for line in lines), delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"Cannot split the lines into fields ({first_line(error)}). Is a quote left open?") from error


def _separator(lines: list[str], given: str | None) -> str:
    """Return the separator under which most fields are numbers or times."""
    if given is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"separator must be one character, 'tab' or 'space'; got {given!r}.")
        return separator
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> float:
        sample = body_sample(list(split_lines(lines[-120:], separator)), 10)
        kinds = [kind_of(cell) for row in sample for cell in row[:50] if cell]
        return 2 - kinds.count("word") / len(kinds) if kinds and len(sample[0]) > 1 else 0

    text = "".join(lines[-120:])
    return max([separator for separator in SEPARATORS if separator in text], key=score, default=",")


def _even_rows(rows: Iterable[list[str]], header: Header, width: int, notes: list[str]) -> Iterator[list[str]]:
    """Give every row `width` fields. A row of data with more would be misread, and is refused."""
    short = []
    for line, row in enumerate(rows, header.start + 1):
        if len(row) == width:
            yield row
        elif any(cell.strip() for cell in row):
            is_data = header.profile.is_data(row)
            if is_data and any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"Line {line} has {len(row)} fields but the header has {width}: {quoted(' | '.join(row))}. Quote "
                    f"cells that hold the separator, or give {hint('separator', 'CHARACTER')} or the header_row."
                )
            if is_data and len(row) < width and any(header.names[len(row) :]):
                short.append(line)
            yield (row + [""] * width)[:width]
    if short:
        notes.append(f"Took the absent last fields of {counted(len(short), 'line')} as missing, first line {short[0]}.")


def _plain_mark(header: Header, head: list[list[str]], options: ReadOptions) -> str | None:
    """Return the decimal mark under which Arrow may read the numbers itself, if the first rows leave no doubt."""
    numeric = [index for index, kind in enumerate(header.profile.kinds) if kind in ("number", "blank")]
    text = " ".join(row[index] for row in head[header.start :] for index in numeric if index < len(row))
    if options.decimal != "," and "," not in text:
        return "."
    return "," if options.decimal != "." and "." not in text and re.search(r",(\d\d?|\d{4,})\b", text) else None


class _Counting(io.FileIO):
    """A file that reports how much of it has been read."""

    advance: Advance

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self.advance(len(data))
        return data


def _read_arrow(
    path: Path, encoding: str, separator: str, skip: int, types: list[pa.DataType], mark: str, advance: Advance
) -> list[Cells]:
    names = [str(index) for index in range(len(types))]
    nulls = sorted({spelling for word in MISSING for spelling in (word, word.upper(), word.title())} | {"NaN"})
    with _Counting(path) as file:
        file.advance = advance
        columns = arrow_csv.read_csv(
            file,
            arrow_csv.ReadOptions(skip_rows=skip, column_names=names, block_size=1 << 23, encoding=encoding),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)), null_values=nulls, decimal_point=mark
            ),
        ).columns
    cells = []
    while columns:  # one at a time, so that Arrow's copy shrinks as ours grows
        column = columns.pop(0).combine_chunks()
        cells.append(Cells(np.asarray(column)) if column.type == pa.float64() else Cells(text=column))
    return cells


def _arrow_types(header: Header, width: int, mark: str | None) -> list[pa.DataType]:
    def is_plain(index: int) -> bool:
        cells = [row[index].strip().lower() for row in header.profile.sample]
        plain = all(cell in MISSING or re.fullmatch(r"-?[\d.,]+(e[+-]?\d+)?", cell) for cell in cells)
        return plain and header.profile.kinds[index] != "time"

    known = len(header.profile.kinds)
    return [pa.float64() if mark and i < known and is_plain(i) else pa.large_string() for i in range(width)]


def read_delimited(path: Path, options: ReadOptions, advance: Advance) -> Table:
    """Read a text table. `advance` is told the bytes read."""
    notes: list[str] = []
    encoding, size = detect_encoding(path, options.encoding, notes), path.stat().st_size
    with open_text(path, encoding) as file:
        lines = file.readlines(HEAD_BYTES)[:HEAD_ROWS]
        lines += islice(file, max(10 - len(lines), 0))
    if not lines:
        raise InputError("The file is empty.")
    separator = _separator(lines, options.separator)
    head = list(split_lines(lines, separator))
    header = find_header(head, options.header_row)
    width = len(header.names)
    # At its peak reading holds the text, the parsed columns and the table.
    require_memory(size + 16 * width * size / np.mean([len(line) for line in lines[-30:]]), "Reading the file")
    # Arrow counts lines and not records, and keeps a quote that follows a space.
    if size >= ARROW_BYTES and separator != " " and len(head) == len(lines) and f'{separator} "' not in "".join(lines):
        codec = "utf-8" if encoding == "utf-8-sig" else encoding
        for mark in dict.fromkeys([_plain_mark(header, head, options), None]):
            types = _arrow_types(header, width, mark)
            try:
                columns = _read_arrow(path, codec, separator, header.start, types, mark or ".", advance)
            except (pa.ArrowInvalid, UnicodeError):
                continue
            settled = options.model_copy(update={"decimal": ","}) if mark == "," else options
            return build_table(columns, header, settled, notes)
    with open_text(path, encoding) as file:
        rows = islice(split_lines(_reporting(file, advance), separator), header.start, None)
        columns = gather(_even_rows(rows, header, width, notes), width)
    return build_table(columns, header, options, notes)


def _reporting(file: TextIO, advance: Advance) -> Iterator[str]:
    while lines := file.readlines(1 << 20):
        yield from lines
        advance(sum(map(len, lines)))
