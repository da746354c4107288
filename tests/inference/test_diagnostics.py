"""The diagnostics that do not come from the residuals, and the order of the table."""

from dataclasses import replace

import numpy as np
import pytest

from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.problem import Problem
from permsvar.problem.problem import ChangePoint
from permsvar.series.series import Series


def diagnostics_of(problem, selected):
    graph = build_graph(problem, Estimate(selected, selected.sum(axis=0)), "test")
    return graph.diagnostics.set_index("check")


@pytest.mark.parametrize(("d", "n"), [(2, 6), (3, 40), (50, 200), (300, 150)])
def test_too_few_rows_is_the_only_warning_on_a_short_series(d, n):
    series = Series(np.random.default_rng(0).standard_normal((n, d)), tuple(map(str, range(d))))
    diagnostics = diagnostics_of(Problem.of(series, 3), np.zeros((4, d, d), bool))
    assert list(diagnostics.query("not passed").index) == ["rows"]


def test_the_checks_come_in_a_fixed_order(graph):
    expected = ["rows", "autocorrelation", "dependence", "stationarity", "stability", "linearity"]
    assert graph.diagnostics["check"].tolist() == expected


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (ChangePoint(1, 0, 0, 900, 1.0, 3.0, False, 50.0), "of a on b at lag 0 changes near"),
        (ChangePoint(2, 0, 1, 900, 1.0, -1.0, True, 50.0), "of a on c at lag 1 changes sign near"),
        (ChangePoint(2, 0, 0, 900, 1.0, -1.0, True, 50.0), "of a on c at lag 0, or the reverse, changes sign near"),
        (ChangePoint(2, 0, 1, 900, 1.0, 3.0, False, 50.0), "steady over time"),
    ],
)
def test_a_change_point_is_reported_for_an_edge_or_a_change_of_sign(preprocess, values, chain, change, words):
    problem = replace(preprocess(values, 2), change_points=(change,))
    assert words in diagnostics_of(problem, chain != 0).loc["stationarity", "message"]
