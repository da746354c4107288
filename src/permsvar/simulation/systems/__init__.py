"""Random systems with the faults of real ones, on which the pair scorer is trained."""

import numpy as np

from permsvar.series.series import Series
from permsvar.simulation.systems import feedback, flows, forced, responses
from permsvar.simulation.systems.dice import Dice
from permsvar.simulation.systems.measurement import measure

#: Each mechanism, and its share of the systems.
MECHANISMS = {
    responses.responses: 0.17,
    responses.unrelated: 0.03,
    responses.services: 0.09,
    forced.surroundings: 0.11,
    forced.rigs: 0.04,
    forced.hosts: 0.08,
    responses.logic: 0.03,
    responses.sequences: 0.025,
    flows.rivers: 0.12,
    feedback.loops: 0.08,
    feedback.cascades: 0.05,
    feedback.controls: 0.055,
    feedback.advection: 0.02,
    feedback.relaxations: 0.025,
    feedback.textbook: 0.075,
}
MOST_VARIABLES = 44
#: One system in this many is the model itself, so that the scorer learns when a fit can be taken at its word.
PLAIN_EVERY = 9


def draw_system(seed: int) -> tuple[Series, np.ndarray, str]:
    """Return a series, its (effect, cause) truth, and the name of the mechanism behind it."""
    dice = Dice(np.random.PCG64(seed))
    mechanism = list(MECHANISMS)[dice.choice(len(MECHANISMS), p=list(MECHANISMS.values()))]
    mechanism = feedback.plain if seed % PLAIN_EVERY == 0 else mechanism
    while True:
        d, n = int(dice.log(2, 5) if dice.chance(0.25) else dice.log(5, MOST_VARIABLES)), int(dice.log(180, 6000))
        n = int(dice.log(40, 180)) if dice.chance(0.06) else n
        hidden = (
            dice.binomial(d + 2, 0.25)
            if dice.chance(0.3) and mechanism not in (feedback.textbook, feedback.plain)
            else 0
        )
        with np.errstate(all="ignore"):
            values, truth, care = mechanism(dice, d + hidden, n)
            values = measure(dice, values, care)
        # A path through a variable that is not measured is a direct link between those that are.
        seen = dice.permutation(len(truth))
        usable = np.isfinite(values).all(axis=0) & ((np.diff(values, axis=0) != 0).sum(axis=0) >= 3)
        seen = seen[usable[seen]][:d]
        for lost in np.setdiff1d(np.arange(len(truth)), seen):
            truth = truth | np.outer(truth[:, lost], truth[lost])
        if len(seen) >= 2 and np.abs(np.corrcoef(values[:, seen].T) - np.eye(len(seen))).max() < 1 - 1e-9:
            names = tuple(f"x{index}" for index in range(len(seen)))
            truth = truth[np.ix_(seen, seen)] & ~np.eye(len(seen), dtype=bool)
            return Series(np.ascontiguousarray(values[:, seen]), names), truth, mechanism.__name__
