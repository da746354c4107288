"""Time and peak memory of a whole fit on large simulated SVARs, each case in a process of its own.

    python benchmarks/scale.py floor stream wide widest
    python benchmarks/scale.py plant.parquet        # the defaults on a table of your own

Each figure is the median of REPEATS runs, by default 3. The floor is timed in the process of each run.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from permsvar import PermSVAR
from permsvar.graph.model import Edges
from permsvar.graph.system import System, spectral_radius
from permsvar.simulation.svar import random_weights
from permsvar.stats.svar import run_svar

ROWS, VARIABLES = 175_000, 666
REPEATS = int(os.environ.get("REPEATS", 3))


def write_system(path, rows, variables, lag=3):
    """Write a system with 0.6 causes per variable at each lag, a part at a time. Return its true pairs."""
    rng = np.random.default_rng(0)
    weights, scales = random_weights(variables, lag, 0.6 / variables, rng), rng.uniform(0.5, 2.0, variables)
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (rows, variables)})
        # Each part replays the shocks before it, whose memory has long faded by its first row.
        shocks = rng.standard_normal((1000, variables)) * scales
        for start in range(0, rows, 35_000):
            shocks = np.vstack([shocks[-1000:], rng.standard_normal((min(35_000, rows - start), variables)) * scales])
            run_svar(weights, shocks)[1000:].tofile(file)
    return {(f"x{cause}", f"x{effect}") for effect, cause in np.argwhere(weights.any(axis=0)) if cause != effect}


def write_wide_system(path, rows, variables, lag=2):
    """Write a system like those of `write_system`, with no array of all pairs. Return its true pairs."""
    rng = np.random.default_rng(0)
    lags = np.repeat(np.arange(lag + 1), int(0.6 * variables))
    shape = (variables, lag + 1, variables)
    effects, causes = rng.integers(variables, size=(2, len(lags)))
    keys = np.unique(np.ravel_multi_index((effects, lags, causes), shape))
    effects, lags, causes = np.unravel_index(keys, shape)
    position = rng.permutation(variables)
    is_backward = (lags == 0) & (position[effects] < position[causes])
    effects, causes = np.where(is_backward, [causes, effects], [effects, causes])
    weights = rng.choice([-1, 1], len(keys)) * rng.uniform(0.2, 0.5, len(keys)) * np.where(lags, 1, 1.6)
    links = Edges(effects, lags, causes, weights).take(effects != causes)
    own = np.arange(variables)
    edges = Edges(*map(np.append, links, (own, np.ones_like(own), own, rng.uniform(0.2, 0.6, variables))))
    while spectral_radius(edges, variables) > 0.97:
        edges.weight[edges.lag > 0] *= 0.95

    scales = rng.uniform(0.5, 2.0, variables)
    shocks = (rng.standard_normal(variables) * scales for _ in range(200 + rows))
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (rows, variables)})
        for row in islice(System(edges, variables).run(shocks), 200, None):
            row.tofile(file)
    return {(f"x{cause}", f"x{effect}") for cause, effect in zip(links.cause, links.effect, strict=True)}


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def floor_of(data, lag):
    """Return the seconds that the products of the data with its shifted self take."""
    return timed(lambda: [data[lag:].T @ data[lag - k : len(data) - k] for k in range(lag + 1)])[0]


def peak_gigabytes():
    """This process's own peak; `ru_maxrss` would inherit its parent's."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e9


def fit_case(path, lag, truth, in_memory=True, floor_lag=None, **keywords):
    PermSVAR(1, **keywords).fit(np.random.default_rng(0).normal(size=(200, 20)))  # loads the compiled code
    data = path
    if in_memory:
        data = pd.DataFrame(np.load(path), copy=False).add_prefix("x") if truth else pd.read_parquet(path)
    seconds, model = timed(lambda: PermSVAR(lag, **keywords).fit(data))
    found = set(map(tuple, model.graph_.summary.query("selected")[["cause", "effect"]].to_numpy()))
    result = {"seconds": seconds, "GB": peak_gigabytes(), "lag": model.max_lag_}
    if truth:
        result["F1"] = 2 * len(found & truth) / (len(found) + len(truth))
    if floor_lag:
        result["floor"] = floor_of(data.select_dtypes("number").to_numpy(float), floor_lag)
        result["ratio"] = seconds / result["floor"]
    return result


def report(label, case, *arguments, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(case, *arguments, **keywords).result() for _ in range(REPEATS)]
    result = pd.DataFrame(runs).median().to_dict()
    print(label, {key: round(value, 3) for key, value in result.items()}, flush=True)
    return result


def floor(path):
    truth = write_system(path, ROWS, VARIABLES)
    report("refined", fit_case, path, 3, truth, floor_lag=3)
    report("refined, automatic lag", fit_case, path, "auto", truth, floor_lag=3)
    report("smooth", fit_case, path, 3, truth, floor_lag=3, method="smooth")


def stream(path):
    short, long = (
        report(f"{rows} rows", fit_case, path, 3, write_system(path, rows, VARIABLES), in_memory=False)
        for rows in (ROWS, 10 * ROWS)
    )
    print(f"time {long['seconds'] / short['seconds']:.2f}x, memory {long['GB'] / short['GB']:.2f}x")


def wide(path):
    for variables in (500, 5000):
        report(f"10,000 x {variables}", fit_case, path, 2, write_wide_system(path, 10_000, variables))


def widest(path):
    report("10,000 x 20,000", fit_case, path, 2, write_wide_system(path, 10_000, 20_000))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (floor, stream, wide, widest)}
    for part in sys.argv[1:] or sys.exit(__doc__):
        if part not in parts:
            report(part, fit_case, part, "auto", None, floor_lag=15)
            continue
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder) / "series.npy")
