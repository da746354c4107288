"""A covariance of windows with its score: the regressions that every stage shares."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.core.threads import parallel_map
from permsvar.stats.parents import ParentConstraints, partners
from permsvar.stats.stepwise import BARRED, TINY, choose_parents

#: A link that gains this many edges' cost is clear.
CLEAR_LINK = 2.5


def edge_penalty(count: int, n_columns: int) -> float:
    """Return the cost of a parent under the extended BIC, which allows for the number of candidates."""
    return float(np.log(count) + 2 * np.log(n_columns))


@dataclass(frozen=True, eq=False)
class GaussianBICScore:
    """Masks of parents are indexed (effect, column), and column lag * d + i is variable i at that lag."""

    cov: np.ndarray
    count: int
    penalty: float
    constraints: ParentConstraints
    runtime: Runtime

    @property
    def n_vars(self) -> int:
        return len(self.constraints.role)

    @cached_property
    def sequence(self) -> np.ndarray:
        """The variables, sorted by their data alone. Visiting them so keeps the order of columns out of the result."""
        present = self.cov[: self.n_vars]
        return np.argsort(np.einsum("ij,ij->i", present, present), kind="stable")

    def causes_first(self, edges: np.ndarray) -> np.ndarray:
        """Return an order that agrees with an (effect, cause) matrix. A cycle raises `graphlib.CycleError`."""
        causes = {v: self.sequence[edges[v, self.sequence]].tolist() for v in self.sequence.tolist()}
        return np.array(list(TopologicalSorter(causes).static_order()))

    def choose(self, same_step: np.ndarray | bool, stage: str, leniency: float = 1.0) -> np.ndarray:
        """Choose each variable's parents among all lags and the (effect, cause) `same_step` ones."""
        d, partner = self.n_vars, partners(np.arange(len(self.cov)), self.n_vars)
        barred, penalty = ~np.broadcast_to(same_step, (d, d)), self.penalty * leniency

        def one(v: int) -> np.ndarray:
            role = self.constraints.role[v].copy()
            role[:d][barred[v]] = BARRED
            return choose_parents(self.cov, v, role, self.constraints.sign[v], partner, float(self.count), penalty)[1]

        return self.mask(parallel_map(one, d, self.runtime, stage, heavy=len(self.cov) > 600))

    def mask(self, columns: list[np.ndarray]) -> np.ndarray:
        """Turn each variable's list of columns into a mask."""
        parents = np.zeros(self.constraints.role.shape, bool)
        for v, found in enumerate(columns):
            parents[v, found] = True
        return parents

    def regress(self, v: int, columns: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return v's least-squares weights on `columns`, the variance left, and the columns' inverse covariance."""
        inverse = ridged_inverse(self.cov[np.ix_(columns, columns)])
        weights = inverse @ self.cov[columns, v]
        return weights, max(self.cov[v, v] - weights @ self.cov[columns, v], TINY), inverse

    def weights(self, parents: np.ndarray) -> np.ndarray:
        """Return the standardised least-squares weights of a mask of parents."""
        result = np.zeros(parents.shape)
        for v, row in enumerate(parents):
            result[v, row] = self.regress(v, np.flatnonzero(row))[0]
        return result


def ridged_inverse(cov: np.ndarray) -> np.ndarray:
    """Invert a standardised covariance, or a stack of them, even where a column repeats the others exactly."""
    return np.linalg.inv(cov + 0.01 * TINY * np.eye(cov.shape[-1]))
