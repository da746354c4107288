"""A step in an input, described as control engineers do: by its gain, dead time and time constant.

For yₜ = a yₜ₋₁ + b xₜ₋L these are b / (1 − a), L and −1 / log a. Any other response gets the figures of the same rules:

- the gain is the level at which the effect settles;
- the dead time is the first step in which the effect moves a tenth as fast as at its fastest;
- the time constant runs from the step before that until 1 − 1/e of the gain is reached.
"""

import numpy as np
import pandas as pd

from permsvar.answers.arguments import check_linear, columns_named, durations
from permsvar.answers.delta import summed
from permsvar.answers.effects import Push, effects_of, pair_frame
from permsvar.answers.shapes import labelled
from permsvar.graph.model import Model

#: A response has begun once it moves this share of its fastest move.
ONSET = 0.1
#: The steps after which a response that is still rising gets no times.
LONGEST = 100_000


def step_response(model: Model, cause: object, effect: object) -> pd.DataFrame:
    check_linear(model, "Gains and time constants")
    frames = []
    for source in columns_named(model, cause):
        push = Push(model, source, hold=True)
        gains = push.long_run()
        effects = effects_of(model, source, cause, effect)
        dead_time, time_constant = _times(push, gains.value, effects)
        columns = gains.columns("gain", effects) | {"dead_time": dead_time, "time_constant": time_constant}
        lengths = durations(model, dead_time_duration=dead_time, time_constant_duration=time_constant.round(2))
        frames.append(pair_frame(model, source, effects, columns).assign(**lengths))
    return labelled(pd.concat(frames, ignore_index=True), "step_response")


def _times(push: Push, gains: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return the effects' dead times and time constants in steps. One with no finite gain has neither."""
    times = np.full((2, len(effects)), np.nan)
    moves = np.isfinite(gains[effects]) & (gains[effects] != 0)
    members = push.part.members
    places = [members.tolist().index(effect) for effect in effects[moves]]
    remaining = [np.ones(len(places))]  # the share of the gain that is still to come, from the step before the push
    has_risen = np.zeros(len(places), bool)
    for state in summed(push.part.path(LONGEST), push.sums_to_levels[members]):
        remaining.append(1 - (state * push.part.units)[places] / gains[effects[moves]])
        has_risen |= remaining[-1] <= 1 / np.e
        if has_risen.all():
            break
    for place, course in zip(np.flatnonzero(moves)[has_risen], np.array(remaining).T[has_risen], strict=True):
        times[:, place] = _first_order(course)
    return times


def _first_order(remaining: np.ndarray) -> tuple[float, float]:
    """Return the dead time and the time constant. Between two steps, what remains is taken to decay exponentially."""
    risen = int(np.argmax(remaining <= 1 / np.e))
    speed = np.abs(np.diff(remaining[: risen + 1]))
    dead_time = int(np.argmax(speed >= ONSET * speed.max()))
    before = np.log(remaining[risen - 1])
    fraction = (before + 1) / (before - np.log(remaining[risen])) if remaining[risen] > 1e-12 else 0.0
    return dead_time, risen - 1 + fraction - dead_time
