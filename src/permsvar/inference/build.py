"""From a method's arrays to the graph that users see. This runs inside the timed fit, so it reads few rows."""

import heapq
from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.graph.drivers import split_drivers
from permsvar.graph.estimate import Estimate
from permsvar.graph.model import Edges, Model, history_length
from permsvar.graph.system import has_same_step_cycle
from permsvar.inference.diagnostics import diagnose
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.checks import check_residuals
from permsvar.regression.residuals import Residuals, residuals_of
from permsvar.result import CausalGraph
from permsvar.series.overview import overview

#: How far back to look for a value that the last rows lack.
LOOK_BACK = 500
#: The points that the report's plots of the series have in all.
PLOTTED = 20_000


def build_graph(problem: Problem, estimate: Estimate, method: str) -> CausalGraph:
    """Complete an estimate with intercepts, noise scales, the last rows, diagnostics and notes."""
    residuals = residuals_of(problem, estimate.selected, estimate.weights, estimate.mechanism)
    model, sample = _model(problem, estimate, residuals, method), residuals.sample
    findings = estimate.findings or check_residuals(problem, residuals)
    diagnostics = diagnose(problem, model, findings)
    if problem.n_factors:
        model = split_drivers(model, problem.n_factors, sample.rows)
    history, history_notes = _last_rows(problem, sample)
    shared = _driver_notes(model)
    notes = (*problem.series.notes, *problem.notes, *problem.gaps.notes, *shared, *estimate.notes, *history_notes)
    return CausalGraph(
        replace(
            model,
            history=history,
            slope=_slopes(problem, sample),
            background=problem.deterministic,
            overview=overview(problem.original or problem.series, int(np.clip(PLOTTED // model.n_vars, 30, 300))),
            probabilities=estimate.probabilities,
            notes=tuple(dict.fromkeys((*notes, *_caveats(model)))),
            diagnostics=diagnostics,
        )
    )


def _model(problem: Problem, estimate: Estimate, residuals: Residuals, method: str) -> Model:
    """Return the fitted equations, the latent factors' among them."""
    series, edges = problem.series, residuals.edges
    where = (np.searchsorted(problem.lags, edges.lag), edges.effect, edges.cause)
    return Model(
        names=series.names,
        method=method,
        max_lag=int(problem.max_lag),
        n_windows=int(problem.n_windows),
        scale=problem.scale,
        edges=edges,
        undecided=np.zeros(len(edges.lag), bool) if estimate.undecided is None else estimate.undecided[where],
        scores=np.where(np.eye(series.n_vars, dtype=bool), 0.0, np.asarray(estimate.scores, float)),
        order=_derive_order(edges, series.n_vars) if estimate.order is None else np.asarray(estimate.order, int),
        intercept=residuals.intercept,
        noise=residuals.noise,
        spread=residuals.sample.scale,
        slope=np.ones(series.n_vars),
        history=np.empty((0, series.n_vars)),
        stability=None if estimate.stability is None else estimate.stability[where].astype(float),
        covariances=None if estimate.covariances is None else np.concatenate([*map(np.ravel, estimate.covariances)]),
        mechanism=estimate.mechanism,
        step_seconds=None if series.step_seconds is None else float(series.step_seconds),
        coordinates={n: (float(p[0]), float(p[1])) for n, p in series.coordinates.items() if n in series.names},
    )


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
        return np.ones(problem.series.n_vars - problem.n_factors)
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
