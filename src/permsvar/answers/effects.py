"""Impulse responses and total effects of a linear model.

Where edges were selected, the intervals come from `answers.draws`. Where they were all given, they come from the delta
method, as those of a classical VAR do.
"""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permsvar.answers.arguments import as_steps, check_linear, columns_named, durations
from permsvar.answers.delta import Downstream, covariance_root, summed
from permsvar.answers.draws import bounds, drawn_systems, further_edges
from permsvar.answers.scales import differenced
from permsvar.answers.shapes import labelled
from permsvar.answers.systems import Systems
from permsvar.core.errors import InputError
from permsvar.graph.frames import level_column, name_column
from permsvar.graph.model import Z95, Model

log = logging.getLogger(__name__)

SHOCKS = ("unit", "sd")


class Estimates(NamedTuple):
    """Values in the data's units, their standard errors and their 95% bounds. The last axis is the column."""

    value: np.ndarray
    error: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def normal(cls, value: np.ndarray, error: np.ndarray) -> "Estimates":
        return cls(value, error, value - Z95 * error, value + Z95 * error)

    @classmethod
    def between(cls, value: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Estimates":
        """The standard error is that of a normal interval of the same width, as draws may have heavy tails."""
        return cls(value, (high - low) / (2 * Z95), low, high)

    def columns(self, name: str, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Return a table's columns for these effects, each one's steps together."""
        names = (name, "std_error", "ci_low", "ci_high")
        return {key: array[..., effects].T.ravel() for key, array in zip(names, self, strict=True)}


class Push:
    """One unit more in a column: once, or with `hold` for good, whatever the column's own causes do."""

    def __init__(self, model: Model, cause: int, hold: bool = False) -> None:
        self.model = model
        self.cause = cause
        self.hold = hold
        self.part = Downstream(model, cause, covariance_root(model) if model.selection is None else None, hold)
        self.units = model.slope / model.slope[cause]

    @property
    def sums_to_levels(self) -> np.ndarray:
        """How often each column's response to an impulse is summed to give that of its level to this push."""
        is_difference = differenced(self.model)
        return is_difference.astype(int) + int(self.hold and not is_difference[self.cause])

    def responses(self, horizon: int, sums: np.ndarray | int, of_one_sd: bool = False) -> Estimates:
        """Return the (step, column) responses, each summed over the steps `sums` times."""
        model = self.model
        size = model.noise[self.cause] * model.slope[self.cause] if of_one_sd else 1.0
        values, errors = self._for_all_columns(*self.part.responses(horizon, sums))
        if model.selection is None:
            size_variance = of_one_sd / (2 * model.n_windows)  # of a standard deviation, as a share of its square
            return Estimates.normal(size * values, size * np.sqrt(errors**2 + size_variance * values**2))

        systems = self._drawn()
        sizes = systems.noise[:, [self.cause]] * model.slope[self.cause] if of_one_sd else 1.0
        own_path = np.array([state[0] for state in self.part.path(horizon + 1)])
        states = (state[:, : model.n_vars] for state in systems.run(self._inputs(systems, own_path)))
        with np.errstate(over="ignore", invalid="ignore"):  # a draw may be unstable
            found = [
                bounds(size * value, sizes * self.units * draws)
                for value, draws in zip(values, summed(states, sums), strict=True)
            ]
        return Estimates.between(size * values, *np.swapaxes(found, 0, 1))

    def long_run(self) -> Estimates:
        """Return each column's responses summed over all steps, or with `hold` the level at which it settles."""
        model = self.model
        values, errors = self._for_all_columns(*self.part.long_run())
        if model.selection is None:
            found = Estimates.normal(values, errors)
        else:
            systems = self._drawn()
            inputs = self._impulse(systems)
            inputs[:, : model.n_vars] += values[self.cause] * sum(
                further_edges(model, self.cause, len(inputs)).values()
            )
            draws = systems.steady.settle(inputs.ravel()).reshape(systems.shape)[:, : model.n_vars]
            found = Estimates.between(values, *bounds(values, draws * self.units))
        if not self.hold:
            return found
        # Between a level and a difference, a lasting step either fades or moves the effect without end.
        sums = self.sums_to_levels
        return Estimates(
            *(
                np.select([sums == 1, (sums == 0) | (array == 0)], [array, 0.0], np.copysign(np.inf, array))
                for array in found
            )
        )

    def _drawn(self) -> Systems:
        owner = self.model.variables.owner
        return drawn_systems(self.model).holding(np.flatnonzero(self.hold & (owner == owner[self.cause])))

    def _impulse(self, systems: Systems) -> np.ndarray:
        impulse = np.zeros(systems.shape)
        impulse[:, self.cause] = 1.0
        return impulse

    def _inputs(self, systems: Systems, own_path: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the impulse, and what the cause's further edges carry of its own response."""
        further = further_edges(self.model, self.cause, systems.shape[0])
        for step in range(len(own_path)):
            inputs = self._impulse(systems) if step == 0 else np.zeros(systems.shape)
            for lag, weights in further.items():
                if lag <= step:
                    inputs[:, : self.model.n_vars] += weights * own_path[step - lag]
            yield inputs

    def _for_all_columns(self, reached: np.ndarray, their_errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.zeros((*reached.shape[:-1], self.model.n_vars))
        errors = np.full_like(values, np.nan if self.model.covariances is None else 0.0)
        values[..., self.part.members] = reached
        errors[..., self.part.members] = their_errors
        return values, errors


def responses(model: Model, cause: int, horizon: int, hold: bool = False, of_one_sd: bool = False) -> Estimates:
    """Return the (step, column) responses of the levels to a push to one column."""
    push = Push(model, cause, hold)
    return push.responses(horizon, push.sums_to_levels, of_one_sd)


def impulse_response(model: Model, cause: object, effect: object, horizon: Any, shock: str, hold: bool) -> pd.DataFrame:
    check_linear(model, "Impulse responses")
    horizon = as_steps(model, "horizon", horizon, 0)
    if shock not in SHOCKS:
        raise InputError(f"shock must be 'unit' or 'sd', not {shock!r}.")
    effects = columns_named(model, effect)
    steps = np.tile(np.arange(horizon + 1), len(effects))
    frames = []
    for source in columns_named(model, cause):
        found = responses(model, source, horizon, hold, shock == "sd")
        columns = {"step": steps, **found.columns("response", effects)}
        frame = pair_frame(model, source, effects.repeat(horizon + 1), columns)
        frames.append(frame.assign(**durations(model, duration=steps)))
    return _joined(model, frames, "impulse_response")


def total_effects(model: Model, cause: object, effect: object, horizon: Any, hold: bool) -> pd.DataFrame:
    check_linear(model, "Total effects")
    if horizon is not None:
        horizon = as_steps(model, "horizon", horizon, 0)
    frames = []
    for source in columns_named(model, cause):
        push = Push(model, source, hold)
        if horizon is None:
            found = push.long_run()
        else:
            found = Estimates(*(steps[-1] for steps in push.responses(horizon, push.sums_to_levels if hold else 1)))
        effects = effects_of(model, source, cause, effect)
        frames.append(pair_frame(model, source, effects, found.columns("total_effect", effects)))
    return _joined(model, frames, "total_effects")


def effects_of(model: Model, source: int, cause: object, effect: object) -> np.ndarray:
    """Return the effect's columns. Those of the source's own group are left out, unless both were named."""
    effects = columns_named(model, effect)
    group = model.variables.group
    return effects if cause is not None and effect is not None else effects[group[effects] != group[source]]


def pair_frame(model: Model, cause: int, effects: np.ndarray, results: dict[str, Any]) -> pd.DataFrame:
    """Name the columns `cause` and `effects` by their variables and levels, around the results."""
    owner = model.variables.owner
    causes = np.full(len(effects), cause)
    names = {"cause": name_column(model, owner[causes]), "effect": name_column(model, owner[effects])}
    frame = pd.DataFrame({**names, **results})
    if not model.variables.levels:
        return frame
    return frame.assign(cause_level=level_column(model, causes), effect_level=level_column(model, effects))


def _joined(model: Model, frames: list[pd.DataFrame], kind: str) -> pd.DataFrame:
    if model.center is None and model.covariances is not None:
        log.warning("This graph is from an earlier release, so its intervals take its edges as given: fit it again.")
    return labelled(pd.concat(frames, ignore_index=True), kind)
