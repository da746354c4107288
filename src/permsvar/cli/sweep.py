"""`permsvar sweep`: a grid over config keys."""

import argparse
import re
from pathlib import Path
from typing import Any

from permsvar.cli.flags import add_dotted_flags, overrides_of, split_list
from permsvar.config.arguments import is_argument, value_at
from permsvar.config.config import flatten, parse_value
from permsvar.core.errors import InputError
from permsvar.experiments.identity import digest
from permsvar.experiments.study import Cell, Study, load_study, spell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (STUDY | --config FILE --grid KEY=A,B ...) [options]"
    parser.epilog = "Any config key, such as --data.n_rows 500, is set in every cell."
    parser.add_argument("study", nargs="?", metavar="STUDY", help="a study file, or a bundled study such as noise")
    parser.add_argument("--config", metavar="FILE", help="the config to vary")
    parser.add_argument("--grid", action="append", default=[], metavar="KEY=A,B", help="a key's values; repeatable")
    parser.add_argument("--only", action="append", default=[], metavar="KEY=A,B", help="run just the cells with these")
    parser.add_argument("--shard", default="0/1", metavar="I/N", help="run part I of N, counted from 0")
    parser.add_argument("--redo", action="store_true", help="run the chosen cells again, even if they are finished")
    parser.add_argument("--output", dest="folder", metavar="DIR", help="default: a folder under outputs/")
    add_dotted_flags(parser, hidden=True)


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    axes = {}
    for text in texts:
        keys, _, values = text.partition("=")
        if keys in axes or not (items := split_list(values)):
            raise InputError(f"Cannot use {text!r}. Give each key once, with its values, as in seed_everything=0,1,2.")
        axes[keys] = [parse_value(keys.partition("+")[0], spell(item)) for item in items]
    return axes


def _study(args: argparse.Namespace) -> Study:
    axes = _axes(args.grid)
    if args.study is None:
        if not (args.config and axes):
            raise InputError("Give a study file, or --config FILE with --grid KEY=A,B. See `permsvar sweep --help`.")
        return Study(config=args.config, grid=[axes])
    study = load_study(args.study)
    return Study(config=args.config or study.config, set=study.set, grid=[grid | axes for grid in study.grid])


def _setting(cell: Cell, key: str) -> Any:
    settings = flatten(cell.config.model_dump(mode="json"))
    if is_argument(key):  # the config holds a DataModule's argument under the `data.*` key that it stands for
        settings |= cell.values
    return value_at(settings, key)


def _filtered(cells: list[Cell], texts: list[str]) -> list[Cell]:
    for key, values in _axes(texts).items():
        cells = [cell for cell in cells if _setting(cell, key) in values]
    if not cells:
        raise InputError(f"No cell has {' and '.join(texts)}. Check the values given to --only.")
    return cells


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"Bad value {text!r} for --shard. Give I/N with I from 0 to N - 1, such as 0/4.")
    return int(match[1]), int(match[2])


def run(args: argparse.Namespace) -> int:
    cells = _study(args).cells(overrides_of(args))
    shard, wanted = _shard(args.shard), _filtered(cells, args.only)

    from permsvar.cli.console import short_path
    from permsvar.experiments.observers import Progress
    from permsvar.experiments.sweep import TABLE, Sweep, shard_of, summarise

    name = Path(args.study or args.config).stem
    output = args.folder or Path("outputs", f"sweep-{name}-{digest([cell.folder for cell in cells])[:6]}")
    sweep = Sweep(name, cells, Path(output).expanduser(), Progress(terse=True))
    chosen, states = shard_of(wanted, *shard), []

    def show(cell: Cell, outcome: dict[str, Any]) -> None:
        states.append(outcome["status"])
        found = f"F1 {outcome['f1']:.3f}" if "f1" in outcome else outcome["status"]
        print(f"[{len(states)}/{len(chosen)}] {cell.name}: {outcome.get('error', found)}", flush=True)

    print(f"Running {len(chosen)} of {len(cells)} cells.", flush=True)
    if args.redo:
        sweep.start_over(chosen)
    table = sweep.run(chosen, show)
    if finished := (table["status"] == "finished").sum():
        print("\n" + summarise(table).to_string(index=False, float_format="{:.3f}".format, na_rep=""))
    print(f"\n{finished} of {len(cells)} cells are finished: {short_path(sweep.output / TABLE)}")
    if "failed" in states:
        raise InputError(f"{states.count('failed')} of the cells failed; the table says why. A rerun tries them again.")
    return 0
