"""Seeded structural VARs with a known graph."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from permsvar.series.series import Series
from permsvar.stats.svar import run_svar

Noise = Literal["gaussian", "laplace", "student_t", "uniform", "mixture", "skewed"]
BURN_IN = 200


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated series and the weights, indexed (lag, effect, cause), that made it."""

    series: Series
    weights: np.ndarray

    @property
    def truth(self) -> frozenset[tuple[str, str]]:
        """The (cause, effect) pairs with a weight at any lag."""
        names = self.series.names
        return frozenset((names[c], names[e]) for e, c in np.argwhere(self.weights.any(axis=0)) if c != e)


def draw_noise(kind: Noise, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw one of the paper's six noise types, with mean 0 and variance 1."""
    match kind:
        case "gaussian":
            return rng.standard_normal(shape)
        case "laplace":
            return rng.laplace(scale=0.5**0.5, size=shape)
        case "student_t":
            return rng.standard_t(5, shape) * 0.6**0.5
        case "uniform":
            return rng.uniform(-(3**0.5), 3**0.5, shape)
        case "mixture":
            return 0.8**0.5 * rng.choice([-1.0, 1.0], shape) + 0.2**0.5 * rng.standard_normal(shape)
        case "skewed":
            return rng.exponential(size=shape) - 1.0


def _growth(weights: np.ndarray, rng: np.random.Generator, steps: int = 300) -> float:
    """Estimate the spectral radius by power iteration, which stays cheap at thousands of variables."""
    d = weights.shape[1]
    lagged = np.linalg.solve(np.eye(d) - weights[0], np.hstack(list(weights[1:])))
    state, logs = rng.standard_normal(lagged.shape[1]), []
    for _ in range(steps):
        state = np.concatenate([lagged @ state, state[:-d]])
        norm = np.linalg.norm(state)
        if norm == 0:
            return 0.0
        state /= norm
        logs.append(np.log(norm))
    return float(np.exp(np.mean(logs[steps // 3 :])))


def random_weights(n_vars: int, max_lag: int, density: float, rng: np.random.Generator) -> np.ndarray:
    """Draw a stable system in which `density` of the ordered pairs have an edge at each lag, lag 0 too."""
    shape = (max_lag + 1, n_vars, n_vars)
    position = rng.permutation(n_vars)
    present = (rng.random(shape) < density) & ~np.eye(n_vars, dtype=bool)
    present[0] = (rng.random(shape[1:]) < 2 * density) & (position[:, None] > position)
    weights = present * rng.choice([-1.0, 1.0], shape) * rng.uniform(0.2, 0.5, shape)
    weights[0] *= 1.6
    if max_lag:
        weights[1] += np.diag(rng.uniform(0.2, 0.6, n_vars))
        while _growth(weights, rng) > 0.97:
            weights[1:] *= 0.95
    return weights


def simulate_svar(
    n_vars: int = 30,
    n_rows: int = 2000,
    max_lag: int = 3,
    density: float = 0.02,
    noise: Noise = "gaussian",
    seed: int = 0,
) -> Simulation:
    """Simulate a random sparse SVAR whose noise scales differ by up to a factor of four.

    Parameters
    ----------
    n_vars : int, default=30
        The number of variables.
    n_rows : int, default=2000
        The number of rows.
    max_lag : int, default=3
        The longest delay of an effect, in rows.
    density : float, default=0.02
        The share of ordered pairs with an edge at each lag.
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
    >>> simulation = simulate_svar(n_vars=4, n_rows=100, max_lag=2, density=0.2)
    >>> simulation.series.values.shape, simulation.weights.shape
    ((100, 4), (3, 4, 4))
    """
    rng = np.random.default_rng(seed)
    weights = random_weights(n_vars, max_lag, density, rng)
    shocks = draw_noise(noise, (n_rows + BURN_IN, n_vars), rng)
    shocks *= rng.uniform(0.5, 2.0, n_vars)
    names = tuple(f"x{i}" for i in range(n_vars))
    return Simulation(Series(run_svar(weights, shocks)[BURN_IN:], names), weights)
