from itertools import permutations

import numpy as np
import pytest

from permsvar.core.runtime import Runtime
from permsvar.problem import Problem
from permsvar.regression.score import parent_constraints
from permsvar.simulation.svar import simulate_svar
from permsvar.stats.bic import GaussianBICScore
from permsvar.structure.candidates import build_space
from permsvar.structure.search import parents_given, search


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_all_orders(seed):
    problem = Problem.of(simulate_svar(n_vars=6, n_rows=500, max_lag=1, density=0.3, seed=seed).series, 1)
    bic = GaussianBICScore(
        problem.moments.covariance(), problem.n_windows, 10.0, parent_constraints(problem.constraints), Runtime()
    )
    found = search(bic, 64, seed)[-1]
    space = build_space(bic, found.candidates)
    best = min(parents_given(bic, space, np.array(order)).score for order in permutations(range(6)))
    assert found.score == pytest.approx(best)
