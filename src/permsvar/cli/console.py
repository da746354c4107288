"""Doing one run from the command line, and saying what it found."""

import math
import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import pandas as pd

from permsvar.config.config import Config
from permsvar.core.runtime import ProcessGroup, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.core.words import counted
from permsvar.experiments.identity import run_name
from permsvar.experiments.observers import Progress
from permsvar.experiments.run import Result, run

SHOWN_EDGES = 10


def _launch(options: TrainerOptions) -> AbstractContextManager[ProcessGroup]:
    if options == TrainerOptions(max_steps=options.max_steps):  # one CPU process, which needs no Lightning
        return nullcontext(ProcessGroup())
    from permsvar.training.process_group import launch

    return launch(options)


def run_and_show(config: Config, evaluate: bool = True) -> int:
    with _launch(config.trainer) as group:
        if config.scorer.train:
            return _train_scorer(config, group)
        if group.rank == 0:
            print(f"Running {run_name(config)}{f' on {group.size} ranks' * (group.size > 1)}", flush=True)
        result = run(config, Runtime(observer=Progress(), process_group=group), evaluate=evaluate)
        if group.rank == 0:
            print("\n" + describe(result), flush=True)
    return 0


def _train_scorer(config: Config, group: ProcessGroup) -> int:
    from permsvar.experiments.scorer_run import train_scorer

    path, sets = train_scorer(config, Runtime(observer=Progress(), process_group=group))
    calibrated = f"calibrated on simulated systems and {counted(len(sets), 'labelled set')}"
    print(f"\nWrote {short_path(path)}, {calibrated}. Name it in model.scorer to use it.")
    return 0


def _printable(text: str) -> str:
    """Spell out control characters, so that a column name cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _with_levels(edges: pd.DataFrame, end: str) -> pd.Series:
    """Name each edge's cause or effect, and a category's level after it, as in "mode = run"."""
    levels = edges.get(f"{end}_level", pd.Series(None, edges.index, object)).astype(object)
    suffixes = levels.map(lambda level: "" if pd.isna(level) else f" = {level}")
    return (edges[end].astype(str) + suffixes.astype(str)).map(_printable)


def _strongest(result: Result) -> list[str]:
    """List the pairs with the highest scores, each with its largest weight."""
    graph, truth = result.graph, result.dataset.truth
    pairs = graph.summary[graph.summary["selected"]]
    size = f"{len(graph.names)} variables, {result.dataset.series.n_rows:,} rows, lag {graph.max_lag}"
    heading = f"{result.dataset.label}: {size}. {graph.method} took {result.metrics['fit_seconds']:.1f} s and found"
    if pairs.empty:
        return [f"{heading} no edges between variables."]
    top = pairs.nlargest(SHOWN_EDGES, "score")[["cause", "effect"]].merge(graph.edges, on=["cause", "effect"])
    top = top.loc[top["weight"].abs().fillna(0).groupby([top["cause"], top["effect"]], sort=False).idxmax()]
    table = pd.DataFrame({end: _with_levels(top, end) for end in ("cause", "effect")})
    table["lag"] = top["lag"]
    for column, layout in (("weight", "+.3g"), ("probability", ".2f"), ("stability", ".0%")):
        if top[column].notna().any():
            table[column] = ["" if math.isnan(value) else format(value, layout) for value in top[column]]
    if truth is not None:
        table["in truth"] = ["yes" if pair in truth else "no" for pair in zip(top["cause"], top["effect"], strict=True)]
    if top["undecided"].any():
        table["direction"] = ["undecided" if undecided else "" for undecided in top["undecided"]]
    count = f"{len(pairs):,} linked pair{'s' * (len(pairs) > 1)}"
    rows = [row.rstrip() for row in table.to_string(index=False).splitlines()]
    return [f"{heading} {count}.", f"The strongest edges, with weights in {top['scale'].iloc[0]}:", "", *rows]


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


def describe(result: Result) -> str:
    """Return the summary of a run: edges, scores, what was changed on the way, and reasons for doubt."""
    lines = _strongest(result) + _scores(result)
    warnings = list(result.graph.diagnostics.query("not passed")["message"])
    for title, sentences in (("Notes", result.graph.notes), ("Warnings", warnings)):
        if sentences:
            lines += ["", f"{title}:", *(f"  - {_printable(sentence)}" for sentence in sentences)]
    lines += ["", f"Report: {short_path(result.output / 'report.html')} (the tables and the graph are beside it)"]
    if result.run_id:
        lines.append(f"MLflow run {result.run_id}: see it with `permsvar ui`")
    return "\n".join(lines)
