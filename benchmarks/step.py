"""Time a training step of `method: paper` against the plain row-by-row version, on simulated data of each size.

    python benchmarks/step.py [web1 flood swat east_germany]

Our side is a whole `fit_paper` with Trainer, callbacks, checkpoints and MLflow-ready curves, timed between two of its
reports. The plain side is the bare loop. Both take the median of several rounds.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from plain import PlainFit

from permsvar.core.runtime import Observer, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.methods.paper import fit_paper
from permsvar.models.options import PaperOptions
from permsvar.problem import Problem
from permsvar.series.series import Series

#: rows, variables, lag, our steps, plain steps, rounds
SIZES = {
    "web1": (7500, 10, 3, 501, 100, 3),
    "flood": (3004, 42, 3, 501, 100, 3),
    "swat": (99_000, 40, 15, 501, 4, 3),
    "east_germany": (175_000, 666, 3, 51, 1, 1),
}


class Stopwatch(Observer):
    def __init__(self):
        self.times = []

    def log(self, metrics, step=0):
        self.times.append((step, time.perf_counter()))


def our_step(problem, steps):
    watch = Stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        runtime = Runtime(watch, trainer=TrainerOptions(max_steps=steps), checkpoint_dir=Path(folder))
        fit_paper(replace(problem, runtime=runtime), PaperOptions(patience=steps))
    (first, start), (last, stop) = watch.times[0], watch.times[-1]
    return (stop - start) / (last - first)


def plain_step(fit, steps):
    start = time.perf_counter()
    for temperature in np.linspace(5.0, 0.1, steps):
        fit.step(temperature)
    return (time.perf_counter() - start) / steps


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sizes", nargs="*", default=list(SIZES))
    arguments = parser.parse_args()
    print("| Size | Plain step | Our step | Ratio |\n|---|---|---|---|")
    for name in arguments.sizes:
        rows, d, lag, steps, plain_steps, rounds = SIZES[name]
        shocks = np.random.default_rng(0).standard_normal((rows, d))
        values = shocks.cumsum(axis=0) if name in ("flood", "east_germany") else shocks
        problem = Problem.of(Series(values, tuple(map(str, range(d)))), lag)
        fit = PlainFit(values, lag)
        if plain_steps > 1:
            fit.step(5.0)
        times = [(plain_step(fit, plain_steps), our_step(problem, steps)) for _ in range(rounds)]
        plain, ours = np.median(times, axis=0) * 1e3
        size = f"{rows:,} × {d}, lag {lag}"
        print(f"| {size} | {plain:,.2f} ms | {ours:,.2f} ms | {plain / ours:.1f}× |", flush=True)


if __name__ == "__main__":
    main()
