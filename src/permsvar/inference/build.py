"""From a method's `Estimate` to the `CausalGraph` that users see. Every fit ends here, so it reads few rows."""

from dataclasses import replace

import numpy as np

from permsvar.core.words import listing
from permsvar.graph.drivers import split_drivers
from permsvar.graph.estimate import Estimate
from permsvar.graph.model import Model
from permsvar.graph.order import causal_order
from permsvar.graph.system import has_same_step_cycle
from permsvar.inference.diagnostics import diagnose
from permsvar.inference.for_report import data_to_draw, violations_by_kind
from permsvar.inference.original_units import forecast_history, inverse_transform_slopes
from permsvar.inference.selection import open_selection
from permsvar.problem import Problem
from permsvar.regression.checks import check_residuals
from permsvar.regression.residuals import Residuals, residuals_of
from permsvar.result import CausalGraph


def build_graph(problem: Problem, estimate: Estimate, method: str) -> CausalGraph:
    """Complete an estimate with intercepts, noise scales, diagnostics, the rows to forecast from, and notes."""
    residuals = residuals_of(problem, estimate.selected, estimate.weights, estimate.mechanism)
    sample = residuals.sample
    model = whole = _model(problem, estimate, residuals, method)

    # The latent factors have equations too, so the system is checked before they are split off.
    findings = estimate.findings or check_residuals(problem, residuals)
    diagnostics = diagnose(problem, model, findings)
    if problem.n_factors:
        model = split_drivers(model, problem.n_factors, sample.rows)
    model = replace(
        model,
        coding=problem.variables,
        read_options=(problem.original or problem.series).read_options,
        probabilities=_given_required(estimate.probabilities, problem),
        either_way=_given_required(estimate.either_way, problem, either_way=True),
    )

    history, history_notes = forecast_history(problem, sample)
    notes = (
        *problem.series.notes,
        *problem.notes,
        *problem.gaps.notes,
        *_latent_factor_notes(model),
        *estimate.notes,
        *history_notes,
        *_caveats(model),
    )
    model = replace(
        model,
        history=history,
        center=sample.center[: model.n_vars],
        selection=open_selection(problem, whole, model),
        slope=inverse_transform_slopes(problem, sample),
        background=problem.deterministic,
        overview=data_to_draw(problem),
        violations=violations_by_kind(problem, findings),
        notes=tuple(dict.fromkeys(notes)),  # each once, in order
        diagnostics=diagnostics,
    )
    return CausalGraph(model)


def _given_required(probabilities: np.ndarray | None, problem: Problem, either_way: bool = False) -> np.ndarray | None:
    """Return the probabilities with 1 for each pair that the user requires, at a given lag or at any."""
    if probabilities is None:
        return None
    known = problem.constraints
    required = known.required.any(axis=0) | known.required_pairs
    required &= ~problem.own_past
    if either_way:
        required |= required.T
    d = len(probabilities)
    return np.where(required[:d, :d], 1.0, probabilities)


def _model(problem: Problem, estimate: Estimate, residuals: Residuals, method: str) -> Model:
    """Return the fitted equations, the latent factors' among them. `slope` and `history` are placeholders."""
    series = problem.series
    d = series.n_vars
    edges = residuals.edges
    # Each edge's index in the estimate's (lag, effect, cause) arrays.
    at_edges = (np.searchsorted(problem.lags, edges.lag), edges.effect, edges.cause)

    undecided = np.zeros(len(edges.lag), bool) if estimate.undecided is None else estimate.undecided[at_edges]
    bootstrap_shares = None if estimate.stability is None else estimate.stability[at_edges].astype(float)
    order = causal_order(edges, series.names) if estimate.order is None else np.asarray(estimate.order, int)
    scores = np.where(np.eye(d, dtype=bool), 0.0, estimate.scores.astype(float))
    covariances = None
    if estimate.covariances is not None:
        covariances = np.concatenate([np.ravel(cov) for cov in estimate.covariances])
    variables = problem.variables
    coordinates = {}
    for name, column in zip(variables.names, variables.first_column, strict=True):
        if (point := series.coordinates.get(series.names[column])) is not None:
            coordinates[name] = (float(point[0]), float(point[1]))
    return Model(
        names=series.names,
        method=method,
        max_lag=int(problem.max_lag),
        n_windows=int(problem.n_windows),
        scale=problem.scale,
        edges=edges,
        undecided=undecided,
        scores=scores,
        order=order,
        intercept=residuals.intercept,
        noise=residuals.noise if estimate.noise is None else estimate.noise,
        spread=residuals.sample.scale,
        slope=np.ones(d),
        history=np.empty((0, d)),
        stability=bootstrap_shares,
        covariances=covariances,
        mechanism=estimate.mechanism,
        step_seconds=None if series.step_seconds is None else float(series.step_seconds),
        coordinates=coordinates,
    )


def _latent_factor_notes(model: Model) -> list[str]:
    """Name for each latent factor the variables in which it has a share of over 1%, the largest first."""
    if model.drivers is None:
        return []
    notes = []
    for shares in model.drivers.shares:
        descending = np.argsort(-shares, kind="stable")
        moved = [model.names[v] for v in descending if shares[v] > 0.01]
        if moved:
            notes.append(
                f"A driver that was not measured seems to move {listing(moved, 5)}. It was estimated, and the links "
                "are what it leaves unexplained (model.drivers)."
            )
    return notes


def _caveats(model: Model) -> list[str]:
    """Say what this kind of model cannot give."""
    notes = []
    if model.mechanism is not None:
        notes.append("The model is nonlinear: each weight is only a straight-line summary of the edge's response.")
    if model.covariances is None:
        notes.append(f"Method {model.method} gives no standard errors, so weights and effects have no intervals.")
    if has_same_step_cycle(model.view.edges, model.view.n_vars):
        notes.append("The same-step edges form a cycle, so the order is approximate and effects through it are biased.")
    return notes
