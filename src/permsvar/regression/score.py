"""A problem's moments and constraints, as the score that searches minimise."""

import numpy as np

from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.stats.bic import GaussianBICScore, edge_penalty
from permsvar.stats.parents import ParentConstraints, flatten
from permsvar.stats.stepwise import BARRED, FORCED, FREE


def parent_constraints(known: Constraints) -> ParentConstraints:
    """Return the constraints as the regression kernels read them."""
    role = np.full_like(known.allowed, BARRED, np.int8)
    role[known.allowed] = FREE
    role[known.required] = FORCED
    return ParentConstraints(flatten(role), flatten(known.sign.astype(np.int8)))


def bic_score(problem: Problem, fitted_df: int = 0) -> GaussianBICScore:
    """Return the problem's extended BIC, on its windows less `fitted_df` degrees of freedom, but half at least."""
    moments = problem.moments
    count = max(moments.count - fitted_df, moments.count // 2)
    penalty = edge_penalty(moments.count, len(moments.mean))
    constraints = parent_constraints(problem.constraints)
    cov = moments.covariance() if moments.local is None else moments.gram
    return GaussianBICScore(cov, count, penalty, constraints, problem.runtime, local=moments.local)
