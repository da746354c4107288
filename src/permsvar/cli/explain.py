"""`permsvar explain`: where an incident began."""

import argparse
import os
from pathlib import Path

from permsvar.cli.flags import add_flag, overrides_of
from permsvar.core.errors import InputError
from permsvar.core.files import write_text
from permsvar.core.words import listing
from permsvar.reading.options import ReadOptions

PAGE, RANKING, MODEL = "incident.html", "ranking.csv", "normal.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s NORMAL INCIDENT [options]\n       %(prog)s FILE [--at TIME] [options]"
    parser.add_argument("normal", metavar="NORMAL", help=f"a table of normal rows, a saved {MODEL}, or a table of both")
    parser.add_argument("incident", metavar="INCIDENT", nargs="?", help="a table of the rows from the onset on")
    parser.add_argument("--at", metavar="TIME", help="the onset, or with no times its row from 0; default: find it")
    parser.add_argument("--symptom", metavar="VARIABLE", help="where the trouble was noticed")
    parser.add_argument("--groups", metavar="FILE", help="lines of variable,component, to rank components")
    parser.add_argument(
        "--edges", "--graph", metavar="FILE", help="lines of cause,effect, or a graph.npz; default: fit a graph"
    )
    parser.add_argument("--output", metavar="FOLDER", help="default: one under outputs/, named after the incident")
    reading = parser.add_argument_group("reading")
    for name in ReadOptions.model_fields:
        add_flag(reading, f"data.{name}", f"--{name.replace('_', '-')}")


def _refuse_to_overwrite(args: argparse.Namespace, folder: Path) -> None:
    sources = {Path(path).resolve() for path in (args.normal, args.incident, args.groups, args.edges) if path}
    for name in (PAGE, RANKING, MODEL):
        if (folder / name).resolve() in sources and (name != MODEL or _holds_data(folder / name)):
            raise InputError(f"The output would replace the input {folder / name}. Choose another --output.")


def _holds_data(path: Path) -> bool:
    from permsvar.incidents.archive import archive_kind
    from permsvar.incidents.model import KIND

    return archive_kind(path) != KIND


def run(args: argparse.Namespace) -> int:
    from permsvar.experiments.output import writing_to
    from permsvar.graph.tables import neutralise
    from permsvar.incidents.api import explain

    reading = {key.removeprefix("data."): value for key, value in overrides_of(args).items() if key != "output"}
    stem = Path(args.incident or args.normal).name.partition(".")[0]
    folder = Path(os.path.expanduser(args.output or Path("outputs", f"explain-{stem}")))
    _refuse_to_overwrite(args, folder)
    result = explain(args.normal, args.incident, args.symptom, args.groups, args.edges, at=args.at, **reading)
    page = result.to_html()
    ranking = result.ranking.map(lambda cell: neutralise(cell) if isinstance(cell, str) else cell)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_text(folder / RANKING, ranking.to_csv(index=False, lineterminator="\r\n"))  # which quotes both line ends
        write_text(folder / PAGE, page)
        result.model.save(folder / MODEL)

    lines = [repr(result)]
    if result.notes:
        lines += ["", "Notes:", *(f"  - {listing([note])}" for note in result.notes)]
    print(*lines, "", f"Page: {listing([folder / PAGE])} ({RANKING} and {MODEL} are beside it)", sep="\n")
    return 0
