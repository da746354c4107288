"""The score of a sparse Gaussian VAR, from the covariance of its windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Self

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.core.threads import parallel_map
from permsvar.stats.parents import ParentConstraints, partners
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

    cov: np.ndarray
    count: int
    penalty: float
    constraints: ParentConstraints
    runtime: Runtime
    #: (effect, cause): what a pair pays once, however many of its lags are parents. It may be negative.
    link_cost: np.ndarray | None = None

    @property
    def n_vars(self) -> int:
        return len(self.constraints.role)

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
        present = self.cov[: self.n_vars]
        return np.argsort(np.einsum("ij,ij->i", present, present), kind="stable")

    def causes_first(self, edges: np.ndarray) -> np.ndarray:
        """Return an order that agrees with an (effect, cause) matrix. A cycle raises `graphlib.CycleError`."""
        causes = {v: self.sequence[edges[v, self.sequence]].tolist() for v in self.sequence.tolist()}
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
        columns = np.arange(len(self.cov))
        partner = partners(columns, d)
        barred = ~np.broadcast_to(same_step, (d, d))
        penalty = self.penalty * leniency

        def parents_of(v: int) -> np.ndarray:
            role = self.constraints.role[v].copy()
            role[:d][barred[v]] = BARRED
            sign = self.constraints.sign[v]
            links = self.link_terms(v, columns)
            return choose_with_link_costs(self.cov, v, role, sign, partner, float(self.count), penalty, *links)[1]

        return self.mask(parallel_map(parents_of, d, self.runtime, stage, heavy=len(self.cov) > 600))

    def screen(self, stage: str) -> np.ndarray:
        """Return each variable's best predictors among all others, which include its parents whatever the order is."""
        return self.choose(True, stage, leniency=0.5) | self.choose(False, stage)

    def mask(self, columns: list[np.ndarray]) -> np.ndarray:
        """Turn each variable's list of columns into a mask."""
        parents = np.zeros(self.constraints.role.shape, bool)
        for v, found in enumerate(columns):
            parents[v, found] = True
        return parents

    def regress(self, v: int, columns: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return v's least-squares weights on `columns`, its residual variance, and their inverse covariance."""
        return regress(self.cov, v, columns)

    def weights(self, parents: np.ndarray) -> np.ndarray:
        """Return the standardised least-squares weights of a mask of parents."""
        result = np.zeros(parents.shape)
        for v, row in enumerate(parents):
            result[v, row] = self.regress(v, np.flatnonzero(row))[0]
        return result


def regress(cov: np.ndarray, target: int, columns: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the target's least-squares weights on `columns`, its residual variance, and their inverse covariance."""
    inverse = ridged_inverse(cov[np.ix_(columns, columns)])
    weights = inverse @ cov[columns, target]
    variance = cov[target, target] - weights @ cov[columns, target]
    return weights, max(variance, TINY), inverse


def ridged_inverse(cov: np.ndarray) -> np.ndarray:
    """Invert a standardised covariance, or a stack of them, even where a column repeats the others exactly."""
    return np.linalg.inv(cov + 0.01 * TINY * np.eye(cov.shape[-1]))
