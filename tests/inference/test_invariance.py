"""Given its edges, a graph does not depend on the columns' units, offsets or order."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permsvar.inference.build import build_graph
from permsvar.inference.refit import refit
from permsvar.links.options import LinkOptions
from permsvar.links.prior import link_prior
from permsvar.methods.refined import Search
from permsvar.methods.settings import ModelOptions
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.stats.svar import run_svar

NAMES = np.array(list("abcd"))
WEIGHTS = np.zeros((2, 4, 4))
WEIGHTS[0, 1, 0] = WEIGHTS[0, 2, 1] = WEIGHTS[1, 3, 2] = WEIGHTS[1, 0, 0] = 0.7
WEIGHTS[1, 0, 3] = -0.3
VALUES = run_svar(WEIGHTS, np.random.default_rng(0).uniform(-1, 1, (800, 4)))


def fit(values, names):
    problem = Problem.of(Series(values, tuple(map(str, names))), 1)
    prior = link_prior(problem, LinkOptions(prior="none"))
    structure = Search(problem, ModelOptions()).fit(prior)
    return build_graph(problem, refit(problem, prior, structure, 20), "test")


def in_first_units(table, keys, columns, units):
    table = table.sort_values(keys)
    factor = table["cause"].map(units) / table["effect"].map(units)
    return table[columns].to_numpy() * factor.to_numpy()[:, None]


@pytest.fixture(scope="module")
def plain():
    return fit(VALUES, NAMES)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    changes=st.lists(st.sampled_from([(1, 0), (1e-12, 0), (1e12, 0), (1, 1e9)]), min_size=4, max_size=4),
    order=st.permutations(range(4)),
)
def test_units_offsets_and_order_change_nothing(plain, changes, order):
    factors, offsets = np.array(changes).T
    graph = fit((VALUES * factors + offsets)[:, order], NAMES[order])
    units = dict(zip(NAMES, factors, strict=True))
    ones = dict.fromkeys(NAMES, 1.0)

    for table, keys, columns in (
        (lambda g: g.edges, ["lag"], ["weight", "std_error"]),
        (lambda g: g.impulse_response(horizon=3), ["step"], ["response", "std_error"]),
        (lambda g: g.total_effects(), [], ["total_effect", "std_error"]),
    ):
        expected = in_first_units(table(plain), ["cause", "effect", *keys], columns, ones)
        found = in_first_units(table(graph), ["cause", "effect", *keys], columns, units)
        assert found == pytest.approx(expected, abs=1e-5)
    free_of_units = ["strength", "stability"]
    found, expected = (g.edges.sort_values(["cause", "effect", "lag"])[free_of_units] for g in (graph, plain))
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)
    assert graph.order == plain.order
    assert graph.diagnostics.equals(plain.diagnostics)

    found, expected = (g.forecast(3).pivot(index="step", columns="variable", values="ci_high") for g in (graph, plain))
    assert (found.to_numpy() - offsets) / factors == pytest.approx(expected.to_numpy(), abs=1e-4)
