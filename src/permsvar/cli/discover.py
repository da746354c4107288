"""`permsvar discover`: the graph of a user's own files."""

import argparse

from permsvar.cli.flags import add_dotted_flags, add_flag, overrides_of
from permsvar.config.config import make_config
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.problem.knowledge import Knowledge
from permsvar.reading.options import ReadOptions
from permsvar.series.transform import ScaleOptions

MODEL_KEYS = ("sparsity", "non_negative", "resamples", "restarts", "threshold", "scorer")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [options]"
    parser.epilog = (
        "A flag that takes A,B may be repeated: --forbid rain,wind --forbid flow,rain,0. Every other config key is a "
        "flag too, such as --model.lambda_0; `permsvar train --help` lists them."
    )
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a table; several are recordings of one system, or its variables"
    )
    parser.add_argument("--target", metavar="VARIABLE", help="say what drives this variable, and open the report on it")
    add_flag(parser, "data.max_lag", "--max-lag", default="auto")
    add_flag(parser, "model.method", "--method")
    add_flag(parser, "data.truth", "--truth")
    add_flag(parser, "seed_everything", "--seed")
    add_flag(parser, "output", "--output")
    parser.add_argument("--no-tracking", action="store_true", help="log nothing to MLflow")
    for title, section, names in (
        ("reading", "data", ReadOptions.model_fields),
        ("scale", "data", ScaleOptions.model_fields),
        ("what you know", "knowledge", Knowledge.model_fields),
        ("what the series share", "model", NuisanceOptions.model_fields),
        ("model", "model", MODEL_KEYS),
    ):
        group = parser.add_argument_group(title)
        for name in names:
            add_flag(group, f"{section}.{name}", f"--{name.replace('_', '-')}")
    add_dotted_flags(parser, hidden=True)


def run(args: argparse.Namespace) -> int:
    values = {"data.name": "table", "data.path": args.files, "data.max_lag": "auto"}
    config = make_config(values | {"tracking.enabled": not args.no_tracking} | overrides_of(args))

    from permsvar.cli.console import run_and_show

    return run_and_show(config, evaluate=False, target=args.target)
