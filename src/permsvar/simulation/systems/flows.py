"""River networks under weather that neighbours share."""

import numpy as np

from permsvar.simulation.rivers import place_stations
from permsvar.simulation.systems.dice import Dice, System, coarsen, delayed, smooth, unit

WARM_UP = 100


def _network(dice: Dice, d: int) -> list[tuple[int, int]]:
    """Return (upstream, downstream) edges of one tree or a few, with long stems and short tributaries."""
    edges, stem, alone = [], dice.uniform(0.2, 0.8), dice.choice([0, 0, 0.1])
    for station in range(d - 2, -1, -1):
        if not dice.chance(alone):
            edges.append((station, station + 1 if dice.chance(stem) else int(dice.integers(station + 1, d))))
    return edges


def _rain(dice: Dice, places: np.ndarray, length: int, pace: int) -> np.ndarray:
    """Return (row, station) rain: storms of the whole map, of a region and of one valley."""
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    nearness = np.exp(-distance / (distance.mean() * dice.log(0.3, 8) + 1e-9)) + 1e-6 * np.eye(len(places))
    field = dice.standard_normal((length, len(places))) @ np.linalg.cholesky(nearness).T
    field = unit(smooth(field, pace * dice.log(0.2, 25))) + dice.log(0.03, 0.5) * dice.standard_normal(field.shape)
    field += dice.uniform(0, 0.6) * unit(smooth(dice.standard_normal((length, 1)), pace * dice.log(5, 200)))
    rain = np.maximum(field - dice.uniform(-0.3, 1.6), 0) ** dice.uniform(1, 2.5)
    if dice.chance(0.4):  # the front moves across the map
        rows = (unit(places @ dice.standard_normal(2)) * pace * dice.log(0.2, 4)).astype(int)
        rain = np.column_stack([delayed(line, row - rows.min()) for line, row in zip(rain.T, rows, strict=True)])
    return rain / (rain.mean() + 1e-12)


def rivers(dice: Dice, d: int, n: int) -> System:
    """Each gauge passes on, late and smoothed, what comes from upstream, and adds the runoff of its own banks."""
    pace = int(dice.choice([1, 1, 2, 4, 6]))
    length, edges, truth = (n + WARM_UP) * pace, _network(dice, d), np.zeros((d, d), bool)
    truth[[e for _, e in edges], [c for c, _ in edges]] = True
    rain = _rain(dice, place_stations(d, edges, dice) / [1.0, 1.6], length, pace)
    # The step may be a quarter of an hour or a week, so that travel takes dozens of rows or a part of one.
    travel = pace * dice.log(0.1, 15)
    quick, season = travel * dice.log(0.7, 10) + 0.3, np.exp(dice.cycle(length, pace * dice.log(50, 400)).clip(-3, 3))
    melting, dams, banks = dice.share(0.5, 0.1), dice.share(0.5, 0.0) / 2, dice.log(0.05, 1.2)
    sizes = dice.lognormal(0, dice.uniform(0.3, 1.5), d)
    x: np.ndarray = np.empty((length, d))
    for v in range(d):
        wet = rain[:, v] * (0.3 + smooth(rain[:, v], 8 * quick)) ** dice.uniform(0, 1)
        wet = wet / (wet.mean() + 1e-12) + dice.chance(melting) * dice.log(0.2, 2) * season
        rise, base = quick * dice.lognormal(0, 0.6), dice.uniform(0.1, 0.7)
        local = (1 - base) * smooth(smooth(wet, rise), rise * dice.random()) + base * smooth(
            wet, rise * dice.log(4, 50)
        )
        flow = local * sizes[v] * (banks if truth[v].any() else 1)
        for cause in np.flatnonzero(truth[v]):
            rows = min(travel * dice.lognormal(0, 0.7), length / 12)
            flow += smooth(delayed(x[:, cause], int(rows * dice.uniform(0.4, 1))), rows * dice.uniform(0.1, 0.7))
        if dice.chance(dams):
            stored = smooth(flow, quick * dice.log(2, 40))
            decided = np.maximum.accumulate(np.arange(length) * (dice.random(length) < dice.log(0.01, 0.5) / pace))
            flow = (stored * dice.lognormal(0, 0.25, length))[decided] + dice.uniform(0, 0.4) * flow
        x[:, v] = flow
    if d >= 3 and dice.chance(0.2):  # the first headwater gives way to a rain gauge
        x[:, 0], truth[:, 0] = rain.mean(axis=1), dice.chance(0.5) | ~truth[:, 1:].any(axis=1)
        truth[0] = False
    x = coarsen(dice, x, pace, n)
    x = x ** dice.lognormal(-0.4 * dice.chance(0.2), 0.1, d)  # rating curves differ, and some records are of levels
    errors = unit(smooth(dice.standard_normal((n, d)), dice.log(0.2, 30)))
    x *= np.exp(errors * dice.log(0.001, 0.06) * dice.lognormal(0, 0.7, d))
    steps = x.std(axis=0) * dice.log(0.002, 0.06) * dice.lognormal(0, 0.8, d)
    return (np.round(x / steps) if dice.chance(0.5) else x), truth, 0.1
