"""Forecasts, free or with some variables held at given values."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, listing
from permsvar.graph.drivers import with_drivers
from permsvar.graph.effects import check_count
from permsvar.graph.frames import name_column
from permsvar.graph.model import Z95, Model, history_length, open_mechanism
from permsvar.graph.system import System
from permsvar.series.deterministic import DeterministicTerms

#: Simulated futures of a nonlinear model.
PATHS = 1000
#: A variable's index and its value at each step.
Held = dict[int, np.ndarray]


def forecast(model: Model, steps: int, history: Any) -> pd.DataFrame:
    check_count("steps", steps, 1)
    return _project(model, steps, _start(model, history), _expected(model, history, steps), {})


def what_if(model: Model, hold: Mapping[Any, Any], steps: int, history: Any) -> pd.DataFrame:
    check_count("steps", steps, 1)
    if not isinstance(hold, Mapping) or not hold:
        raise InputError(f"hold must map variables to values, as in {{{model.names[0]!r}: 1.0}}, not {hold!r}.")
    held = {model.index(name): _held_values(model, name, values, steps) for name, values in hold.items()}
    start = _start(model, history), _expected(model, history, steps)
    frame, baseline = _project(model, steps, *start, held), _project(model, steps, *start, {})["value"]
    return frame.assign(baseline=baseline, change=frame["value"] - baseline)


def _held_values(model: Model, name: object, values: Any, steps: int) -> np.ndarray:
    try:
        path = np.broadcast_to(np.asarray(values, float), steps)
    except (TypeError, ValueError):
        raise InputError(f"Hold {name} at one number, or at {steps} numbers, one for each step.") from None
    if not np.isfinite(path).all():
        raise InputError(f"Hold {name} at finite numbers, not at NaN or infinity.")
    if model.scale.transform == "log" and path.min() <= 0:
        raise InputError(f"The model is of logarithms, so hold {name} at positive values.")
    if model.scale.transform == "rank" and model.scale.knots is not None:
        low, high = model.scale.knots[[0, -1], model.index(name)]
        if path.min() < low or path.max() > high:
            raise InputError(f"A model of ranks knows only the range it saw: hold {name} within {low:g} to {high:g}.")
    return path


def _start(model: Model, history: Any) -> np.ndarray:
    """Return the steps that a forecast starts from, transformed but not differenced."""
    if history is None:
        return model.scale.forward(model.history)
    needed = history_length(model.max_lag, model.scale) * model.scale.resample
    rows = _last_rows(model, history, needed)
    if bad := [model.names[i] for i in np.flatnonzero(~np.isfinite(rows).all(axis=0))]:
        raise InputError(f"The history lacks values of {listing(bad)} in its last {counted(needed, 'row')}; fill them.")
    rows = rows.reshape(-1, model.scale.resample, model.n_vars).mean(axis=1)
    if model.scale.transform == "log" and (bad := [model.names[i] for i in np.flatnonzero(rows.min(axis=0) <= 0)]):
        raise InputError(f"The model is of logarithms, so the history of {listing(bad)} must be positive.")
    return model.scale.forward(rows)


def _last_rows(model: Model, history: Any, needed: int) -> np.ndarray:
    if isinstance(history, pd.DataFrame):
        history = _by_name(model, history)
    try:
        rows = np.asarray(history[-needed:], float)
    except (TypeError, ValueError, KeyError, IndexError):
        raise InputError("The history must be a DataFrame or an array of numbers, with one row a step.") from None
    if rows.ndim != 2 or rows.shape[1] != model.n_vars:
        raise InputError(f"The history must have shape (rows, {model.n_vars}), not {np.shape(history)}.")
    if len(rows) < needed:
        raise InputError(f"The history must have at least {counted(needed, 'row')}, not {len(rows)}.")
    return rows


def _by_name(model: Model, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the graph's columns in its order, and rows in time order if the index is time."""
    labels = [str(label) if str(label) in model.names else str(label).strip() for label in frame.columns]
    if bad := [name for name in model.names if labels.count(name) != 1]:
        raise InputError(f"The history must have exactly one column for each variable, and has not for {listing(bad)}.")
    frame = frame.iloc[:, [labels.index(name) for name in model.names]]
    return frame.sort_index(kind="stable") if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) else frame


def _expected(model: Model, history: Any, steps: int) -> np.ndarray:
    """Return the background of the rows that a forecast starts from and of its own, on the model's scale."""
    before = history_length(model.max_lag, model.scale) - model.scale.difference
    if (background := model.background) is None:
        return np.zeros((before + steps, model.n_vars))
    last = background.last if history is None else _last_tick(model, background, history)
    return background.at(background.clock.moved(last, np.arange(1 - before, steps + 1)))


def _last_tick(model: Model, background: DeterministicTerms, history: Any) -> float:
    """Place a history in time: by its dates, or as the fitted series' end, or else by its row numbers."""
    clock, factor, count = background.clock, model.scale.resample, len(history)
    if isinstance(history, pd.DataFrame):
        index = history.index.to_timestamp() if isinstance(history.index, pd.PeriodIndex) else history.index
        others = history.drop(columns=[label for label in history if str(label).strip() in model.names])
        for column in (index, *(others.iloc[:, i] for i in range(others.shape[1]))) if clock.origin is not None else ():
            with suppress(ValueError, TypeError):
                if column.dtype.kind in "MO":
                    seconds = pd.to_datetime(column, format="ISO8601").max().timestamp()
                    return float(clock.at(seconds)) - (factor - 1) / factor
        count = int(index[-1]) + 1 if index.dtype.kind == "i" else count
    if np.allclose(_last_rows(model, history, factor).mean(axis=0), model.history[-1], rtol=1e-9, atol=0):
        return background.last
    return float(clock.moved(0.0, np.array(count // factor - 1)) + count % factor / factor)


def _project(model: Model, steps: int, start: np.ndarray, expected: np.ndarray, held: Held) -> pd.DataFrame:
    scale = model.scale
    targets = np.tile(model.history[-1], (steps, 1))
    for variable, values in held.items():
        targets[:, variable] = values
    past, fixed = start, scale.forward(targets)
    if scale.difference:
        past, fixed = np.diff(start, axis=0), np.diff(fixed, axis=0, prepend=start[-1:])
    simulate = _linear if model.mechanism is None else _nonlinear
    (whole, past), ahead = with_drivers(model, past - expected[:-steps]), expected[-steps:]
    bands = simulate(whole, steps, past, {variable: (fixed - ahead)[:, variable] for variable in held})
    bands = bands[..., : model.n_vars] + (ahead.cumsum(axis=0) if scale.difference else ahead)
    bands = scale.inverse(bands + start[-1] if scale.difference else bands)
    bands[..., list(held)] = targets[:, list(held)]  # Free of the round trip's rounding.
    return pd.DataFrame(
        {
            "step": np.arange(1, steps + 1).repeat(model.n_vars),
            "variable": name_column(model, np.tile(np.arange(model.n_vars), steps)),
            **{name: band.ravel() for name, band in zip(("value", "ci_low", "ci_high"), bands, strict=True)},
        }
    )


def _linear(model: Model, steps: int, past: np.ndarray, held: Held) -> np.ndarray:
    """Return the mean and the 95% bounds, shape (3, steps, d). Differences are summed."""
    system = System(model.edges.take(~np.isin(model.edges.effect, list(held))), model.n_vars)
    inputs, noise = np.tile(model.intercept, (steps, 1)), model.noise.copy()
    for variable, values in held.items():
        inputs[:, variable], noise[variable] = values, 0.0
    mean = np.array(list(system.run(inputs, past)))
    shocks = np.diag(noise)
    variances, total = [], np.zeros(shocks.shape)
    for response in system.run(shocks * (step == 0) for step in range(steps)):
        total = total + response if model.scale.difference else response
        variances.append(np.square(total).sum(axis=1))
    mean = mean.cumsum(axis=0) if model.scale.difference else mean
    reach = Z95 * np.sqrt(np.cumsum(variances, axis=0))
    return np.stack([mean, mean - reach, mean + reach])


def _nonlinear(model: Model, steps: int, past: np.ndarray, held: Held) -> np.ndarray:
    """The same from simulated futures, as the mean of a curved response is not the response to the mean.

    Every call draws the same noise, so the difference between two calls is due to `held` alone.
    """
    assert model.mechanism is not None
    mechanism, rng, generations = open_mechanism(model.mechanism), np.random.default_rng(0), _generations(model)
    windows = np.zeros((PATHS, model.max_lag + 1, model.n_vars))
    windows[:, : model.max_lag] = past[::-1][: model.max_lag]
    bands, total = [], np.zeros(windows[:, 0].shape)
    for step in range(steps):
        windows[:, 1:] = windows[:, :-1].copy()
        half = rng.standard_normal((PATHS // 2, model.n_vars)) * model.noise
        shocks = np.concatenate([half, -half]) + model.intercept
        for members in generations:
            windows[:, 0, members] = mechanism.predict(windows, members) + shocks[:, members]
            for variable, values in held.items():
                windows[:, 0, variable] = values[step]
        total = total + windows[:, 0] if model.scale.difference else windows[:, 0]
        bands.append([total.mean(axis=0), *np.quantile(total, [0.025, 0.975], axis=0)])
    return np.array(bands).transpose(1, 0, 2)


def _generations(model: Model) -> list[np.ndarray]:
    """Group the variables so that each one's same-step causes are in earlier groups."""
    same_step, depth = model.edges.take(model.edges.lag == 0), np.zeros(model.n_vars, int)
    for variable in model.order:
        depth[variable] = depth[same_step.cause[same_step.effect == variable]].max(initial=-1) + 1
    return [np.flatnonzero(depth == level) for level in np.unique(depth)]
