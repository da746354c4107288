"""Series that keep the same hours and grow together. They have few links or none, and some of those are even."""

import numpy as np

from permsvar.simulation.systems.dice import Dice, System, delayed, smooth, unit

RECORDS = (*2 * ("level", "amount", "count", "events"), "count", "walk", "gated", "counter", "stairs", "state")


def _recorded(dice: Dice, kind: str, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Return a course as one kind of instrument gives it. Most multiply what is shared into it."""
    amount = np.exp((dice.log(0.15, 1.4) * own + shared).clip(-8, 8))
    events = amount > np.quantile(amount, 1 - dice.log(min(4 / len(own), 0.05), 0.1))
    match kind:
        case "level":
            return own + 2 * shared
        case "walk":
            return np.cumsum(own + dice.chance(0.6) * dice.normal(0.5, 0.4))
        case "amount":
            return amount
        case "gated":
            return np.maximum(shared - shared.mean() + 0.5 * (shared.std() == 0), 0) * (1.1 + np.tanh(own))
        case "count":
            return dice.poisson(dice.log(0.3, 30) * amount / amount.mean())
        case "counter":
            return amount.cumsum()
        case "events":
            return events
        case "stairs":
            return np.cumsum(events * dice.lognormal(0, 1, len(own)) + dice.log(0.001, 0.03) * dice.random(len(own)))
    return events.cumsum() % 2


def clockwork(dice: Dice, d: int, n: int) -> System:
    n = min(n, int(dice.log(150, 600))) if dice.chance(0.5) else n  # few turns are the hard case
    truth = dice.wiring(d) & (dice.random((d, d)) < dice.share(0.65, 0.2))
    usual, variety, memory = dice.choice(RECORDS), dice.share(0.65, 0.1), dice.log(0.1, 25)
    period, alike, time = dice.log(6, max(n / 3, 7)), dice.chance(0.6), np.linspace(0, 1, n) ** dice.log(0.5, 2)
    cycle, daily, growth = (
        dice.cycle(n, period),
        dice.chance(0.75) * dice.log(0.25, 1.2),
        dice.chance(0.4) * dice.log(0.3, 3),
    )
    rounded = dice.chance(0.25)
    even, (own, x) = dice.share(0.45, 0.3), np.empty((2, n, d))
    for v in range(d):
        line = dice.standard_normal(n)
        for cause in np.flatnonzero(truth[v]):
            push = delayed(own[:, cause], int(dice.log(0.5, 4)))
            line += dice.log(0.2, 3) * (unit(np.abs(push) ** dice.uniform(1, 2)) if dice.chance(even) else push)
        own[:, v] = unit(smooth(smooth(line, memory * dice.lognormal(0, 0.5)), memory * rounded))
        shared = daily * (cycle if alike else dice.cycle(n, period)) + growth * time
        kind = dice.choice(RECORDS) if dice.chance(variety) else usual
        x[:, v] = _recorded(dice, kind, own[:, v], shared * dice.lognormal(0, 0.3))
    return x, truth, 0.0
