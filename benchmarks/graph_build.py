"""Time `build_graph` and the report on simulated sparse systems, and count the diagnostics' false alarms.

python benchmarks/graph_build.py
"""

import time
from collections import Counter
from typing import get_args

import numpy as np

from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.simulation.svar import Noise, simulate_svar

#: (rows, variables, lag)
TIMED = [(3000, 42, 3), (175_000, 666, 15), (20_000, 2000, 3)]
CLEAN = [(200, 5, 2), (2000, 30, 3), (25_000, 10, 3), (1000, 150, 1)]
SEEDS = 10


def time_build(n_rows: int, n_vars: int, max_lag: int) -> None:
    """Only a sample of the rows is read, so a shorter simulation, repeated, stands in for a long one."""
    simulation = simulate_svar(n_vars, min(n_rows, 5000), min(max_lag, 3), 0.7 / n_vars)
    weights = np.zeros((max_lag + 1, n_vars, n_vars))
    weights[np.linspace(0, max_lag, len(simulation.weights)).astype(int)] = simulation.weights
    values = np.tile(simulation.series.read().astype(np.float32), (-(-n_rows // 5000), 1))
    problem = Problem.of(Series(values, simulation.series.names), max_lag)
    covariances = [np.eye(count) / n_rows for count in np.count_nonzero(weights, axis=(0, 2))]
    estimate = Estimate(weights != 0, np.abs(weights).max(axis=0), weights, covariances=covariances)
    assert problem.runs  # The method has found these by the time that the graph is built.
    start = time.process_time()
    graph = build_graph(problem, estimate, "planted")
    built = time.process_time()
    size = len(graph.to_html())
    print(
        f"{n_rows:,} x {n_vars}, lag {max_lag}: build {built - start:.2f} s, "
        f"report {time.process_time() - built:.2f} s of CPU, {size / 1e6:.2f} MB"
    )


def count_false_alarms(n_rows: int, n_vars: int, max_lag: int) -> None:
    alarms: Counter[str] = Counter()
    runs = [(noise, seed) for noise in get_args(Noise) for seed in range(SEEDS)]
    for noise, seed in runs:
        simulation = simulate_svar(n_vars, n_rows, max_lag, min(0.1, 0.6 / n_vars), noise, seed)
        estimate = Estimate(simulation.weights != 0, np.abs(simulation.weights).max(axis=0))
        graph = build_graph(Problem.of(simulation.series, max_lag), estimate, "planted")
        alarms.update(graph.diagnostics.query("not passed")["check"])
    print(f"{n_rows:,} x {n_vars}, lag {max_lag}: warnings in {len(runs)} clean runs: {dict(alarms) or 'none'}")


if __name__ == "__main__":
    for size in TIMED:
        time_build(*size)
    for size in CLEAN:
        count_false_alarms(*size)
