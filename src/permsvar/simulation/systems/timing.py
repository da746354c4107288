"""Ways in which any system's rows are moved in time."""

import numpy as np

from permsvar.simulation.systems.dice import Dice, unit

#: The share of systems in which some variables are recorded at another time, and of those in which all are.
SOME_STRANGERS, ALL_STRANGERS = 0.15, 0.08


def held_up(dice: Dice, values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Delay one effect and all that it reaches, as a long pipe does. Only the links into that part get longer."""
    if not truth.any() or len(values) < 100:
        return values
    reached = np.arange(len(truth)) == dice.choice(np.flatnonzero(truth.any(axis=1)))
    for _ in truth:
        reached |= truth[:, reached].any(axis=1)
    rows = int(dice.log(3, len(values) / 14))
    return np.where(reached, values[:-rows], values[rows:])


def in_parts(dice: Dice, values: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """Cut the rows into recordings, in any order, which may have their own levels and slopes. Return the breaks too."""
    parts = np.array_split(unit(values), int(dice.log(2, max(min(len(values) / 20, 60), 2.5))))
    level, slope = dice.chance(0.4) * dice.log(0.2, 4), dice.chance(0.2) * dice.log(0.3, 4)
    parts = [parts[index] for index in dice.permutation(len(parts))]
    for part in parts:
        levels, slopes = dice.normal(size=(2, 1)) * dice.random() + dice.normal(size=(2, values.shape[1]))
        part += level * levels + slope * np.outer(np.linspace(-1, 1, len(part)), slopes)
    return np.vstack(parts), tuple(np.cumsum([len(part) for part in parts[:-1]]).tolist())


def strangers(dice: Dice, values: np.ndarray, seen: np.ndarray) -> list[int]:
    """Move some of the `seen` columns in time, in place, and return them.

    They look like the rest and are linked to nothing. Without them, the scorer would judge by looks.
    """
    share = dice.choice(
        [1.0, dice.uniform(0.1, 0.5), 0.0], p=[ALL_STRANGERS, SOME_STRANGERS, 1 - ALL_STRANGERS - SOME_STRANGERS]
    )
    moved = seen[dice.random(len(seen)) < share].tolist()
    for place, v in enumerate(moved):
        values[:, v] = np.roll(values[:, v], int((place + dice.uniform(0.7, 1.3)) * len(values) / (len(moved) + 1)))
    return moved
