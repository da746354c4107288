"""`permsvar benchmark`: methods × data sets × lags × seeds."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from permsvar.core.errors import InputError
from permsvar.evaluation.plan import METHODS, SMALL_SETS, Cell, Protocol, plan

#: The paper's limit of three hours.
CPU_LIMIT = 10_800


def _at_least(least: float, kind: type = int) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if least <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number of {least:g} or more")

    return parse


def _subgraphs(text: str) -> int | Path:
    if text.lstrip("-").isdecimal():
        return _at_least(2)(text)
    if not Path(text).expanduser().is_file():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number of nodes nor a file")
    return Path(text).expanduser().absolute()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Commands with the same --output add to one set of tables, and skip the cells that are done."
    grid = parser.add_argument_group("cells").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    grid(
        "--methods",
        **many,
        metavar="NAME",
        help=f"or package.module.function, or NAME,KEY=VALUE,... for a variant; default: {' '.join(METHODS)}",
    )
    grid(
        "--data",
        **many,
        metavar="SET",
        help="a benchmark, it_monitoring, all (the paper's 11), synthetic, a folder with series.csv and edges.csv, "
        f"or a config file; default: {' '.join(SMALL_SETS)}",
    )
    grid("--table", nargs=2, action="append", default=[], metavar=("FILE", "TRUTH"), help="your own labelled table")
    grid("--lags", **many, type=_at_least(0), metavar="K", help="default: 3")
    grid("--seeds", **many, type=_at_least(0), metavar="N", help="default: 0")
    rivers = parser.add_argument_group("CausalRivers' protocol").add_argument
    rivers("--subgraphs", type=_subgraphs, metavar="N|FILE", help="score connected sets of N nodes, or a pickled list")
    rivers("--samples", type=_at_least(1), metavar="N", help="draw this many of the subgraphs; default: all")
    rivers("--scaled", action="store_true", help="divide each column by its range first")
    add, seconds = parser.add_argument_group("running").add_argument, _at_least(0.001, float)
    add("--cpu-limit", type=seconds, default=CPU_LIMIT, metavar="S", help="CPU seconds a cell; default: %(default)s")
    add("--wall-limit", type=seconds, metavar="S", help="wall seconds a cell; default: none")
    add("--threads", type=_at_least(1), default=1, metavar="N", help="threads a cell; default: %(default)s")
    add("--redo", action="store_true", help="drop the results of the cells named, and run them again")
    add("--output", default="outputs/benchmark", metavar="DIR", help="default: %(default)s")
    add("--no-tracking", action="store_true", help="log nothing to MLflow")


def _cells(args: argparse.Namespace) -> list[Cell]:
    if args.samples and not args.subgraphs:
        raise InputError("--samples draws from subgraphs. Add --subgraphs N, or leave it out.")
    data = args.data or ([] if args.table else ["flood"] if args.subgraphs else SMALL_SETS)
    protocol = Protocol(args.subgraphs, args.samples, args.scaled)
    return plan(args.methods or METHODS, data, args.table, args.lags or [3], args.seeds or [0], protocol)


def _found(record: dict[str, Any]) -> str:
    if record["status"] != "finished":
        return f"{record['status']}: {record['error']}"
    metrics = record["metrics"]
    names = {"f1": "F1", "f1_all_edges": "all-edges F1", "average_precision": "AP", "auroc": "AUROC"}
    scores = [f"{name} {metrics[key]:.3f}" for key, name in names.items() if key in metrics]
    return f"{', '.join(scores)}, {metrics['cpu_seconds']:.2f} CPU s"


def run(args: argparse.Namespace) -> int:
    cells = _cells(args)

    from permsvar.cli.console import short_path
    from permsvar.evaluation.process import Limits
    from permsvar.evaluation.runner import Benchmark
    from permsvar.experiments.observers import Progress

    limits = Limits(args.cpu_limit, args.wall_limit, args.threads)
    benchmark = Benchmark(Path(args.output).expanduser(), limits, tracking=not args.no_tracking)
    states: list[str] = []

    def show(cell: Cell, record: dict[str, Any], fresh: bool) -> None:
        states.append(record["status"])
        print(f"[{len(states)}/{len(cells)}] {cell.name}: {_found(record)}{'' if fresh else ' (kept)'}", flush=True)

    print(f"Running {len(cells)} cells, each with a limit of {args.cpu_limit:g} CPU seconds.", flush=True)
    benchmark.run(cells, args.redo, Progress(), show)
    broken = states.count("failed") + states.count("crashed")
    print(f"\n{states.count('finished')} finished, {states.count('timeout')} timed out, {broken} failed or crashed.")
    print(f"Tables: {short_path(benchmark.output / 'tables.md')}, with CSV, LaTeX and a plot beside it.")
    return 1 if broken else 0
