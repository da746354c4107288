"""Draws in place of the values that were not measured, so that those are no evidence for a link.

An interpolated value is a noisy reading of its variable, and so is a detection limit. A noisy mediator does not screen
its cause off from its effect, so a false link joins the two. Stochastic EM (Celeux and Diebolt, 1985) avoids that. It
alternates between fitting a sparse Gaussian VAR and drawing the unknown values from it, given all that was measured.
The draws repeat the links that the measured values show, and hold no other.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import log_ndtr, ndtri_exp

from permsvar.core.limits import MIN_WINDOWS
from permsvar.core.runtime import Runtime
from permsvar.core.words import listing
from permsvar.problem.constraints import Constraints
from permsvar.regression.score import parent_constraints
from permsvar.series.gaps import plan_gaps
from permsvar.series.kinds import STEPWISE, is_of_kind
from permsvar.series.moments import column_statistics
from permsvar.series.series import Origin, Series
from permsvar.series.windows import lagged_view, stretches, window_starts
from permsvar.stats.bic import GaussianBICScore, edge_penalty
from permsvar.stats.parents import unflatten

#: The rounds go on until this share of the starting values' error is left, but there are at most MAX_ROUNDS.
TOLERANCE = 0.01
MAX_ROUNDS = 20
#: The VAR has at most this lag and this many columns, and is fitted on this many windows at most.
MAX_LAG = 8
MAX_COLUMNS = 300
WINDOWS = 8000
#: A larger series keeps its interpolated values and its limits.
MAX_VALUES = 1_000_000
#: A draw's noise is a residual from within this many measured rows, so that a calm spell stays calm.
NEARBY = 64


@dataclass(frozen=True, eq=False)
class _Table:
    """The stretches between outages, standardised, each after `lag` unknown rows that stand for its past."""

    #: (row, variable). The rounds write to it.
    values: np.ndarray
    origins: np.ndarray
    #: Each row's number in the series, or -1 for one that was added.
    rows: np.ndarray
    #: The first rows of the windows that the VAR is fitted on.
    starts: np.ndarray
    lag: int


@dataclass(frozen=True, eq=False)
class _VAR:
    """e_t = Σ_k filters[k] (x_(t−k) − mean), where the innovations e are independent with variance 1."""

    filters: np.ndarray
    mean: np.ndarray


def impute_unmeasured(series: Series, seed: int) -> tuple[Series, tuple[str, ...]]:
    """Return the series with draws for its filled and censored values and for the gaps to be bridged, and a note."""
    if series.n_rows * series.n_vars > MAX_VALUES or 3 * series.n_vars > MAX_COLUMNS:
        names = listing(name for name in series.names if name in series.origins)
        return series, (
            f"The series is too large to draw the unmeasured values of {names}: doubt their links.",
        ) * bool(names)
    values = series.read()
    is_missing = np.isnan(values)
    if not series.origins and not is_missing.any():
        return series, ()
    runs = stretches(series, 0, 2 * is_missing.sum(axis=1) <= series.n_vars)
    lag = _model_lag(runs, series.n_vars)
    plan = plan_gaps(series, lag)

    origins = np.column_stack([series.origins.get(name, np.zeros(series.n_rows, np.int8)) for name in series.names])
    origins[is_missing] = Origin.DRAWN
    is_wanted = (origins != Origin.MEASURED) & (~is_missing | np.isin(np.arange(series.n_vars), plan.bridged))
    is_wanted &= ~is_of_kind(series, STEPWISE) & [name not in series.fresh for name in series.names]
    if not lag or not is_wanted.any():
        return series, ()

    center, scale = column_statistics(series)
    start = np.nan_to_num((plan.filled.read() - center) / scale)
    # The variables are taken in an order of their own, so that that of the columns changes no draw.
    order = np.argsort(np.square(np.diff(start, axis=0)).sum(axis=0), kind="stable")
    table = _lay_out(start[:, order], origins[:, order], runs, lag)
    _stochastic_em(table, np.random.default_rng([seed, 2]))

    drawn = np.full(values.shape, np.nan)
    drawn[np.ix_(table.rows[table.rows >= 0], order)] = table.values[table.rows >= 0]
    is_wanted &= ~np.isnan(drawn)
    origins[is_missing & ~is_wanted] = Origin.MEASURED  # it stays NaN
    changed = {series.names[v]: origins[:, v] for v in np.flatnonzero(is_wanted.any(axis=0))}
    note = (
        f"Drew the unmeasured values of {listing(changed, 5)} from what the measured ones show, so they make no link."
    )
    values = np.where(is_wanted, center + scale * drawn, values)
    return replace(series, values=values, origins={**series.origins, **changed}), (note,) * bool(changed)


def _model_lag(runs: list[tuple[int, int]], n_vars: int) -> int:
    """Return the longest lag that leaves windows in half of the rows, or 0."""
    lengths = np.array([stop - start for start, stop in runs])
    for lag in range(min(MAX_LAG, MAX_COLUMNS // n_vars - 1), 0, -1):
        if np.maximum(lengths - lag, 0).sum() >= max(lengths.sum() / 2, MIN_WINDOWS * lag):
            return lag
    return 0


def _lay_out(values: np.ndarray, origins: np.ndarray, runs: list[tuple[int, int]], lag: int) -> _Table:
    rows = np.concatenate([np.append(np.full(lag, -1), np.arange(start, stop)) for start, stop in runs])
    is_added = rows[:, None] < 0
    starts = np.flatnonzero(np.isin(rows, window_starts(runs, lag)))
    starts = starts[np.linspace(0, len(starts) - 1, min(len(starts), WINDOWS), dtype=int)]
    return _Table(
        np.where(is_added, 0, values[rows]), np.where(is_added, Origin.DRAWN, origins[rows]), rows, starts, lag
    )


def _stochastic_em(table: _Table, rng: np.random.Generator) -> None:
    is_free = np.isin(table.origins, (Origin.FILLED, Origin.DRAWN))
    is_censored = np.isin(table.origins, (Origin.BELOW_LIMIT, Origin.ABOVE_LIMIT))
    limits = table.values[is_censored]
    # A censored spell moves by one Gibbs sweep a round, which is slow however short the spell is.
    for _ in range(MAX_ROUNDS if is_censored.any() else _rounds_needed(table)):
        model = _fit(table)
        _draw_jointly(table, model, is_free, rng)
        if is_censored.any():
            _draw_beyond_limits(table, model, is_censored, limits, rng)


def _rounds_needed(table: _Table) -> int:
    """Return the least k with fᵏ ≤ TOLERANCE, where f is the share of the windows that hold an unmeasured value.

    A round of EM multiplies the error by the fraction of missing information (Dempster, Laird and Rubin, 1977), and f
    bounds that.
    """
    is_unmeasured = (table.origins != Origin.MEASURED).any(axis=1, keepdims=True)
    share = lagged_view(is_unmeasured, table.lag)[table.starts].any(axis=1).mean()
    return next((k for k in range(1, MAX_ROUNDS) if share**k <= TOLERANCE), MAX_ROUNDS)


def _fit(table: _Table) -> _VAR:
    """Regress each variable on the past and on the earlier variables of its row, with terms chosen by the BIC."""
    d = table.values.shape[1]
    windows = lagged_view(table.values, table.lag)[table.starts].reshape(len(table.starts), -1)
    # A term must pay its cost with the measured rows alone, or the draws would confirm it.
    measured_share = (table.origins[table.rows >= 0] == Origin.MEASURED).mean(axis=0).min()
    count = max(round(measured_share * len(windows)), MIN_WINDOWS)
    constraints = parent_constraints(Constraints.free(d, table.lag))
    penalty = edge_penalty(count, windows.shape[1])
    windows -= windows.mean(axis=0)
    bic = GaussianBICScore(windows.T @ windows / len(windows), count, penalty, constraints, Runtime())

    filters = np.eye(d, windows.shape[1])
    for v, is_parent in enumerate(bic.choose(np.tri(d, k=-1, dtype=bool), "impute")):
        coefficients, variance, _ = bic.regress(v, np.flatnonzero(is_parent))
        filters[v, is_parent] = -coefficients
        filters[v] /= np.sqrt(max(variance, 1e-6))  # an exact equation would make the draws' system singular
    return _VAR(unflatten(filters), table.values[table.rows >= 0].mean(axis=0))


def _innovations(table: _Table, model: _VAR) -> np.ndarray:
    """Return e, shape (row, variable). An added row has no past, and is its own innovation."""
    centred = table.values - model.mean
    innovations = centred @ model.filters[0].T
    for lag in range(1, table.lag + 1):
        innovations[lag:] += centred[:-lag] @ model.filters[lag].T
    return np.where(table.rows[:, None] < 0, centred, innovations)


def _jacobian(table: _Table, model: _VAR, is_unknown: np.ndarray) -> sparse.csc_array:
    """Return J, the derivative of the flattened innovations by the unknown values, both in the order of the rows."""
    n_rows, d = table.values.shape
    rows, variables = np.nonzero(is_unknown)
    has_equation = np.append(table.rows >= 0, np.zeros(table.lag, bool))
    added = np.flatnonzero(~has_equation[rows])
    entries = [(np.ones(len(added)), rows[added] * d + variables[added], added)]
    for cause in np.unique(variables):
        cells = np.flatnonzero(variables == cause)
        lags, effects = np.nonzero(model.filters[:, :, cause])
        reached = rows[cells, None] + lags
        cell, term = np.nonzero(has_equation[reached])
        entries.append(
            (model.filters[lags, effects, cause][term], reached[cell, term] * d + effects[term], cells[cell])
        )
    slopes, equations, unknowns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((slopes, (equations, unknowns)), shape=(n_rows * d, len(rows)))


def _draw_jointly(table: _Table, model: _VAR, is_unknown: np.ndarray, rng: np.random.Generator) -> None:
    """Move the unknown values by (JᵀJ)⁻¹ Jᵀ (ε − e) for fresh innovations ε, which draws them given all others."""
    innovations = _innovations(table, model)
    jacobian = _jacobian(table, model, is_unknown)
    fresh = _resample_nearby(innovations, table.origins == Origin.MEASURED, rng)
    precision = splu((jacobian.T @ jacobian).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    table.values[is_unknown] += precision.solve(jacobian.T @ (fresh - innovations).ravel())


def _resample_nearby(innovations: np.ndarray, is_measured: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return for each cell, with a random sign, the innovation of a measured cell near it in its column."""
    result = np.zeros_like(innovations)
    for v in np.flatnonzero(is_measured.any(axis=0)):
        pool = innovations[is_measured[:, v], v]
        width = min(2 * NEARBY, len(pool))
        firsts = np.clip(np.cumsum(is_measured[:, v]) - NEARBY, 0, len(pool) - width)
        result[:, v] = pool[firsts + rng.integers(width, size=len(firsts))]
    return result * rng.choice([-1, 1], result.shape)


def _draw_beyond_limits(
    table: _Table, model: _VAR, is_censored: np.ndarray, limits: np.ndarray, rng: np.random.Generator
) -> None:
    """Make one Gibbs sweep, in which each censored value is normal given all others, and truncated at its limit."""
    innovations = _innovations(table, model).ravel()
    jacobian = _jacobian(table, model, is_censored)
    rows, variables = np.nonzero(is_censored)
    values = table.values[is_censored]
    sides = np.where(table.origins[is_censored] == Origin.BELOW_LIMIT, 1, -1)
    # Values of one variable that are more than the lag apart share no equation, so they are drawn at once.
    groups = variables * (table.lag + 1) + rows % (table.lag + 1)
    for group in np.unique(groups):
        cells = np.flatnonzero(groups == group)
        part = jacobian[:, cells]
        variance = 1 / part.power(2).sum(axis=0)
        mean = values[cells] - variance * (part.T @ innovations)
        spread = sides[cells] * np.sqrt(variance)
        log_share = log_ndtr((limits[cells] - mean) / spread) - rng.exponential(size=len(cells))
        drawn = mean + spread * ndtri_exp(log_share)
        innovations += part @ (drawn - values[cells])
        values[cells] = drawn
    table.values[is_censored] = values
