"""The innovations eₜ = xₜ − c − Σₖ Bₖ xₜ₋ₖ of a user's table, and the historical decomposition that they give."""

from typing import Any

import numpy as np
import pandas as pd

from permsvar.answers.arguments import check_linear, columns_named
from permsvar.answers.background import of_table
from permsvar.answers.reading import Observations, read_table
from permsvar.answers.scales import changes, differenced, transformed, warn_outside_range
from permsvar.answers.shapes import labelled, shaped_like, with_rows_of
from permsvar.answers.variance import by_cause, cause_names
from permsvar.core.errors import InputError
from permsvar.core.words import unused_name
from permsvar.graph.drivers import recall_course, with_drivers
from permsvar.graph.model import Model, open_mechanism
from permsvar.graph.system import System, lag_matrices
from permsvar.series.windows import lagged_view

#: Responses below this share of the largest one have died out.
NEGLIGIBLE = 1e-13
#: The windows that a nonlinear model predicts at once.
BATCH = 1024


def states(model: Model, table: Observations) -> np.ndarray:
    """Return the (step, column) values that the equations hold for, with the latent factors as further columns."""
    levels = transformed(model, table.values)
    values = np.concatenate([changes(model, levels[start:stop]) for start, stop in table.recordings])
    values = values - of_table(model, table, values)
    if model.drivers is None:
        return values
    factors = np.concatenate([recall_course(model.drivers, values[start:stop]) for start, stop in table.recordings])
    return np.hstack([values, factors])


def innovations(model: Model, table: Observations) -> np.ndarray:
    """Return (step, column or latent factor). NaN marks an equation that lacks a value, or a row to look back to."""
    whole = with_drivers(model)
    values = states(model, table)
    # An empty stretch before each recording keeps the lags from reaching into the one before.
    padded = np.insert(values, np.repeat([start for start, _ in table.recordings], model.max_lag), np.nan, axis=0)
    lengths = [stop - start for start, stop in table.recordings]
    rows = np.arange(len(values)) + model.max_lag * np.repeat(np.arange(1, len(lengths) + 1), lengths)
    result = values - whole.intercept - _predict(whole, padded, rows)
    if table.filled is not None:
        result[:, : model.n_vars][table.filled] = np.nan
    return result


def _predict(model: Model, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return each equation's right-hand side in these rows, without the intercept."""
    if model.mechanism is None:
        terms = (matrix @ values[rows - lag].T for lag, matrix in lag_matrices(model.edges, model.n_vars).items())
        return sum(terms, np.zeros((model.n_vars, len(rows)))).T
    mechanism = open_mechanism(model.mechanism)
    windows = lagged_view(values, model.max_lag)
    batches = np.array_split(rows - model.max_lag, len(rows) // BATCH + 1)
    return np.concatenate([mechanism.predict(windows[batch]) for batch in batches])


def residuals(model: Model, source: Any) -> pd.DataFrame:
    """A category's residual is 1 less the chance that its equations gave to the level that came."""
    table = read_table(model, source)
    warn_outside_range(model, "The table", table.values)
    coding = model.variables
    errors = innovations(model, table)[:, : model.n_vars]
    by_variable = errors[:, coding.first_column]
    for name in coding.levels:
        occurred = coding.level_shares(name, table.values)
        expected = coding.level_shares(name, table.values - errors)
        by_variable[:, coding.names.index(name)] = 1 - (occurred * expected).sum(axis=1)
    result = shaped_like(model, source, table, pd.DataFrame(by_variable, columns=coding.names))
    return labelled(result, "residuals")


def historical_decomposition(model: Model, source: Any, variable: object) -> pd.DataFrame:
    """Split a variable into Σₕ Ψₕ[variable, j] eⱼ,ₜ₋ₕ for each innovation j, and a baseline, which is the rest.

    Each recording starts afresh. An innovation that is unknown counts as zero, so its effect is in the baseline.
    """
    from scipy.signal import fftconvolve  # slow to import

    check_linear(model, "Historical decompositions")
    name = model.variables.names[model.view.index(variable)]
    if name in model.variables.levels:
        raise InputError(f"{name} is a category, which is no sum of parts. Decompose a variable that it drives.")
    column = int(columns_named(model, name)[0])
    table = read_table(model, source)
    warn_outside_range(model, "The table", table.values)
    errors = np.nan_to_num(innovations(model, table))
    responses = _responses_of(with_drivers(model), column, max(stop - start for start, stop in table.recordings))

    parts = np.zeros_like(errors)
    for start, stop in table.recordings:
        errors[start:stop][: len(model.history)] = 0.0  # these steps are the initial condition
        if stop > start:
            convolved = fftconvolve(errors[start:stop], responses[: stop - start], axes=0)[: stop - start]
            parts[start:stop] = convolved.cumsum(axis=0) if differenced(model)[column] else convolved
    parts = _in_data_units(model, column, table.values, by_cause(model, parts))
    names = cause_names(model)
    result = pd.DataFrame(parts, columns=[unused_name(n, names) if n == "baseline" else n for n in names])
    result["baseline"] = table.values[:, column] - parts.sum(axis=1)
    return labelled(with_rows_of(source, table, result), "historical_decomposition", variable=name)


def _responses_of(model: Model, column: int, length: int) -> np.ndarray:
    """Return (step, innovation): one column's responses to all, which are those of the transposed system to it."""
    edges = model.edges
    transposed = System(edges._replace(effect=edges.cause, cause=edges.effect), model.n_vars)
    impulse = np.eye(1, model.n_vars, column)[0]
    responses = []
    last_felt = 0
    for step, response in enumerate(transposed.run(impulse * (step == 0) for step in range(length))):
        responses.append(response)
        size = np.abs(response * model.noise).max() / model.spread[column]
        if size > 1 / np.sqrt(NEGLIGIBLE):
            raise InputError("The fitted system is unstable, so the parts grow without bound. Fit differences.")
        last_felt = step if size > NEGLIGIBLE else last_felt
        if step > last_felt + model.max_lag:
            break
    return np.array(responses)


def _in_data_units(model: Model, column: int, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Scale (step, cause) parts by the secant of the inverse transform, so that they add up in the data's units."""
    levels = model.scale.forward(values)
    total = parts.sum(axis=1)
    run = np.where(np.abs(total) > 1e-6 * model.spread[column], total, model.spread[column] * 1e-3)
    without = levels.copy()
    without[:, column] -= run
    rise = model.scale.inverse(levels)[:, column] - model.scale.inverse(without)[:, column]
    return parts * (rise / (levels - without)[:, column])[:, None]
