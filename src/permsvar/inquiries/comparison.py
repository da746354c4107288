"""`compare`: which links differ between two periods or modes.

Each equation is fitted in each period apart, and a link's weights are compared by Wald's test: a Chow test that allows
for uneven noise. The links come from one fit of both periods together. If nothing has changed, that fit is independent
of the differences, so selecting by it leaves the tests valid. A link that it misses, as when two signs cancel, is
looked for among all other pairs and lags. Half of the level goes to each search, and is divided within it by
Bonferroni's correction.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, duration, listing
from permsvar.graph.model import Z95
from permsvar.inquiries.options import Setup, describe_link, notes_of
from permsvar.inquiries.periods import AFTER, BEFORE, Periods, at_time, by_column, by_source
from permsvar.inquiries.regressions import Fit, Regressions, wald_test
from permsvar.problem import Problem
from permsvar.problem.orders import precedence, respect
from permsvar.reading.reader import sources_of
from permsvar.reading.tables.table import tidy_name
from permsvar.stats.parents import flatten

COLUMNS = (
    *("cause", "effect", "before", "after", "p_value", "changed", "change", "ci_low", "ci_high"),
    *("strength_before", "strength_after", "lag", "delay", "scale"),
)
#: The default chance that an unchanged system has any link flagged.
ALPHA = 0.05
#: The usable rows that each period needs.
MIN_ROWS = 30
#: A difference between the periods must exceed those among this many stretches within each.
N_BATCHES = 10
#: An equation gains at most this many terms that the fit of both periods lacks.
MAX_ADDED = 5


def compare(
    before: Any, after: Any = None, *, at: Any = None, by: Any = None, alpha: float = ALPHA, **options: Any
) -> pd.DataFrame:
    """Find the links that differ between two periods or modes of one system.

    Give two tables, or one table with `at` or `by`. A change of level, of noise or of a variable's own persistence is
    allowed for, and is not a changed link.

    Parameters
    ----------
    before : DataFrame, array, path, or a list of them
        The first period, as for `PermSVAR.fit`; or the whole series.
    after : DataFrame, array, path, or a list of them, optional
        The second period.
    at : str, Timestamp or number, optional
        Where the second period starts: a date, or a value of the time column. A row is written "row 301", counted
        from 1, or just 301 if the data has no times.
    by : str, optional
        A column with two values, of which the first to appear is "before". Or a condition as for `where`, such as
        ``"month=12,1,2"``, which holds "after". Lags reach across the switches between the two.
    alpha : float, default=0.05
        The largest chance that an unchanged system has any link flagged.
    **options
        Parameters of `PermSVAR` and keywords of its `fit`, such as ``max_lag=6``. With ``edges``, only those links are
        compared.

    Returns
    -------
    DataFrame
        A row for each link, by p-value. ``attrs["notes"]`` says what was done to the data, and ``attrs["periods"]``
        names the two periods.

        cause, effect, before, after
            The link, and its weight in each period, summed over its lags. It is NaN if the period does not determine
            it, as when the cause stands still.
        p_value, changed
            The test that the weights are equal at every lag, corrected for the number of tests, and whether it is
            below `alpha`. So a link whose delay has moved is changed, even if its sum is not.
        change, ci_low, ci_high
            After minus before, with its own 95% interval, which is not corrected.
        strength_before, strength_after
            The weights in standard deviations, which can be compared between links.
        lag, delay, scale
            The lag that differs most, in steps and as a duration, and what the weights relate.
        cause_level, effect_level
            Only if there are categories: the levels whose weight differs most, and is shown.

    See Also
    --------
    permsvar.inquiries.plot : Draw the two periods' weights.

    Examples
    --------
    >>> rain, flow, level = np.random.default_rng(0).normal(size=(3, 2000))
    >>> flow[1:] += np.where(np.arange(1999) < 1000, 0.8, 0.4) * rain[:-1]
    >>> level[1:] += 0.5 * flow[:-1]
    >>> frame = pd.DataFrame({"rain": rain, "flow": flow, "level": level})
    >>> compare(frame[:1000], frame[1000:])[["cause", "effect", "before", "after", "changed"]].round(1)
      cause effect  before  after  changed
    0  rain   flow     0.8    0.4     True
    1  flow  level     0.5    0.5    False
    """
    source = before if after is None else [*sources_of(before), *sources_of(after)]
    return compare_with(Setup.of(options, source), before, after, at, by, alpha)


def compare_with(setup: Setup, before: Any, after: Any, at: Any, by: Any, alpha: float) -> pd.DataFrame:
    """Do what `compare` does, with its options settled."""
    if sum(each is not None for each in (after, at, by)) != 1:
        raise InputError("Give exactly one of a second table, at (a time) and by (a column) to tell the periods apart.")
    if not isinstance(alpha, float) or not 0 < alpha < 1:
        raise InputError(f"alpha must be a number between 0 and 1, not {alpha!r}.")
    if after is None:
        source = before
        periods = at_time(at) if by is None else by_column(by)
    else:
        source = [*sources_of(before), *sources_of(after)]
        periods = by_source(len(sources_of(before)))
    series = setup.read(source, periods)
    assert series.selection is not None
    _check_rows([np.count_nonzero(series.selection == part) for part in (BEFORE, AFTER)], periods)
    problem = setup.problem(series)
    parts = [_within(problem, part) for part in (BEFORE, AFTER)]
    _check_rows([part.n_windows for part in parts], periods)

    selected = setup.estimate(problem).selected
    rows = _Comparison(problem, parts, selected, alpha, None if by is None else tidy_name(by)).rows()
    level_columns = ["cause_level", "effect_level"] if problem.variables.levels else []
    table = pd.DataFrame(rows, columns=[*COLUMNS, *level_columns]).astype({"p_value": float, "lag": "Int64"})
    table = table.sort_values("p_value", kind="stable").drop_duplicates(["cause", "effect"], ignore_index=True)
    table["changed"] = table["p_value"] < alpha

    sizes = (f"{counted(part.n_windows, 'row')} ({label})" for part, label in zip(parts, periods.labels, strict=True))
    notes = [f"Compared {' with '.join(sizes)}.", *notes_of(problem)]
    if untested := [f"{row.cause} → {row.effect}" for row in table[table["p_value"].isna()].itertuples()]:
        notes.append(f"Could not test {listing(untested, 8)}: in one period an end stands still, or has too few rows.")
    table.attrs = {"notes": tuple(notes), "periods": tuple(periods.labels)}
    return table


def _check_rows(counts: list[int], periods: Periods) -> None:
    for count, label in zip(counts, periods.labels, strict=True):
        if count < MIN_ROWS:
            raise InputError(
                f"One of the periods ({label}) has {counted(int(count), 'usable row')}, and each needs {MIN_ROWS}. "
                "Split the rows elsewhere."
            )


def _within(problem: Problem, part: int) -> Problem:
    """Return the problem of one period's windows."""
    selection = np.asarray(problem.series.selection == part, np.int8)
    return replace(problem, series=replace(problem.series, selection=selection))


class _Comparison:
    """The equations of both periods. `selected` holds the (lag, effect, cause) edges of their joint fit."""

    def __init__(
        self, problem: Problem, parts: list[Problem], selected: np.ndarray, alpha: float, mode: str | None
    ) -> None:
        self.problem = problem
        self.periods = [Regressions(part, problem.moments, N_BATCHES) for part in parts]
        self.alpha = alpha
        d = problem.series.n_vars
        variables = problem.variables

        # The column that tells the modes apart has no link within one.
        is_variable = np.pad([variables.names[owner] != mode for owner in variables.owner], (0, problem.n_factors))
        is_link = ~problem.own_past & is_variable & is_variable[:, None]
        candidates = problem.constraints.allowed & ~selected & is_link
        candidates[0] &= precedence(respect(np.arange(d), selected[0]))
        #: Each is an (effect, term) mask.
        self.parents = flatten(selected)
        self.links = flatten(selected & is_link)
        self.candidates = flatten(candidates)
        self.n_links = int((selected & is_link).any(axis=0).sum())
        self.n_candidates = int(candidates.sum())
        self.n_searches = (self.n_links > 0) + (self.n_candidates > 0)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each linked pair of columns."""
        d = self.problem.series.n_vars
        rows = []
        for effect in range(len(self.problem.variables.owner)):
            linked = np.flatnonzero(self.links[effect])
            terms = np.union1d(np.flatnonzero(self.parents[effect]), self.periods[0].own_past(effect))
            added = self._changed_candidates(effect, terms)
            fits = [period.fit(effect, np.union1d(terms, added)) for period in self.periods]
            for cause in np.unique(np.append(linked, added) % d).tolist():
                of_link = linked[linked % d == cause]
                of_added = added[added % d == cause]
                p_values = [_difference_test(fits, of_link) * self.n_links]
                p_values += [_difference_test(fits, term) * self.n_candidates for term in of_added[:, None]]
                p_value = np.minimum(self.n_searches * np.fmin.reduce(p_values), 1.0)
                rows.append(self._row(cause, effect, fits, np.union1d(of_link, of_added)) | {"p_value": p_value})
        return rows

    def _changed_candidates(self, effect: int, terms: np.ndarray) -> np.ndarray:
        """Add terms to an equation, the one that differs most first, for as long as they differ significantly."""
        added: np.ndarray = np.empty(0, int)
        is_open = self.candidates[effect].copy()
        for _ in range(min(MAX_ADDED, is_open.sum())):
            current = np.union1d(terms, added)
            (first, first_variances), (second, second_variances) = (p.screen(effect, current) for p in self.periods)
            statistics = (second - first) ** 2 / (first_variances + second_variances)
            best = np.array([np.argmax(np.where(is_open, statistics, -1.0))])
            fits = [period.fit(effect, np.union1d(current, best)) for period in self.periods]
            if not _difference_test(fits, best) * self.n_candidates * self.n_searches < self.alpha:
                break
            is_open[best] = False
            added = np.append(added, best)
        return added

    def _row(self, cause: int, effect: int, fits: list[Fit], terms: np.ndarray) -> dict[str, Any]:
        problem = self.problem
        names = problem.variables.names
        owner = problem.variables.owner
        (before, before_cov), (after, after_cov) = (fit.of(terms) for fit in fits)
        covariance = before_cov + after_cov
        statistics = np.nan_to_num((after - before) ** 2 / covariance.diagonal())
        lag = int(problem.lags[terms[statistics.argmax()] // problem.series.n_vars])
        units = problem.moments.scale[effect] / problem.moments.scale[cause]
        change = (after.sum() - before.sum()) * units
        margin = Z95 * np.sqrt(covariance.sum()) * units
        return {
            "cause": names[owner[cause]],
            "effect": names[owner[effect]],
            "before": before.sum() * units,
            "after": after.sum() * units,
            "change": change,
            "ci_low": change - margin,
            "ci_high": change + margin,
            "strength_before": before.sum(),
            "strength_after": after.sum(),
            "lag": lag,
            "delay": duration(lag, problem.series.step_seconds),
        } | describe_link(problem, cause, effect)


def _difference_test(fits: list[Fit], terms: np.ndarray) -> float:
    """Return the p-value of equal coefficients in both periods, whose errors are independent."""
    (before, before_cov), (after, after_cov) = (fit.of(terms) for fit in fits)
    return wald_test(after - before, before_cov + after_cov, min(fit.residual_df for fit in fits))
