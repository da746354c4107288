"""Measure `method: nonlinear` at lag 3.

python benchmarks/nonlinear.py simulated
PERMSVAR_DATA=... python benchmarks/nonlinear.py rivals real
"""

import argparse
import signal
import time
from typing import get_args

import numpy as np
from real_sets import ALL_SETS, load, measure, print_row

from permsvar.fitting import fit_graph
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.simulation.nonlinear import simulate_nonlinear
from permsvar.simulation.svar import Noise, simulate_svar
from permsvar.stats.svar import run_svar

SEEDS = range(5)
PCMCI_LIMIT = 30


def fit(series, seed, **model):
    return fit_graph(series, FitSettings(max_lag=3, seed=seed, model=ModelOptions(**model)))


def independent(kind, seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_t(2.5, (2000, 20)) if kind == "heavy-tailed" else rng.standard_normal((2000, 20))
    memory = {"autocorrelated": 0.9, "random walks": 1.0}.get(kind, 0.0)
    return Series(run_svar(np.eye(20) * [[[0.0]], [[memory]]], values), tuple(f"x{i}" for i in range(20)))


def simulated():
    print_row("Simulated data", "`nonlinear`", "`refined`", header=True)
    systems = {"Nonlinear, 20 × 3,000: F1": [simulate_nonlinear(seed=seed) for seed in SEEDS]}
    for noise in get_args(Noise):
        systems[f"Linear, 30 × 2,000, {noise}: F1"] = [simulate_svar(noise=noise, seed=seed) for seed in SEEDS]
    methods = ("nonlinear", "refined")
    for label, data in systems.items():
        print_row(label, *(np.mean([measure(data[seed], seed, method=m)["f1"] for seed in SEEDS]) for m in methods))
    for kind in ("white", "autocorrelated", "heavy-tailed", "random walks"):
        counts = [[fit(independent(kind, s), s, method=m).summary["selected"].sum() for s in SEEDS] for m in methods]
        print_row(f"20 independent series, {kind}: edges", *(f"{mean:.1f}" for mean in np.mean(counts, axis=1)))


def rivals():
    """Both sets are 10 variables × 1,000 rows. A time is the best of three, so loading compiled code does not count."""
    print_row("Data", "Method", "F1", "Seconds", "Times ours", header=True)
    for label, data in (("Simulated", simulate_nonlinear(10, 1000)), ("`lorenz96_f10`", load("lorenz96_f10"))):
        runs = [[measure(data, method=method) for method in ("nonlinear", "cmlp")] for _ in range(3)]
        ours, cmlp = (min(results, key=lambda result: result["seconds"]) for results in zip(*runs, strict=True))
        for name, result in (("`nonlinear`", ours), ("cMLP", cmlp)):
            seconds = result["seconds"]
            print_row(label, name, result["f1"], f"{seconds:.2f}", f"{seconds / ours['seconds']:.1f}")
        seconds, bound = time_pcmci(data.series)
        print_row(label, "PCMCI+, CMIknn", "", f"{bound}{seconds:.0f}", f"{bound}{seconds / ours['seconds']:.0f}")


def time_pcmci(series):
    from permsvar.baselines.pcmci import fit_pcmci_plus

    def time_out(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, time_out)
    signal.alarm(PCMCI_LIMIT)
    start, bound = time.perf_counter(), ""
    try:
        fit_pcmci_plus(Problem.of(series, 3), test="cmiknn")
    except TimeoutError:
        bound = "over "
    signal.alarm(0)
    return time.perf_counter() - start, bound


def real():
    columns = ("`nonlinear` F1", "`refined` F1", "All edges", "`nonlinear` AP", "`refined` AP")
    print_row("Set", *columns, header=True)
    rows = []
    for name in ALL_SETS:
        ours, linear = (measure(load(name), method=method) for method in ("nonlinear", "refined"))
        rows.append([ours["f1"], linear["f1"], ours["f1_all_edges"], *(r["average_precision"] for r in (ours, linear))])
        print_row(name, *rows[-1])
    print_row("mean", *np.mean(rows, axis=0))
    gains = [np.array(rows)[:, a] - np.array(rows)[:, b] for a, b in ((0, 1), (0, 2), (3, 4))]
    refined, floor, precision = (f"{(gain > 0).sum()}–{(gain < 0).sum()}" for gain in gains)
    print_row("`nonlinear` wins–losses", "", refined, floor, "", precision)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, rivals, real)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    for part in parser.parse_args().parts:
        parts[part]()
        print()
