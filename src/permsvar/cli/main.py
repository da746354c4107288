"""`permsvar`: choose the command, and turn whatever stops it into one line and an exit code."""

import argparse
import difflib
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from permsvar import __version__
from permsvar.config.arguments import is_argument
from permsvar.core.errors import InputError
from permsvar.core.files import naming_full_disks
from permsvar.core.words import listing
from permsvar.experiments.signals import Terminated, raising_on_sigterm

#: Each has a module here with `add_arguments(parser)` and `run(args)`, imported only when it is chosen.
COMMANDS = {
    "discover": "find the graph of your own files",
    "inspect": "show how your files are read, without fitting",
    "check": "ask the data about a graph of your own",
    "compare": "find the links that differ between two periods or modes",
    "backtest": "score forecasts on rows that their fit has not seen",
    "explain": "find where an incident began",
    "train": "run a config: a benchmark, a simulation or your own files",
    "ui": "browse and compare runs in MLflow",
    "sweep": "run a grid over config keys",
    "benchmark": "compare methods across data sets, lags and seeds",
}


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def _add_argument_flags(self, arguments: Sequence[str]) -> None:
        """Add each flag like `--model.init_args.width` that is used, as only the named class knows which exist."""
        known = self._option_string_actions
        if "--model.init_args" not in known:
            return
        for word in arguments:
            flag = word.partition("=")[0]
            key = flag.removeprefix("--")
            if flag.startswith("--") and is_argument(key) and flag not in known:
                self.add_argument(flag, dest=key, action="append", help=argparse.SUPPRESS)

    def parse_strictly(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parse, and answer an unknown flag with the likeliest known one."""
        self._add_argument_flags(arguments)
        flags = [flag for action in self._actions for flag in action.option_strings]
        args, unknown = self.parse_known_intermixed_args(arguments)
        if not unknown:
            return args
        word = next((word for word in unknown if word.startswith("-")), unknown[0]).partition("=")[0]
        leaf = word.lstrip("-").rpartition(".")[2].replace("-", "_")
        close = [flag for flag in flags if flag.lstrip("-").rpartition(".")[2].replace("-", "_") == leaf]
        close = close or difflib.get_close_matches(word, flags, n=1, cutoff=0.7)
        if close and word.startswith("-"):
            raise InputError(f"Unknown option {word}. Did you mean {close[0]}?")
        self.error(f"unknown option {word}" if word.startswith("-") else f"unexpected argument {word!r}")


def _dispatch(arguments: Sequence[str]) -> int:
    top = Parser(prog="permsvar", description="Find what drives what in a multivariate time series.")
    top.add_argument("--version", action="version", version=f"permsvar {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    name = top.parse_args(arguments[:1] or ["--help"]).command
    module = import_module(f"permsvar.cli.{name}")
    parser = Parser(prog=f"permsvar {name}", description=f"{COMMANDS[name].capitalize()}.", allow_abbrev=False)
    module.add_arguments(parser)
    args = parser.parse_strictly(arguments[1:])
    try:
        return module.run(args)
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGTERM:  # how training ends on SIGTERM
            raise Terminated from None
        raise


def _fail(message: str, code: int) -> int:
    if rank := int(os.environ.get("LOCAL_RANK") or 0):
        time.sleep(2)  # if rank 0 has the same fault, it says so and ends this process
        message = f"rank {rank}: {message}"
    # `listing` spells out control codes, so that a column's name cannot steer the terminal.
    print(f"permsvar: {listing([' '.join(message.splitlines())])}", file=sys.stderr)
    return code


def command(*first: str) -> NoReturn:
    """Be the `permsvar` program: `main`, with what only a process of its own may do to start and end sooner.

    `first` goes before the command line's own words.
    """
    words = [*first, *sys.argv[1:]]
    gc.set_threshold(100_000)  # importing makes a million objects that are never garbage
    may_not_track = {"--no-tracking", "--tracking.enabled", "--help", "-h"} & set(words)
    if words[:1] in (["discover"], ["train"]) and not may_not_track:
        from permsvar.experiments.aside import start_aside

        start_aside(open_first=words[0] == "train")
    code = main(words)
    gc.freeze()  # and nor need they be searched as the process ends
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 2 for bad input, and 128 plus the number of a signal."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a column name need not fit the terminal's encoding
    log, handler = logging.getLogger("permsvar"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with raising_on_sigterm(), naming_full_disks():
            return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        return _fail("error: Out of memory. Use fewer variables or a shorter lag.", 1)
    except (Terminated, KeyboardInterrupt) as error:
        number = signal.SIGTERM if isinstance(error, Terminated) else signal.SIGINT
        return _fail(f"stopped by {number.name}. Run the same command to resume.", 128 + number)
    finally:
        log.removeHandler(handler)
