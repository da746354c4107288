"""The links' prior, as both `refined` and `smooth` obey it."""

import numpy as np
import pandas as pd
import pytest

from permsvar import PermSVAR
from permsvar.core.runtime import Runtime
from permsvar.fitting import fit_graph
from permsvar.links.options import LinkOptions
from permsvar.links.prior import link_prior
from permsvar.methods.settings import FitSettings
from permsvar.preprocessing.options import NuisanceOptions, ProblemSettings
from permsvar.preprocessing.pipeline import preprocess
from permsvar.reading import read_series
from permsvar.simulation.svar import simulate_svar
from permsvar.simulation.systems import draw_system

both = pytest.mark.parametrize("method", ["refined", "smooth"])


def reversing(seed):
    cause, noise, other = np.random.default_rng(seed).normal(size=(3, 1000))
    return pd.DataFrame({"a": cause, "b": np.repeat([0.8, -0.8], 500) * np.roll(cause, 1) + noise, "c": other})


@both
def test_every_link_explains_something_beside_its_effects_other_causes(method):
    statistics = []
    for seed in range(10**9, 10**9 + 12):
        values = draw_system(seed)[0].read()[:1500, :8]
        options = {"shared": False, "resamples": 0, "restarts": 2}
        graph = PermSVAR(2, method, options=options).fit(values, keep="all", max_gap=0).graph_
        if np.isnan(values).any() or len(graph.names) < values.shape[1] or graph._model.n_windows < len(values) - 2:
            continue
        if "category" in graph.kinds.values():
            continue
        edges = graph._model.edges
        for effect, cause in {pair for pair in zip(edges.effect, edges.cause, strict=True) if pair[0] != pair[1]}:
            mine = edges.take(edges.effect == effect)
            lagged = [values[2 - lag : len(values) - lag, v] for lag, v in zip(mine.lag, mine.cause, strict=True)]
            x, y = np.column_stack([*lagged, np.ones(len(values) - 2)]), values[2:, effect]
            left = [np.var(y - x @ np.linalg.lstsq(x, y)[0]) for x in (x, x[:, np.append(mine.cause != cause, True)])]
            statistics.append(len(y) * np.log(left[1] / left[0]))
    assert len(statistics) > 20
    assert min(statistics) > 3


@both
def test_the_prior_keeps_out_what_significance_alone_lets_in(rivers, method):
    with_prior, without = (
        PermSVAR(3, method, options={"prior": prior, "resamples": 0}).fit(rivers).graph_.summary["selected"].sum()
        for prior in ("scorer", "none")
    )
    assert 0 < with_prior < without


def test_the_less_likely_a_link_the_more_it_costs(rivers):
    prior = link_prior(preprocess(read_series(rivers), ProblemSettings(max_lag=3), Runtime()), LinkOptions())
    probabilities = prior.links.probabilities
    one_way = (probabilities.T < 0.1) & ~np.eye(10, dtype=bool)
    costs = prior.bic.link_cost[one_way][np.argsort(probabilities[one_way])]
    assert (np.diff(costs) <= 1e-9).all()
    assert costs[0] > prior.bic.count
    assert costs[-1] + prior.bic.penalty == pytest.approx(3.84)


@both
def test_a_sign_that_changes_is_a_finding_and_no_constraint(method):
    for seed in range(3):
        usual, strict = (PermSVAR(method=method, sparsity=value).fit(reversing(seed)).graph_ for value in (1, 1000))
        (edge,) = usual.edges.query("cause != effect").itertuples()
        assert (edge.cause, edge.effect, edge.lag) == ("a", "b", 1)
        assert edge.stability < 0.9
        assert strict.edges.empty
        assert all("changes sign" in " ".join(graph.diagnostics["message"]) for graph in (usual, strict))


def test_no_stage_changes_its_input():
    problem = preprocess(read_series(reversing(0)), ProblemSettings(max_lag=2), Runtime(), nuisance=NuisanceOptions())
    assert problem.change_points[0].reverses
    assert not problem.constraints.required.any()
    for array in (*vars(problem.constraints).values(), problem.moments.gram, problem.moments.mean):
        array.setflags(write=False)
    assert link_prior(problem, LinkOptions()).links.reversing.sum() == 1


def test_the_shorter_lists_of_a_wide_system_lose_no_link(monkeypatch):
    series = simulate_svar(n_vars=30, density=0.03, seed=3).series
    whole = fit_graph(series, FitSettings(max_lag=3)).summary
    monkeypatch.setattr("permsvar.links.prior.HEAVY_VARIABLES", 0)
    pd.testing.assert_frame_equal(fit_graph(series, FitSettings(max_lag=3)).summary, whole)
