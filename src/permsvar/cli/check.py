"""`permsvar check`: what the data says of the user's own graph."""

import argparse
from pathlib import Path

from permsvar.cli.inquiry import add_fit_flags, output_folder, setup_of, show, write_answer
from permsvar.core.errors import InputError

TABLE, PICTURE = "check.csv", "check.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... --graph EDGES [options]"
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table; several are recordings of one system")
    parser.add_argument(
        "--graph", "--edges", metavar="EDGES", required=True, help="lines of cause,effect, or a graph.npz"
    )
    add_fit_flags(parser, without=("edges", "dense"))


def run(args: argparse.Namespace) -> int:
    from permsvar.inquiries.checking import VERDICTS, check_with

    if not Path(args.graph).expanduser().exists():  # before a long read
        raise InputError(f"{args.graph}: There is no such file.")
    folder = output_folder(args, "check", (TABLE, PICTURE), [args.graph])
    table = check_with(setup_of(args), args.files, Path(args.graph).expanduser())
    write_answer(folder, {TABLE: table}, PICTURE, table)
    counts = ", ".join(f"{verdict}: {(table['verdict'] == verdict).sum():,}" for verdict in reversed(VERDICTS))
    shown = table[["cause", "effect", "verdict", "p_value", "probability", "delay", "weight"]]
    if table["undecided"].any():
        shown = shown.assign(direction=table["undecided"].map({True: "undecided", False: ""}))
    show(f"Links {counts}.", shown, table.attrs["notes"], [folder / TABLE, folder / PICTURE])
    return 0
