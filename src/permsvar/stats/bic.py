"""The score of a sparse Gaussian VAR, from the covariance of its windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Self

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.core.threads import parallel_map
from permsvar.stats.parents import ParentConstraints
from permsvar.stats.stepwise import BARRED, FORCED, TINY, choose_with_link_costs

#: A link that gains this many edges' cost is clear.
CLEAR_LINK = 2.5
#: The 5% point of chi-squared with one degree of freedom. An edge that gains less explains nothing.
LEAST_GAIN = 3.84
#: A coarse score ignores a parent that explains less than this share of the residual variance.
NEGLIGIBLE = 0.001


def edge_penalty(count: int, n_columns: int) -> float:
    """Return log n + 2 log(candidates), the cost of a parent under the extended BIC (Chen and Chen 2008)."""
    return float(np.log(count) + 2 * np.log(n_columns))


@dataclass(frozen=True, eq=False)
class GaussianBICScore:
    """Σ over variables of count · log(residual variance) + penalty · parents + the costs of their links.

    Lower is better. Masks of parents are indexed (effect, column), and column lag · d + i is variable i at that lag.
    """

    #: The covariance of all columns. It is empty in a screened system, so code that serves those too calls `among`.
    cov: np.ndarray
    count: int
    penalty: float
    constraints: ParentConstraints
    runtime: Runtime
    #: (effect, cause): what a pair pays once, however many of its lags are parents. It may be negative.
    link_cost: np.ndarray | None = None
    #: In a screened system, each variable's candidate columns and their covariance.
    local: list[tuple[np.ndarray, np.ndarray]] | None = None

    @property
    def n_vars(self) -> int:
        return len(self.constraints.role)

    def neighbourhood(self, v: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the sorted columns that v's equation may draw on, with v itself, and their covariance.

        They are every lag of the same variables: of all, unless the system was screened.
        """
        return (np.arange(len(self.cov)), self.cov) if self.local is None else self.local[v]

    def among(self, v: int, columns: np.ndarray) -> np.ndarray:
        """Return the covariance of columns in v's equation. One that was screened out for v reads as a constant."""
        if self.local is None:
            return self.cov[columns[:, None], columns]
        held, cov = self.local[v]
        places = held.searchsorted(columns) % len(held)
        is_held = held[places] == columns
        return cov[places[:, None], places] * (is_held[:, None] & is_held)

    def coarse(self) -> Self:
        """Return the score that ignores negligible parents. In a long real series nearly every one is significant."""
        return replace(self, penalty=max(self.penalty, NEGLIGIBLE * self.count))

    def with_forced(self, parents: np.ndarray) -> Self:
        """Return the score under which these parents always stand."""
        role = np.where(parents, np.int8(FORCED), self.constraints.role)
        return replace(self, constraints=self.constraints._replace(role=role))

    @cached_property
    def sequence(self) -> np.ndarray:
        """The variables, sorted by their data alone. Visiting them so keeps the order of columns out of the result."""
        if self.local is None:
            present = self.cov[: self.n_vars]
            return np.argsort(np.einsum("ij,ij->i", present, present), kind="stable")
        squares = [np.square(cov[columns.searchsorted(v)]).sum() for v, (columns, cov) in enumerate(self.local)]
        return np.argsort(squares, kind="stable")

    def causes_first(self, edges: np.ndarray) -> np.ndarray:
        """Return an order that agrees with an (effect, cause) matrix. A cycle raises `graphlib.CycleError`."""
        causes: dict[int, list[int]] = {v: [] for v in self.sequence.tolist()}
        pairs = np.argwhere(edges)
        for effect, cause in pairs[np.argsort(np.argsort(self.sequence)[pairs[:, 1]])].tolist():
            causes[effect].append(cause)
        return np.array(list(TopologicalSorter(causes).static_order()))

    def link_terms(self, effects: np.ndarray | int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's cause and its link's cost, as `choose_with_link_costs` takes them."""
        if self.link_cost is None:
            return np.empty(0, np.int64), np.empty(0)
        causes = columns % self.n_vars
        return causes, self.link_cost[effects, causes].astype(float)

    def choose(self, same_step: np.ndarray | bool, stage: str, leniency: float = 1.0) -> np.ndarray:
        """Choose each variable's parents stepwise, among all lags and the (effect, cause) `same_step` ones."""
        d = self.n_vars
        is_offered = np.broadcast_to(same_step, (d, d))
        n_lags = self.constraints.role.shape[1] // d
        penalty = self.penalty * leniency

        def parents_of(v: int) -> np.ndarray:
            columns, cov = self.neighbourhood(v)
            causes = columns[: len(columns) // n_lags]
            role = self.constraints.role[v, columns]
            role[: len(causes)][~is_offered[v, causes]] = BARRED
            sign = self.constraints.sign[v, columns]
            partner = np.arange(len(columns))
            partner[: -len(causes)] += len(causes)
            target = int(causes.searchsorted(v))
            links = self.link_terms(v, columns)
            _, places, _ = choose_with_link_costs(cov, target, role, sign, partner, float(self.count), penalty, *links)
            return columns[places]

        return self.mask(parallel_map(parents_of, d, self.runtime, stage, heavy=len(self.cov) > 600))

    def screen(self, stage: str) -> np.ndarray:
        """Return each variable's best predictors among all others, which include its parents whatever the order is."""
        return self.choose(True, stage, leniency=0.5) | self.choose(False, stage)

    def mask(self, columns: list[np.ndarray]) -> np.ndarray:
        """Turn each variable's list of columns into a mask."""
        parents = np.zeros_like(self.constraints.role, bool)
        effects = np.repeat(np.arange(len(columns)), [len(found) for found in columns])
        parents[effects, np.concatenate(columns).astype(int)] = True
        return parents

    def regress(self, v: int, columns: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return v's least-squares weights on `columns`, its residual variance, and their inverse covariance."""
        cov = self.among(v, np.append(columns, v).astype(int))
        return _regress(cov[:-1, :-1], cov[:-1, -1].copy(), cov[-1, -1])

    def weights(self, parents: np.ndarray) -> np.ndarray:
        """Return the standardised least-squares weights of a mask of parents."""
        result = np.zeros_like(parents, float)
        for v, row in enumerate(parents):
            columns = np.flatnonzero(row)
            result[v, columns] = self.regress(v, columns)[0]
        return result


def regress(cov: np.ndarray, target: int, columns: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the target's least-squares weights on `columns`, its residual variance, and their inverse covariance."""
    return _regress(cov[np.ix_(columns, columns)], cov[columns, target], cov[target, target])


def _regress(among: np.ndarray, with_target: np.ndarray, variance: float) -> tuple[np.ndarray, float, np.ndarray]:
    inverse = ridged_inverse(among)
    weights = inverse @ with_target
    return weights, max(variance - weights @ with_target, TINY), inverse


def ridged_inverse(cov: np.ndarray) -> np.ndarray:
    """Invert a standardised covariance, or a stack of them, even where a column repeats the others exactly."""
    return np.linalg.inv(cov + 0.01 * TINY * np.eye(cov.shape[-1]))
