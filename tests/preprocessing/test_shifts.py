"""Level shifts are told from slow swings and from the effects of a switch."""

import numpy as np
import pandas as pd

from permsvar.simulation.svar import simulate_svar


def test_a_dense_system_s_slow_swing_is_no_shift(fit):
    values = simulate_svar(seed=703, density=0.08).series.values
    assert not any("Set apart" in note for note in fit(values, 3).notes)


def test_a_measured_switch_keeps_its_effect(fit):
    valve = 1.0 * (np.arange(900) // 300 == 1)
    flow = 4 * np.roll(valve, 1) + np.random.default_rng(0).normal(size=900)
    graph = fit(pd.DataFrame({"valve": valve, "flow": flow}))
    assert graph.summary.query("selected")[["cause", "effect"]].values.tolist() == [["valve", "flow"]]
