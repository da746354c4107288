"""The lags of each variable's own past that it needs beside its causes."""

import numpy as np

from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import partners
from permsvar.stats.stepwise import FORCED, choose_parents


def with_own_past(bic: GaussianBICScore, parents: np.ndarray) -> np.ndarray:
    """Return the (effect, column) `parents` together with the own lags that lower the score, chosen stepwise."""
    d = bic.n_vars
    parents = parents.copy()
    for v, row in enumerate(parents):
        columns = np.union1d(np.flatnonzero(row), np.arange(v, len(row), d))
        role = np.where(row[columns], np.int8(FORCED), bic.constraints.role[v, columns])
        target = int(np.searchsorted(columns, v))
        cov = bic.among(v, columns)
        sign = bic.constraints.sign[v, columns]
        chosen = choose_parents(cov, target, role, sign, partners(columns, d), float(bic.count), bic.penalty)[1]
        row[columns[chosen]] = True
    return parents
