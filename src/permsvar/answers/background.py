"""The deterministic terms at the times of a user's table, and beyond them.

Outside the fitted span a trend goes on straight for a reach r and is then damped (Gardner and McKenzie 1985). After h
steps it has moved as far as its tangent does in

    min(h, r) + r (1 − exp(−(h − r)₊ / r))

steps, so never further than in 2r. The reach is a quarter of the span, divided by the trend's number of regressors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permsvar.answers.reading import Observations
from permsvar.graph.model import Model
from permsvar.series.deterministic import DeterministicTerms, Shift, Trend

#: A history's level is its mean over at most this many of its last steps.
LEVEL_STEPS = 100


class Background(NamedTuple):
    """The terms' value and its standard error, each (step, column) and on the model's scale."""

    value: np.ndarray
    error: np.ndarray


def around_origin(model: Model, history: Observations | None, values: np.ndarray, steps: int) -> Background:
    """Return the background of a history's `values`, which are on the model's scale, and of the `steps` after them."""
    terms = model.background
    if terms is None:
        return Background(*np.zeros((2, len(values) + steps, model.n_vars)))
    is_fitted_end = history is None or _ends_as_fitted(model, terms, history)
    last = terms.last if history is None or is_fitted_end else float(_ticks(model, terms, history)[-1])
    ticks = terms.clock.moved(last, np.arange(1 - len(values), steps + 1))
    expected = _damped_terms(model, terms, ticks)
    drift = _drift(terms, ticks, since=last)
    if is_fitted_end:
        return Background(expected, drift)
    deviations = (values - expected[: len(values)])[-LEVEL_STEPS:]
    level, error = _level(model, terms, deviations, _drift(terms, np.array([last]), since=-np.inf)[0])
    return Background(expected + level, np.hypot(drift, error))


def of_table(model: Model, table: Observations, values: np.ndarray) -> np.ndarray:
    """Return the background of a table's (step, column) `values`, which are on the model's scale.

    If the fitted recordings had levels or lines of their own, a new recording gets its own too.
    """
    terms = model.background
    if terms is None:
        return np.zeros_like(values)
    ticks = _ticks(model, terms, table)
    size = [len(values), len(table.recordings)]
    if _ends_as_fitted(model, terms, table) and model.overview and model.overview.size.tolist() == size:
        lengths = [stop - start for start, stop in table.recordings]
        return terms.at(ticks, np.repeat(np.arange(len(lengths)), lengths))

    expected = _damped_terms(model, replace(terms, slopes=None), ticks)
    for start, stop in table.recordings:
        deviations = values[start:stop] - expected[start:stop]
        if terms.slopes is not None:
            expected[start:stop] += _line(deviations, ticks[start:stop])
        elif len(terms.levels) > 1:
            expected[start:stop] += _mean(deviations)
        elif (drift := _drift(terms, ticks[start:stop], since=-np.inf)).any():
            level, _ = _level(model, terms, deviations, _mean(drift))
            expected[start:stop] += level * drift.any(axis=0)
    return expected


def _ends_as_fitted(model: Model, terms: DeterministicTerms, table: Observations) -> bool:
    """Whether the table's last step has the values of the fitted series' last, and its date if both have one."""
    last = np.where(np.isnan(table.values[-1]), model.history[-1], table.values[-1])
    is_dated = terms.clock.origin is not None and table.seconds is not None
    if is_dated and abs(_ticks(model, terms, table)[-1] - terms.last) > 0.01:
        return False
    return np.allclose(last, model.history[-1], rtol=1e-9, atol=0)


def _ticks(model: Model, terms: DeterministicTerms, table: Observations) -> np.ndarray:
    """Place a table in time: by its dates, or else by its row numbers."""
    if terms.clock.origin is not None and table.seconds is not None:
        return terms.clock.at(table.seconds)
    steps, rest = np.divmod(table.numbers, model.scale.resample)
    return terms.clock.moved(0.0, steps) + rest / model.scale.resample


def _damped(ticks: np.ndarray, trend: Trend) -> np.ndarray:
    """Return the ticks at which the undamped trend has the damped one's values."""
    reach = (trend.stop - trend.start) / (4 * trend.size)
    inside = ticks.clip(trend.start, trend.stop)
    beyond = np.abs(ticks - inside)
    followed = np.minimum(beyond, reach) - reach * np.expm1(-np.maximum(beyond - reach, 0) / reach)
    return inside + np.sign(ticks - inside) * followed


def _trends(terms: DeterministicTerms) -> list[tuple[Trend, np.ndarray]]:
    """Return each trend with its (regressor, column) weights."""
    blocks = np.split(terms.weights, np.cumsum([term.size for term in terms.terms]))
    return [(term, block) for term, block in zip(terms.terms, blocks, strict=False) if isinstance(term, Trend)]


def _damped_terms(model: Model, terms: DeterministicTerms, ticks: np.ndarray) -> np.ndarray:
    """Return the terms' (step, column) values in the last recording, with every trend damped."""
    values = terms.at(ticks)
    for trend, weights in _trends(terms):
        values += (trend.columns(_damped(ticks, trend)) - trend.columns(ticks)) @ weights
    if terms.slopes is not None:
        line = Trend(terms.last - model.n_windows / len(terms.slopes), terms.last, size=1)
        values += np.outer(np.minimum(_damped(ticks, line) - ticks, 0), terms.slopes[-1])
    return values


def _drift(terms: DeterministicTerms, ticks: np.ndarray, since: float) -> np.ndarray:
    """Return the (step, column) standard error of the trends, given their value at the tick `since`.

    It is zero within the fitted span. Over h steps beyond it, the straight part of a trend may have kept the slope
    that damping takes away. The curved part may have moved as it did in the span: by h times its root-mean-square
    slope, and at most by √2 times its standard deviation.
    """
    variance = np.zeros((len(ticks), terms.weights.shape[1]))
    for trend, weights in _trends(terms):
        grid, spacing = np.linspace(trend.start, trend.stop, 200, retstep=True)
        course = trend.columns(grid) @ weights
        line = _line(course, grid)
        slope = (line[1] - line[0]) / spacing
        curve = course - line
        curve_slope = np.diff(curve, axis=0).std(axis=0) / spacing

        known = ticks.clip(trend.start if np.isinf(since) else -np.inf, max(trend.stop, since))
        not_followed = (ticks - known) - (_damped(ticks, trend) - _damped(known, trend))
        wandering = np.minimum(np.outer(np.abs(ticks - known), curve_slope), np.sqrt(2) * curve.std(axis=0))
        variance += np.outer(not_followed, slope) ** 2 + wandering**2
    return np.sqrt(variance) * (np.sqrt(variance) > 1e-9 * np.abs(terms.weights).sum(axis=0))


def _level(
    model: Model, terms: DeterministicTerms, deviations: np.ndarray, drift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each column's level lies from the terms, and the standard error of that.

    The mean m of the (step, column) deviations has the variance R of an AR(1)'s mean. The level's prior variance V is
    `drift`², plus as much of m² as exceeds 4R. The posterior is then N(g m, g R), with the Kalman gain g = V / (V + R).
    A column that had no trend, shift or level of its own in the fit keeps its mean.
    """
    can_move = np.full(model.n_vars, len(terms.levels) > 1)
    for term, users in terms.users():
        if isinstance(term, Trend | Shift):
            can_move |= users
    mean = _mean(deviations)
    count = np.maximum(np.isfinite(deviations).sum(axis=0), 1)
    rho = np.sqrt(np.clip(1 - (model.noise / model.spread) ** 2, 0, 1 - 1e-12))
    sampling_variance = model.spread**2 * np.minimum((1 + rho) / (1 - rho) / count, 1)
    prior_variance = can_move * (drift**2 + np.maximum(mean**2 - 4 * sampling_variance, 0))
    gain = prior_variance / (prior_variance + sampling_variance)
    return gain * mean, np.sqrt(gain * sampling_variance)


def _mean(values: np.ndarray) -> np.ndarray:
    """Return each column's mean over its values that are not NaN, or 0 if it has none."""
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def _line(values: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Return each column's least-squares line through its values that are not NaN."""
    times = np.where(np.isnan(values), np.nan, ticks[:, None])
    middle = _mean(times)
    slope = _mean((times - middle) * values) / np.maximum(_mean((times - middle) ** 2), 1e-300)
    return _mean(values) + slope * (ticks[:, None] - middle)
