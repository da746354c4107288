"""Wall time of whole commands and whole fits, as ratios within one run. Run it on a quiet machine.

python benchmarks/speed.py small ranks
PERMSVAR_DATA=... python benchmarks/speed.py flood
PERMSVAR_DATA=simulated python benchmarks/speed.py rivers     # after write_simulated.py simulated
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from real_sets import load, print_row
from scale import REPEATS, floor_of

from permsvar import PermSVAR
from permsvar.core.runtime import Observer, Runtime
from permsvar.fitting import fit_graph
from permsvar.methods.settings import FitSettings
from permsvar.simulation.rivers import simulate_rivers

PERMSVAR = (sys.executable, "-m", "permsvar")


class Stopwatch(Observer):
    def __init__(self):
        self.seconds = Counter()

    @contextmanager
    def stage(self, name, total=None):
        start = time.perf_counter()
        yield lambda done: None
        self.seconds[name] += time.perf_counter() - start


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def command(folder, *words, repeats=1, log=None, **environment):
    """Return the command's wall time. What it prints is added to the list `log`."""
    keywords = {"cwd": folder, "env": os.environ | environment, "check": True, "capture_output": True, "text": True}
    log = [] if log is None else log
    return seconds(lambda: log.append(subprocess.run(words, **keywords).stdout), repeats)


def small(folder):
    """The first run has no compiled kernels and no MLflow store."""
    series = simulate_rivers(7, 1500).series
    times = pd.date_range("2024-01-01", periods=series.n_rows, freq="h", name="time")
    pd.DataFrame(series.read(), times, series.names).to_csv(folder / "small.csv")
    imports = command(folder, sys.executable, "-c", "import pandas, scipy.linalg", repeats=7)
    print_row("import", imports)
    times = []
    for turn in range(REPEATS):
        (fresh := folder / str(turn)).mkdir()
        words = (*PERMSVAR, "discover", folder / "small.csv")
        times.append([command(fresh, *words, NUMBA_CACHE_DIR=str(fresh)) for _ in range(2)])
    for label, taken in zip(("first run", "later runs"), np.median(times, axis=0), strict=True):
        print_row(label, taken, taken / imports)


def flood(_):
    from lingam import VARLiNGAM

    values = load("flood").series.read()
    fits = {
        "refined": (lambda: PermSVAR(3).fit(values), 11),
        "refined, with model.shared false": (lambda: PermSVAR(3, options={"shared": False}).fit(values), 11),
        "smooth": (lambda: PermSVAR(3, method="smooth").fit(values), 3),
        "paper": (lambda: PermSVAR(3, method="paper").fit(values), 1),
        "lingam's VARLiNGAM": (lambda: VARLiNGAM(lags=3, criterion=None).fit(values), REPEATS),
    }
    for method in ("refined", "smooth", "paper"):
        PermSVAR(3, method=method, max_steps=5).fit(values)
    times = {name: [] for name in fits}
    for turn in range(11):  # in turns, so that a slow spell of the machine hits all alike
        for name, (fit, repeats) in fits.items():
            times[name] += [seconds(fit)] if turn < repeats else []
    taken = {name: float(np.median(found)) for name, found in times.items()}
    for name, value in taken.items():
        print_row(name, value, value / taken["refined"])
    watch, series = Stopwatch(), load("flood").series
    whole = sum(seconds(lambda: fit_graph(series, FitSettings(max_lag=3), Runtime(watch))) for _ in range(11))
    print_row(
        "the scorer, over the rest of the fit", watch.seconds["probability"] / (whole - watch.seconds["probability"])
    )


def ranks(folder):
    """`smooth` with 8 restarts on a long simulated SVAR, each rank with one thread.

    The runs are taken in turns, as a busy host slows two ranks more than one.
    """
    flags = "--data.system svar --data.n_vars 666 --data.n_rows 175000 --data.density 0.001 --tracking.enabled false"
    print_row("Ranks", "Command", "Fit", "Training", header=True)
    taken, edges = {"1": [], "2": []}, []
    for turn, devices in product(range(REPEATS), taken):
        output, log = folder / f"{turn}-{devices}", []
        words = (*flags.split(), "--trainer.devices", devices, "--output", output)
        whole = command(folder, *PERMSVAR, "train", "--config", "synthetic", *words, log=log, OMP_NUM_THREADS="1")
        training = float(re.search(r"train: done in ([\d.]+) s", log[0])[1])
        taken[devices].append([whole, json.loads((output / "metrics.json").read_text())["fit_seconds"], training])
        edges.append(pd.read_csv(output / "edges.csv")[["cause", "effect", "lag"]])
        print_row(devices, *taken[devices][-1])
    same = all(found.equals(edges[0]) for found in edges)
    print_row("the same edges" if same else "OTHER EDGES", *np.median(taken["1"], 0) / np.median(taken["2"], 0))


def rivers(folder):
    """Loading the series first fills the cache."""
    floor = floor_of(np.nan_to_num(load("east_germany").series.read()), 3)
    print_row("floor", floor)
    load.cache_clear()
    for method in ("refined", "smooth"):
        words = ("--config", "causalriver", "--data.subset", "east_germany", "--model.method", method)
        root = str(Path(os.environ["PERMSVAR_DATA"]).absolute())
        taken = command(folder, *PERMSVAR, "train", *words, "--output", method, PERMSVAR_DATA=root)
        metrics = json.loads((folder / method / "metrics.json").read_text())
        print_row(method, taken, taken / floor, metrics["f1"], metrics["f1_all_edges"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small, flood, ranks, rivers)}
    for part in sys.argv[1:] or sys.exit(__doc__):
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
