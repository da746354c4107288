"""What a graph keeps for its report alone: the data to draw, and where the residual checks failed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from permsvar.graph.estimate import Finding
from permsvar.problem import Problem
from permsvar.series.indicators import as_variables
from permsvar.series.overview import Overview, overview
from permsvar.series.series import Origin

#: The stretches that the plots of the series have in all.
PLOTTED_POINTS = 20_000
#: The values that are kept one by one, so that a plot can zoom in to single steps.
KEPT_VALUES = 150_000
#: The violations of one kind that are kept, the largest first.
KEPT_VIOLATIONS = 300


def data_to_draw(problem: Problem) -> Overview:
    """Return the whole series in coarse stretches and its last rows one by one, by variable and in its own units."""
    series = as_variables(problem.original or problem.series, problem.variables)
    points = int(np.clip(PLOTTED_POINTS // series.n_vars, 30, 300))
    first = max(series.n_rows - KEPT_VALUES // series.n_vars, 0)
    recent = series.read(first).T
    return replace(
        overview(series, points, partial(_set_aside, problem)),
        recent=recent.astype(np.float32 if _fits_single_precision(recent) else float),
        is_set_aside=_set_aside(problem, first, series.n_rows).T,
        recent_times=None if series.times is None else series.times[first:],
        runs=np.array(problem.runs, int).reshape(-1, 2),
        mean_subtracted=_mean_subtracted(problem),
    )


def _fits_single_precision(columns: np.ndarray) -> bool:
    """Say whether seven digits show each (variable, row) column's moves. For a meter's readings they may not."""
    low = np.fmin.reduce(columns, axis=1)
    high = np.fmax.reduce(columns, axis=1)
    size = np.maximum(np.abs(low), np.abs(high))
    is_too_fine = (high > low) & (size > 1000 * (high - low))
    return not (is_too_fine | (size > 1e30)).any()


def _set_aside(problem: Problem, start: int, stop: int) -> np.ndarray:
    """Return a (row, variable) mask of the values that were filled in or censored, or that the fit took as missing."""
    fitted = problem.series
    columns = problem.variables.first_column
    mask = np.zeros((stop - start, len(columns)), bool)
    is_within_a_run = any(first <= start and stop <= last for first, last in problem.runs)
    if problem.gaps.bridged or not is_within_a_run:  # otherwise nothing is missing, which saves a pass over the rows
        mask = np.isnan(fitted.read(start, stop))[:, columns]
    if problem.scale.lost_rows:  # a recording's first value has no change of its own, but the next row uses it
        mask[[row - start for row, _ in fitted.recordings if start <= row < stop]] = False
    for variable, column in enumerate(columns):
        if (origins := fitted.origins.get(fitted.names[column])) is not None:
            mask[:, variable] |= origins[start:stop] != Origin.MEASURED
    return mask


def _mean_subtracted(problem: Problem) -> np.ndarray | None:
    """Return each column's mean deterministic term, over up to 2,000 evenly spread rows."""
    terms = problem.deterministic
    if terms is None:
        return None
    series = problem.series
    rows = np.linspace(0, series.n_rows - 1, min(series.n_rows, 2000), dtype=int)
    recordings = np.searchsorted(series.breaks, rows, side="right")
    return terms.at(terms.clock.ticks(series)[rows], recordings).mean(axis=0)


def violations_by_kind(problem: Problem, findings: Sequence[Finding]) -> dict[str, np.ndarray]:
    """Return `Model.violations`. Those of latent factors are dropped, and the change points are added."""
    found = {kind: list(rows) for finding in findings for kind, rows in finding.violations.items()}
    found["change"] = [(change.gain, change.effect, change.cause, change.row) for change in problem.change_points]
    n_measured = problem.series.n_vars - problem.n_factors
    tables = {}
    for kind, rows in found.items():
        table = np.array(sorted(rows, reverse=True), float).reshape(-1, 4)
        tables[kind] = table[(table[:, 1:3] < n_measured).all(axis=1)][:KEPT_VIOLATIONS]
    return tables
