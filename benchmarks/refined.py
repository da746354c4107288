"""Accuracy and speed of `method: refined`. Usage: python benchmarks/refined.py simulated|real|ablation|speed"""

import sys
import time
from contextlib import nullcontext
from typing import get_args
from unittest import mock

import numpy as np
from real_sets import ALL_SETS, EXTRA_SETS, PAPER_SETS, load, measure, print_row
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.experiments.metrics import score_graph
from permsvar.scoring import evidence, selection
from permsvar.scoring import spurious as flukes
from permsvar.simulation.svar import Noise, simulate_svar

IT_SETS = PAPER_SETS[:-1]
SEEDS = range(100, 105)
NULLS = {
    "white": lambda rng, shape: rng.normal(size=shape),
    "AR(1), 0.9": lambda rng, shape: lfilter([1], [1, -0.9], rng.normal(size=shape), axis=0),
    "Student t, 2 degrees": lambda rng, shape: rng.standard_t(2, shape),
    "random walks": lambda rng, shape: rng.normal(size=shape).cumsum(axis=0),
    "ARMA(1, 1), 0.8 and 0.95": lambda rng, shape: lfilter([1, 0.95], [1, -0.8], rng.normal(size=shape), axis=0),
}


def planted(seed, options=None, **system):
    """Return the summary F1, the F1 on B0 and the coverage of the 95% intervals."""
    simulation = simulate_svar(seed=seed, **system)
    graph = PermSVAR(system.get("max_lag") or 3, options=options).fit(simulation.series.values).graph_
    edges, true = graph.edges, simulation.weights
    lag, effect, cause = edges.lag, edges.effect.str[1:].astype(int), edges.cause.str[1:].astype(int)
    weights = np.where(lag < len(true), true[np.minimum(lag, len(true) - 1), effect, cause], 0.0)
    same_step = 2 * (weights[lag == 0] != 0).sum() / ((lag == 0).sum() + np.count_nonzero(true[0]))
    covered = ((edges.ci_low <= weights) & (weights <= edges.ci_high)).mean()
    return score_graph(graph, simulation.truth)["f1"], same_step, covered


def null_edges(draw, rows):
    fits = (PermSVAR(3).fit(draw(np.random.default_rng(seed), (rows, 20))) for seed in SEEDS)
    return float(np.mean([fit.graph_.summary.selected.sum() for fit in fits]))


def simulated():
    print_row("System", "F1", "F1 on B0", "Coverage", header=True)
    systems = [{"noise": noise} for noise in get_args(Noise)]
    systems += [{"density": 0.05}, {"density": 0.08}, {"max_lag": 5}, {"max_lag": 10}]
    systems += [{"max_lag": 10, "density": density} for density in (0.05, 0.08)]
    systems += [{"max_lag": 0, "density": 0.05, "noise": noise} for noise in get_args(Noise)]
    for system in systems:
        print_row(system, *np.mean([planted(seed, **system) for seed in SEEDS], axis=0))
    print_row("20 independent series", "200 rows", "2,000 rows", header=True)
    for name, draw in NULLS.items():
        print_row(name, null_edges(draw, 200), null_edges(draw, 2000))


def real():
    keys = ("f1", "f1_all_edges", "average_precision")
    print_row("Set", *keys, header=True)
    results = {name: _row(name, keys) for name in ALL_SETS}
    for name, row in results.items():
        print_row(name, *row)
    for name, group in (("IT mean", IT_SETS), ("extra mean", EXTRA_SETS)):
        print_row(name, *np.mean([results[subset] for subset in group], axis=0))
    # Choose the cut without each set in turn. Sets from one system are left out together.
    cuts, scores = (0.35, 0.45, 0.55), []
    for cut in cuts:
        with mock.patch.object(selection, "CUT", cut):
            scores.append([measure(load(name), resamples=0)["f1"] for name in ALL_SETS])
    scores, families = np.array(scores), np.array([name.rstrip("12") for name in ALL_SETS])
    chosen = [scores[:, families != family].mean(axis=1).argmax() for family in families]
    print("mean F1 by cut:", dict(zip(cuts, scores.mean(axis=1).round(3).tolist(), strict=True)))
    print("cuts chosen:", {cuts[i] for i in chosen}, "held-out F1:", scores[chosen, range(len(chosen))].mean().round(3))


def _row(name, keys):
    metrics = measure(load(name))
    return [metrics[key] for key in keys]


def ablation():
    def unoriented(task, sample, found, scores):
        return found.parents, np.zeros(scores.shape, bool)

    def no_flukes(task, sample, v, columns, optional):
        return np.zeros(len(columns), bool)

    variants = {
        "whole method": (nullcontext(), {}),
        "with 200 gradient steps": (nullcontext(), {"polish_steps": 200}),
        "no restarts": (nullcontext(), {"restarts": 0}),
        "no fluke guard": (mock.patch.multiple(flukes, _outlier_flukes=no_flukes, _drift_flukes=no_flukes), {}),
        "no orientation": (mock.patch.object(selection, "orient", unoriented), {}),
        "no direction votes": (mock.patch.object(evidence, "VOTE", 0.0), {}),
        "never cut": (mock.patch.object(selection, "misfits", return_value=()), {}),
        "always cut": (mock.patch.object(selection, "misfits", return_value=(selection.AUTOCORRELATED,)), {}),
    }
    sets = [name for name in ALL_SETS if name not in ("alarms_18v", "danube31", "dream3_ecoli1")]
    print_row("Variant", "Dense F1", "No-lag B0 F1", "False edges", "Real F1", "Real AP", header=True)
    for name, (patch, options) in variants.items():
        with patch:
            dense = np.mean([planted(seed, options, density=0.08)[0] for seed in SEEDS])
            no_lag = np.mean([planted(seed, options, max_lag=0, density=0.05, noise="laplace")[1] for seed in SEEDS])
            metrics = [measure(load(subset), **options) for subset in sets]
            means = [np.mean([row[key] for row in metrics]) for key in ("f1", "average_precision")]
            print_row(name, dense, no_lag, null_edges(NULLS["random walks"], 200), *means)
    print("all-edges F1:", np.mean([row["f1_all_edges"] for row in metrics]).round(3))


def speed():
    from lingam import VARLiNGAM
    from plain import plain_fit

    values = load("flood").series.read()
    methods = {
        "refined": (lambda: PermSVAR(3).fit(values), 5),
        "plain paper method": (lambda: plain_fit(values, 3), 1),
        "VARLiNGAM": (lambda: VARLiNGAM(lags=3, criterion=None).fit(values), 1),
    }
    PermSVAR(3).fit(values)
    plain_fit(values, 3, steps=10)
    VARLiNGAM(lags=3, criterion=None).fit(values[:, :3])
    seconds = {}
    for name, (fit, repeats) in methods.items():
        start = time.perf_counter()
        for _ in range(repeats):
            fit()
        seconds[name] = (time.perf_counter() - start) / repeats
        print_row(name, seconds[name], seconds[name] / seconds["refined"])


if __name__ == "__main__":
    for part in sys.argv[1:] or sys.exit(__doc__):
        {"simulated": simulated, "real": real, "ablation": ablation, "speed": speed}[part]()
