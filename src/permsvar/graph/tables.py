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


def neutralise(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_tables(model: Model, folder: str | os.PathLike[str]) -> None:
    """Write `edges.csv` and `summary.csv` into the folder."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    safe = {name: neutralise(name) for name in model.names}
    # The CSV writer quotes only the line ends that it uses itself.
    line_end = "\r\n" if any("\r" in name for name in model.names) else "\n"
    for name, table in (("edges.csv", edge_frame(model)), ("summary.csv", summary_frame(model))):
        table = table.assign(cause=table["cause"].map(safe), effect=table["effect"].map(safe))
        with atomic_path(Path(folder) / name) as scratch:
            table.to_csv(scratch, index=False, encoding="utf-8", lineterminator=line_end)
