"""Time and peak memory of the refined fit on large simulated SVARs, each case in a process of its own.

Usage: python benchmarks/scale.py floor|statsmodels|stream|wide|chart
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from permsvar import PermSVAR
from permsvar.simulation.svar import random_weights, run_svar

ROWS, VARIABLES = 175_000, 666


def write_system(path, rows, variables):
    """Write a lag-3 system with about 2.4 causes per variable, a part at a time. Return its true pairs."""
    rng = np.random.default_rng(0)
    weights, scales = random_weights(variables, 3, 0.6 / variables, rng), rng.uniform(0.5, 2.0, variables)
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (rows, variables)})
        # Each part replays the shocks before it, whose memory has long faded by its first row.
        shocks = rng.standard_normal((1000, variables)) * scales
        for start in range(0, rows, 35_000):
            shocks = np.vstack([shocks[-1000:], rng.standard_normal((min(35_000, rows - start), variables)) * scales])
            run_svar(weights, shocks)[1000:].tofile(file)
    return {(f"x{cause}", f"x{effect}") for effect, cause in np.argwhere(weights.any(axis=0)) if cause != effect}


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def peak_gigabytes():
    """This process's own peak; `ru_maxrss` would inherit its parent's."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e9


def fit_case(path, lag, truth, in_memory=True, floor=False):
    PermSVAR(1).fit(np.random.default_rng(0).normal(size=(200, 4)))  # loads the compiled code
    data = np.load(path) if in_memory else path
    seconds, model = timed(lambda: PermSVAR(lag).fit(data))
    found = set(map(tuple, model.graph_.summary.query("selected")[["cause", "effect"]].to_numpy()))
    result = {"seconds": seconds, "GB": peak_gigabytes(), "F1": 2 * len(found & truth) / (len(found) + len(truth))}
    if floor:
        result["floor"] = timed(lambda: [data[lag:].T @ data[lag - k : len(data) - k] for k in range(lag + 1)])[0]
        result["ratio"] = seconds / result["floor"]
    return result


def statsmodels_case(path):
    from statsmodels.tsa.api import VAR

    data = np.load(path)
    return {"seconds": timed(lambda: VAR(data).fit(3))[0], "GB": peak_gigabytes()}


def report(label, case, *arguments, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(case, *arguments, **keywords).result()
    print(label, {key: round(value, 3) for key, value in result.items()}, flush=True)
    return result


def floor(path):
    truth = write_system(path, ROWS, VARIABLES)
    for lag in (3, 15):
        report(f"lag {lag}", fit_case, path, lag, truth, floor=True)


def statsmodels(path):
    report("refined", fit_case, path, 3, write_system(path, ROWS, VARIABLES))
    report("statsmodels VAR", statsmodels_case, path)


def stream(path):
    short, long = (
        report(f"{rows} rows", fit_case, path, 3, write_system(path, rows, VARIABLES), in_memory=False)
        for rows in (ROWS, 10 * ROWS)
    )
    print(f"time {long['seconds'] / short['seconds']:.2f}x, memory {long['GB'] / short['GB']:.2f}x")


def wide(path):
    report("20,000 x 2,000", fit_case, path, 3, write_system(path, 20_000, 2000))


def chart(path):
    from matplotlib.figure import Figure

    base = {"rows": 20_000, "variables": 100, "lag": 3}
    grids = {"rows": (5000, 20_000, 80_000, 320_000), "variables": (25, 100, 200, 400), "lag": (1, 3, 7, 15)}
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    axes = figure.subplots(2, 3, sharex="col", sharey="row")
    for column, (name, values) in enumerate(grids.items()):
        results = []
        for case in (base | {name: value} for value in values):
            truth = write_system(path, case["rows"], case["variables"])
            results.append(report(case, fit_case, path, case["lag"], truth))
        for row, key in enumerate(("seconds", "GB")):
            axes[row, column].plot(values, [result[key] for result in results], "o-")
            axes[row, column].grid(alpha=0.3)
        axes[1, column].set_xlabel(name)
    axes[0, 0].set(ylabel="seconds", ylim=(0, None))
    axes[1, 0].set(ylabel="peak GB", ylim=(0, None))
    figure.suptitle("Refined fit on simulated data, around 20,000 rows, 100 variables and lag 3")
    figure.savefig(Path(__file__).parents[1] / "docs" / "scale.png", dpi=100)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (floor, statsmodels, stream, wide, chart)}
    for part in sys.argv[1:] or sys.exit(__doc__):
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder) / "series.npy")
