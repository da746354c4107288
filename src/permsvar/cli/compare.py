"""`permsvar compare`: which links differ between two periods or modes."""

import argparse

from permsvar.cli.inquiry import add_fit_flags, output_folder, setup_of, show, write_answer
from permsvar.core.errors import InputError
from permsvar.core.words import counted

TABLE, PICTURE = "compare.csv", "compare.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... --at TIME | --by COLUMN [options]\n       %(prog)s BEFORE AFTER [options]"
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table, or one for each period")
    parser.add_argument("--at", metavar="TIME", help="where the second period starts: a time, or 'row 301' from 1")
    parser.add_argument("--by", metavar="COLUMN", help="a column with two values, or a condition like month=12,1,2")
    parser.add_argument(
        "--alpha", type=float, metavar="VALUE", help="the chance of flagging an unchanged system; default: 0.05"
    )
    add_fit_flags(parser)


def run(args: argparse.Namespace) -> int:
    from permsvar.inquiries.comparison import ALPHA, compare_with

    is_split = args.at is not None or args.by is not None
    if (args.at is not None and args.by is not None) or (not is_split and len(args.files) != 2):
        raise InputError("Tell the two periods apart by either --at TIME or --by COLUMN, or give two files.")
    setup = setup_of(args)
    folder = output_folder(args, "compare", (TABLE, PICTURE), [setup.settings.knowledge.edges])
    before, after = (args.files, None) if is_split else args.files
    table = compare_with(setup, before, after, args.at, args.by, ALPHA if args.alpha is None else args.alpha)
    write_answer(folder, {TABLE: table}, PICTURE, table)
    shown = table[["cause", "effect", "before", "after", "delay", "p_value"]]
    shown = shown.assign(changed=table["changed"].map({True: "yes", False: ""}))
    heading = f"{table['changed'].sum():,} of {counted(len(table), 'link')} changed."
    show(heading, shown, table.attrs["notes"], [folder / TABLE, folder / PICTURE])
    return 0
