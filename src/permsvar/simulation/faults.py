"""Incidents with a known root: a fault of one kind in one variable of a structural VAR."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from permsvar.simulation.svar import BURN_IN, draw_noise

Fault = Literal["spike", "shift", "mechanism", "noise", "stuck", "constant"]
FAULTS: tuple[Fault, ...] = get_args(Fault)


@dataclass(frozen=True, eq=False)
class Incident:
    """Normal rows, the rows that follow them from the fault's onset on, and the truth."""

    normal: np.ndarray
    incident: np.ndarray
    names: tuple[str, ...]
    root: str
    edges: tuple[tuple[str, str], ...]

    @property
    def effect_moves_more(self) -> bool:
        """Whether another variable strays further from its normal mean than the root does.

        Distances are root mean squares in normal standard deviations, or in the data's units if the root is constant.
        """
        root = self.names.index(self.root)
        spread = self.normal.std(axis=0)
        distance = np.sqrt(np.mean((self.incident - self.normal.mean(axis=0)) ** 2, axis=0))
        return bool(np.argmax(distance / spread if spread[root] else distance) != root)


def _draw_weights(n_vars: int, rng: np.random.Generator) -> np.ndarray:
    """Return (lag, effect, cause) for an acyclic system in which each variable has one or two earlier causes."""
    weights = np.zeros((3, n_vars, n_vars))
    weights[1] = np.diag(rng.uniform(0.0, 0.8, n_vars))
    for effect in range(1, n_vars):
        for cause in rng.choice(effect, min(effect, int(rng.integers(1, 3))), replace=False):
            weights[rng.integers(3), effect, cause] = rng.choice([-1, 1]) * rng.uniform(0.4, 1.0)
    return weights


def simulate_fault(
    fault: Fault | None, n_vars: int = 12, n_normal: int = 1000, n_incident: int = 60, seed: int = 0
) -> Incident:
    """Simulate a system with Laplace noise, and from some row on a fault in a variable that has causes and effects.

    In standard deviations of the root's innovations, a spike is one of 10 to 20, a shift adds 3 to 6 to each, and noise
    multiplies them by 3 to 6. A changed mechanism multiplies the weights of its causes by −1.5 or 3. A stuck variable
    keeps its last value, and a constant one moves by 3 to 6. With None, nothing happens.
    """
    rng = np.random.default_rng(seed)
    weights = _draw_weights(n_vars, rng)
    linked = weights.any(axis=0) & ~np.eye(n_vars, dtype=bool)
    root = rng.choice(np.flatnonzero(linked.any(axis=0) & linked.any(axis=1)))
    onset = BURN_IN + n_normal
    shocks = draw_noise("laplace", (onset + n_incident, n_vars), rng)
    size = rng.choice([-1, 1]) * rng.uniform(3, 6)
    faulty = weights.copy()
    match fault:
        case "spike":
            shocks[onset, root] = size * 10 / 3
        case "shift":
            shocks[onset:, root] += size
        case "noise":
            shocks[onset:, root] *= size
        case "mechanism":
            faulty[:, root, linked[root]] *= 3 if size > 0 else -1.5
        case "stuck":
            faulty[:, root] = 0
            faulty[1, root, root] = 1
            shocks[onset:, root] = 0
        case "constant":
            weights[:, root] = 0
            faulty[:, root] = 0
            linked[root] = False
            shocks[:, root] = size * (np.arange(len(shocks)) >= onset)

    values = np.zeros_like(shocks)
    for system, rows in ((weights, range(2, onset)), (faulty, range(onset, len(values)))):
        mixing = np.linalg.inv(np.eye(n_vars) - system[0])
        for row in rows:
            values[row] = mixing @ (system[1] @ values[row - 1] + system[2] @ values[row - 2] + shocks[row])

    # Shuffled, so that a column's place says nothing of the order. Rounded, so that a stuck value repeats exactly.
    places = rng.permutation(n_vars)
    values = values[:, np.argsort(places)].round(6) + 0.0
    names = tuple(f"x{place}" for place in range(n_vars))
    edges = tuple((names[places[cause]], names[places[effect]]) for effect, cause in np.argwhere(linked))
    return Incident(values[BURN_IN:onset], values[onset:], names, names[places[root]], edges)
