"""`check_graph`: what the data says of each link in a graph that the user believes."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import MIN_WINDOWS
from permsvar.core.options import validate
from permsvar.core.words import duration, listing
from permsvar.graph.estimate import Estimate
from permsvar.graph.model import Z95
from permsvar.incidents.archive import archive_kind
from permsvar.inquiries.options import Setup, describe_link, notes_of
from permsvar.inquiries.regressions import Regressions, wald_test
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.knowledge import Edge, Knowledge
from permsvar.problem.orders import reaches
from permsvar.reading.tables.table import tidy_name
from permsvar.reading.truth import read_truth
from permsvar.result import CausalGraph

VERDICTS = ("contradicted", "missing", "no evidence", "supported")
COLUMNS = (
    *("cause", "effect", "verdict", "evidence", "p_value", "probability"),
    *("lag", "delay", "weight", "ci_low", "ci_high", "undecided", "scale"),
)
#: The level of each link's test.
ALPHA = 0.01
#: An effect is negligible if a usual surprise in the cause moves the effect by less than this share of its own noise.
NEGLIGIBLE = 0.15
#: A direction is clear if it is this many times as likely as the reverse.
CLEAR_ODDS = 4
#: Unless max_lag is given, a link is looked for up to this lag at least.
LEAST_LAG = 3
#: The user's other links join an equation only while it has this many rows for each term.
ROWS_PER_TERM = 5

#: The lags that the user gave for each (cause, effect). An empty list stands for any lag.
Claims = dict[tuple[str, str], list[int]]


def check_graph(frame: Any, edges: Any, **options: Any) -> pd.DataFrame:
    """Say of each link in a graph whether the data supports it, and find the links that the graph lacks.

    The data is first fitted freely. Each of your links is then tested, over all its lags, in the regression of its
    effect on its own past, on the causes that the fit found, and on your other causes of it. The verdict is

    - "supported" if the link is significant at 1%, unless the reverse link is far likelier;
    - "contradicted" if it is not, and the data rules out all but a negligible effect, or shows the reverse link;
    - "no evidence" if the data cannot tell, as with few rows, or with causes that move together;
    - "missing" for a likely and significant link that is not among yours.

    Parameters
    ----------
    frame : DataFrame, array, path, or a list of them
        The series, as for `PermSVAR.fit`.
    edges : list of tuple, DataFrame, networkx.DiGraph, CausalGraph or path
        Your links, each (cause, effect), or (cause, effect, lag) to test that lag alone. A file has a line of
        ``cause,effect`` for each, or is a saved graph.
    **options
        Parameters of `PermSVAR` and keywords of its `fit`, such as ``max_lag=6`` or ``where="mode=heating"``.

    Returns
    -------
    DataFrame
        A row for each link, with those that need attention first. ``attrs["notes"]`` says what was done to the data.

        cause, effect, verdict, evidence
            The last is the reason, in a sentence.
        p_value, probability
            The test of no effect, and the link's probability in the free fit, which does not know your graph.
        lag, delay, weight, ci_low, ci_high, scale
            The link's most significant lag, in steps and as a duration, with its weight and 95% interval.
        undecided
            Whether the link acts within a step, in a direction that the data does not decide.
        cause_level, effect_level
            Only if there are categories: the levels that the weight joins.

    See Also
    --------
    permsvar.inquiries.plot : Draw the verdicts.
    PermSVAR : With ``edges``, fits just your links.

    Examples
    --------
    >>> rain, wind, flow, level = np.random.default_rng(0).normal(size=(4, 1000))
    >>> flow[1:] += rain[:-1]
    >>> level[1:] += flow[:-1]
    >>> frame = pd.DataFrame({"rain": rain, "wind": wind, "flow": flow, "level": level})
    >>> check_graph(frame, [("rain", "flow"), ("wind", "flow")])[["cause", "effect", "verdict"]]
      cause effect       verdict
    0  wind   flow  contradicted
    1  flow  level       missing
    2  rain   flow     supported
    """
    return check_with(Setup.of(options, frame), frame, edges)


def check_with(setup: Setup, source: Any, edges: Any) -> pd.DataFrame:
    """Do what `check_graph` does, with its options settled."""
    if setup.settings.knowledge.dense or setup.settings.knowledge.edges is not None:
        raise InputError("A graph is checked against a free fit, so leave out the options dense and edges.")
    problem = setup.problem(setup.read(source))
    names = problem.variables.names
    claims, edge_notes = _read_claims(edges, names)
    testable = {pair: lags for pair, lags in claims.items() if set(pair) <= set(names)}
    if claims and not testable:
        named = listing(dict.fromkeys(name for pair in claims for name in pair), 6)
        raise InputError(f"No link joins two variables: they name {named}, and the variables are {listing(names, 8)}.")

    free = setup.estimate(problem)
    oriented = _with_claimed_directions(setup, problem, free, testable)
    lags = [lag for given in testable.values() for lag in given]
    if setup.settings.max_lag == "auto" and problem.n_windows > 10 * LEAST_LAG * (1 + len(problem.runs)):
        lags += range(LEAST_LAG + 1)
    judge = _Judge(problem, np.union1d(problem.lags, lags).astype(int), free, oriented, testable)

    rows = [judge.claimed(pair) if pair in testable else _untestable(pair, names) for pair in claims]
    rows += judge.missing()
    level_columns = ["cause_level", "effect_level"] if problem.variables.levels else []
    table = pd.DataFrame(rows, columns=[*COLUMNS, *level_columns]).astype({"lag": "Int64", "p_value": float})
    table["undecided"] = table["undecided"].eq(True)
    order = np.lexsort((table["p_value"], table["verdict"].map(VERDICTS.index)))
    table = table.take(order).reset_index(drop=True)
    table.attrs["notes"] = (*notes_of(problem), *edge_notes)
    return table


def _read_claims(edges: Any, names: tuple[str, ...]) -> tuple[Claims, tuple[str, ...]]:
    """Return the user's links, and what the reader says of them."""
    if isinstance(edges, str | os.PathLike) and archive_kind(edges) is not None:
        edges = CausalGraph.load(edges)
    if isinstance(edges, CausalGraph):
        edges = edges.edges[["cause", "effect"]].query("cause != effect")
    given = validate(Knowledge, {"edges": edges}).edges
    if given is None:
        raise InputError("There is no graph to check. Give its links, as in [('rain', 'flow')].")
    listed: tuple[Edge, ...]
    notes: tuple[str, ...] = ()
    if isinstance(given, str):
        read = read_truth(given, names, subject="graph")
        listed = (*sorted(read.pairs), *read.half_known)
        notes = read.notes
    else:
        listed = given

    claims: Claims = {}
    for cause, effect, *lag in listed:
        claims.setdefault((tidy_name(cause), tidy_name(effect)), []).extend(lag or [-1])
    if loops := [cause for cause, effect in claims if cause == effect]:
        notes += (f"Left out the self-loops of {listing(loops)}, as a variable's own past is no link.",)
    return {pair: [] if -1 in lags else lags for pair, lags in claims.items() if pair[0] != pair[1]}, notes


def _untestable(pair: tuple[str, str], names: tuple[str, ...]) -> dict[str, Any]:
    absent = listing(name for name in pair if name not in names)
    evidence = f"No variable of the fit is called {absent}. The notes name the columns that were dropped."
    return {"cause": pair[0], "effect": pair[1], "verdict": "no evidence", "evidence": evidence}


def _link_probabilities(problem: Problem, estimate: Estimate) -> np.ndarray:
    """Return the (effect, cause) probabilities by variable. Without a prior, a selected link counts as certain."""
    by_column = estimate.selected.any(axis=0) if estimate.probabilities is None else estimate.probabilities
    return problem.variables.pool(by_column.astype(float))


def _clear_directions(problem: Problem, estimate: Estimate) -> np.ndarray:
    """Return the (effect, cause) variables whose direction within a step the data decides."""
    probabilities = _link_probabilities(problem, estimate)
    is_clear = probabilities > CLEAR_ODDS * probabilities.T
    if estimate.undecided is not None:
        is_clear &= problem.variables.pool(estimate.undecided[0] | estimate.undecided[0].T) == 0
    return is_clear


def _with_claimed_directions(setup: Setup, problem: Problem, free: Estimate, claims: Claims) -> Estimate:
    """Fit again if the free fit reverses a claimed link within the step, without clear evidence.

    Its effect would otherwise be among its cause's regressors, where it makes that effect's other causes look linked.
    """
    variables = problem.variables
    is_claimed = np.zeros((len(variables.names),) * 2, bool)
    for cause, effect in claims:
        is_claimed[variables.names.index(effect), variables.names.index(cause)] = True
    reversed_links = is_claimed.T & ~is_claimed & ~_clear_directions(problem, free)
    barred = np.pad(reversed_links[np.ix_(variables.owner, variables.owner)], (0, problem.n_factors))
    barred &= ~problem.constraints.required_same_step
    if not (barred & free.selected[0]).any():
        return free
    allowed = problem.constraints.allowed.copy()
    allowed[0] &= ~barred
    return setup.estimate(replace(problem, constraints=replace(problem.constraints, allowed=allowed)))


@dataclass(frozen=True)
class _Test:
    """What the regressions of a link's effect show."""

    #: NaN if the rows do not determine any of the link's weights.
    p_value: float
    #: The upper 95% bound on what a usual surprise in the cause does, in units of the effect's noise.
    largest_effect: float
    #: The most significant weight, as cells of the table.
    cells: dict[str, Any]


class _Judge:
    """Tests links at the `lags`, beside the edges of the `oriented` fit."""

    def __init__(self, problem: Problem, lags: np.ndarray, free: Estimate, oriented: Estimate, claims: Claims) -> None:
        d = problem.series.n_vars
        lone_lags = tuple(lags[lags > np.arange(len(lags))].tolist())
        constraints = Constraints.free(d, len(lags) - 1)
        self.problem = replace(problem, max_lag=int(lags[-1]), lone_lags=lone_lags, constraints=constraints)
        if self.problem.n_windows < MIN_WINDOWS:
            raise InputError(f"There are too few rows to test a link at lag {lags[-1]}: give a shorter lag.")
        self.regressions = Regressions(self.problem, problem.moments)
        self.is_complete = np.asarray(self.regressions.sample.observed.all(axis=1))
        self.variables = problem.variables
        self.claims = claims
        self.has_probabilities = free.probabilities is not None
        self.probabilities = _link_probabilities(problem, free)
        self.is_clear = _clear_directions(problem, free)
        self.is_fitted = self.variables.pool(oriented.selected.sum(axis=0)) > 0
        self.same_step = oriented.selected[0]
        parents = np.zeros((d, len(lags), d), bool)
        parents[:, np.searchsorted(lags, problem.lags)] = oriented.selected.transpose(1, 0, 2)
        #: (effect, term).
        self.parents = parents.reshape(d, -1)

    def claimed(self, pair: tuple[str, str]) -> dict[str, Any]:
        """Return the table's row for one of the user's links."""
        cause, effect = map(self.variables.names.index, pair)
        test = self._test(pair)
        row = self._row(pair, test)
        is_reversed = self._is_likely(effect, cause) and pair[::-1] not in self.claims
        reach = f"at lag {listing(self.claims[pair])}" if self.claims[pair] else f"within {self._delay(-1)}"
        if np.isnan(test.p_value):
            verdict = "no evidence"
            evidence = "It cannot be told from the effect's own past and other causes, or too few rows have both."
        elif test.p_value < ALPHA and is_reversed and self.is_clear[cause, effect]:
            verdict = "no evidence"
            evidence = f"It is significant, but that may be an echo of the far likelier link from {pair[1]}."
        elif test.p_value < ALPHA:
            verdict = "supported"
            evidence = self._significance(row)
        elif is_reversed:
            verdict = "contradicted"
            evidence = f"The data shows the reverse instead: {pair[1]} drives {pair[0]}."
        elif test.largest_effect > NEGLIGIBLE:
            verdict = "no evidence"
            evidence = (
                f"It is not significant beside the effect's other causes, but might still move {pair[1]} by "
                f"{test.largest_effect:.0%} of its noise."
            )
        elif self._test(pair, squared=True).p_value < ALPHA:
            verdict = "no evidence"
            evidence = "There is no linear effect, but there are signs of a curved one: try method nonlinear."
        else:
            verdict = "contradicted"
            evidence = (
                f"Beside the other causes, a usual surprise in {pair[0]} moves {pair[1]} by under "
                f"{test.largest_effect:.0%} of its noise {reach}."
            )
        return row | {"verdict": verdict, "evidence": evidence}

    def missing(self) -> list[dict[str, Any]]:
        """Return the rows for the likely links that are significant beside the user's own."""
        names = self.variables.names
        rows = []
        for effect, cause in np.argwhere(self.is_fitted):
            pair = (names[cause], names[effect])
            if cause != effect and pair not in self.claims and self._is_likely(cause, effect):
                row = self._row(pair, self._test(pair))
                if row["p_value"] < ALPHA:
                    rows.append(row | {"verdict": "missing", "evidence": self._significance(row)})
        return rows

    def _is_likely(self, cause: int, effect: int) -> bool:
        return bool(self.is_fitted[effect, cause] and self.probabilities[effect, cause] >= 0.5)

    def _row(self, pair: tuple[str, str], test: _Test) -> dict[str, Any]:
        cause, effect = map(self.variables.names.index, pair)
        is_same_step = test.p_value < ALPHA and test.cells["lag"] == 0
        return test.cells | {
            "cause": pair[0],
            "effect": pair[1],
            "p_value": test.p_value,
            "probability": self.probabilities[effect, cause] if self.has_probabilities else np.nan,
            "undecided": bool(is_same_step and not self.is_clear[effect, cause]),
        }

    def _significance(self, row: dict[str, Any]) -> str:
        when = f"after {row['delay']}" if row["lag"] else "within the step"
        doubt = " The data does not decide which of the two drives the other." * row["undecided"]
        return f"It is significant beside the effect's other causes, most clearly {when}.{doubt}"

    def _delay(self, place: int) -> str:
        return duration(self.problem.lags[place], self.problem.series.step_seconds)

    def _terms(self, pair: tuple[str, str]) -> np.ndarray:
        """Return a link's terms. A cause cannot act within the step if its effect drives it there."""
        causes, effects = map(self.variables.columns_of, pair)
        if self.problem.own_past[effects[0], causes[0]]:  # the parts of one whole
            return np.empty(0, int)
        lags = self.problem.lags
        is_tested = np.isin(lags, self.claims.get(pair) or lags)
        is_tested[0] &= not any(reaches(self.same_step, effects, cause) for cause in causes)
        return self.regressions.terms_of(causes, np.flatnonzero(is_tested))

    def _controls(self, effect: int) -> np.ndarray:
        """Return the terms that every test of a link into this column allows for."""
        fitted = np.union1d(np.flatnonzero(self.parents[effect]), self.regressions.own_past(effect))
        name = self.variables.names[self.variables.owner[effect]]
        claimed = np.concatenate([fitted, *(self._terms(pair) for pair in self.claims if pair[1] == name)])
        # A cause with gaps would cost the other links their rows.
        is_complete = self.is_complete[claimed % self.regressions.n_columns]
        both = np.union1d(fitted, claimed[is_complete])
        return both if ROWS_PER_TERM * len(both) < self.problem.n_windows else fitted

    def _test(self, pair: tuple[str, str], squared: bool = False) -> _Test:
        """Test a link in the equation of each of its effect's columns, with Bonferroni's correction for those."""
        terms = self._terms(pair)
        effects = self.variables.columns_of(pair[1]).tolist()
        tests = [self._test_in(effect, terms, squared) for effect in effects] if len(terms) else []
        tests = [test for test in tests if not np.isnan(test.p_value)]
        if not tests:
            return _Test(np.nan, np.inf, {})
        best = min(tests, key=lambda test: test.p_value)
        return _Test(min(best.p_value * len(tests), 1.0), max(test.largest_effect for test in tests), best.cells)

    def _test_in(self, effect: int, terms: np.ndarray, squared: bool) -> _Test:
        regressions = self.regressions
        fit = regressions.fit(effect, np.union1d(self._controls(effect), terms), terms if squared else None)
        coefficients, covariance = fit.of(terms)
        p_value = wald_test(coefficients, covariance, fit.residual_df)
        if np.isnan(p_value):
            return _Test(np.nan, np.inf, {})
        errors = np.sqrt(covariance.diagonal())
        places, causes = np.divmod(terms, regressions.n_columns)
        surprises = {cause: regressions.fit(cause, regressions.own_past(cause)).residual_sd for cause in set(causes)}
        bounds = (np.abs(coefficients) + Z95 * errors) * [surprises[cause] for cause in causes] / fit.residual_sd

        best = int(np.nanargmax(np.abs(coefficients) / errors))
        units = regressions.sample.scale[effect] / regressions.sample.scale[causes[best]]
        cells = {
            "lag": int(self.problem.lags[places[best]]),
            "delay": self._delay(places[best]),
            "weight": coefficients[best] * units,
            "ci_low": (coefficients[best] - Z95 * errors[best]) * units,
            "ci_high": (coefficients[best] + Z95 * errors[best]) * units,
        }
        largest_effect = float(np.nan_to_num(bounds, nan=np.inf, posinf=np.inf).max())
        return _Test(p_value, largest_effect, cells | describe_link(self.problem, causes[best], effect))
