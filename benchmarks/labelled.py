"""Accuracy on the labelled sets under PERMSVAR_DATA. Each is fitted with a calibration that left its system out.

Usage: python benchmarks/labelled.py defaults|lag3|ablation|apart|steady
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
from permsvar.experiments.calibration import calibrate
from permsvar.experiments.calibration_sets import labelled_sets, moved_apart, simulated_sets, system_of
from permsvar.experiments.metrics import score_graph, score_selection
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
#: The simulated systems of the shipped calibration.
CALIBRATION_SEEDS = range(2 * 10**7 + 800, 2 * 10**7 + 1200)


def left_out_scorers(folder):
    """Return for each set the file of a scorer that was calibrated without that set's system."""
    scorer = load_scorer()
    sets = [*labelled_sets(scorer, None).values(), *simulated_sets(scorer, CALIBRATION_SEEDS)]
    for system in {system_of(name) for name in ALL_SETS}:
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
        problem = preprocess(data.series, FitSettings(), runtime, nuisance=ModelOptions())
        variables = problem.variables
        truth = pair_matrix(data.truth, variables.names)
        for label, (keys, steps) in variants.items():
            model = ModelOptions(method="smooth", scorer=scorers[name], resamples=0, **keys)
            limited = replace(runtime, trainer=TrainerOptions(max_steps=steps))
            metrics = score_graph(fit_graph(data.series, FitSettings(model=model), limited), data.truth)
            rows[label].append(metrics["f1"])
            if label == "As shipped":
                last = score_selection(variables.pool(runtime.observer.selected), truth)
                gaps.append(abs(last["f1"] - metrics["f1"]))
        likely = link_prior(problem, ModelOptions(scorer=scorers[name])).links.log_odds_over_cut > 0
        rows["The likely pairs, with no fit"].append(score_selection(variables.pool(likely), truth)["f1"])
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
        for one in (series, moved_apart(series)):
            graph = fit_graph(one, FitSettings(model=ModelOptions(scorer=scorers[name], resamples=0)))
            edges = graph.edges.query("cause != effect")
            edges = edges if one is series else edges[2 * edges.lag < series.n_rows // series.n_vars]
            links = edges.drop_duplicates(["cause", "effect"])
            counts.append(len(links))
        print_row(name, series.n_vars, *counts, int((links.probability >= 0.5).sum()))


def steady(scorers):
    """How far the links change without the first 1% of the rows, and with one more column of noise."""
    print_row(
        "Set", "Jaccard, fewer rows", "Jaccard, noise column", "Links of 0.8 or more that fall under 0.5", header=True
    )
    rows = []
    for name in ALL_SETS:
        series = load(name).series
        settings = FitSettings(model=ModelOptions(scorer=scorers[name], resamples=0))
        whole, *changed = (
            fit_graph(one, settings).summary.set_index(["cause", "effect"])
            for one in (series, _without_first_rows(series), _with_noise(series))
        )
        links = set(whole.index[whole.selected])
        others = [set(summary.index[summary.selected]) for summary in changed]
        jaccards = [len(links & other) / len(links | other) if links | other else 1.0 for other in others]
        likely = whole.index[whole.probability >= 0.8]
        fallen = sum(int((summary.probability.reindex(likely) < 0.5).sum()) for summary in changed)
        rows.append([*jaccards, fallen])
        print_row(name, *rows[-1])
    print_row("Mean, mean and sum", *np.mean(rows, axis=0)[:2], sum(row[2] for row in rows))


def _without_first_rows(series):
    cut = series.n_rows // 100
    return replace(
        series,
        values=series.read(cut, series.n_rows),
        times=None if series.times is None else series.times[cut:],
        breaks=tuple(row - cut for row in series.breaks if row > cut),
        fresh={name: mask[cut:] for name, mask in series.fresh.items()},
    )


def _with_noise(series):
    noise = np.random.default_rng(0).normal(size=series.n_rows)
    return replace(series, values=np.column_stack([series.read(), noise]), names=(*series.names, "noise"))


if __name__ == "__main__":
    by_name = {part.__name__: part for part in (defaults, lag3, ablation, apart, steady)}
    parts = [by_name[name] for name in sys.argv[1:] or sys.exit(__doc__)]
    with tempfile.TemporaryDirectory() as folder:
        scorers = left_out_scorers(Path(folder))
        for part in parts:
            part(scorers)
