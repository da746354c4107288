"""Forecasts, free or with some variables held at given values.

An interval joins three independent errors by the root of the sum of their squares, on each side: the future
innovations, the system itself (`answers.draws`), and the trend and level (`answers.background`).
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permsvar.answers.arguments import Held, as_steps, held_columns, rest_of_wholes
from permsvar.answers.background import around_origin
from permsvar.answers.delta import summed
from permsvar.answers.draws import bounds, drawn_systems, further_edges
from permsvar.answers.reading import read_history
from permsvar.answers.scales import changes, differenced, transformed, warn_outside_range
from permsvar.answers.shapes import labelled
from permsvar.answers.systems import Systems
from permsvar.answers.variance import error_variances
from permsvar.graph.drivers import recall_last, with_drivers
from permsvar.graph.frames import name_column
from permsvar.graph.model import Z95, Model, open_mechanism
from permsvar.graph.order import generations
from permsvar.series.coding import spell_level

#: Simulated futures of a nonlinear model.
PATHS = 1000
#: The columns of the table that a graph with categories adds.
LEVEL_COLUMNS = ("level", "level_probability")


class Origin(NamedTuple):
    """Where a forecast starts, on the model's scale."""

    #: (step, column): the last states, without their background and with the latent factors.
    past: np.ndarray
    #: The last row's values, transformed but not differenced.
    last: np.ndarray
    #: (step, column): the background of the steps ahead.
    background: np.ndarray
    #: The same in levels, with its standard error. A state that was summed up to a level is added to this.
    offset: np.ndarray
    offset_error: np.ndarray


def forecast(model: Model, steps: Any, history: Any) -> pd.DataFrame:
    steps = as_steps(model, "steps", steps, 1)
    bands = _project(model, _origin(model, history, steps), {}, with_draws=model.selection is not None)
    warn_outside_range(model, "The forecast", bands[0])
    return labelled(_table(model, bands), "forecast")


def what_if(model: Model, hold: Mapping[Any, Any], steps: Any, history: Any) -> pd.DataFrame:
    steps = as_steps(model, "steps", steps, 1)
    held = held_columns(model, hold, steps)
    origin = _origin(model, history, steps)
    free = _project(model, origin, {}, with_draws=False)
    held |= rest_of_wholes(model, held, free[0])
    bands = _project(model, origin, held, with_draws=model.covariances is not None and model.center is not None)
    warn_outside_range(model, "The scenario", bands[0])

    frame = _table(model, bands)
    baseline = _table(model, free)["value"]
    frame = frame.assign(baseline=baseline, change=frame["value"] - baseline)
    change = _table(model, _change(model, origin, held, bands[0] - free[0]))
    frame = frame[sorted(frame, key=lambda column: column in LEVEL_COLUMNS)]
    return labelled(frame.assign(change_low=change["ci_low"], change_high=change["ci_high"]), "what_if")


def _origin(model: Model, source: Any, steps: int) -> Origin:
    history = None if source is None else read_history(model, source)
    rows = model.history if history is None else history.values
    recent = rows[-len(model.history) :]
    last = transformed(model, recent)[-1]
    if history is not None:
        warn_outside_range(model, "The history", recent)
    with np.errstate(divide="ignore", invalid="ignore"):  # an earlier row only informs the level
        values = changes(model, np.nan_to_num(model.scale.forward(rows), nan=np.nan, neginf=np.nan))

    background = around_origin(model, history, values, steps)
    past = (values - background.value[:-steps])[len(values) - model.max_lag :]
    if model.drivers is not None:
        past = np.hstack([past, recall_last(model.drivers, past)])
    is_difference = differenced(model)
    ahead = background.value[-steps:]
    error = background.error[-steps:]
    offset = np.where(is_difference, last + ahead.cumsum(axis=0), ahead)
    return Origin(past, last, ahead, offset, np.where(is_difference, error.cumsum(axis=0), error))


def _held_states(model: Model, origin: Origin, held: Held) -> Held:
    """Take held values from the data's units to the states of the equations."""
    targets = np.tile(model.history[-1], (len(origin.offset), 1))
    for column, values in held.items():
        targets[:, column] = values
    states = changes(model, np.vstack([origin.last, model.scale.forward(targets)]))[1:] - origin.background
    return {column: states[:, column] for column in held}


def _project(model: Model, origin: Origin, held: Held, with_draws: bool) -> np.ndarray:
    """Return each column's value and 95% bounds in the data's units, shape (3, steps, d)."""
    states = _held_states(model, origin, held)
    if model.mechanism is None:
        mean, below, above = _linear(model, origin, states, with_draws)
    else:
        mean, below, above = _nonlinear(model, origin, states)
    center = mean + origin.offset
    below = np.hypot(below, Z95 * origin.offset_error)
    above = np.hypot(above, Z95 * origin.offset_error)
    with np.errstate(over="ignore"):
        bands = model.scale.inverse(np.stack([center, center - below, center + above]))
    for column, values in held.items():
        bands[..., column] = values  # free of the round trip's rounding
    return bands


def _linear(model: Model, origin: Origin, held: Held, with_draws: bool) -> np.ndarray:
    """Return the mean and its distances to the 95% bounds, shape (3, steps, d). Differences are summed."""
    fitted = Systems.fitted(model).holding(held)
    mean = np.array([state[0] for state in _levels(model, _run(model, fitted, origin, held))])
    noise = fitted.noise[0].copy()
    noise[list(held)] = 0.0
    variances = error_variances(fitted.system, noise, differenced(model), len(mean))
    reach = Z95 * np.sqrt([parts.sum(axis=1) for parts in variances])
    if not with_draws:
        return np.stack([mean, reach, reach])
    with np.errstate(over="ignore", invalid="ignore"):  # a draw may be unstable
        draws = _levels(model, _run(model, drawn_systems(model).holding(held), origin, held))
        low, high = np.swapaxes([bounds(*step) for step in zip(mean, draws, strict=True)], 0, 1)
    return np.stack([mean, np.hypot(reach, mean - low), np.hypot(reach, high - mean)])


def _run(model: Model, systems: Systems, origin: Origin, held: Held) -> Iterator[np.ndarray]:
    """Yield the expected (version, column) states. The systems have no edges into the held columns."""
    steps = len(origin.offset)
    further = {}
    if systems.shape[0] > 1 and held:
        free = np.array([state[0] for state in _run(model, Systems.fitted(model), origin, {})])
        further = {column: further_edges(model, column, systems.shape[0]) for column in held}

    def inputs(step: int) -> np.ndarray:
        values = systems.intercept.copy()
        for column, by_lag in further.items():
            for lag in (lag for lag in by_lag if lag <= step):
                values[:, : model.n_vars] += by_lag[lag] * (held[column][step - lag] - free[step - lag, column])
        for column, path in held.items():
            values[:, column] = path[step]
        return values

    return systems.run(map(inputs, range(steps)), origin.past)


def _levels(model: Model, states: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Leave out the latent factors, and sum the differences."""
    return summed((state[:, : model.n_vars] for state in states), differenced(model))


def _change(model: Model, origin: Origin, held: Held, change: np.ndarray) -> np.ndarray:
    """Return the (step, column) `change` with its 95% bounds. The innovations are the same in both futures."""
    if model.covariances is None or model.mechanism is not None:
        return np.stack([change, *np.full((2, *change.shape), np.nan)])
    systems = drawn_systems(model)
    free = _levels(model, _run(model, systems, origin, {}))
    scenario = _levels(model, _run(model, systems.holding(held), origin, _held_states(model, origin, held)))
    inverse = model.scale.inverse
    with np.errstate(over="ignore", invalid="ignore"):
        found = [
            bounds(point, inverse(after + offset) - inverse(before + offset))
            for point, offset, before, after in zip(change, origin.offset, free, scenario, strict=True)
        ]
    return np.stack([change, *np.swapaxes(found, 0, 1)])


def _nonlinear(model: Model, origin: Origin, held: Held) -> np.ndarray:
    """Do what `_linear` does from simulated futures, as the mean of a curved response is not the response to the mean.

    Every call draws the same noise, so the difference between two calls is due to `held` alone.
    """
    assert model.mechanism is not None
    whole = with_drivers(model)
    mechanism = open_mechanism(model.mechanism)
    groups = generations(whole.edges, whole.order)
    rng = np.random.default_rng(0)

    def futures() -> Iterator[np.ndarray]:
        windows = np.zeros((PATHS, model.max_lag + 1, whole.n_vars))
        windows[:, : model.max_lag] = origin.past[::-1]
        for step in range(len(origin.offset)):
            windows[:, 1:] = windows[:, :-1].copy()
            half = rng.standard_normal((PATHS // 2, whole.n_vars)) * whole.noise
            shocks = np.concatenate([half, -half]) + whole.intercept
            for members in groups:
                windows[:, 0, members] = mechanism.predict(windows, members) + shocks[:, members]
                for column, values in held.items():
                    windows[:, 0, column] = values[step]
            yield windows[:, 0]

    bands = [[rows.mean(axis=0), *np.quantile(rows, [0.025, 0.975], axis=0)] for rows in _levels(model, futures())]
    mean, low, high = np.swapaxes(bands, 0, 1)
    return np.stack([mean, mean - low, high - mean])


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
