"""Excel and OpenDocument workbooks, through calamine."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.words import first_line, hint, listing
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.cells import as_text
from permsvar.reading.tables.data_rows import build_table, gather
from permsvar.reading.tables.header import HEAD_ROWS, find_header
from permsvar.reading.tables.profile import Profile
from permsvar.reading.tables.table import Table

#: A sheet with this many times the numbers of every other is the data; the rest are notes and summaries.
DOMINANCE = 5


def sheet_rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """Yield the rows from the sheet's first on, so that they count as they do in a spreadsheet."""
    return iter(()) if sheet.start is None else sheet.iter_rows()


def _head(sheet: CalamineSheet) -> list[list[str]]:
    rows = islice(sheet_rows(sheet), min(HEAD_ROWS, 100 + 20_000 // max(sheet.width, 1)))
    return [[as_text(cell) for cell in row] for row in rows]


def open_sheets(path: Path, name: str | None) -> list[CalamineSheet]:
    """Return the named sheet, or else every visible one."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_memory(3 * sum(member.file_size for member in archive.infolist()), "Reading the workbook")
    try:
        with path.open("rb") as file:  # by content, as the suffix may be wrong
            book = CalamineWorkbook.from_filelike(file)
        if name is not None and name not in book.sheet_names:
            raise InputError(f"There is no sheet {name!r}. The sheets are {listing(book.sheet_names)}.")
        shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        names = [sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == shown]
        return [book.get_sheet_by_name(each) for each in ([name] if name else names or book.sheet_names)]
    except CalamineError as error:
        raise InputError(f"Cannot open the workbook ({first_line(error)}). Save it again, with no password.") from error


def _choose(sheets: list[CalamineSheet], notes: list[str]) -> CalamineSheet:
    sizes = {sheet.name: sheet.height * Profile(_head(sheet)).kinds.count("number") for sheet in sheets}
    best = max(sheets, key=lambda sheet: sizes[sheet.name])
    rivals = [name for name, size in sizes.items() if DOMINANCE * size > sizes[best.name]]
    if len(rivals) > 1:
        raise InputError(f"The sheets {listing(rivals)} each hold a table. Choose with {hint('sheet', best.name)}.")
    if unread := [sheet.name for sheet in sheets if sheet is not best and sheet.height]:
        notes.append(f"Read the sheet {best.name} and not {listing(unread)}.")
    return best


def _restore_formulas(path: Path, sheet: CalamineSheet, rows: list[list[str]]) -> bool:
    """Fill the first rows' blank cells with their formulas, and say if there were any.

    pandas saves a column name such as =1+1 as a formula with no value, which calamine reads as blank.
    """
    if sheet.start is None or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
    from openpyxl import load_workbook

    found = False
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        cells = load_workbook(file, read_only=True)[sheet.name].iter_rows(1, len(rows), sheet.start[1] + 1)
        for row, originals in zip(rows, cells, strict=False):
            for place, cell in enumerate(originals[: len(row)]):
                if not row[place] and cell.data_type == "f" and isinstance(cell.value, str):
                    row[place], found = cell.value, True
    return found


def read_workbook(path: Path, options: ReadOptions, advance: Callable[[int], object]) -> Table:
    """Read the sheet that holds the data. `advance` is told the share done, in bytes of the file."""
    notes: list[str] = []
    sheet = _choose(open_sheets(path, options.sheet), notes)
    head = _head(sheet)
    header = find_header(head, options.header_row)
    if header.start and not all(header.names) and _restore_formulas(path, sheet, head[: header.start]):
        header = find_header(head, options.header_row)
    half = path.stat().st_size // 2
    advance(half)  # calamine parses a sheet in one call

    def rows() -> Iterator[list[Any]]:
        for index, row in enumerate(islice(sheet_rows(sheet), header.start, None), 1):
            if index % 4096 == 0:
                advance(half * 4096 // sheet.height)
            yield row

    return build_table(gather(rows(), len(head[0])), header, options, notes)
