"""What a table would have been with some variables held: the same innovations, through the changed equations.

The innovations cancel in the difference Δ between that table and the real one, so a linear model's Δ obeys
Δₜ = Σₖ Bₖ Δₜ₋ₖ. It needs no value of a variable that is not held, and gaps do not break it. A nonlinear model's is
Δₜ = f(x + Δ) − f(x). Each recording starts from its real past.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from permsvar.answers.arguments import held_columns, rest_of_wholes
from permsvar.answers.draws import drawn_systems
from permsvar.answers.innovations import states
from permsvar.answers.reading import Observations, read_table
from permsvar.answers.scales import differenced, transformed, warn_outside_range
from permsvar.answers.shapes import labelled, shaped_like
from permsvar.answers.systems import Systems
from permsvar.core.errors import InputError
from permsvar.graph.model import Model, open_mechanism
from permsvar.graph.order import generations


def counterfactual(model: Model, source: Any, hold: Mapping[Any, Any], quantile: float | None) -> pd.DataFrame:
    _check_quantile(model, quantile)
    table = read_table(model, source)
    actual = _bridged(table.values, table)
    targets = _targets(model, source, table, hold, actual)
    is_held = ~np.isnan(targets)
    if unknown := [model.names[column] for column in np.flatnonzero((is_held & np.isnan(actual)).any(axis=0))]:
        raise InputError(f"A recording has no value of {unknown[0]}, so what holding it changes is unknown.")
    levels = transformed(model, actual)
    pushes = np.where(is_held, model.scale.forward(np.where(is_held, targets, actual)) - levels, np.nan)

    real_states = _bridged(states(model, table), table) if model.mechanism else levels
    shifts: list[np.ndarray] = []
    for start, stop in table.recordings:
        if model.mechanism is None:
            shifts += _linear(model, pushes[start:stop], quantile)
        else:
            shifts += _nonlinear(model, pushes[start:stop], np.nan_to_num(real_states[start:stop]))
    values = table.values + (model.scale.inverse(levels + shifts) - model.scale.inverse(levels))
    values = np.where(is_held, targets, values)
    warn_outside_range(model, "The counterfactual", values)
    return labelled(shaped_like(model, source, table, _by_variable(model, values)), "counterfactual")


def _check_quantile(model: Model, quantile: Any) -> None:
    if quantile is None:
        return
    if not isinstance(quantile, float) or not 0 < quantile < 1:
        raise InputError(f"quantile must lie between 0 and 1, such as 0.975, not {quantile!r}.")
    if model.covariances is None or model.mechanism is not None:
        raise InputError(f"Method {model.method} gives no standard errors, so a counterfactual has no quantiles.")


def _bridged(values: np.ndarray, table: Observations) -> np.ndarray:
    """Interpolate the gaps within each recording."""
    if not np.isnan(values).any():
        return values
    parts = (pd.DataFrame(values[start:stop]).interpolate(limit_direction="both") for start, stop in table.recordings)
    return np.concatenate(list(parts))


def _targets(model: Model, source: Any, table: Observations, hold: Any, actual: np.ndarray) -> np.ndarray:
    """Return the (step, column) values to hold, and NaN where a column follows its equation."""
    if table.sources is None:
        held = held_columns(model, hold, len(actual), blanks=True)
    else:  # the values go with the frame's rows, and a step that was inserted takes those of the row before
        rows = pd.Series(table.sources).where(table.sources >= 0).ffill().to_numpy(int)
        aligned = (
            {name: _aligned(values, source) for name, values in hold.items()} if isinstance(hold, Mapping) else hold
        )
        held = {column: path[rows] for column, path in held_columns(model, aligned, len(source), blanks=True).items()}
    targets = np.full_like(actual, np.nan)
    for column, path in (held | rest_of_wholes(model, held, actual)).items():
        targets[:, column] = path
    return targets


def _aligned(values: Any, frame: pd.DataFrame) -> Any:
    """Match a Series to the frame's rows by its index."""
    if not isinstance(values, pd.Series) or values.index.equals(frame.index):
        return values
    if not values.index.is_unique or not values.index.isin(frame.index).all():
        raise InputError("A Series to hold must have the frame's index, or a part of it; or give an array.")
    return values.reindex(frame.index)


def _linear(model: Model, pushes: np.ndarray, quantile: float | None) -> Iterator[np.ndarray]:
    """Yield each step's Δ of the levels. `pushes` is the (step, column) Δ of what is held, and NaN elsewhere."""
    systems = Systems.fitted(model) if quantile is None else drawn_systems(model)
    holding = cache(systems.holding)
    is_difference = differenced(model)
    d = model.n_vars
    shift = np.zeros((systems.shape[0], d))
    past: list[np.ndarray] = []
    for push in pushes:
        held = np.flatnonzero(~np.isnan(push))
        carried = shift * is_difference
        inputs = np.zeros(systems.shape)
        inputs[:, held] = push[held] - carried[:, held]
        state = holding(tuple(held.tolist())).system.step(past, inputs.ravel())
        past = [*past, state][-model.max_lag - 1 :]
        shift = carried + state.reshape(systems.shape)[:, :d]
        yield shift[0] if quantile is None else np.quantile(shift, quantile, axis=0)


def _nonlinear(model: Model, pushes: np.ndarray, real: np.ndarray) -> Iterator[np.ndarray]:
    """The same for a nonlinear model, whose (step, column) states were `real`."""
    assert model.mechanism is not None
    mechanism = open_mechanism(model.mechanism)
    groups = generations(model.edges, model.order)
    is_difference = differenced(model)
    shift = np.zeros(model.n_vars)
    windows = np.tile(real[:1], (2, model.max_lag + 1, 1))  # the real one and the changed one, newest row first
    for step, push in enumerate(pushes):
        is_held = ~np.isnan(push)
        carried = shift * is_difference
        windows[:, 1:] = windows[:, :-1].copy()
        windows[:, 0] = real[step]
        windows[1, 0, is_held] += (push - carried)[is_held]
        for members in groups:
            free = members[~is_held[members]]
            before, after = mechanism.predict(windows, free)
            windows[1, 0, free] += after - before
        shift = carried + windows[1, 0] - windows[0, 0]
        yield shift


def _by_variable(model: Model, values: np.ndarray) -> pd.DataFrame:
    """A category has its likeliest level."""
    coding = model.variables
    table = pd.DataFrame(values[:, coding.first_column], columns=coding.names)
    for name, levels in coding.levels.items():
        shares = coding.level_shares(name, values)
        table[name] = pd.Series(levels).take(shares.argmax(axis=1)).set_axis(table.index).mask(np.isnan(shares[:, 0]))
    return table
