"""Mechanisms that are pushed from outside: by the weather and the calendar, by an operator, or by a timetable."""

import numpy as np
from scipy.signal import lfilter

from permsvar.simulation.systems.dice import Dice, System, coarsen, delayed, smooth, unit

WARM_UP = 60


def surroundings(dice: Dice, d: int, n: int) -> System:
    """Slow causes with days and seasons, felt by things that also have a life and a timetable of their own."""
    pace = int(dice.choice([1, 1, 2, 4]))
    length, truth, day = (n + WARM_UP) * pace, dice.wiring(d), pace * dice.log(5, 100)
    turns = np.arange(length) / (length * dice.log(0.03, 1.3))
    daily, yearly, common = (dice.chance(chance) * dice.log(0.3, 2.5) for chance in (0.5, 0.65, 0.4))
    spell, bent, storing = pace * dice.log(1, 40), dice.share(0.25, 0.25), dice.share(0.35, 0.15)
    weather, strength = unit(smooth(dice.signal(length, "pink", pace), spell / 4)), dice.log(0.2, 2.5)
    season, x = np.sin(2 * np.pi * (turns + dice.random())), np.empty((length, d))
    for v in range(d):
        causes = np.flatnonzero(truth[v])
        own = dice.signal(length, dice.choice(["pink", "pink", "gaussian", "skewed", "spells"]), pace)
        own = smooth(own, spell * (dice.log(0.02, 1.5) if len(causes) else dice.log(0.1, 2)))
        if not len(causes):
            own = dice.signal(length, "waves", pace) if dice.chance(0.2) else smooth(own, spell * dice.log(0.01, 0.5))
        total = unit(own) * np.exp(dice.normal(0, 0.2) * season) + common * dice.normal(0, 0.5) * weather
        if not len(causes) or dice.chance(0.6):
            total += daily * dice.lognormal(-0.2, 0.6) * dice.cycle(length, day)
            total += yearly * dice.lognormal(0, 0.5) * np.roll(season, int(dice.normal(0, 0.06) / turns[1]))
        for cause in causes:
            line = delayed(x[:, cause], int(dice.chance(0.25) * pace * dice.log(0.5, 4)))
            line = unit(smooth(line, spell * dice.log(0.1, 5) if dice.chance(storing) else pace * dice.log(0.05, 2)))
            line = dice.bend(line) if dice.chance(bent) else line
            if dice.chance(0.3):  # the effect is rougher where its cause is high, or low
                total *= np.exp(dice.normal(0.15, 0.25) * line.clip(-3, 3))
            gain = strength * dice.lognormal(0, 0.5) * dice.choice([1, 1, -1])
            total += gain * line * (1 + dice.chance(0.3) * dice.uniform(-1, 1) * season)
        if len(causes) and dice.chance(0.25):  # holidays and outages
            total = unit(total) - dice.log(0.5, 4) * dice.jobs(length, 4 * pace).clip(max=1)
        x[:, v] = unit(total)
    return coarsen(dice, x, pace, n), truth, 0.45


def rigs(dice: Dice, d: int, n: int) -> System:
    """Inputs that someone sets, and sensors that answer late, slowly or with an overshoot."""
    length, truth, x = n + WARM_UP, dice.wiring(d), np.empty((n + WARM_UP, d))
    usual, slowness, noise = dice.choice(["levels", "switch", "waves", "pink"]), dice.log(0.2, 20), dice.log(0.02, 1)
    bent, room = dice.share(0.3, 0.1), unit(smooth(dice.standard_normal(length), 200)) * dice.log(0.02, 0.6)
    for v in range(d):
        if not len(causes := np.flatnonzero(truth[v])):
            line = dice.signal(length, usual if dice.chance(0.7) else dice.choice(["levels", "gaussian", "waves"]))
            x[:, v] = np.round(line * dice.log(1, 8)) if dice.chance(0.4) else line
        else:
            parts = [delayed(x[:, cause], int(dice.log(0.4, 6))) for cause in causes]
            parts = [dice.bend(line) if dice.chance(bent) else line for line in parts]
            total = (dice.lognormal(0, 0.7, len(parts)) * dice.choice([1, 1, -1], len(parts))) @ np.array(parts)
            pole = np.exp(-(1 + 1j * dice.uniform(0, 3) * dice.chance(0.4)) / (slowness * dice.lognormal(0, 1)))
            total = unit(lfilter([1], np.poly([pole, pole.conjugate() * dice.chance(0.5)]).real, total))
            own = unit(smooth(dice.standard_normal(length), slowness * dice.log(0.05, 5)))
            x[:, v] = total + noise * dice.lognormal(0, 0.7) * own + room * dice.normal()
        x[:, v] = unit(x[:, v])
    errors = dice.standard_normal((n, d)) * dice.log(0.005, 0.4) * dice.lognormal(0, 0.8, d) * truth.any(axis=1)
    return x[WARM_UP:] + errors, truth, 0.2


def hosts(dice: Dice, d: int, n: int) -> System:
    """Machines under the same busy hours. A part's load is rough, and the whole's adds the parts up to its limit."""
    pace = int(dice.choice([1, 3, 5]))
    length, truth, x = (n + WARM_UP) * pace, dice.wiring(d), np.empty(((n + WARM_UP) * pace, d))
    busy = smooth(dice.jobs(length, 2 * pace), pace * dice.log(0.1, 25)) + dice.log(0.02, 0.5)
    busy *= np.exp(dice.log(0.03, 0.5) * dice.signal(length, "pink", pace))
    affected, rough, weak = dice.uniform(0.3, 1.2), dice.log(0.05, 0.8), dice.share(0.4, 0.0) * 0.6
    for v in range(d):
        causes = np.flatnonzero(truth[v])
        own = np.exp(dice.log(0.1, 0.8) * dice.signal(length, dice.choice(["gaussian", "pink"]), pace))
        if dice.chance(0.4):  # backups and the like
            own += (
                dice.log(1, 100) * dice.jobs(length, pace * dice.log(0.3, 3)) * (dice.random(length) < dice.log(0.1, 2))
            )
        total = own / own.mean() * (busy if dice.chance(affected / (1 + 2 * bool(len(causes)))) else 1)
        if len(causes):
            shares = dice.lognormal(0, 0.6, len(causes)) * np.where(dice.random(len(causes)) < weak, 0.15, 1)
            work = x[:, causes] @ shares
            total = total / total.mean() * dice.log(0.05, 1.5) + work * dice.lognormal(0, rough * dice.random(), length)
            match dice.choice(["plain", "limit", "queue"], p=[0.55, 0.25, 0.2]):
                case "limit":
                    total = np.tanh(total / np.quantile(total, dice.uniform(0.75, 1)))
                case "queue":
                    total = smooth(total, pace * dice.log(0.3, 15))
        x[:, v] = total / total.mean()
    seen = coarsen(dice, x, pace, n)
    # A look at a process catches it at work or at rest, and small numbers come whole.
    seen = seen * dice.lognormal(0, rough * dice.random(d) ** 2, (n, d))
    steps = seen.std(axis=0) * np.exp(dice.uniform(-6, 0, d))
    return np.round(seen / steps), truth, 0.5
