"""Doing one run from the command line, and saying what it found."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from permsvar.config.config import Config
from permsvar.core.runtime import ProcessGroup, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.core.words import counted
from permsvar.experiments.identity import run_name
from permsvar.experiments.observers import Progress
from permsvar.experiments.run import Result, run
from permsvar.report.pairs import links
from permsvar.report.terminal import answer_lines, doubt_lines, printable


def _launch(options: TrainerOptions) -> AbstractContextManager[ProcessGroup]:
    if options == TrainerOptions(max_steps=options.max_steps):  # one CPU process, which needs no Lightning
        return nullcontext(ProcessGroup())
    from permsvar.training.process_group import launch

    return launch(options)


def run_and_show(config: Config, evaluate: bool = True, target: str | None = None) -> int:
    with _launch(config.trainer) as group:
        if config.scorer.train:
            return _train_scorer(config, group)
        if group.rank == 0:
            print(f"Running {run_name(config)}{f' on {group.size} ranks' * (group.size > 1)}", flush=True)
        result = run(config, Runtime(observer=Progress(), process_group=group), evaluate=evaluate, target=target)
        if group.rank == 0:
            print("\n" + describe(result, target), flush=True)
    return 0


def _train_scorer(config: Config, group: ProcessGroup) -> int:
    from permsvar.experiments.scorer_run import train_scorer

    path, sets = train_scorer(config, Runtime(observer=Progress(), process_group=group))
    calibrated = f"calibrated on simulated systems and {counted(len(sets), 'labelled set')}"
    print(f"\nWrote {short_path(path)}, {calibrated}. Name it in model.scorer to use it.")
    return 0


def _heading(result: Result) -> str:
    graph = result.graph
    size = f"{len(graph.names)} variables, {result.dataset.series.n_rows:,} rows, lag {graph.max_lag}"
    n_links = int(links(graph._model).sum())
    found = counted(n_links, "link") if n_links else "no link"
    return printable(
        f"{result.dataset.label}: {size}. {graph.method} took {result.metrics['fit_seconds']:.1f} s and found {found}."
    )


def _scores(result: Result) -> list[str]:
    if result.dataset.truth is None:
        return []
    shown = {name: "undefined" if value is None else f"{value:.3f}" for name, value in result.metrics.items()}
    return [
        "",
        "F1 {f1} (predicting all edges: {f1_all_edges}), precision {precision}, recall {recall}".format(**shown),
        "AUROC {auroc}, average precision {average_precision}".format(**shown) + f", SHD {result.metrics['shd']}",
    ]


def short_path(path: Path) -> str:
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def describe(result: Result, target: str | None = None) -> str:
    """Return the summary of a run: its strongest links or what drives `target`, its scores, and reasons for doubt."""
    model = result.graph._model
    lines = [_heading(result), *answer_lines(model, result.dataset.truth, target)]
    lines += _scores(result)
    lines += doubt_lines(model, target)
    lines += ["", f"Report: {short_path(result.output / 'report.html')} (the tables and the graph are beside it)"]
    if result.run_id:
        lines.append(f"MLflow run {result.run_id}: see it with `permsvar ui`")
    return "\n".join(lines)
