"""Random systems with the faults of real ones, on which the pair scorer is trained."""

from typing import NamedTuple

import numpy as np

from permsvar.series.series import Series
from permsvar.simulation.systems import feedback, flows, forced, plants, responses
from permsvar.simulation.systems.clockwork import clockwork
from permsvar.simulation.systems.dice import Dice
from permsvar.simulation.systems.markets import markets
from permsvar.simulation.systems.measurement import measure

#: Each mechanism, and how often it is drawn. `plain` is the model itself, from which the scorer learns when a fit can
#: be taken at its word.
MECHANISMS = {
    responses.responses: 12,
    responses.unrelated: 2,
    responses.services: 7,
    forced.surroundings: 8.5,
    forced.rigs: 3,
    forced.hosts: 6,
    responses.logic: 2.5,
    responses.sequences: 2,
    flows.rivers: 11,
    markets: 3.5,
    feedback.loops: 6,
    feedback.cascades: 5,
    feedback.controls: 4,
    feedback.advection: 1.5,
    feedback.relaxations: 2,
    feedback.populations: 1.5,
    feedback.textbook: 5.5,
    feedback.plain: 9,
    clockwork: 17,
    plants.plants: 12,
    plants.regulators: 5,
    plants.modes: 3,
}
BY_NAME = {mechanism.__name__: mechanism for mechanism in MECHANISMS}
MOST_VARIABLES = 44
#: The share of systems in which some variables are recorded at another time, and of those in which all are.
SOME_STRANGERS, ALL_STRANGERS = 0.15, 0.08


class Drawn(NamedTuple):
    series: Series
    #: (effect, cause)
    truth: np.ndarray
    #: Whether variables were moved in time. Such a one is still tied to the rest, at the delay of its move.
    has_strangers: bool


def draw_system(seed: int, name: str | None = None) -> Drawn:
    """Draw a system of the mechanism of this name, or of any."""
    dice = Dice(np.random.PCG64(seed))
    shares = np.array(list(MECHANISMS.values()))
    mechanism = list(MECHANISMS)[dice.choice(len(shares), p=shares / shares.sum())]
    mechanism = BY_NAME[name] if name else mechanism
    while True:
        d, n = int(dice.log(2, 5) if dice.chance(0.25) else dice.log(5, MOST_VARIABLES)), int(dice.log(180, 6000))
        n = int(dice.log(40, 180)) if dice.chance(0.06) else n
        hidden = (
            dice.binomial(d + 2, 0.25)
            if dice.chance(0.3) and mechanism not in (feedback.textbook, feedback.plain, clockwork)
            else 0
        )
        with np.errstate(all="ignore"):
            values, truth, care = mechanism(dice, d + hidden, n)
            values = measure(dice, values, care)
        # A path through a variable that is not measured is a direct link between those that are.
        seen = dice.permutation(len(truth))
        usable = np.isfinite(values).all(axis=0) & ((np.diff(values, axis=0) != 0).sum(axis=0) >= 3)
        seen = seen[usable[seen]][:d]
        if len(seen) < 2:
            continue
        moved = _strangers(dice, values, seen) if mechanism not in (feedback.plain, clockwork) else []
        for lost in np.setdiff1d(np.arange(len(truth)), np.setdiff1d(seen, moved)):
            truth = truth | np.outer(truth[:, lost], truth[lost])
        truth[moved] = truth[:, moved] = False
        if np.abs(np.corrcoef(values[:, seen].T) - np.eye(len(seen))).max() < 1 - 1e-9:
            names = tuple(f"x{index}" for index in range(len(seen)))
            truth = truth[np.ix_(seen, seen)] & ~np.eye(len(seen), dtype=bool)
            return Drawn(Series(np.ascontiguousarray(values[:, seen]), names), truth, bool(moved))


def _strangers(dice: Dice, values: np.ndarray, seen: np.ndarray) -> list[int]:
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
