"""From a method's arrays to the graph that users see. This runs inside the timed fit, so it reads few rows."""

import heapq
from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.graph.drivers import split_drivers
from permsvar.graph.estimate import Estimate
from permsvar.graph.model import Edges, Model, history_length, open_mechanism
from permsvar.graph.system import has_same_step_cycle, lag_matrices
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.result import CausalGraph
from permsvar.scoring.diagnostics import check_residuals, diagnose
from permsvar.series.moments import Moments
from permsvar.series.overview import overview
from permsvar.series.windows import lagged_view

#: How far back to look for a value that the last rows lack.
LOOK_BACK = 500
#: The points that the report's plots of the series have in all.
PLOTTED = 20_000
#: The size of the sample behind intercepts, noise scales and diagnostics.
SAMPLE_VALUES, FEWEST_WINDOWS, MOST_WINDOWS = 3_000_000, 2000, 20_000


def build_graph(problem: Problem, estimate: Estimate, method: str) -> CausalGraph:
    """Complete an estimate with intercepts, noise scales, the last rows, diagnostics and notes."""
    model, sample, residuals = complete(problem, estimate, method)
    findings = estimate.findings or check_residuals(problem, model, sample, residuals)
    diagnostics = diagnose(problem, model, findings)
    if problem.n_drivers:
        model = split_drivers(model, problem.n_drivers, sample.rows)
    history, history_notes = _last_rows(problem, sample)
    shared = _driver_notes(model)
    notes = (*problem.series.notes, *problem.notes, *problem.gaps.notes, *shared, *estimate.notes, *history_notes)
    return CausalGraph(
        replace(
            model,
            history=history,
            slope=_slopes(problem, sample),
            background=problem.background,
            overview=overview(problem.original or problem.series, int(np.clip(PLOTTED // model.n_vars, 30, 300))),
            probabilities=estimate.probabilities,
            notes=tuple(dict.fromkeys((*notes, *_caveats(model)))),
            diagnostics=diagnostics,
        )
    )


def complete(problem: Problem, estimate: Estimate, method: str) -> tuple[Model, Sample, np.ndarray]:
    """Return the fitted equations, the drivers' among them, with a sample and its (window, variable) residuals."""
    series = problem.series
    edges = _edges(problem, estimate)
    where = (edges.lag, edges.effect, edges.cause)
    edges = edges._replace(lag=problem.lags[edges.lag])
    sample = Sample.of(problem, windows=int(np.clip(SAMPLE_VALUES // series.n_vars, FEWEST_WINDOWS, MOST_WINDOWS)))
    residuals = sample.rows[sample.ends] - _predict(sample, edges, estimate, problem.max_lag)
    known = sample.known(*edges[:3]).T
    counts = sample.roots**2
    intercept = counts @ (residuals * known) / np.maximum(counts @ known, 1e-300)
    residuals = (residuals - intercept) * known
    model = Model(
        names=series.names,
        method=method,
        max_lag=int(problem.max_lag),
        n_windows=int(problem.n_windows),
        scale=problem.scale,
        edges=edges,
        undecided=np.zeros(len(edges.lag), bool) if estimate.undecided is None else estimate.undecided[where],
        scores=np.where(np.eye(series.n_vars, dtype=bool), 0.0, np.asarray(estimate.scores, float)),
        order=_derive_order(edges, series.n_vars) if estimate.order is None else np.asarray(estimate.order, int),
        intercept=intercept,
        noise=np.sqrt(np.square(residuals).sum(axis=0) / _degrees_of_freedom(known, edges, problem.n_windows)),
        spread=sample.scale,
        slope=np.ones(series.n_vars),
        history=np.empty((0, series.n_vars)),
        stability=None if estimate.stability is None else estimate.stability[where].astype(float),
        covariances=None if estimate.covariances is None else np.concatenate([*map(np.ravel, estimate.covariances)]),
        mechanism=estimate.mechanism,
        step_seconds=None if series.step_seconds is None else float(series.step_seconds),
        coordinates={n: (float(p[0]), float(p[1])) for n, p in series.coordinates.items() if n in series.names},
    )
    return model, sample, residuals


def _edges(problem: Problem, estimate: Estimate) -> Edges:
    lag, effect, cause = np.unravel_index(np.flatnonzero(estimate.selected), estimate.selected.shape)
    edges = Edges(effect, lag, cause, np.zeros(len(lag))).take(np.argsort(effect, kind="stable"))
    if estimate.weights is not None:
        return edges._replace(weight=estimate.weights[edges.lag, edges.effect, edges.cause].astype(float))
    return edges._replace(weight=_least_squares(edges, problem.moments)) if len(lag) else edges


def _least_squares(edges: Edges, moments: Moments) -> np.ndarray:
    """Regress each effect on its parents and a constant."""
    weights = np.zeros(len(edges.lag))
    columns = edges.lag * moments.n_vars + edges.cause
    effects, firsts = np.unique(edges.effect, return_index=True)
    for effect, mine in zip(effects, np.split(np.arange(len(weights)), firsts[1:]), strict=True):
        used = np.append(columns[mine], effect)
        covariance = moments.gram[np.ix_(used, used)] - np.outer(moments.mean[used], moments.mean[used])
        # The ridge only matters where the parents are collinear or outnumber the rows.
        weights[mine] = np.linalg.solve(covariance[:-1, :-1] + 1e-11 * np.eye(len(mine)), covariance[:-1, -1])
    return weights * moments.scale[edges.effect] / moments.scale[edges.cause]


def _predict(sample: Sample, edges: Edges, estimate: Estimate, max_lag: int) -> np.ndarray:
    """Predict the last row of each window from the variables' parents, with no intercept of our own."""
    d = sample.rows.shape[1]
    if estimate.mechanism is not None:
        mechanism, windows = open_mechanism(estimate.mechanism), lagged_view(sample.rows, max_lag)
        batches = np.array_split(sample.ends - max_lag, len(sample.ends) // 1024 + 1)
        return np.concatenate([mechanism.predict(windows[batch]) for batch in batches])
    columns = np.ascontiguousarray(sample.rows.T)
    total = np.zeros_like(columns)
    for lag, weights in lag_matrices(edges, d).items():
        used = np.flatnonzero(np.diff(weights.indptr))
        matrix = weights[used].toarray() if weights.nnz > 0.1 * d * d else weights[used]
        total[used, lag:] += (matrix @ columns)[:, : columns.shape[1] - lag]
    return total.T[sample.ends]


def _degrees_of_freedom(known: np.ndarray, edges: Edges, n_windows: int) -> np.ndarray:
    fitted = np.bincount(edges.effect, minlength=known.shape[1]) + 1
    return np.maximum(known.sum(axis=0) * (1 - fitted / n_windows), 1)


def _derive_order(edges: Edges, n_vars: int) -> np.ndarray:
    """Sort causes before their same-step effects. Ties and cycles go to the variable with most effects over causes."""
    inflow = np.bincount(edges.effect, minlength=n_vars) - np.bincount(edges.cause, minlength=n_vars)
    same_step = edges.take(edges.lag == 0)
    waiting = np.bincount(same_step.effect, minlength=n_vars)
    queue = sorted((waiting[i], inflow[i], i) for i in range(n_vars))
    order: dict[int, None] = {}
    while queue:
        variable = heapq.heappop(queue)[2]
        if variable not in order:
            order[variable] = None
            for child in same_step.effect[same_step.cause == variable]:
                waiting[child] -= 1
                heapq.heappush(queue, (waiting[child], inflow[child], child))
    return np.array(list(order))


def _medians(problem: Problem, sample: Sample) -> np.ndarray:
    """Return each variable's median in the data's units."""
    source = problem.original or problem.series
    medians = pd.DataFrame(np.concatenate([source.read(*span) for span in sample.spans])).median().to_numpy(copy=True)
    for column in np.flatnonzero(np.isnan(medians)):  # A column so patchy that the sample missed it.
        medians[column] = np.nanmedian(np.concatenate([rows[:, column] for _, rows in source.chunks()]))
    return medians


def _slopes(problem: Problem, sample: Sample) -> np.ndarray:
    """Return the derivative of the inverse transform at each median. For ranks it is a secant over one unit."""
    scale = problem.scale
    if scale.transform == "none":
        return np.ones(problem.series.n_vars - problem.n_drivers)
    medians = _medians(problem, sample)
    if scale.transform == "log":
        return medians
    ends = scale.inverse(scale.forward(medians) + np.array([[-0.5], [0.5]]))
    rise, run = np.diff(ends, axis=0)[0], np.diff(scale.forward(ends), axis=0)[0]
    return np.divide(rise, run, out=np.ones_like(rise), where=run > 0)


def _last_rows(problem: Problem, sample: Sample) -> tuple[np.ndarray, list[str]]:
    """Return the end of the last recording in the data's units, with a note if any of it had to be filled."""
    source, length = problem.original or problem.series, history_length(problem.max_lag, problem.scale)
    start, stop = source.recordings[-1]
    rows = source.read(max(start, stop - length), stop)
    if len(rows) == length and not np.isnan(rows).any():
        return rows.copy(), []
    tail = pd.DataFrame(source.read(max(start, stop - length - LOOK_BACK), stop))
    tail = tail.reindex(range(min(len(tail) - length, 0), len(tail)))
    lacking = [source.names[i] for i in np.flatnonzero(tail.tail(length).isna().any())]
    rows = tail.ffill().bfill().tail(length).to_numpy()
    if np.isnan(rows).any():
        rows = np.where(np.isnan(rows), _medians(problem, sample), rows)
    return rows, [
        f"The last rows lack {listing(lacking)}: a forecast without a history of its own starts from "
        "the nearest earlier value, or from the median."
    ]


def _driver_notes(model: Model) -> list[str]:
    notes = []
    for shares in () if model.drivers is None else model.drivers.shares:
        if moved := [model.names[v] for v in np.argsort(-shares, kind="stable") if shares[v] > 0.01]:
            notes.append(
                f"A driver that was not measured seems to move {listing(moved, 5)}. It was estimated, and the links "
                "are what it leaves unexplained (model.drivers)."
            )
    return notes


def _caveats(model: Model) -> list[str]:
    notes = []
    if model.mechanism is not None:
        notes.append("The model is nonlinear: each weight is only a straight-line summary of the edge's response.")
    if model.covariances is None:
        notes.append(f"Method {model.method} gives no standard errors, so weights and effects have no intervals.")
    if has_same_step_cycle(model.edges, model.n_vars):
        notes.append("The same-step edges form a cycle, so the order is approximate and effects through it are biased.")
    return notes
