"""False links and planted graphs under what series merely share. Usage: python benchmarks/traps.py [METHOD] [SEEDS]

Every trap draws its own sizes, periods and strengths from the seed.
"""

import sys

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.simulation.svar import random_weights
from permsvar.stats.svar import run_svar


def sizes(rng, d, low, high):
    return rng.uniform(low, high, d) * rng.choice([-1, 1], d, p=[0.2, 0.8])


def daily(rng, x, hours):
    shapes = rng.normal(size=(3, x.shape[1])) / [[1], [2], [3]]
    phase = 2 * np.pi * hours[:, None] / 24
    return x + 3 * sum(size * np.sin(h * phase + rng.uniform(0, 6, len(size))) for h, size in enumerate(shapes, 1))


def office_hours(rng, x, hours):
    return x + np.outer((hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 < 5), sizes(rng, x.shape[1], 2, 6))


def longer_days(rng, x, hours):
    """Sunshine from winter to summer and back, in a year as long as the series."""
    height = -np.cos(2 * np.pi * hours / 24) - 0.45 * np.cos(2 * np.pi * (hours / len(hours) + rng.random()))
    return x + np.outer(np.maximum(height, 0), sizes(rng, x.shape[1], 2, 6))


def growing_cycle(rng, x, hours):
    return x + np.outer((1 + 5 * hours / len(hours)) * rng.normal(1, 1, 24)[hours % 24], sizes(rng, x.shape[1], 1, 2))


def odd_period(rng, x, hours):
    phase = 2 * np.pi * np.arange(len(x))[:, None] / rng.uniform(9, 70) + rng.uniform(0, 2, x.shape[1])
    return x + sizes(rng, x.shape[1], 2, 6) * (np.sin(phase) + 0.4 * np.cos(2 * phase))


def trend(rng, x, hours):
    return x + np.outer(np.linspace(0, 1, len(x)) ** rng.choice([1, 2]), sizes(rng, x.shape[1], 5, 20))


def shifts(rng, x, hours):
    for row in rng.integers(len(x) // 10, 9 * len(x) // 10, rng.integers(1, 4)):
        x[row:] += sizes(rng, x.shape[1], 2, 8)
    return x


def glitches(rng, x, hours):
    x[rng.integers(len(x), size=2)] = rng.uniform(30, 300) * rng.uniform(0.5, 1, (2, x.shape[1]))
    return x


def volatility(rng, shocks):
    return shocks * np.exp(lfilter([0.2], [1, -0.98], rng.normal(size=len(shocks))))[:, None]


def driver(rng, shocks):
    course = lfilter([1], [1, -rng.uniform(0, 0.9)], rng.normal(size=len(shocks)))
    return shocks + np.outer(course / course.std(), sizes(rng, shocks.shape[1], 0.6, 1.5))


def rare_events(rng, shocks):
    return 1.0 * (rng.random(shocks.shape) < rng.uniform(0.004, 0.03))


CYCLES = (daily, office_hours, longer_days, growing_cycle, odd_period)
ADDED = {trap.__name__: trap for trap in (*CYCLES, trend, shifts, glitches)}
IN_THE_NOISE = {trap.__name__: trap for trap in (volatility, driver, rare_events)}
TRAPS = ["clean", *ADDED, *IN_THE_NOISE, "panel", "panel_trends", "seasonal_memory"]
TRAPS += ["daily+trend+shifts+glitches+volatility"]


def simulate(traps, d, planted, seed):
    """Return recordings with the traps, joined by +, and the true (lag, effect, cause) weights."""
    rng, traps = np.random.default_rng([seed, d]), traps.split("+")
    n, weights = int(rng.integers(900, 2500)), random_weights(d, 2, planted * 0.5 / d, rng)
    if "seasonal_memory" in traps:
        period = rng.choice([12, 24, 52])
        weights = np.concatenate([0.6 * weights, np.zeros((period - 2, d, d))])
        weights[1][np.diag_indices(d)], weights[period] = 0.0, (0.6 if planted else 0.8) * np.eye(d)
    if "rare_events" in traps and not planted:
        weights[:] = 0.0
    shocks = rng.normal(size=(n + 200, d))
    for name in (name for name in traps if name in IN_THE_NOISE):
        shocks = IN_THE_NOISE[name](rng, shocks)
    x = run_svar(weights, shocks)[200:]
    for name in (name for name in traps if name in ADDED):
        x = ADDED[name](rng, x, np.arange(n))
    if "panel" in traps:
        levels = sizes(rng, d, 1, 3)
        return [part + levels * (rng.normal() + rng.normal(0, 0.5, d)) for part in np.array_split(x, n // 40)], weights
    if "panel_trends" in traps:
        slopes, parts = sizes(rng, d, 1, 3), np.array_split(x, n // 150)
        return [part + np.outer(np.linspace(*rng.normal(0, 2, 2), len(part)), slopes) for part in parts], weights
    dated = "odd_period" not in traps and (seed % 2 or "office_hours" in traps)
    index = pd.date_range("2024-01-01", periods=n, freq="h") if dated else None
    return pd.DataFrame(x, index, [f"x{i}" for i in range(d)]), weights


def measure(traps, d, planted, seed, **keywords):
    """Return the false links, the F1, and for each true edge that was found whether its interval holds its weight."""
    data, true = simulate(traps, d, planted, seed)
    edges = PermSVAR(**keywords).fit(data).graph_.edges
    lag, effect, cause = edges.lag.to_numpy(), *(edges[end].str[1:].astype(int) for end in ("effect", "cause"))
    found = {pair for pair in zip(effect, cause, strict=True) if pair[0] != pair[1]}
    truth = {(e, c) for e, c in np.argwhere(true.any(axis=0)) if e != c}
    weight = np.where(lag < len(true), true[lag % len(true), effect, cause], 0.0)
    covered = ((edges.ci_low <= weight) & (weight <= edges.ci_high))[weight != 0]
    return len(found - truth), 2 * len(found & truth) / max(len(found) + len(truth), 1), covered.tolist()


def main(method="refined", seeds="100-104", *traps):
    first, last = map(int, seeds.split("-"))
    print("| Trap | False links among 8 | Among 30 | Planted, F1 | Coverage |\n|---|---|---|---|---|")
    for name in traps or TRAPS:
        few, many, planted = (
            [
                measure(name, d, planted, seed, method=method, options={"resamples": 0})
                for seed in range(first, last + 1)
            ]
            for d, planted in ((8, False), (30, False), (12, True))
        )
        false = [
            f"{np.mean(counts):.1f} ({max(counts)})" for counts in ([row[0] for row in rows] for rows in (few, many))
        ]
        f1, coverage = np.mean([row[1] for row in planted]), np.mean([hit for row in planted for hit in row[2]])
        print(f"| {name} | {false[0]} | {false[1]} | {f1:.2f} | {coverage:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
