"""The space that an order search moves in: a short list of candidate parents for each variable."""

from typing import NamedTuple

import numpy as np

from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import partners
from permsvar.stats.stepwise import FORCED


class Space(NamedTuple):
    """Every variable's candidates, end to end. Those of v are start[v]:start[v + 1], and v itself is the last."""

    start: np.ndarray
    column: np.ndarray
    role: np.ndarray
    sign: np.ndarray
    #: Where, in the same list, the same variable one lag earlier is.
    partner: np.ndarray
    #: Each candidate's variable and the cost of its link. Both are empty if links cost nothing.
    cause: np.ndarray
    link_cost: np.ndarray
    #: Random bits for each candidate; their XOR names a set of candidates.
    key: np.ndarray
    #: The covariance of v's candidates is cov[cov_start[v]:cov_start[v + 1]], flattened.
    cov_start: np.ndarray
    cov: np.ndarray
    windows: float
    penalty: float

    def columns(self, variable: int) -> np.ndarray:
        return self.column[self.start[variable] : self.start[variable + 1]]


def build_space(bic: GaussianBICScore, candidates: np.ndarray) -> Space:
    """Gather what the score needs of the (effect, column) `candidates`. Same-step candidates become mutual."""
    d = bic.n_vars
    candidates = candidates | (bic.constraints.role == FORCED)
    same_step = candidates[:, :d]
    same_step |= same_step.T
    np.fill_diagonal(same_step, False)
    others = [np.flatnonzero(row) for row in candidates]
    lists = [np.append(columns, v) for v, columns in enumerate(others)]
    sizes = np.array([len(columns) for columns in lists])
    column = np.concatenate(lists)
    effect = np.repeat(np.arange(d), sizes)
    cause, link_cost = bic.link_terms(effect, column)
    return Space(
        start=np.cumsum([0, *sizes]),
        column=column,
        role=bic.constraints.role[effect, column],
        sign=bic.constraints.sign[effect, column],
        partner=np.concatenate([np.append(partners(columns, d), len(columns)) for columns in others]),
        cause=cause,
        link_cost=link_cost,
        key=np.random.default_rng(0).integers(1, 2**63, len(column)),
        cov_start=np.cumsum([0, *sizes**2]),
        cov=np.concatenate([bic.among(v, columns).ravel() for v, columns in enumerate(lists)]),
        windows=float(bic.count),
        penalty=float(bic.penalty),
    )
