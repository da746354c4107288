"""Forecasts, free or with some variables held at given values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import listing
from permsvar.graph.drivers import with_drivers
from permsvar.graph.effects import check_count
from permsvar.graph.frames import name_column
from permsvar.graph.history import History, read_history
from permsvar.graph.model import Z95, Model, history_length, open_mechanism
from permsvar.graph.system import System
from permsvar.series.coding import spell_level
from permsvar.series.deterministic import DeterministicTerms

#: Simulated futures of a nonlinear model.
PATHS = 1000
#: The last columns of the table, for a graph with categories.
LEVEL_COLUMNS = ("level", "level_probability")
#: A column's index and its value at each step.
Held = dict[int, np.ndarray]


def forecast(model: Model, steps: int, history: Any) -> pd.DataFrame:
    check_count("steps", steps, 1)
    return _table(model, _project(model, steps, *_origin(model, history, steps), {}))


def what_if(model: Model, hold: Mapping[Any, Any], steps: int, history: Any) -> pd.DataFrame:
    check_count("steps", steps, 1)
    if not isinstance(hold, Mapping) or not hold:
        raise InputError(f"hold must map variables to values, as in {{{model.view.names[0]!r}: 1.0}}, not {hold!r}.")
    held: Held = {}
    for name, values in hold.items():
        held |= _held_columns(model, model.view.names[model.view.index(name)], values, steps)
    origin = _origin(model, history, steps)
    free = _project(model, steps, *origin, {})
    held |= _rest_of_wholes(model, held, free[0])
    frame = _table(model, _project(model, steps, *origin, held))
    baseline = _table(model, free)["value"]
    frame = frame.assign(baseline=baseline, change=frame["value"] - baseline)
    return frame[sorted(frame, key=lambda column: column in LEVEL_COLUMNS)]


def _held_columns(model: Model, name: str, values: Any, steps: int) -> Held:
    coding = model.variables
    columns = coding.columns_of(name).tolist()
    if name not in coding.levels:
        return {columns[0]: _held_values(model, columns[0], values, steps)}
    try:
        path = np.broadcast_to(np.asarray(values, object), steps)
    except ValueError:
        raise InputError(f"Hold {name} at one level, or at {steps} levels, one for each step.") from None
    return dict(zip(columns, coding.indicators(name, path).T, strict=True))


def _held_values(model: Model, column: int, values: Any, steps: int) -> np.ndarray:
    name = model.names[column]
    try:
        path = np.broadcast_to(np.asarray(values, float), steps)
    except (TypeError, ValueError):
        raise InputError(f"Hold {name} at one number, or at {steps} numbers, one for each step.") from None
    if not np.isfinite(path).all():
        raise InputError(f"Hold {name} at finite numbers, not at NaN or infinity.")
    if model.scale.of(column).is_log and path.min() <= 0:
        raise InputError(f"The model is of logarithms, so hold {name} at positive values.")
    if model.scale.of(column).is_ranked and model.scale.knots is not None:
        low, high = model.scale.knots[[0, -1], column]
        if path.min() < low or path.max() > high:
            raise InputError(f"A model of ranks knows only the range it saw: hold {name} within {low:g} to {high:g}.")
    return path


def _rest_of_wholes(model: Model, held: Held, free: np.ndarray) -> Held:
    """Share what the held parts leave of a whole among its other parts, as the (step, column) free forecast does."""
    rest: Held = {}
    for whole in model.variables.wholes:
        columns = [model.names.index(name) for name in whole]
        others = [column for column in columns if column not in held]
        if len(others) in (0, len(columns)):
            continue
        total = model.history[-1, columns].sum()
        left = total - sum(held[column] for column in columns if column in held)
        if left.min() < -0.01 * total:
            raise InputError(f"{listing(whole)} add up to {total:.3g}, so hold them at no more than that together.")
        sizes = np.maximum(free[:, others], 1e-9 * total)
        proportions = sizes / sizes.sum(axis=1, keepdims=True)
        rest |= dict(zip(others, proportions.T * np.maximum(left, 1e-12 * total), strict=True))
    return rest


def _origin(model: Model, source: Any, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps that a forecast starts from, transformed but not differenced, and their background."""
    history = None if source is None else read_history(model, source)
    rows = model.history if history is None else history.rows
    is_bad = (rows.min(axis=0) <= 0) & model.scale.is_log
    if bad := [model.names[column] for column in np.flatnonzero(is_bad)]:
        raise InputError(f"The model is of logarithms, so the history of {listing(bad)} must be positive.")
    return model.scale.forward(rows), _expected(model, history, steps)


def _expected(model: Model, history: History | None, steps: int) -> np.ndarray:
    """Return the background of the rows that a forecast starts from and of its own, on the model's scale."""
    before = history_length(model.max_lag, model.scale) - model.scale.lost_rows
    if (background := model.background) is None:
        return np.zeros((before + steps, model.n_vars))
    last = background.last if history is None else _last_tick(model, background, history)
    return background.at(background.clock.moved(last, np.arange(1 - before, steps + 1)))


def _last_tick(model: Model, background: DeterministicTerms, history: History) -> float:
    """Place a history in time: by its dates, or as the fitted series' end, or else by its row numbers."""
    clock = background.clock
    factor = model.scale.resample
    if clock.origin is not None and history.seconds is not None:
        return float(clock.at(history.seconds)) - (factor - 1) / factor
    if np.allclose(history.rows[-1], model.history[-1], rtol=1e-9, atol=0):
        return background.last
    return float(clock.moved(0.0, np.array(history.count // factor - 1)) + history.count % factor / factor)


def _project(model: Model, steps: int, start: np.ndarray, expected: np.ndarray, held: Held) -> np.ndarray:
    """Return each column's mean and 95% bounds in the data's units, shape (3, steps, d)."""
    scale = model.scale
    targets = np.tile(model.history[-1], (steps, 1))
    for variable, values in held.items():
        targets[:, variable] = values
    past = scale.changes(start)
    fixed = scale.changes(np.vstack([start, scale.forward(targets)]))[-steps:]
    simulate = _linear if model.mechanism is None else _nonlinear
    (whole, past), ahead = with_drivers(model, past - expected[:-steps]), expected[-steps:]
    bands = simulate(whole, steps, past, {variable: (fixed - ahead)[:, variable] for variable in held})
    bands = bands[..., : model.n_vars] + scale.levels(ahead)
    bands = scale.inverse(bands + start[-1] * scale.is_differenced)
    bands[..., list(held)] = targets[:, list(held)]  # Free of the round trip's rounding.
    return bands


def _table(model: Model, bands: np.ndarray) -> pd.DataFrame:
    """Return a row for each step and variable.

    A category has its likeliest level and no interval. Its value is that level, if the levels are numbers.
    """
    coding = model.variables
    steps = bands.shape[1]
    n_vars = len(coding.names)
    by_variable = bands[..., coding.first_column]
    likeliest = np.full((steps, n_vars), None, object)
    chances = np.full((steps, n_vars), np.nan)
    for name, levels in coding.levels.items():
        variable = coding.names.index(name)
        shares = coding.level_shares(name, bands[0]).clip(min=0)  # a linear equation may leave the range
        chosen = [levels[place] for place in shares.argmax(axis=1)]
        likeliest[:, variable] = [spell_level(level) for level in chosen]
        chances[:, variable] = shares.max(axis=1) / shares.sum(axis=1)
        by_variable[0, :, variable] = [np.nan if isinstance(level, str) else level for level in chosen]
        by_variable[1:, :, variable] = np.nan
    columns = {
        "step": np.arange(1, steps + 1).repeat(n_vars),
        "variable": name_column(model, np.tile(np.arange(n_vars), steps)),
        **{name: band.ravel() for name, band in zip(("value", "ci_low", "ci_high"), by_variable, strict=True)},
    }
    if coding.levels:
        columns |= zip(LEVEL_COLUMNS, (likeliest.ravel(), chances.ravel()), strict=True)
    return pd.DataFrame(columns)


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
        total = total * model.scale.is_differenced[..., None] + response
        variances.append(np.square(total).sum(axis=1))
    mean = model.scale.levels(mean)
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
        total = total * model.scale.is_differenced + windows[:, 0]
        bands.append([total.mean(axis=0), *np.quantile(total, [0.025, 0.975], axis=0)])
    return np.array(bands).transpose(1, 0, 2)


def _generations(model: Model) -> list[np.ndarray]:
    """Group the variables so that each one's same-step causes are in earlier groups."""
    same_step, depth = model.edges.take(model.edges.lag == 0), np.zeros(model.n_vars, int)
    for variable in model.order:
        depth[variable] = depth[same_step.cause[same_step.effect == variable]].max(initial=-1) + 1
    return [np.flatnonzero(depth == level) for level in np.unique(depth)]
