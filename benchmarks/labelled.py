"""Accuracy on the labelled sets under PERMSVAR_DATA. Each is fitted with a calibration that left its system out.

Usage: python benchmarks/labelled.py defaults|lag3|rivers|apart
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from real_sets import ALL_SETS, PAPER_SETS, load, measure, print_row

from permsvar.experiments.calibration import calibrate, system_of
from permsvar.experiments.metrics import score_graph
from permsvar.experiments.scorer_run import raw_odds
from permsvar.fitting import fit_graph
from permsvar.links.scorer import load_scorer
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.series.transform import ScaleOptions

IT_SETS = PAPER_SETS[:-1]
METHODS = ("refined", "smooth")


def left_out_scorers(folder):
    """Return for each set the file of a scorer that was calibrated without that set's system."""
    scorer = load_scorer()
    sets = list(raw_odds(scorer, None).values())
    for system in {one.system for one in sets}:
        others = [one for one in sets if one.system != system]
        replace(scorer, calibration=calibrate(others)).save(folder / f"{system}.npz")
    return {name: str(folder / f"{system_of(name)}.npz") for name in ALL_SETS}


def defaults(scorers):
    print_row("Set", "All edges", "`refined` F1", "AP", "`smooth` F1", "AP", header=True)
    rows, chances, truth = {}, [], []
    for name in ALL_SETS:
        data, options = load(name), {"scorer": scorers[name], "resamples": 0}
        graphs = [fit_graph(data.series, FitSettings(model=ModelOptions(method=m, **options))) for m in METHODS]
        results, summary = [score_graph(graph, data.truth) for graph in graphs], graphs[0].summary
        rows[name] = [results[0]["f1_all_edges"], *(r[key] for r in results for key in ("f1", "average_precision"))]
        chances += list(summary.probability)
        truth += [pair in data.truth for pair in zip(summary.cause, summary.effect, strict=True)]
        print_row(name, *rows[name])
    print_row("IT Monitoring, mean", *np.mean([rows[name] for name in IT_SETS], axis=0))
    print_row("All, mean", *np.mean(list(rows.values()), axis=0))
    _calibration(np.array(chances), np.array(truth))


def _calibration(chances, truth):
    band = np.minimum(chances // 0.2, 4)
    points = np.array([(chances[m].mean(), truth[m].mean(), m.sum()) for k in range(5) if (m := band == k).any()])
    print_row("Mean probability", "True share", "Pairs", header=True)
    figure = Figure(figsize=(4.2, 4.0), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "--", color="grey", linewidth=1)
    axes.plot(points[:, 0], points[:, 1], "o-")
    for given, true, count in points:
        print_row(given, true, int(count))
        axes.annotate(f"{count:,.0f} pairs", (given, true), (7, -10), textcoords="offset points", fontsize=8)
    axes.set(xlim=(0, 1.15), ylim=(-0.05, 1), xlabel="probability given", ylabel="share that is true")
    axes.set_title("24 labelled sets, each system left out", fontsize=10)
    figure.savefig(Path(__file__).parents[1] / "docs" / "calibration.png", dpi=100)


def lag3(scorers):
    """The settings of `permsvar benchmark`, for comparison with the baselines."""
    print_row("Method", "Score", *PAPER_SETS, "IT mean", header=True)
    for method in METHODS:
        results = [measure(load(name), method=method, scorer=scorers[name], resamples=0) for name in PAPER_SETS]
        for key in ("f1", "average_precision"):
            print_row(method, key, *(r[key] for r in results), np.mean([r[key] for r in results[:-1]]))


def rivers(scorers):
    """Flood with the settings of configs/causalriver.yaml."""
    data = load("flood")
    for method in METHODS:
        model = ModelOptions(method=method, non_negative=True, scorer=scorers["flood"])
        graph = fit_graph(data.series, FitSettings(max_lag=6, scale=ScaleOptions(resample="1h"), model=model))
        metrics = score_graph(graph, data.truth)
        print_row(method, *(metrics[key] for key in ("f1", "f1_all_edges", "average_precision")))


def apart(scorers):
    """False links in real series: each column is moved in time by its own amount, which leaves no prompt link.

    A link at about the delay that the move made is true, and is not counted.
    """
    print_row("Set", "Variables", "Links as recorded", "Moved apart", "Of those, given 0.5 or more", header=True)
    for name in ALL_SETS:
        series, counts = load(name).series, []
        moved = [np.roll(line, v * series.n_rows // series.n_vars) for v, line in enumerate(series.read().T)]
        for one in (series, replace(series, values=np.column_stack(moved))):
            graph = fit_graph(one, FitSettings(model=ModelOptions(scorer=scorers[name], resamples=0)))
            edges = graph.edges.query("cause != effect")
            edges = edges if one is series else edges[2 * edges.lag < series.n_rows // series.n_vars]
            links = edges.drop_duplicates(["cause", "effect"])
            counts.append(len(links))
        print_row(name, series.n_vars, *counts, int((links.probability >= 0.5).sum()))


if __name__ == "__main__":
    parts = [
        {"defaults": defaults, "lag3": lag3, "rivers": rivers, "apart": apart}[name]
        for name in sys.argv[1:] or sys.exit(__doc__)
    ]
    with tempfile.TemporaryDirectory() as folder:
        scorers = left_out_scorers(Path(folder))
        for part in parts:
            part(scorers)
