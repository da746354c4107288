"""Mechanisms without feedback, in which each variable answers those before it."""

import numpy as np

from permsvar.simulation.systems.dice import SIGNALS, Dice, System, coarsen, delayed, smooth, unit

WARM_UP = 60


def responses(dice: Dice, d: int, n: int, linked: bool = True) -> System:
    """Stores and sensors: delayed, smoothed and often bent answers, beside influences that no column holds."""
    pace = int(dice.choice([1, 1, 1, 2, 4, 8]))
    length, truth = (n + WARM_UP) * pace, dice.wiring(d) & linked
    usual, variety, bent = dice.choice(SIGNALS), dice.share(0.4, 0.3), dice.share(0.5, 0.1)
    inertia, spread, noise = pace * dice.log(0.15, 25), dice.uniform(0, 1.6), dice.log(0.1, 2.5)
    instant, longest, raising = dice.share(0.3, 0.25), pace * dice.log(1, 7), dice.choice([1, 1, 0.85, 0.5])
    longest *= dice.log(1, 8) if dice.chance(0.08) else 1
    outside = [
        dice.influence(length, pace, dice.choice([usual, "gaussian"])) for _ in range(dice.choice([0, 0, 1, 1, 2, 3]))
    ]
    loads = np.array(
        [
            (dice.random(d) < dice.uniform(0.3, 1.3)) * dice.normal(1, dice.uniform(0.2, 1), d) * dice.log(0.2, 2)
            for _ in outside
        ]
    )
    spells = np.exp(0.7 * unit(smooth(dice.standard_normal(length), 40 * pace))) if dice.chance(0.15) else 1.0
    damping = dice.chance(0.5)
    coloured, unevenness, x = dice.share(0.5, 0.3), dice.uniform(0.1, 0.8), np.empty((length, d))
    for v in range(d):
        own = dice.signal(length, dice.choice(SIGNALS) if dice.chance(variety) else usual, pace) * spells
        own = smooth(own, pace * dice.log(0.3, 40)) if dice.chance(coloured) else own
        parts = []
        for cause in np.flatnonzero(truth[v]):
            line = delayed(
                x[:, cause], 0 if dice.chance(instant) else min(1 + int(dice.random() * longest), length // 9)
            )
            line = dice.bend(line) if dice.chance(bent) else line
            parts.append(line * dice.lognormal(0, unevenness) * (1 if dice.chance(raising) else -1))
        if len(parts) > 1 and dice.chance(bent / 4):  # one cause gates another
            parts[0] = parts[0] * (1 + np.tanh(parts[1]))
        slowness = inertia * dice.lognormal(0, spread)
        total = unit(smooth(own, slowness))
        for line, load in zip(outside, loads, strict=True):
            total += load[v] * unit(smooth(line, slowness))
        if parts:
            answer = smooth(unit(np.sum(parts, axis=0)), slowness)
            # A slow store passes on little of a quick cause, unless its gain makes up for that.
            total = total * noise * dice.lognormal(0, 0.5) + (2 * answer if damping else unit(answer))
        x[:, v] = unit(total)
    if dice.chance(0.15):  # each is seen through a slow response of its own, as in blood flow
        blur = pace * dice.log(0.3, 1.5)
        for v, width in enumerate(blur * dice.lognormal(0, 0.15, d)):
            x[:, v] = smooth(smooth(smooth(x[:, v], width), width), width)
    return coarsen(dice, x, pace, n), truth, 1.0


def unrelated(dice: Dice, d: int, n: int) -> System:
    """No links at all, whatever the variables share."""
    return responses(dice, d, n, linked=False)


def services(dice: Dice, d: int, n: int) -> System:
    """Loads and waits: positive amounts that add up along calls, under a common demand, with incidents that spread."""
    truth, length = dice.wiring(d), n + WARM_UP
    demand = np.exp(dice.log(0.15, 1.2) * dice.cycle(length, dice.log(20, 400)).clip(-3, 3))
    demand *= np.exp(dice.log(0.05, 0.6) * unit(smooth(dice.standard_normal(length), dice.log(1, 60))))
    on_demand, lagging, jitter = dice.share(0.25, 0.25), dice.share(0.5, 0.05), dice.log(0.03, 0.7)
    own_size, troubled, fraction = dice.log(0.15, 3), dice.share(0.2, 0.2), dice.share(0.5, 0.2)
    totals, x = dice.share(0.45, 0.1), np.empty((length, d))
    noisy = np.ones(d, bool)
    for v in range(d):
        own = dice.lognormal(0, dice.log(0.1, 1.3), length)
        own = smooth(own, dice.log(0.2, 30)) if dice.chance(0.5) else own
        if dice.chance(troubled):
            onsets = (dice.random(length) < dice.log(0.001, 0.03)) * dice.lognormal(1.5, 0.7, length)
            incidents = np.convolve(onsets, np.ones(int(dice.log(1, 40))))[:length]
            own += incidents * dice.lognormal(0, dice.log(0.1, 1), length)
        total = own / own.mean() * (demand ** dice.uniform(0.4, 1.3) if dice.chance(on_demand) else 1)
        if len(causes := np.flatnonzero(truth[v])) and dice.chance(totals):
            # A whole, such as a host's load: its parts as they were recorded, and a rest that may be small and rough.
            total = x[:, causes] @ dice.lognormal(0, 0.7, len(causes)) + total * dice.log(0.05, 2)
            noisy[causes] = False
        elif len(causes):
            total *= own_size * dice.lognormal(0, 0.7)
            for cause in causes:
                line = delayed(x[:, cause], int(dice.log(1, 4)) * dice.chance(lagging))
                if dice.chance(fraction):  # only some calls go this way
                    line = line * (dice.random(length) < dice.uniform(0.3, 1))
                total += dice.lognormal(0, 0.6) * line ** dice.choice([1, 1, 1, 0.5, 1.5])
        match dice.choice(["plain", "queue", "limit", "held"], p=[0.62, 0.18, 0.1, 0.1]):
            case "queue":
                total = smooth(total, dice.log(0.5, 40))
            case "limit":
                total = np.minimum(total, np.quantile(total, dice.uniform(0.6, 0.97)))
            case "held":  # memory is taken at once, and given back late
                span = int(dice.log(3, 50))
                total = np.lib.stride_tricks.sliding_window_view(np.pad(total, (span - 1, 0)), span).max(axis=1)
        x[:, v] = total / total.mean()
    seen = x[WARM_UP:] * dice.lognormal(0, jitter * dice.random(d) * noisy, (n, d))
    counters = dice.random(d) < dice.share(0.85, 0.02)
    seen[:, counters] = seen[:, counters].cumsum(axis=0)
    return seen, truth, 0.6


def logic(dice: Dice, d: int, n: int) -> System:
    """A machine's states: each follows the all or the any of its causes, late, and perhaps for a set time."""
    pace = int(dice.choice([1, 1, 2, 4]))
    length, truth, x = (n + WARM_UP) * pace, dice.wiring(d), np.empty(((n + WARM_UP) * pace, d))
    rate, longest, faults = dice.log(0.004, 0.1) / pace, pace * dice.log(0.5, 8), dice.log(0.01, 0.6)
    programme = np.cumsum(dice.random(length) < rate) % 2 > 0
    for v in range(d):
        own = np.cumsum(dice.random(length) < rate * dice.lognormal(0, 0.7))
        if not len(causes := np.flatnonzero(truth[v])):
            x[:, v] = (own % 2 > 0) & (programme if dice.chance(0.4) else True)
            continue
        inputs = [delayed(x[:, cause], int(dice.random() * longest)) != dice.chance(0.15) for cause in causes]
        state = np.any(inputs, axis=0) if dice.chance(0.6) else np.all(inputs, axis=0)
        if dice.chance(0.25):
            state = np.convolve(np.diff(1.0 * state, prepend=0) > 0, np.ones(int(dice.log(1, 0.5 / rate))))[:length] > 0
        # It is polled at uneven times, and now and then something else sets or blocks it.
        polled = np.maximum.accumulate(np.arange(length) * (dice.random(length) < dice.log(0.3, 3) / pace))
        other = (dice.random(own[-1] + 1) < faults * dice.random())[own]
        x[:, v] = state[polled] & ~other if dice.chance(0.5) else state[polled] | other
    seen = x[WARM_UP * pace :: pace]
    for v in np.flatnonzero(dice.random(d) < dice.share(0.6, 0.05)):
        seen[:, v] = smooth(seen[:, v], dice.log(0.3, 10)) + dice.log(0.005, 0.2) * dice.standard_normal(n)
    return seen, truth, 0.0


def sequences(dice: Dice, d: int, n: int) -> System:
    """A machine that works through a round of steps. Each command moves a part, whose signal lets the next begin."""
    steps, truth, x = max(d // 2, 1), np.zeros((d, d), bool), np.zeros((n, d))
    travel, wait = (dice.log(1, longest) * dice.lognormal(0, 0.8, steps) for longest in (10, 6))
    jitter, hold, pause = dice.log(0.03, 0.6), dice.integers(1, max(steps, 2), d), dice.log(1, 60)
    first, begun = 0.0, []
    while first < n:
        times = np.column_stack([travel, wait]).ravel() * dice.lognormal(0, jitter, 2 * steps)
        begun.append(first + np.append(0, times.cumsum())[:-1])
        first += times.sum() + pause * dice.lognormal(0, 1)
    events = np.append(np.concatenate(begun), np.full(4 * steps, n)).clip(0, n).astype(int)
    for v in range(d):
        own = v if v < 2 * steps else int(dice.integers(2 * steps))
        last = 1 if v % 2 == 0 and dice.chance(0.5) else 2 * hold[v]  # a command may end with its signal
        for index in range(own, 2 * steps * len(begun), 2 * steps):
            x[events[index] + (v != own) : max(events[index + last], events[index] + 1), v] = 1.0
        truth[v, own if v != own else v - 1] = v > 0
        truth[v, min(v + 1, d - 1)] |= last == 1 and v + 1 < 2 * steps and dice.chance(0.5)
    return np.where(dice.random(d) < 0.2, 1 - x, x), truth, 0.0
