"""What `check`, `compare` and `backtest` share: the flags of a fit, and how an answer is written and shown."""

import argparse
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from permsvar.cli.flags import add_flag, overrides_of
from permsvar.config.config import make_config
from permsvar.core.errors import InputError
from permsvar.core.files import write_text
from permsvar.core.runtime import Runtime
from permsvar.core.words import listing
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.problem.knowledge import Knowledge
from permsvar.reading.options import ReadOptions
from permsvar.series.transform import ScaleOptions

if TYPE_CHECKING:
    import pandas as pd

    from permsvar.inquiries.options import Setup

#: The rows of a table that the terminal shows.
SHOWN_ROWS = 20


def add_fit_flags(parser: argparse.ArgumentParser, without: Sequence[str] = ()) -> None:
    add_flag(parser, "data.max_lag", "--max-lag", default="auto")
    add_flag(parser, "model.method", "--method")
    add_flag(parser, "seed_everything", "--seed")
    parser.add_argument("--output", dest="folder", metavar="FOLDER", help="default: one under outputs/")
    for title, section, names in (
        ("reading", "data", ReadOptions.model_fields),
        ("scale", "data", ScaleOptions.model_fields),
        ("what you know", "knowledge", Knowledge.model_fields),
        ("what the series share", "model", NuisanceOptions.model_fields),
        ("model", "model", ("sparsity", "non_negative")),
    ):
        group = parser.add_argument_group(title)
        for name in names:
            if name not in without:
                add_flag(group, f"{section}.{name}", f"--{name.replace('_', '-')}")


def setup_of(args: argparse.Namespace) -> "Setup":
    from permsvar.experiments.observers import Progress
    from permsvar.inquiries.options import Setup

    config = make_config({"data.name": "table", "data.max_lag": "auto"} | overrides_of(args))
    reading = ReadOptions(**{name: getattr(config.data, name) for name in ReadOptions.model_fields})
    return Setup(config.fit_settings(), reading, runtime=Runtime(observer=Progress()))


def output_folder(args: argparse.Namespace, command: str, written: Iterable[str], read: Iterable[Any]) -> Path:
    """Return the folder to write to, and refuse one in which a result would replace an input."""
    stem = Path(args.files[0]).name.partition(".")[0]
    folder = Path(os.path.expanduser(args.folder or Path("outputs", f"{command}-{stem}")))
    inputs = {Path(path).expanduser().resolve() for path in (*args.files, *read) if isinstance(path, str)}
    for name in written:
        if (folder / name).resolve() in inputs:
            raise InputError(f"The output would replace the input {folder / name}. Choose another --output.")
    return folder


def write_answer(folder: Path, tables: Mapping[str, "pd.DataFrame"], picture: str, answer: Any) -> None:
    """Write tables that are safe to open in a spreadsheet, and the answer's plot."""
    from permsvar.experiments.output import writing_to
    from permsvar.graph.tables import neutralise
    from permsvar.inquiries.plots import save_plot

    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        save_plot(answer, folder / picture)
        for name, table in tables.items():
            safe = table.astype(object).map(lambda cell: neutralise(cell) if isinstance(cell, str) else cell)
            write_text(folder / name, safe.to_csv(index=False, lineterminator="\r\n"))  # which quotes both line ends


def show(heading: str, table: "pd.DataFrame", notes: Iterable[str], paths: Sequence[Path]) -> None:
    """Print an answer. `listing` spells out control codes, so that a name cannot steer the terminal."""
    lines = [listing([heading])]
    if len(table):
        printable = table.head(SHOWN_ROWS).map(lambda cell: listing([cell]) if isinstance(cell, str) else cell)
        lines += ["", printable.to_string(index=False, float_format="{:.3g}".format, na_rep="")]
    if len(table) > SHOWN_ROWS:
        lines.append(f"… and {len(table) - SHOWN_ROWS:,} more")
    if notes := [f"  - {listing([note])}" for note in notes]:
        lines += ["", "Notes:", *notes]
    beside = listing(path.name for path in paths[1:])
    print(*lines, "", f"Table: {listing(paths[:1])} (beside it: {beside})", sep="\n")
