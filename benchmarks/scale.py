"""Time and peak memory of a whole fit on large simulated SVARs, each case in a process of its own.

Usage: python benchmarks/scale.py floor|stream|wide
"""

import multiprocessing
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
    keys = np.unique(
        (rng.integers(variables, size=len(lags)) * (lag + 1) + lags) * variables
        + rng.integers(variables, size=len(lags))
    )
    effects, lags, causes = np.unravel_index(keys, (variables, lag + 1, variables))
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


def fit_case(path, lag, truth, in_memory=True, floor=False, **keywords):
    PermSVAR(1, **keywords).fit(np.random.default_rng(0).normal(size=(200, 20)))  # loads the compiled code
    data = pd.DataFrame(np.load(path), copy=False).add_prefix("x") if in_memory else path
    seconds, model = timed(lambda: PermSVAR(lag, **keywords).fit(data))
    found = set(map(tuple, model.graph_.summary.query("selected")[["cause", "effect"]].to_numpy()))
    result = {"seconds": seconds, "GB": peak_gigabytes(), "F1": 2 * len(found & truth) / (len(found) + len(truth))}
    if floor:
        result["floor"] = floor_of(data.to_numpy(), lag)
        result["ratio"] = seconds / result["floor"]
    return result


def report(label, case, *arguments, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(case, *arguments, **keywords).result()
    print(label, {key: round(value, 3) for key, value in result.items()}, flush=True)
    return result


def floor(path):
    truth = write_system(path, ROWS, VARIABLES)
    report("refined", fit_case, path, 3, truth, floor=True)
    report("refined, model.shared false", fit_case, path, 3, truth, floor=True, options={"shared": False})
    report("smooth", fit_case, path, 3, truth, floor=True, method="smooth")


def stream(path):
    short, long = (
        report(f"{rows} rows", fit_case, path, 3, write_system(path, rows, VARIABLES), in_memory=False)
        for rows in (ROWS, 10 * ROWS)
    )
    print(f"time {long['seconds'] / short['seconds']:.2f}x, memory {long['GB'] / short['GB']:.2f}x")


def wide(path):
    for variables in (500, 5000):
        report(f"10,000 x {variables}", fit_case, path, 2, write_system(path, 10_000, variables, 2))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (floor, stream, wide)}
    for part in sys.argv[1:] or sys.exit(__doc__):
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder) / "series.npy")
