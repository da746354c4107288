"""`permsvar backtest`: how well the model forecasts rows that it has not seen."""

import argparse

from permsvar.cli.inquiry import add_fit_flags, output_folder, setup_of, show, write_answer

TABLE, FORECASTS, PICTURE = "backtest.csv", "forecasts.csv", "backtest.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [options]"
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table; several are recordings of one system")
    for name, default, meaning in (
        ("steps", 10, "how far ahead each forecast goes"),
        ("holdout", 0.3, "the last share of the rows, in which the forecasts start"),
        ("origins", 40, "the number of forecasts"),
        ("refits", 4, "the number of fits"),
    ):
        parser.add_argument(
            f"--{name}", type=type(default), default=default, metavar="VALUE", help=f"{meaning}; default: {default}"
        )
    add_fit_flags(parser, without=("where",))


def run(args: argparse.Namespace) -> int:
    from permsvar.inquiries.backtesting import backtest_with

    setup = setup_of(args)
    folder = output_folder(args, "backtest", (TABLE, FORECASTS, PICTURE), [setup.settings.knowledge.edges])
    result = backtest_with(setup, args.files, args.steps, args.holdout, args.origins, args.refits)
    write_answer(folder, {TABLE: result.scores, FORECASTS: result.forecasts}, PICTURE, result)
    heading = f"Errors over steps 1 to {args.steps}, and the share of values within the 95% intervals:"
    show(heading, result.summary, result.notes, [folder / name for name in (TABLE, FORECASTS, PICTURE)])
    return 0
