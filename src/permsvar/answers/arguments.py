"""Checking what a question gives: horizons, names, and the values at which variables are held."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from permsvar.answers.scales import check_domain
from permsvar.core.errors import InputError
from permsvar.core.limits import MOST_STEPS
from permsvar.core.words import duration, listing
from permsvar.graph.model import Model

#: A column's index and its value at each step, in the data's units.
Held = dict[int, np.ndarray]


def as_steps(model: Model, name: str, value: Any, lowest: int) -> int:
    """Return a number of steps, given as such or as a duration such as "3h", which is rounded to whole steps."""
    if isinstance(value, str | np.timedelta64) or hasattr(value, "total_seconds"):
        value = _steps_in(model, name, value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} must be a whole number of at least {lowest}, not {value!r}.")
    if int(value) > MOST_STEPS:
        raise InputError(f"{name} must be at most {MOST_STEPS:,}, not {int(value):,}.")
    return int(value)


def _steps_in(model: Model, name: str, length: Any) -> int:
    try:
        seconds = pd.Timedelta(length).total_seconds()
    except ValueError:
        seconds = np.nan
    if np.isnan(seconds) or (isinstance(length, str) and not any(map(str.isalpha, length))):
        raise InputError(f"{name} must be a whole number of steps or a duration such as '3h', not {length!r}.")
    if not model.step_seconds:
        raise InputError(f"The fitted data had no clock time, so give {name} as a number of steps.")
    steps = round(seconds / model.step_seconds)
    if seconds > 0 and not steps:
        raise InputError(f"{name} must be at least one step, which is {duration(1, model.step_seconds)}.")
    return steps


def durations(model: Model, **steps: np.ndarray) -> dict[str, pd.TimedeltaIndex]:
    """Return each array of steps as durations, or nothing if the length of a step is unknown."""
    if not model.step_seconds:
        return {}
    microseconds = {name: np.round(np.asarray(count) * model.step_seconds * 1e6) for name, count in steps.items()}
    return {name: pd.TimedeltaIndex(count.astype("timedelta64[us]")) for name, count in microseconds.items()}


def columns_named(model: Model, name: object) -> np.ndarray:
    """Return the columns of a variable, or with None of all."""
    if name is None:
        return np.arange(model.n_vars)
    return np.flatnonzero(model.variables.owner == model.view.index(name))


def check_linear(model: Model, what: str) -> None:
    if model.mechanism is not None:
        raise InputError(
            f"{what} hold only for linear models: in a nonlinear one they depend on the state and on the size of "
            "the change. Use what_if or counterfactual instead."
        )


def held_columns(model: Model, hold: Mapping[Any, Any], steps: int, blanks: bool = False) -> Held:
    """Return the value of each held column at each step. With `blanks`, a missing value is passed on as NaN."""
    coding = model.variables
    if not isinstance(hold, Mapping) or not hold:
        raise InputError(f"hold must map variables to values, as in {{{coding.names[0]!r}: 1.0}}, not {hold!r}.")
    held: Held = {}
    for given, values in hold.items():
        name = coding.names[model.view.index(given)]
        paths = _levels(model, name, values, steps) if name in coding.levels else _numbers(name, values, steps)
        if np.isinf(paths).any() or (np.isnan(paths).all() if blanks else np.isnan(paths).any()):
            raise InputError(f"Hold {name} at finite numbers or at its levels, not at NaN or infinity.")
        for column, path in zip(coding.columns_of(name).tolist(), paths.T, strict=True):
            check_domain(model, column, path[~np.isnan(path)])
            held[column] = path
    return held


def indicators(model: Model, name: str, values: Any) -> np.ndarray:
    """Return the (row, column) indicators of a category's values, with NaN for a missing one."""
    codes, levels = pd.factorize(np.asarray(values, object))
    by_level = model.variables.indicators(name, levels)
    return np.vstack([by_level, np.full(by_level.shape[1], np.nan)])[codes]


def _levels(model: Model, name: str, values: Any, steps: int) -> np.ndarray:
    try:
        path = np.broadcast_to(np.asarray(values, object), steps)
    except ValueError:
        raise InputError(f"Hold {name} at one level, or at {steps} levels, one for each step.") from None
    return indicators(model, name, path)


def _numbers(name: str, values: Any, steps: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, float), steps)[:, None]
    except (TypeError, ValueError):
        raise InputError(f"Hold {name} at one number, or at {steps} numbers, one for each step.") from None


def rest_of_wholes(model: Model, held: Held, free: np.ndarray) -> Held:
    """Share what the held parts leave of a whole among its other parts, as the (step, column) `free` values do."""
    rest: Held = {}
    for whole in model.variables.wholes:
        columns = [model.names.index(name) for name in whole]
        others = [column for column in columns if column not in held]
        if len(others) in (0, len(columns)):
            continue
        total = model.history[-1, columns].sum()
        left = total - sum(held[column] for column in columns if column in held)
        if (left < -0.01 * total).any():
            raise InputError(f"{listing(whole)} add up to {total:.3g}, so hold them at no more than that together.")
        sizes = np.maximum(free[:, others], 1e-9 * total)
        proportions = sizes / sizes.sum(axis=1, keepdims=True)
        rest |= dict(zip(others, proportions.T * np.maximum(left, 1e-12 * total), strict=True))
    return rest
