"""Short panels keep their own levels, without Nickell's bias."""

import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize("spread", [2, 0])
def test_five_waves_give_the_true_weights(spread, fit, chain, links, chain_links):
    weights = []
    false = 0
    for seed in range(8):
        people = chain(250 * 15, seed=seed).to_numpy().reshape(250, 15, 3)[:, 10:]
        levels = spread * np.random.default_rng([seed, 1]).normal(size=(250, 1, 3))
        graph = fit([pd.DataFrame(person, columns=["rain", "flow", "level"]) for person in people + levels])
        assert ("own level" in " ".join(graph.notes)) == bool(spread)
        weights.append(graph.edges.query("cause == 'flow' and effect == 'level' and lag == 2").weight.sum())
        false += len(links(graph) - chain_links)
    assert np.mean(weights) == pytest.approx(0.7, abs=0.06)
    assert false < 8  # under one a graph
