"""Prices, which wander with no level to return to."""

import numpy as np

from permsvar.simulation.systems.dice import Dice, System, coarsen, delayed, smooth, unit

WARM_UP = 40


def markets(dice: Dice, d: int, n: int) -> System:
    """A price takes over a part of its causes' moves, or closes the gap to their level. News moves all at once."""
    pace = int(dice.choice([1, 1, 3, 5]))
    length, truth = (n + WARM_UP) * pace, dice.wiring(d) & (dice.random((d, d)) < dice.share(0.12, 0.7))
    nerves = np.exp(dice.uniform(0, 0.7) * unit(smooth(dice.standard_normal(length), pace * dice.log(3, 100))))
    news = dice.chance(0.5) * dice.log(0.1, 1.2) * dice.signal(length, "heavy")
    tied, prompt, momentum = dice.share(0.25, 0.35), dice.share(0.3, 0.3), pace * dice.log(0.1, 4)
    drift, x = dice.chance(0.5) * dice.log(0.01, 0.5), np.empty((length, d))
    for v in range(d):
        own = dice.signal(length, dice.choice(["gaussian", "heavy", "spells"]), pace) + news * dice.normal(1, 0.4)
        own = unit(smooth(own * nerves, momentum * dice.lognormal(0, 0.7)))
        pull = np.zeros(length)
        for cause in np.flatnonzero(truth[v]):
            line = delayed(x[:, cause], 0 if dice.chance(prompt) else int(pace * dice.log(0.5, 4)))
            pull += dice.log(0.2, 1.2) * smooth(line, pace * dice.log(0.05, 8))
        if truth[v].any() and dice.chance(tied):  # its own margin comes back
            margin = pace * dice.log(1, 40)
            x[:, v] = pull + dice.log(0.15, 1.5) * (1 + margin) * smooth(own, margin)
        else:
            x[:, v] = pull + np.cumsum(own + drift * dice.normal(1, 0.5))
        x[:, v] /= np.diff(x[:, v]).std()
    seen = coarsen(dice, x, pace, n + 1)
    if dice.chance(0.2):
        return np.diff(seen, axis=0), truth, 0.0
    for v in np.flatnonzero(dice.random(d) < dice.share(0.7, 0.05)):  # a posted price changes now and then
        seen[:, v] = seen[np.maximum.accumulate(np.arange(n + 1) * (dice.random(n + 1) < dice.log(0.1, 0.8))), v]
    return np.exp(dice.log(0.02, 0.8) * unit(seen[1:])), truth, 0.1
