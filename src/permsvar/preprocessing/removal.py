"""Fitting given deterministic terms to every variable, and subtracting them.

    x_t = a_r + b_r·t + β'z_t + u_t

z holds the terms' regressors, and u is AR(1). The level a is common or recording r's own, and the slope b is 0 or the
recording's own. Levels and slopes are partialled out first, as fixed effects are in a panel. The series is read in
chunks, so that it need not fit in memory.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from permsvar.preprocessing.criterion import Posterior, log_bayes_factors
from permsvar.preprocessing.gls import AR1Regression, GLSFit
from permsvar.preprocessing.inputs import Response
from permsvar.series.clock import Clock
from permsvar.series.derived import derive
from permsvar.series.deterministic import Cycle, DeterministicTerms, Shift, Term, Transient, Trend
from permsvar.series.kinds import STATES, column_kinds
from permsvar.series.series import CHUNK_VALUES, Series

#: This many rows on each side of a shift are left out, as they may belong to the other side or to the change itself.
UNSURE_ROWS = 3
#: What each recording has of its own, if anything: a level, or a line.
FixedEffects = Literal["level", "line"] | None


def recording_of(series: Series) -> np.ndarray:
    """Return each row's recording."""
    return np.searchsorted(np.array(series.breaks, int), np.arange(series.n_rows), side="right")


def regressors_of(terms: Sequence[Term | Response], ticks: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return (row, regressor): the regressors of terms and responses in these `rows` of a series with these `ticks`."""
    blocks = [term.columns(rows if isinstance(term, Response) else ticks[rows]) for term in terms]
    return np.hstack([np.empty((len(rows), 0)), *blocks])


def fit_terms(
    series: Series,
    posteriors: Mapping[Term | Response, Posterior],
    fixed_effects: FixedEffects,
    is_input: np.ndarray | None = None,
) -> DeterministicTerms:
    """Fit the terms by GLS with AR(1) errors, and give each variable its share of each. Inputs get none.

    Responses are fitted beside the terms, so that those take nothing of them, and are not in the result.
    """
    clock = Clock.of(series)
    ticks = clock.ticks(series)
    recording = recording_of(series)
    groups = recording if fixed_effects else np.zeros_like(recording)
    terms = list(posteriors)
    table = _Table(series, terms, ticks, groups)
    if fixed_effects == "line":
        table.partial_out_slopes()
    means, later_means = table.group_means()

    coefficients = np.zeros((table.n_regressors, series.n_vars))
    if terms:
        regression = _regression(table, means, recording)
        kinds = column_kinds(series)
        for v in range(series.n_vars) if is_input is None else np.flatnonzero(~is_input):
            count = max(regression.counts[v], 2)
            coefficients[:, v] = _averaged_coefficients(regression.fit(v), posteriors, count, kinds[v])
    blocks = dict(zip(terms, np.split(coefficients, np.cumsum([term.size for term in terms])), strict=False))
    subtracted: dict[Term, np.ndarray] = {}
    for term, block in blocks.items():
        if isinstance(term, Response):
            block[:] = 0.0
        elif block.any():
            subtracted[term] = block
    subtracted = _with_whole_cycles(subtracted)

    def net_of_terms(by_group: np.ndarray) -> np.ndarray:
        """Turn the table's means or slopes into those of x − β'z."""
        return by_group[:, table.n_regressors :] - by_group[:, : table.n_regressors] @ coefficients

    # A short recording's own mean holds some of its noise, and subtracting that would bias every autoregression
    # (Nickell, 1981). The error of the later half's mean has just the variance that makes up for it.
    levels = net_of_terms(later_means if fixed_effects else means)
    slopes = None if table.slopes is None else net_of_terms(table.slopes)
    weights = np.vstack([coefficients[:0], *subtracted.values()])
    return DeterministicTerms(clock, tuple(subtracted), weights, levels, float(ticks[-1]), slopes)


def subtract_terms(series: Series, deterministic: DeterministicTerms) -> Series:
    """Return the series less its deterministic terms, with the rows around each level shift missing."""
    ticks = deterministic.clock.ticks(series)
    recording = recording_of(series)
    unsure = np.zeros(len(ticks), bool)
    for term in deterministic.terms:
        if isinstance(term, Shift):
            unsure |= np.abs(ticks - term.at + 0.5) < UNSURE_ROWS

    def read_residuals(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop) - deterministic.at(ticks[start:stop], recording[start:stop])
        rows[unsure[start:stop]] = np.nan
        return rows

    return replace(series, values=derive(series, read_residuals))


class _Table:
    """The terms' regressors and the variables side by side, [z, x]. Rows in one of the `groups` share a level."""

    def __init__(self, series: Series, terms: Sequence[Term | Response], ticks: np.ndarray, groups: np.ndarray) -> None:
        self.series = series
        self.terms = terms
        self.ticks = ticks
        self.groups = groups
        self.n_regressors = sum(term.size for term in terms)
        #: (group, column): the rise for each tick, once it has been partialled out.
        self.slopes: np.ndarray | None = None

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Make one pass over the series. Yield the rows of each chunk, and its values, which may be changed."""
        length = max(CHUNK_VALUES // (self.series.n_vars + 4 * self.n_regressors), 2)
        for start in range(0, self.series.n_rows, length):
            stop = min(start + length, self.series.n_rows)
            rows = slice(start, stop)
            regressors = regressors_of(self.terms, self.ticks, np.arange(start, stop))
            chunk = np.hstack([regressors, self.series.read(start, stop)])
            if self.slopes is not None:
                chunk -= self.slopes[self.groups[rows]] * self.ticks[rows, None]
            yield rows, chunk

    def partial_out_slopes(self) -> None:
        """Regress each column on time within each group. Later passes are without those slopes."""
        groups = self.groups
        n_groups = groups[-1] + 1
        mean_ticks = np.bincount(groups, self.ticks) / np.bincount(groups)
        time = self.ticks - mean_ticks[groups]
        sum_x, count = self._group_sums(groups, n_groups)
        sum_tx, sum_t = self._group_sums(groups, n_groups, time)
        _, sum_tt = self._group_sums(groups, n_groups, time**2)
        self.slopes = (count * sum_tx - sum_t * sum_x) / np.maximum(count * sum_tt - sum_t * sum_t, 1e-3)

    def group_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the (group, column) means, over all of each group's rows and over the later half."""
        lengths = np.bincount(self.groups)
        midpoints = np.cumsum(lengths) - (lengths + 1) // 2
        is_later = np.arange(len(self.groups)) >= midpoints[self.groups]
        halves = 2 * self.groups + is_later  # group g has the halves 2g and 2g + 1
        sums, counts = self._group_sums(halves, 2 * len(lengths))
        means = (sums[::2] + sums[1::2]) / np.maximum(counts[::2] + counts[1::2], 1)
        later_means = sums[1::2] / np.maximum(counts[1::2], 1)
        return means, np.where(counts[1::2] > 0, later_means, means)

    def _group_sums(
        self, groups: np.ndarray, n_groups: int, factors: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (group, column): Σ f_t·x_t and Σ f_t over the observed rows. The `factors` f are 1 by default."""
        shape = (n_groups, self.n_regressors + self.series.n_vars)
        sums = np.zeros(shape)
        counts = np.zeros(shape)
        for rows, chunk in self.chunks():
            starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
            present_groups = groups[rows][starts]
            observed = ~np.isnan(chunk)
            for total, summand in ((sums, np.where(observed, chunk, 0.0)), (counts, observed)):
                if factors is not None:
                    summand = summand * factors[rows, None]
                total[present_groups] += np.add.reduceat(summand, starts, dtype=float)
        return sums, counts


def _regression(table: _Table, means: np.ndarray, recording: np.ndarray) -> AR1Regression:
    """Return the variables' regressions on a constant and the terms, within the groups, whose `means` are given."""
    series = table.series
    regression = AR1Regression(1 + table.n_regressors, series.n_vars)
    for rows, chunk in table.chunks():
        chunk -= means[table.groups[rows]]
        regressors = np.column_stack([np.ones(len(chunk)), chunk[:, : table.n_regressors]])
        weights = None if series.weights is None else series.weights[rows]
        regression.add(regressors, chunk[:, table.n_regressors :], recording[rows], weights)
    return regression


def _averaged_coefficients(
    fit: GLSFit, posteriors: Mapping[Term | Response, Posterior], count: float, kind: str
) -> np.ndarray:
    """Average one variable's fit with each term and without it, the weakest term first. The constant is left off."""
    if not fit.variance:
        return fit.coefficients[1:]
    ends = np.cumsum([1, *(term.size for term in posteriors)])
    blocks = dict(zip(posteriors, np.split(np.arange(ends[-1]), ends)[1:], strict=False))

    def evidence(term: Term | Response) -> float:
        wald = fit.wald(blocks[term])
        # A persistent variable has few rows' worth of information on a slow term, and cannot show that it lacks it.
        information = 1 / np.abs(fit.inverse_gram.diagonal()[blocks[term]]).min()
        n_rows = count if isinstance(term, Response) else information
        return float(log_bayes_factors(lambda shrinkage: shrinkage * wald, term.size, n_rows))

    inputs = [term.input for term in posteriors if isinstance(term, Response) and evidence(term) > np.log(count)]

    def is_effect(term: Term | Response) -> bool:
        """Say whether the term could only take over what the responses miss of the inputs' effect."""
        if inputs and kind in ("store", *STATES):  # its slow course is the sum of what they let in, or set off
            return isinstance(term, Trend | Shift | Transient)
        return isinstance(term, Trend) and term.size > 1 and any(one.is_rare for one in inputs)

    kept = np.ones(ends[-1])
    for term in sorted(posteriors, key=lambda term: (not is_effect(term), evidence(term))):
        share = 0.0 if is_effect(term) else posteriors[term].share(evidence(term))
        if share < 1:
            fit = fit.shrunk(blocks[term], share)
        kept[blocks[term]] = share > 0
    return (fit.coefficients * kept)[1:]


def _with_whole_cycles(coefficients: dict[Term, np.ndarray]) -> dict[Term, np.ndarray]:
    """Join the blocks of harmonics of each period into one cycle. Cycles come first, the shortest first."""
    cycles = [term for term in coefficients if isinstance(term, Cycle)]
    joined: dict[Term, np.ndarray] = {}
    for period in sorted({cycle.period for cycle in cycles}):
        blocks = [cycle for cycle in cycles if cycle.period == period]
        harmonics = tuple(harmonic for cycle in blocks for harmonic in cycle.harmonics)
        joined[Cycle(period, harmonics)] = np.vstack([coefficients[cycle] for cycle in blocks])
    return joined | {term: block for term, block in coefficients.items() if not isinstance(term, Cycle)}
