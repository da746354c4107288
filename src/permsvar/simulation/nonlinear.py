"""Seeded nonlinear systems with a known graph."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from permsvar.series.series import Series
from permsvar.simulation.svar import BURN_IN, Noise, Simulation, draw_noise

#: Functions of a standardised cause. All are bounded, so every system is stable.
EVEN: tuple[Callable[[float], float], ...] = (
    lambda z: min(z * z, 9.0) / 1.4,
    lambda z: min(abs(z), 4.0) / 0.6,
    lambda z: math.cos(2 * z) / 0.7,
)
ODD: tuple[Callable[[float], float], ...] = (
    lambda z: math.tanh(2 * z) / 0.8,
    lambda z: math.sin(2 * z) / 0.7,
    lambda z: max(min(z, 4.0), -4.0),
)
PILOT_RUNS, PILOT_ROWS = 4, 800


class _Edge(NamedTuple):
    cause: int
    lag: int
    weight: float
    function: Callable[[float], float]


def simulate_nonlinear(
    n_vars: int = 20, n_rows: int = 3000, max_lag: int = 3, noise: Noise = "gaussian", seed: int = 0
) -> Simulation:
    """Simulate variables that depend on their own past and, on average, on one same-step and 1.5 lagged causes.

    Half of the effects are even about their cause's mean, and leave no linear trace if that cause is symmetric.
    A weight of the result is the effect's amplitude, relative to the noise of its variable.

    Parameters
    ----------
    n_vars : int, default=20
        The number of variables.
    n_rows : int, default=3000
        The number of rows.
    max_lag : int, default=3
        The longest delay of an effect, in rows.
    noise : {"gaussian", "laplace", "student_t", "uniform", "mixture", "skewed"}, default="gaussian"
        The distribution of the noise.
    seed : int, default=0
        The seed of the system and of its noise.

    Returns
    -------
    Simulation
        The `series`, the `weights` indexed (lag, effect, cause), and the true (cause, effect) pairs as `truth`.

    Examples
    --------
    >>> simulate_nonlinear(n_vars=3, n_rows=100).series.values.shape
    (100, 3)
    """
    rng = np.random.default_rng(seed)
    order = rng.permutation(n_vars).tolist()
    parents = {effect: _draw_parents(effect, order, max_lag, rng) for effect in order}
    center, scale = np.zeros(n_vars), np.ones(n_vars)
    for _ in range(PILOT_RUNS):  # find the mean and spread by which each cause is standardised
        pilot = _run(parents, draw_noise(noise, (PILOT_ROWS, n_vars), rng), center, scale, max_lag)
        center, scale = pilot.mean(axis=0), pilot.std(axis=0)
    values = _run(parents, draw_noise(noise, (n_rows + BURN_IN, n_vars), rng), center, scale, max_lag)
    weights = np.zeros((max_lag + 1, n_vars, n_vars))
    for effect, edges in parents.items():
        for edge in edges:
            weights[edge.lag, effect, edge.cause] = edge.weight
    names = tuple(f"x{i}" for i in range(n_vars))
    return Simulation(Series(values * rng.uniform(0.5, 2.0, n_vars), names), weights)


def _draw_parents(effect: int, order: list[int], max_lag: int, rng: np.random.Generator) -> list[_Edge]:
    others, earlier = len(order) - 1, order[: order.index(effect)]
    inputs = [(cause, 0) for cause in earlier if rng.random() < 2 / others]
    edges = []
    if max_lag:
        lagged = [cause for cause in order if cause != effect and rng.random() < 1.5 / others]
        inputs += [(cause, int(rng.integers(1, max_lag + 1))) for cause in lagged]
        edges.append(_Edge(effect, 1, rng.uniform(0.2, 0.6), ODD[-1]))
    for cause, lag in inputs:
        weight = float(rng.choice([-1.0, 1.0]) * rng.uniform(0.3, 0.8))
        edges.append(_Edge(cause, lag, weight, (EVEN + ODD)[rng.integers(6)]))
    return edges


def _run(
    parents: dict[int, list[_Edge]], shocks: np.ndarray, center: np.ndarray, scale: np.ndarray, max_lag: int
) -> np.ndarray:
    """Add the effects to the shocks, taking `parents` in causal order. Return the rows after the burn-in."""
    rows, means, spreads = shocks.tolist(), center.tolist(), scale.tolist()
    for t in range(max_lag, len(rows)):
        for effect, edges in parents.items():
            for cause, lag, weight, function in edges:
                rows[t][effect] += weight * function((rows[t - lag][cause] - means[cause]) / spreads[cause])
    return np.array(rows[BURN_IN:])
