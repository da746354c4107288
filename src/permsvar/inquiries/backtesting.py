"""`backtest`: forecasts from rolling origins, scored on the rows that came next.

The table is laid on its time grid once, with every blank kept. All else is done anew for each fit, on the rows before
its origin: filling gaps, finding kinds, cycles and outliers, and choosing the lag. So no later value can reach a fit.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, duration, listing
from permsvar.fitting import fit_graph
from permsvar.inquiries.options import Setup
from permsvar.inquiries.timetable import Timetable
from permsvar.methods.settings import FitSettings
from permsvar.result import CausalGraph
from permsvar.series.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The steps of history that a forecast is given, beyond those that its lags read.
HISTORY = 500
#: The dense VAR's lag is shortened until it has this many rows for each weight of an equation.
ROWS_PER_WEIGHT = 3
_BANDS = ["value", "ci_low", "ci_high"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How well a model forecast rows that it had not seen. `backtest` returns one.

    Attributes
    ----------
    scores : DataFrame
        A row for each variable and step, with the columns

        variable, step, delay, count
            The step also as a duration, and the number of forecasts that were scored.
        rmse, rmse_last_value, rmse_dense
            The root mean squared errors of the model, of the last value and of a dense VAR, in the data's units.
        coverage, coverage_dense
            The share of the actual values that lay within the 95% intervals.
    forecasts : DataFrame
        Every forecast: origin (the time or row of its first step), step, variable, actual, value, ci_low, ci_high,
        last_value, dense, dense_ci_low and dense_ci_high. With several recordings, recording numbers them from 1.
    notes : tuple of str
        What was done to the data, and what could not be scored.

    Examples
    --------
    >>> from permsvar import backtest
    >>> from permsvar.examples import river_frame
    >>> result = backtest(river_frame().head(300), steps=2, origins=5, refits=1, max_lag=2)
    >>> len(result.scores)  # three variables at two steps
    6
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each variable, over all steps, with the columns of `scores`."""
        return _scores(self.forecasts, ["variable"])

    def plot(self) -> "Figure":
        """Draw each variable's errors against the step, with the coverage in the title.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from permsvar.inquiries.plots import plot

        return plot(self)

    def __repr__(self) -> str:
        return self.summary.to_string(index=False, float_format="{:.3g}".format)


def backtest(
    frame: Any, steps: int = 10, *, holdout: float = 0.3, origins: int = 40, refits: int = 4, **options: Any
) -> Backtest:
    """Score rolling forecasts against the last value and a dense VAR, with the coverage of their intervals.

    Forecasts start from evenly spaced origins in the last part of the series. The model is fitted a few times on the
    way, each time on all rows before the next origin, and on no later one.

    Parameters
    ----------
    frame : DataFrame, array, path, or a list of them
        The series, as for `PermSVAR.fit`. Recordings with dates are cut at the same time, and others in their order.
    steps : int, default=10
        How far ahead each forecast goes.
    holdout : float, default=0.3
        The last share of the rows, in which the origins lie.
    origins : int, default=40
        The number of forecasts.
    refits : int, default=4
        The number of fits. Each serves the origins up to the next.
    **options
        Parameters of `PermSVAR` and reading options, such as ``transform="log"``. The dense VAR has the same scale,
        and the model's lag as far as the rows allow.

    Returns
    -------
    Backtest
        Its ``scores``, ``summary``, ``forecasts``, ``notes`` and ``plot()``.

    Examples
    --------
    >>> rain, flow = np.random.default_rng(0).normal(size=(2, 600))
    >>> flow[2:] += 3 * rain[:-2]
    >>> scores = backtest(pd.DataFrame({"rain": rain, "flow": flow}), steps=3, origins=20, refits=1).scores
    >>> flow_scores = scores[scores["variable"] == "flow"]
    >>> (flow_scores["rmse"] < 0.4 * flow_scores["rmse_last_value"]).tolist()  # rain foretells two steps
    [True, True, False]
    """
    return backtest_with(Setup.of(options, frame), frame, steps, holdout, origins, refits)


def backtest_with(setup: Setup, source: Any, steps: int, holdout: float, origins: int, refits: int) -> Backtest:
    """Do what `backtest` does, with its options settled."""
    for name, count in (("steps", steps), ("origins", origins), ("refits", refits)):
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    if not isinstance(holdout, float) or not 0 < holdout < 1:
        raise InputError(f"holdout must be a share of the rows, between 0 and 1, not {holdout!r}.")
    if setup.selectors or setup.reading.where:
        raise InputError("A forecast passes through every season and mode, so backtest takes no where. Leave that out.")
    table = Timetable.read(source, setup.reading)
    factor = table.rows_per_step(setup.settings.scale.resample)
    starts = table.origins(holdout, origins, steps * factor)

    forecasts: list[pd.DataFrame] = []
    notes: list[str] = []
    for fold in np.array_split(starts, min(refits, len(starts))):
        try:
            series = table.series_before(fold[0])
            graph = fit_graph(series, setup.settings, setup.runtime)
        except InputError as error:
            raise InputError(f"In the fit of the rows before {table.label(fold[0])}: {error}") from None
        dense = _dense_var(series, graph, setup, notes)
        with _without_warnings():
            for origin in fold:
                try:
                    forecasts.append(_forecasts_from(table, origin, steps, factor, graph, dense))
                except InputError as error:
                    notes.append(f"Left out the forecasts that could not start. {error}")
    if not forecasts:
        raise InputError(notes[-1])

    joined = pd.concat(forecasts, ignore_index=True)
    scores = _scores(joined, ["variable", "step"])
    step_seconds = table.step_seconds and table.step_seconds * factor
    scores.insert(2, "delay", [duration(step, step_seconds) for step in scores["step"]])
    if categories := list(graph._model.variables.levels):
        notes.append(f"Did not score {listing(categories)}, as a category has no error in units and no interval.")
    first = f"Made {counted(len(forecasts), 'forecast')} from {table.label(starts[0])} on."
    last_fit = (f"In the last fit: {note}" for note in graph.notes)
    return Backtest(scores, joined, tuple(dict.fromkeys([first, *table.notes, *notes, *last_fit])))


def _dense_var(series: Series, graph: CausalGraph, setup: Setup, notes: list[str]) -> CausalGraph | None:
    """Fit the plain VAR at the graph's lag, or at a shorter one if the rows are few."""
    model = graph._model
    affordable = model.n_windows // (ROWS_PER_WEIGHT * model.n_vars) - 1
    scale = setup.settings.scale
    settings = FitSettings(max_lag=max(min(model.max_lag, affordable), 1), scale=scale)
    knowledge = settings.knowledge.model_copy(update={"dense": True})
    try:
        return fit_graph(series, settings.model_copy(update={"knowledge": knowledge}))
    except InputError:
        notes.append("There are too few rows for a dense VAR of so many variables, so its scores are missing.")
        return None


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Keep each forecast from warning of its range or its history. The scores say how they did."""
    log = logging.getLogger("permsvar")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _forecasts_from(
    table: Timetable, origin: int, steps: int, factor: int, graph: CausalGraph, dense: CausalGraph | None
) -> pd.DataFrame:
    """Return a row for each step and variable, with every forecast of it and what came."""
    names = [name for name in graph.names if name not in graph._model.variables.levels]
    history = table.history(origin, (HISTORY + graph.max_lag) * factor)[list(graph.names)]
    rows = pd.MultiIndex.from_product([range(1, steps + 1), names], names=["step", "variable"])

    def bands(model: CausalGraph | None) -> np.ndarray:
        if model is None:
            return np.full((len(rows), len(_BANDS)), np.nan)
        return model.forecast(steps, history).set_index(["step", "variable"]).reindex(rows)[_BANDS].to_numpy(float)

    actual = table.actual(origin, steps * factor, names).reshape(steps, factor, len(names)).mean(axis=1)
    last = table.last_known(origin, factor, names).mean(axis=0)
    result = pd.DataFrame({**table.place(origin), "actual": actual.ravel()}, index=rows)
    result[_BANDS] = bands(graph)
    result["last_value"] = np.tile(last, steps)
    result[["dense", "dense_ci_low", "dense_ci_high"]] = bands(dense)
    result = result.reset_index()
    return result[[*table.place(origin), *result.columns.drop(list(table.place(origin)))]]


def _scores(forecasts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Score the forecasts whose actual and last values are known, by group."""
    rows = forecasts.dropna(subset=["actual", "last_value"])
    actual = rows["actual"]

    def covered(low: str, high: str) -> pd.Series:
        return actual.between(rows[low], rows[high]).astype(float).where(rows[low].notna())

    losses = {
        "rmse": (rows["value"] - actual) ** 2,
        "rmse_last_value": (rows["last_value"] - actual) ** 2,
        "rmse_dense": (rows["dense"] - actual) ** 2,
        "coverage": covered("ci_low", "ci_high"),
        "coverage_dense": covered("dense_ci_low", "dense_ci_high"),
    }
    groups = rows[keys].assign(**losses).groupby(keys)
    scores = groups.mean()
    errors = ["rmse", "rmse_last_value", "rmse_dense"]
    scores[errors] = np.sqrt(scores[errors])
    scores.insert(0, "count", groups.size())
    return scores.loc[rows["variable"].unique()].reset_index()
