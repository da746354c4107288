"""`permsvar train`: run a config."""

import argparse

from permsvar.cli.flags import add_dotted_flags, overrides_of
from permsvar.config.config import load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --config FILE [--KEY VALUE ...]"
    parser.epilog = "Any other argument of Lightning's Trainer is a key too, such as --trainer.max_time 00:00:10:00."
    parser.add_argument(
        "--config",
        required=True,
        metavar="FILE",
        help="a YAML file, or a bundled config: synthetic, causalriver, it_monitoring, swat, table, gpu or scorer",
    )
    add_dotted_flags(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, overrides_of(args))

    from permsvar.cli.console import run_and_show

    return run_and_show(config)
