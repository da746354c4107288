"""A short list of candidate causes for each variable of a wide system, by iterated sure independence screening.

Each variable's residual is regressed on every other variable alone, at all of that one's k + 1 lags. For a variable
that is no cause, n R² is χ²(k + 1), and the few with the largest significant values become candidates (Fan and Lv
2008). A strong cause hides a weak one, so there are two rounds:

1. on a part of the rows, with the residuals of each variable's own past, which finds the strong causes;
2. on all rows of the sample, with the residuals that those causes leave.

The statistics are computed for a block of causes at a time, and only the best are kept. Every other pair is then ruled
out, as if the user had forbidden it, and no later stage holds an array of all pairs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from permsvar.core.pairs import PairSet
from permsvar.core.threads import parallel_map
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.sample import Sample
from permsvar.stats.bic import edge_penalty, regress
from permsvar.stats.parents import partners
from permsvar.stats.stepwise import FREE, choose_parents

#: With more columns than this, `refined` screens.
SCREENED_ABOVE = 4000
#: The most causes that a round gives a variable, and the most of its effects that are tried as its causes too.
MOST_KEPT = 16
#: So many of the first round's hits stay candidates beside those that stepwise selection takes on its few rows.
RIVALS = 3
#: The level of the test lets this many causes of each variable pass by chance.
FALSE_CANDIDATES = 2
#: The first round has this share of the second's windows, but this many at least.
PILOT_SHARE = 1 / 8
PILOT_WINDOWS = 1000
#: The columns of the design matrix that are multiplied at once.
BLOCK_COLUMNS = 1536


class _Hits(NamedTuple):
    """Pairs with their statistics, as parallel arrays."""

    effect: np.ndarray
    cause: np.ndarray
    statistic: np.ndarray

    @classmethod
    def joined(cls, parts: "list[_Hits]") -> "_Hits":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: np.ndarray) -> "_Hits":
        return _Hits(*(values[which] for values in self))

    def strongest(self, count: int = MOST_KEPT) -> "_Hits":
        """Keep each effect's `count` largest. The result is sorted by effect."""
        order = np.lexsort((-self.statistic, self.effect))
        effects = self.effect[order]
        ranks = np.arange(len(order)) - np.searchsorted(effects, effects)
        return self.take(order[ranks < count])


def screened(problem: Problem) -> Problem:
    """Return the problem in which only each variable's candidates may be its causes."""
    known = problem.constraints
    d = problem.series.n_vars
    is_tested = np.any(known.allowed, axis=0)
    is_tested[problem.own_past] = False
    own_lags = [v + d * np.arange(1, len(problem.lags)) for v in range(d)]

    scratch = replace(problem, _computed=dict(problem._computed))  # so that its samples are freed
    sample = Sample.of(scratch)
    pilot = Sample.of(scratch, windows=max(int(PILOT_SHARE * len(sample.ends)), PILOT_WINDOWS))
    first = _test_all_pairs(problem, pilot, own_lags, is_tested)
    strong = _stepwise(problem, pilot, first)
    second = _test_all_pairs(problem, sample, list(map(np.union1d, own_lags, strong)), is_tested)

    # Most of the first round's other hits merely resemble a cause.
    is_strong = np.isin(first.effect * d + first.cause, np.concatenate([v * d + strong[v] % d for v in range(d)]))
    hits = _Hits.joined([first.take(is_strong), first.take(~is_strong).strongest(RIVALS), second])
    # The screen cannot tell which way a same-step link runs.
    reverses = _Hits(hits.cause, hits.effect, hits.statistic).strongest()
    given = np.nonzero(problem.own_past | known.required_pairs | known.required.any(axis=0))
    effects = np.concatenate([hits.effect, reverses.effect, given[0]])
    causes = np.concatenate([hits.cause, reverses.cause, given[1]])

    pairs = PairSet(d, effects, causes)
    constraints = Constraints(*map(pairs.take, vars(known).values()))
    is_candidate = pairs.array(np.zeros(len(pairs.keys), bool))
    is_candidate[effects, causes] = True
    constraints = replace(constraints, allowed=constraints.allowed & is_candidate)
    return replace(problem, constraints=constraints, notes=(*problem.notes, _note(d, len(pairs.keys) / d - 1)))


def _note(d: int, mean_candidates: float) -> str:
    return (
        f"With {d:,} columns, each was screened for candidate causes first, about {mean_candidates:.0f} of them. Every "
        "other pair has no edge and probability 0. Unmeasured drivers, long delays and weights that change were not "
        "looked for, and the check for hidden causes covers a sample of the pairs."
    )


def _test_all_pairs(problem: Problem, sample: Sample, controls: list[np.ndarray], is_tested: np.ndarray) -> _Hits:
    """Return each variable's strongest causes, given the columns that are its `controls`."""
    d = problem.series.n_vars
    n_lags = len(problem.lags)
    residuals = np.empty((d, len(sample.ends)), np.float32)
    for v, columns in enumerate(controls):
        residuals[v] = _standardised_residual(sample, v, columns)
    critical_value = chdtri(n_lags, min(FALSE_CANDIDATES / d, 1))
    blocks = np.array_split(np.arange(d), -(-d * n_lags // BLOCK_COLUMNS))

    def test_block(number: int) -> _Hits:
        causes = blocks[number]
        z_scores = residuals @ _orthonormal_lags(sample, causes).T
        statistics = np.square(z_scores, out=z_scores).reshape(d, n_lags, -1).sum(axis=1)
        effects, places = np.nonzero((statistics > critical_value) & is_tested[:, causes[0] : causes[-1] + 1])
        return _Hits(effects, causes[places], statistics[effects, places]).strongest()

    return _Hits.joined(parallel_map(test_block, len(blocks), problem.runtime, "screen/pairs")).strongest()


def _standardised_residual(sample: Sample, v: int, columns: np.ndarray) -> np.ndarray:
    """Return what least squares on `columns` leaves of v, with a mean square of 1."""
    data = sample.columns(np.append(columns, v))
    coefficients, variance, _ = regress(data @ data.T / data.shape[1], len(columns), np.arange(len(columns)))
    return np.append(-coefficients, 1.0) @ data / np.sqrt(variance)


def _orthonormal_lags(sample: Sample, causes: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of each cause's lags, shape (lag · cause, window), in single precision."""
    n_lags = len(sample.lags)
    n = len(sample.ends)
    ridge = 1e-9 * n * np.eye(n_lags)
    basis = np.empty((n_lags, len(causes), n), np.float32)
    for place, cause in enumerate(causes):
        lagged = sample.columns(cause + len(sample.values) * np.arange(n_lags))
        basis[:, place] = np.linalg.inv(np.linalg.cholesky(lagged @ lagged.T + ridge)) @ lagged
    return basis.reshape(-1, n)


def _stepwise(problem: Problem, sample: Sample, hits: _Hits) -> list[np.ndarray]:
    """Return the columns that the extended BIC chooses for each variable, among its own lags and those of its hits."""
    d = problem.series.n_vars
    n = len(sample.ends)
    offsets = d * np.arange(len(problem.lags))[:, None]
    penalty = edge_penalty(n, d * len(problem.lags))
    causes = np.split(hits.cause, np.searchsorted(hits.effect, np.arange(1, d)))

    def choose(v: int) -> np.ndarray:
        columns = (offsets + np.union1d(causes[v], [v])).ravel()
        data = sample.columns(columns)
        role = np.full(len(columns), FREE, np.int8)
        target = int(np.searchsorted(columns, v))
        signs = np.zeros_like(role)
        places = choose_parents(data @ data.T / n, target, role, signs, partners(columns, d), float(n), penalty)[1]
        return columns[places]

    return parallel_map(choose, d, problem.runtime, "screen/strong", heavy=False)
