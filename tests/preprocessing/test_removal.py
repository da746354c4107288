"""Deterministic terms are fitted and subtracted, and forecasts put them back."""

import numpy as np
import pytest

from permsvar import CausalGraph


@pytest.mark.parametrize("dated", [True, False])
def test_forecasts_put_the_deterministic_terms_back(dated, tmp_path, fit, chain):
    hours = np.arange(1048)
    expected = 5 * np.sin(hours * np.pi / 12) + 0.01 * hours + 8 * (hours >= 500)
    frame = chain(1048).add(expected, axis=0)
    frame = frame if dated else frame.reset_index(drop=True)
    fit(frame[:1000]).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    for history, last in ((None, 1000), (frame[990:1007], 1007)):
        ahead = graph.forecast(40, history).query("variable == 'rain'")["value"]
        np.testing.assert_allclose(ahead[6:], expected[last + 6 : last + 40], atol=0.6)
    held = graph.what_if({"rain": expected[1000:1040] + 1}, 40).query("variable == 'flow'")
    assert held["change"][10:].mean() == pytest.approx(0.7 / 0.6, abs=0.4)
