"""What instruments and their surroundings add to a system's true values."""

import numpy as np

from permsvar.simulation.systems.dice import Dice, smooth, unit


def measure(dice: Dice, values: np.ndarray, care: float) -> np.ndarray:
    """Return the values as recorded. Each fault is `care` times as likely as usual."""
    (n, d), x = values.shape, unit(values)

    def columns(chance: float) -> np.ndarray:
        return np.flatnonzero(dice.random(d) < dice.chance(care * chance) * dice.share(0, 0.35))

    if dice.chance(0.2 * care):
        x += np.outer(dice.influence(n, 1, "gaussian"), dice.normal(0.6, 0.7, d)) * dice.log(0.2, 2)
    if dice.chance(0.06 * care):
        x += np.outer(np.arange(n) > dice.integers(n), dice.normal(1, 1, d)) * dice.log(0.5, 4)
    for v in columns(0.2):
        x[:, v] += dice.log(0.1, 1.5) * unit(dice.standard_normal(n).cumsum() + dice.normal(0, 0.05) * np.arange(n))
    if dice.chance(0.55 * care):
        x += dice.standard_normal((n, d)) * dice.log(0.02, 0.8) * dice.lognormal(0, 0.7, d)
    x = unit(x)
    for v in columns(0.3):
        x[:, v] = unit(np.exp(dice.uniform(0.2, 1.1) * x[:, v].clip(-7, 7)))
    for v in columns(0.08):
        x[:, v] = np.maximum(x[:, v], np.quantile(x[:, v], dice.uniform(0.05, 0.7)))
    for v in columns(0.2):
        x[:, v] += (dice.random(n) < dice.log(0.001, 0.02)) * dice.lognormal(1.2, 0.8, n)
    for v in columns(0.25):
        x[:, v] = np.round(x[:, v] / dice.log(0.03, 0.9))
    for v in columns(0.1):
        x[:, v] = dice.poisson(dice.log(0.1, 30) * np.exp(unit(x[:, v]).clip(-4, 4) * dice.uniform(0.4, 1.2)))
    for v in columns(0.1):
        x[:, v] = x[:, v] > np.quantile(x[:, v], dice.uniform(0.3, 0.95))
    for v in columns(0.12):  # read less often than the rows, and held or joined by lines
        read = np.arange(dice.integers(2), n, dice.integers(2, 7))
        held = x[read[np.maximum(np.searchsorted(read, np.arange(n), "right") - 1, 0)], v]
        x[:, v] = held if dice.chance(0.6) else np.interp(np.arange(n), read, x[read, v])
    for v in columns(0.08):  # its clock is a row behind
        x[1:, v] = x[:-1, v].copy()
    for v in columns(0.15):  # it was read between the rows' times
        x[1:, v] -= dice.random() * np.diff(x[:, v])
    for v in columns(0.1):  # it reports a running mean
        x[:, v] = smooth(x[:, v], dice.log(0.5, 6))
    return x
