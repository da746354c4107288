"""A graph's two tables as CSV files that are safe to open in a spreadsheet."""

import os
import re
from pathlib import Path

from permsvar.core.files import atomic_path
from permsvar.graph.frames import edge_frame, summary_frame
from permsvar.graph.model import Model

# Names that start with apostrophes and then a formula get one more, so that the change can be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_USERS_TEXT = ("cause", "effect", "cause_level", "effect_level")


def neutralise(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_tables(model: Model, folder: str | os.PathLike[str]) -> None:
    """Write `edges.csv` and `summary.csv` into the folder."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    levels = [level for level in model.variables.column_levels if level is not None]
    safe = {text: neutralise(text) for text in (*model.variables.names, *levels)}
    # The CSV writer quotes only the line ends that it uses itself.
    line_end = "\r\n" if any("\r" in text for text in safe) else "\n"
    for name, table in (("edges.csv", edge_frame(model)), ("summary.csv", summary_frame(model))):
        table = table.assign(**{column: table[column].map(safe) for column in _USERS_TEXT if column in table})
        with atomic_path(Path(folder) / name) as scratch:
            table.to_csv(scratch, index=False, encoding="utf-8", lineterminator=line_end)
