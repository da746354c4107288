"""CSV, TSV and the like. Arrow's multithreaded parser reads a large regular file, and `csv` any other."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import TextIO

from permsvar.core.errors import InputError
from permsvar.core.limits import MOST_COLUMNS, check_columns, require_memory
from permsvar.core.words import counted, first_line, hint, quoted
from permsvar.reading.formats.arrow import ArrowParser
from permsvar.reading.formats.encoding import HEAD_BYTES, detect_encoding, open_text
from permsvar.reading.formats.frames import from_frame
from permsvar.reading.formats.reports import is_report, read_reports
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.data_rows import build_table, gather
from permsvar.reading.tables.header import HEAD_ROWS, Header, find_header
from permsvar.reading.tables.profile import NUMERIC, body_sample, kind_of
from permsvar.reading.tables.table import Table

#: In order of preference. A space stands for any run of blanks.
SEPARATORS = ("\t", ";", "|", ",", " ")
#: From this size on, Arrow is tried first. It takes about 25 kB for each column, however short.
ARROW_BYTES, ARROW_COLUMN_BYTES = 1 << 18, 4000
#: Characters of a line that are enough to show its separator.
LONG_LINE = 10_000


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield each record's fields."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    try:
        yield from csv.reader((line.replace("\0", "") for line in lines), delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(
            f"A field runs on too long ({first_line(error)}). Close any quote that is left open, and separate the "
            "fields by commas, tabs, semicolons or spaces and the rows by line breaks."
        ) from error


def _separator(lines: list[str], given: str | None) -> str:
    """Return the separator under which most fields are numbers or times."""
    if given is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"separator must be one character, 'tab' or 'space'; got {given!r}.")
        return separator
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE):
        return declared[1]

    # Under a wrong separator, the whole of a long line would be one field.
    lines = [line if len(line) < LONG_LINE else line[:LONG_LINE].replace('"', "") for line in lines[-120:]]

    def score(separator: str) -> float:
        sample = body_sample(list(split_lines(lines, separator)), 10)
        kinds = [kind_of(cell) for row in sample for cell in row[:50] if cell]
        unfilled = "time" in kinds and not any(row[-1] for row in sample)  # the values may start later
        return 1 - kinds.count("word") / len(kinds) if (set(NUMERIC) & set(kinds) or unfilled) and sample[0][1:] else 0

    text = "".join(lines)
    scores = {separator: score(separator) for separator in SEPARATORS if separator in text}
    # Spaces also split dates and names, so they must do clearly better than commas and never beat the rest.
    if " " in scores:
        scores[" "] *= 0 if any(map(scores.get, "\t;|")) else 0.8
    return max(scores, key=scores.__getitem__, default=",")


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


def _check_points(header: Header, head: list[list[str]]) -> None:
    """Refuse a table in which 987 stands beside 1.234 and no number shows that the point is a decimal mark."""
    numeric = [index for index, kind in enumerate(header.profile.kinds) if kind == "number"]
    columns = [[row[index].strip() for row in head[header.start :] if index < len(row)] for index in numeric]
    marked = (cell for column in columns for cell in column if "." in cell or "," in cell)
    if all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in marked):
        for column in columns:
            if any(map(str.isdecimal, column)) and len(dotted := [cell for cell in column if "." in cell]) > 2:
                raise InputError(
                    f"The point in {quoted(dotted[0])} could be a decimal mark or a thousands mark. "
                    f"Give the decimal mark with {hint('decimal', '.')} or ','."
                )


def _reporting(file: TextIO, advance: Callable[[int], object]) -> Iterator[str]:
    while lines := file.readlines(1 << 20):
        yield from lines
        advance(sum(map(len, lines)))


def _read_turned(path: Path, encoding: str, separator: str, options: ReadOptions, notes: list[str]) -> Table:
    """Read long lines as columns, without ever making a column of each field."""
    require_memory(20 * path.stat().st_size, "Reading the file")
    with open_text(path, encoding) as file:
        lines = [line for line in split_lines(file, separator) if line[1:]]
    head = list(islice(zip_longest(*lines, fillvalue=""), HEAD_ROWS))
    header = find_header(head, None)
    columns = gather(islice(zip_longest(*lines, fillvalue=""), header.start, None), len(lines))
    return replace(build_table(columns, header, options, notes), turned=True)


def read_delimited(path: Path, options: ReadOptions, advance: Callable[[int], object]) -> Table:
    """Read a text table. `advance` is told the bytes read."""
    notes: list[str] = []
    encoding, size = detect_encoding(path, options.encoding, notes), path.stat().st_size
    with open_text(path, encoding) as file:
        lines = file.readlines(HEAD_BYTES)[:HEAD_ROWS]
        lines += islice(file, max(10 - len(lines), 0))
    if not lines:
        raise InputError("The file is empty.")
    separator = _separator(lines, options.separator)
    width = max(len(line.split(separator.strip(" ") or None, MOST_COLUMNS)) for line in lines)
    if width > MOST_COLUMNS and options.layout == "transposed" and len(lines) > 1:
        return _read_turned(path, encoding, separator, options, notes)
    cure = (
        f"If each line is a variable, give {hint('layout', 'transposed')}."
        if lines[1:]
        else "Are its line breaks lost?"
    )
    check_columns(width, "The file", cure)
    if separator in " \t" and options.header_row is None and is_report(lines):
        require_memory(40 * size, "Reading the file")
        with open_text(path, encoding) as file:
            reports = from_frame(read_reports(file), options)
        reports.notes += [
            *notes,
            "Read each report as one row, and skipped the lines that fit no heading, such as averages.",
        ]
        return reports
    head = list(split_lines(lines, separator))
    header = find_header(head, options.header_row)
    if separator != "," and options.decimal is None:
        _check_points(header, head)
    width = len(header.names)
    # At its peak reading holds the text, the parsed columns and the table.
    n_rows = size * len(lines[-30:]) / sum(map(len, lines[-30:]))
    require_memory(size + 16 * width * n_rows, "Reading the file")
    # Arrow counts lines and not records, and keeps a quote that follows a space.
    suits_arrow = separator != " " and len(head) == len(lines) and f'{separator} "' not in "".join(lines)
    if size >= max(ARROW_BYTES, ARROW_COLUMN_BYTES * (width - 100)) and suits_arrow:
        parser = ArrowParser(path, encoding, separator, header, advance)
        if table := parser.read(head, options, notes):
            return table
    with open_text(path, encoding) as file:
        rows = islice(split_lines(_reporting(file, advance), separator), header.start, None)
        columns = gather(_even_rows(rows, header, width, notes), width)
    return build_table(columns, header, options, notes)
