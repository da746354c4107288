"""Accuracy on the labelled sets under PERMSVAR_DATA. Each is fitted with a calibration that left its system out.

Usage: python benchmarks/labelled.py defaults|lag3|ablation|apart
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from real_sets import ALL_SETS, PAPER_SETS, load, measure, print_row

from permsvar.core.runtime import Observer, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datasets.dataset import pair_matrix
from permsvar.experiments.calibration import calibrate, system_of
from permsvar.experiments.metrics import score_graph, score_selection
from permsvar.experiments.scorer_run import raw_odds
from permsvar.fitting import fit_graph
from permsvar.links.prior import link_prior
from permsvar.links.scorer import load_scorer
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.models import SmoothSVARModule
from permsvar.preprocessing.pipeline import preprocess

IT_SETS = PAPER_SETS[:-1]
SIMULATED = ("dream3_ecoli1", "finance_20_1a", "lorenz96_f10", "netsim_sim3", "tennessee_eastman", "ctown")
REAL_SETS = [name for name in ALL_SETS if name not in SIMULATED]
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
    print_row("Set", "All edges", "`refined` F1", "`smooth` F1", "AP", header=True)
    rows, chances, truth = {}, [], []
    for name in ALL_SETS:
        data, options = load(name), {"scorer": scorers[name], "resamples": 0}
        graphs = [fit_graph(data.series, FitSettings(model=ModelOptions(method=m, **options))) for m in METHODS]
        results, summary = [score_graph(graph, data.truth) for graph in graphs], graphs[0].summary
        rows[name] = [results[0]["f1_all_edges"], *(r["f1"] for r in results), results[0]["average_precision"]]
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


class RandomOrder(SmoothSVARModule):
    """Trains the weights under an order that is drawn at random, and held from the first step."""

    def on_train_batch_start(self, batch, batch_idx):
        restarts, _, d = self.order.logits.shape
        self.order.frozen = np.tile(np.random.default_rng(self.seed).permutation(d), (restarts, 1))


class LastGraph(Observer):
    wants_graphs = True

    def graph(self, stage, scores, selected, step=0):
        if stage == "train":
            self.selected = selected


def ablation(scorers):
    """What training, the order and the prior each contribute to `smooth`, on the sets that are not simulated."""
    random_order = {"class_path": "__main__.RandomOrder"}
    variants = {
        "As shipped": ({}, None),
        "Stopped after one step": ({}, 1),
        "Under a random order": (random_order, None),
        "`prior: none`": ({"prior": "none"}, None),
        "`prior: none`, stopped after one step": ({"prior": "none"}, 1),
        "`prior: none`, under a random order": ({"prior": "none"} | random_order, None),
    }
    rows, gaps = defaultdict(list), []
    for name in REAL_SETS:
        data, runtime = load(name), Runtime(LastGraph(), cache={})
        truth = pair_matrix(data.truth, data.series.names)
        measured = np.s_[: len(truth), : len(truth)]
        for label, (keys, steps) in variants.items():
            model = ModelOptions(method="smooth", scorer=scorers[name], resamples=0, **keys)
            limited = replace(runtime, trainer=TrainerOptions(max_steps=steps))
            metrics = score_graph(fit_graph(data.series, FitSettings(model=model), limited), data.truth)
            rows[label].append(metrics["f1"])
            if label == "As shipped":
                gaps.append(abs(score_selection(runtime.observer.selected[measured], truth)["f1"] - metrics["f1"]))
        problem = preprocess(data.series, FitSettings(), runtime, nuisance=ModelOptions())
        likely = link_prior(problem, ModelOptions(scorer=scorers[name])).links.log_odds_over_cut > 0
        rows["The likely pairs, with no fit"].append(score_selection(likely, truth)["f1"])
        rows["All edges"].append(metrics["f1_all_edges"])
    print_row("Mean F1", f"{len(REAL_SETS)} real sets", "IT Monitoring", "Flood", header=True)
    for label, scores in rows.items():
        print_row(label, np.mean(scores), np.mean(scores[: len(IT_SETS)]), scores[REAL_SETS.index("flood")])
    print(
        "The F1 curve's last point against the graph's F1:",
        dict(zip(REAL_SETS, np.round(gaps, 3).tolist(), strict=True)),
    )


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
        {"defaults": defaults, "lag3": lag3, "ablation": ablation, "apart": apart}[name]
        for name in sys.argv[1:] or sys.exit(__doc__)
    ]
    with tempfile.TemporaryDirectory() as folder:
        scorers = left_out_scorers(Path(folder))
        for part in parts:
            part(scorers)
