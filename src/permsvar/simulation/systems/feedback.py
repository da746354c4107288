"""Mechanisms that may have loops, and so are run step by step."""

from typing import get_args

import numpy as np

from permsvar.core.jit import compiled
from permsvar.simulation.svar import Noise, draw_noise, random_weights
from permsvar.simulation.systems.dice import SIGNALS, Dice, System, coarsen, smooth, unit
from permsvar.stats.svar import run_svar

WARM_UP = 80
#: What a variable makes of its inputs.
STORE, RELAY, EVENTS = 0, 1, 2


@compiled
def _run(
    inputs: np.ndarray,
    kind: np.ndarray,
    keep: np.ndarray,
    links: np.ndarray,
    weights: np.ndarray,
    soft: float,
    seed: int,
) -> np.ndarray:
    """A link is (effect, cause, delay, gate), sorted by effect. A gate is a second cause that multiplies it, or -1."""
    np.random.seed(seed)  # noqa: NPY002 (numba's generator)
    x, memory = np.zeros(inputs.shape), np.zeros(inputs.shape[1])
    for t in range(1, len(x)):
        k = 0
        for v in range(x.shape[1]):
            total = 0.0
            while k < len(links) and links[k, 0] == v:
                value = x[max(t - links[k, 2], 0), links[k, 1]]
                value = np.tanh(soft * value) / soft if soft else value
                total += weights[k] * value * (x[t - 1, links[k, 3]] if links[k, 3] >= 0 else 1.0)
                k += 1
            if kind[v] == STORE:
                x[t, v] = min(max(keep[v] * x[t - 1, v] + total + inputs[t, v], -60.0), 60.0)
            elif kind[v] == RELAY:  # it stays as it is within a dead band
                x[t, v] = np.sign(total + inputs[t, v] + keep[v] * x[t - 1, v] + 1e-12)
            else:
                memory[v] = keep[v] * memory[v] + (1 - keep[v]) * total
                x[t, v] = np.random.poisson(min(inputs[t, v] + memory[v], 20.0))  # noqa: NPY002
    return x


def _links(truth: np.ndarray, delays: np.ndarray | int) -> np.ndarray:
    effect, cause = np.nonzero(truth)
    delay = np.maximum(np.broadcast_to(delays, len(effect)), cause >= effect)
    return np.column_stack([effect, cause, delay, np.full(len(effect), -1)])


def _looped(dice: Dice, d: int) -> np.ndarray:
    truth = dice.wiring(d)
    truth |= truth.T & (dice.random((d, d)) < dice.share(0.4, 0.1))
    return (truth | (dice.random((d, d)) < dice.uniform(0, 0.5) / d)) & ~np.eye(d, dtype=bool)


def _stable(dice: Dice, truth: np.ndarray, gain: float, raising: float) -> np.ndarray:
    """Return (effect, cause) weights whose loops die out."""
    weights = truth * gain * dice.lognormal(0, dice.uniform(0.1, 0.7), truth.shape)
    weights *= np.where(dice.random(truth.shape) < raising, 1, -1) / np.sqrt(truth.sum(axis=1, keepdims=True).clip(1))
    return weights * min(1.0, dice.uniform(0.6, 0.95) / (np.abs(np.linalg.eigvals(weights)).max() + 1e-9))


def loops(dice: Dice, d: int, n: int) -> System:
    """Stores that feed back on each other, with or without saturation."""
    pace = int(dice.choice([1, 1, 2, 5]))
    length, truth, usual = (n + WARM_UP) * pace, _looped(dice, d), dice.choice(SIGNALS)
    keep = np.exp(-1 / (pace * dice.log(0.2, 20) * dice.lognormal(0, dice.uniform(0, 1.2), d)))
    inputs = np.column_stack([dice.signal(length, usual, pace) for _ in range(d)]) * dice.lognormal(-0.3, 0.6, d)
    inputs = unit(smooth(inputs, pace * dice.log(0.3, 10))) * inputs.std(axis=0) if dice.chance(0.3) else inputs
    for _ in range(dice.choice([0, 0, 1, 2])):
        inputs += np.outer(dice.influence(length, pace, usual), dice.normal(1, 0.6, d) * dice.log(0.1, 0.8))
    weights = _stable(dice, truth, dice.log(0.3, 1.3), dice.choice([1, 0.8, 0.5])) * (1 - keep[:, None])
    links = _links(truth, (dice.random(truth.sum()) * pace * dice.log(1, 5)).astype(int))
    x = _run.machine_code(
        inputs * np.sqrt(1 - keep**2), np.full(d, STORE), keep, links, weights[truth], dice.choice([0, 0.3, 1.0]), 0
    )
    return coarsen(dice, x, pace, n), truth, 1.0


def cascades(dice: Dice, d: int, n: int) -> System:
    """Counts of events that set off others, mostly within the step, in storms that come and go."""
    pace = int(dice.choice([1, 3, 6]))
    length, truth = (n + WARM_UP) * pace, _looped(dice, d) if dice.chance(0.2) else dice.wiring(d)
    truth |= np.tril(dice.random((d, d)) < dice.choice([0, 0.15, 0.3, 0.5]), -1)
    storms = unit(smooth(dice.standard_normal((length, d + 1)), pace * dice.log(2, 300)))
    rates = np.exp(storms[:, 1:] * dice.uniform(0, 1.5) + storms[:, :1] * dice.uniform(0, 1))
    rates *= dice.log(20 / n, 1.5) / pace * dice.lognormal(0, 0.9, d) / rates.mean(axis=0)
    weights = _stable(dice, truth, dice.log(0.08, 0.8), 1.0) * 0.6
    weights *= dice.random((d, d)) ** dice.choice([0, 1, 2])  # many links are seldom taken
    weights += np.diag(dice.uniform(0, 0.35, d))
    links = _links(weights > 0, (dice.random((weights > 0).sum()) * dice.log(0.5, 4)).astype(int))
    keep = np.exp(-1 / (dice.log(0.2, 4) * dice.lognormal(0, 0.5, d)))
    x = _run.machine_code(rates, np.full(d, EVENTS), keep, links, weights[weights > 0], 0.0, dice.integers(2**31))
    counts = x[WARM_UP * pace :].reshape(n, pace, d).sum(axis=1)
    return (np.minimum(counts, 1) if dice.chance(0.2) else counts), truth, 0.0


def controls(dice: Dice, d: int, n: int) -> System:
    """A plant: stores under a common demand, each with an actuator that answers its level and works against it."""
    pace = int(dice.choice([1, 2, 4]))
    length, weights, kind = (n + WARM_UP) * pace, np.zeros((d, d)), np.full(d, STORE)
    demand, relays, slowness = dice.influence(length, pace, "gaussian"), dice.share(0.3, 0.3), pace * dice.log(2, 30)
    keep, inputs = np.zeros(d), dice.standard_normal((length, d)) * dice.log(0.03, 0.7)
    stores: list[int] = []
    for v in range(d):
        if stores and (stores[-1] == v - 1 or dice.chance(0.45)):
            store = stores[-1]
            if dice.chance(0.3):  # a gauge downstream
                keep[v] = np.exp(-1 / (pace * dice.log(0.1, 5)))
                weights[v, v - 1] = (1 - keep[v]) * dice.choice([-1, 1, 1])
                continue
            kind[v], weights[v, store] = (RELAY if dice.chance(relays) else STORE), -dice.log(0.5, 3)
            keep[v] = dice.log(0.3, 2) if kind[v] == RELAY else dice.uniform(0, 0.8)
            weights[v, store] *= 1 if kind[v] == RELAY else 1 - keep[v]
            weights[store, v] = dice.log(0.4, 1.2) / slowness
            if len(stores) > 1 and dice.chance(0.4):  # it draws from the store before
                weights[dice.choice(stores[:-1]), v] = -dice.log(0.2, 0.7) / slowness
        else:
            keep[v] = 1 - dice.log(0.05, 1) / slowness
            own = unit(smooth(dice.standard_normal(length), pace * dice.log(0.2, 20)))
            inputs[:, v] = (dice.log(0.1, 0.8) * demand + dice.log(0.2, 1.2) * own) / slowness
            if stores and dice.chance(0.5):
                weights[v, dice.choice(stores)] = dice.log(0.2, 1) / slowness
            stores.append(v)
    truth = weights != 0
    x = _run.machine_code(
        inputs, kind, keep, _links(truth, dice.integers(0, pace + 1, truth.sum())), weights[truth], 0.0, 0
    )
    return coarsen(dice, x, pace, n), truth, 0.35


def advection(dice: Dice, d: int, n: int) -> System:
    """Forced and damped variables that pass energy on in triads, as a fluid's modes do. They are often chaotic."""
    d, pace, step = max(d, 5), int(dice.log(8, 60)), 0.004
    rows, places = [], np.arange(d)
    for shift in range(dice.integers(1, 3)):
        near, far = (1, 2) if dice.chance(0.6) and not shift else dice.choice(np.arange(1, min(d, 6)), 2, replace=False)
        for a, b, c in zip(places, (places + near) % d, (places + far) % d, strict=True):
            size = step * dice.lognormal(0, 0.2) / (1 + shift)
            rows += [(b, c, 1, a, size), (c, b, 1, a, -size)]  # what b gains, c loses
    table = np.array(sorted(rows))
    links, truth = table[:, :4].astype(np.int64), np.zeros((d, d), bool)
    truth[links[:, 0], links[:, 1]] = truth[links[:, 0], links[:, 3]] = True
    n = min(n, 2000)
    inputs = step * dice.log(4, 16) + dice.log(0.003, 0.1) * dice.standard_normal(((n + WARM_UP) * pace, d))
    x = _run.machine_code(inputs, np.full(d, STORE), np.full(d, 1 - 1.3 * step), links, table[:, 4].copy(), 0.0, 0)
    return x[WARM_UP * pace :: pace], truth, 0.25


def relaxations(dice: Dice, d: int, n: int) -> System:
    """Short experiments, joined without a mark: each starts from a jolt and settles through saturating links."""
    truth, rows = _looped(dice, d) if dice.chance(0.3) else dice.wiring(d), int(dice.log(10, 50))
    keep = np.exp(-1 / (rows * dice.log(0.08, 0.4) * dice.lognormal(0, 0.4, d)))
    weights = _stable(dice, truth, dice.log(0.5, 2), dice.choice([0.5, 0.7])) * (1 - keep[:, None])
    parts, noise, soft = [], dice.log(0.01, 0.15), dice.log(0.5, 2)
    for _ in range(max(min(n, 1500) // rows, 1)):
        inputs = noise * dice.standard_normal((rows + 1, d))
        inputs[1] = dice.standard_normal(d)
        parts.append(_run.machine_code(inputs, np.full(d, STORE), keep, _links(truth, 1), weights[truth], soft, 0)[1:])
    x = np.concatenate(parts)
    return x + dice.log(0.03, 0.4) * x.std(axis=0) * dice.standard_normal(x.shape), truth, 0.3


def populations(dice: Dice, d: int, n: int) -> System:
    """Numbers that grow by a factor, which crowding lowers and other species change. They settle, swing or crash."""
    truth, n = _looped(dice, d), min(n, int(dice.log(60, 1000)))
    growth = (dice.log(0.15, 2.6) * dice.lognormal(0, 0.25, d)).clip(max=3)
    weights = truth * dice.log(0.15, 0.8) * dice.lognormal(0, 0.5, (d, d)) / truth.sum(axis=1, keepdims=True).clip(1)
    # A hunter gains what its prey loses, and rivals both lose.
    weights *= np.where(np.tri(d, dtype=bool) & (dice.random((d, d)) < dice.share(0.2, 0.5)), 1, -1)
    rates = (weights - np.diag(dice.uniform(0.2, 1, d))) * growth[:, None]
    logs = dice.log(0.01, 0.3) * (
        dice.standard_normal((n + WARM_UP, d)) + dice.random() * dice.normal(size=(n + WARM_UP, 1))
    )
    for t in range(1, len(logs)):
        logs[t] = (logs[t] + logs[t - 1] + rates @ np.expm1(logs[t - 1])).clip(-5, 3)
    return np.exp(logs[WARM_UP:] + dice.log(0.01, 0.2) * dice.standard_normal((n, d))), truth, 0.2


def textbook(dice: Dice, d: int, n: int) -> System:
    """The model itself, often with no links, and with things that its variables merely share."""
    lag, length = int(dice.integers(1, 6)), n + WARM_UP
    weights = random_weights(d, lag, dice.chance(0.6) * min(dice.log(0.6, 4) / (d * (lag + 1)), 0.4), dice)
    shocks = draw_noise(dice.choice([*get_args(Noise), "gaussian", "gaussian"]), (length, d), dice)
    if dice.chance(0.15):
        shocks = 1.0 * (dice.random((length, d)) < dice.log(4 / n, 0.1))
    for _ in range(dice.choice([0, 1, 3, 5], p=[0.62, 0.2, 0.1, 0.08])):
        line = dice.influence(length, 1, "gaussian") if dice.chance(0.6) else dice.standard_normal(length)
        shocks += np.outer(line, dice.normal(0.8, 0.7, d) * dice.log(0.2, 1.5))
    if dice.chance(0.4):
        spells = unit(smooth(dice.standard_normal((length, 1)), dice.log(0.2, 100)))
        shocks *= np.exp(spells * dice.uniform(0.3, 1.2))
    if dice.chance(0.12) and (period := int(dice.log(4, 60))) < n / 4:
        for row in range(period, length):
            shocks[row] += 0.75 * shocks[row - period]
    x, rows = unit(run_svar(weights, shocks)[WARM_UP:]), np.arange(n)[:, None]
    if dice.chance(0.3):
        x += dice.cycle(n, dice.log(5, 200))[:, None] * dice.normal(1, 1, d) * dice.log(0.3, 3)
    if dice.chance(0.25):
        x += (rows / n) ** dice.log(0.5, 3) * dice.normal(1, 1, d) * dice.log(1, 20)
    for row in dice.integers(n, size=dice.choice([0, 0, 0, 1, 3])):
        x += (rows >= row) * dice.normal(1, 1, d) * dice.log(0.5, 5)
    for row in dice.integers(n, size=dice.choice([0, 0, 0, 1, 4])):
        x[row] += dice.normal(1, 0.3, d) * dice.log(4, 200)
    return x, np.abs(weights).max(axis=0) > 0, 0.0


def plain(dice: Dice, d: int, n: int) -> System:
    """The model itself and nothing else: from empty to dense, at short lags or long, with any signs and memory."""
    lag = int(dice.choice([0, 1, 1, 2, 3, 3, 5, 7, 9, 12]))
    # In half of the systems every lag adds causes of its own, so that a long one makes a dense graph.
    causes = dice.log(0.2, 1.5) if dice.chance(0.5) else dice.log(0.4, 32) / (lag + 1)
    weights = random_weights(d, lag, dice.chance(0.85) * min(causes / d, 0.3), dice)
    if lag and dice.chance(0.5):
        weights = np.abs(weights) if dice.chance(0.5) else weights
        weights *= dice.log(0.7, 2) * np.tri(d, k=-1)  # with no loop, it is stable at any size
        weights[1] += np.diag(dice.uniform(0, dice.choice([0, 0.5, 0.95]), d))
    shocks = draw_noise(dice.choice([*get_args(Noise), "gaussian", "gaussian"]), (n + WARM_UP, d), dice)
    x = run_svar(weights, shocks * dice.lognormal(0, dice.uniform(0, 0.5), d))[WARM_UP:]
    return x, np.abs(weights).max(axis=0) > 0, 0.0
