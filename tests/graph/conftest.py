from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.series.transform import ScaleOptions, rescale
from permsvar.series.windows import lagged_view
from permsvar.stats.svar import run_svar


def _pose(values, max_lag, names=None, **scale):
    names = names or [chr(ord("a") + i) for i in range(values.shape[1])]
    series, scale, original = rescale(Series(values, tuple(names)), ScaleOptions(**scale))
    return Problem(series, max_lag, Problem.of(series, max_lag).constraints, scale=scale, original=original)


@pytest.fixture(scope="session")
def preprocess():
    return _pose


@pytest.fixture(scope="session")
def fitted():
    """Build the graph of given edges, with statsmodels' weights and covariances."""

    def build(values, selected, names=None, undecided=None, **scale):
        problem = _pose(values, len(selected) - 1, names, **scale)
        problem = replace(problem, constraints=replace(problem.constraints, allowed=selected))
        windows = lagged_view(problem.series.read()[problem.runs[0][0] :], problem.max_lag)
        weights, covariances = np.zeros(selected.shape), []
        for effect in range(values.shape[1]):
            lags, causes = np.nonzero(selected[:, effect])
            design = np.column_stack([np.ones(len(windows)), windows[:, lags, causes]])
            result = sm.OLS(windows[:, 0, effect], design).fit()
            weights[lags, effect, causes] = result.params[1:]
            covariances.append(result.cov_params()[1:, 1:])
        scores, stability = np.abs(weights).max(axis=0), 0.9 * selected
        estimate = Estimate(selected, scores, weights, None, covariances, stability, undecided)
        return build_graph(problem, estimate, "test")

    return build


@pytest.fixture(scope="session")
def chain():
    """The weights of a -> b within a step and b -> c after two steps; a and c also follow their own past."""
    weights = np.zeros((3, 3, 3))
    weights[1, 0, 0], weights[0, 1, 0], weights[2, 2, 1], weights[1, 2, 2] = 0.5, 2.0, -0.3, 0.4
    return weights


@pytest.fixture(scope="session")
def values(chain):
    return run_svar(chain, np.random.default_rng(0).standard_normal((2000, 3)) + np.array([1.0, 0, 5]))[100:]


@pytest.fixture(scope="session")
def graph(fitted, values, chain):
    return fitted(values, chain != 0)


@pytest.fixture(scope="session")
def awkward_names():
    return [
        "<b>x</b>",
        "=1+1",
        'a"b',
        "$x_1$",
        "</script>",
        "back\\slash\\",
        "NA",
        "\\N &amp; é",
        "-1.5",
        "'@x",
        "a:b,c",
    ]


@pytest.fixture(scope="session")
def awkward(fitted, awkward_names):
    """A chain through all the awkward names."""
    d = len(awkward_names)
    weights = np.stack([np.zeros((d, d)), 0.5 * np.eye(d, k=-1)])
    return fitted(run_svar(weights, np.random.default_rng(0).standard_normal((300, d))), weights != 0, awkward_names)
