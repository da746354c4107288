import numpy as np
from scipy.stats import skew

from permsvar.series.windows import lagged_view
from permsvar.simulation.rivers import simulate_rivers


def test_the_weights_are_those_that_made_the_flows():
    edges = [(0, 2), (1, 2), (2, 3), (2, 4)]
    made = simulate_rivers(6, 20_000, edges=edges, seed=1)
    names = made.series.names
    assert made.truth == {(names[cause], names[effect]) for cause, effect in edges}
    windows = lagged_view(made.series.read(), 3)
    for effect in range(6):
        parents = np.column_stack([windows[:, made.weights[:, effect] != 0], np.ones(len(windows))])
        fitted = np.linalg.lstsq(parents, windows[:, 0, effect], rcond=None)[0][:-1]
        np.testing.assert_allclose(fitted, made.weights[:, effect][made.weights[:, effect] != 0], atol=0.02)


def test_flows_look_like_rivers():
    made = simulate_rivers()
    flows = made.series.read()
    assert len(made.truth) == 11
    assert flows.min() > 0
    assert skew(flows).min() > 0
    assert all(np.corrcoef(flow[1:], flow[:-1])[0, 1] > 0.97 for flow in flows.T)
    places = made.series.coordinates
    assert all(0.05 < np.linalg.norm(np.subtract(places[a], places[b])) < 0.25 for a, b in made.truth)


def test_gaps_only_blank_the_seeded_flows():
    whole, holed = simulate_rivers(seed=2).series.read(), simulate_rivers(seed=2, gaps=0.25).series.read()
    assert (np.isnan(holed).sum(axis=0) >= 30).sum() == 3
    np.testing.assert_array_equal(np.where(np.isnan(holed), whole, holed), whole)
