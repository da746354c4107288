"""Periods that no calendar gives are found, and a resonance is none."""

import numpy as np
from scipy.signal import lfilter

from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.probes import probes_of
from permsvar.preprocessing.terms import find_terms
from permsvar.series.deterministic import Cycle
from permsvar.series.series import Series
from permsvar.simulation.svar import simulate_svar


def test_a_faint_cycle_is_found_if_many_columns_have_it(fit):
    rows = np.random.default_rng(0).normal(size=(250, 20)) + 0.35 * np.sin(np.arange(250)[:, None] * 2 * np.pi / 11)
    assert "cycle of 11 rows" in " ".join(fit(rows, 1).notes)


def test_ten_turns_show_in_three_noisy_series():
    periods = []
    for seed in range(12):
        own = lfilter([0.3], [1, -0.9], (rng := np.random.default_rng([seed, 250, 3])).normal(size=(250, 3)), axis=0)
        counts = rng.poisson(np.exp(own + np.sin(np.arange(250)[:, None] / 4)))
        terms = find_terms(probes_of(Series(1.0 * counts, ("a", "b", "c"))), NuisanceOptions())[0]
        periods += [term.period for term in terms if isinstance(term, Cycle)]
    assert len(periods) >= 8
    np.testing.assert_allclose(periods, 8 * np.pi, atol=1)


def test_a_dense_system_s_resonance_is_no_cycle():
    for seed in range(10):
        probes = probes_of(simulate_svar(n_vars=30, n_rows=1000, density=2 / 30, seed=seed).series)
        assert not any(isinstance(term, Cycle) for term in find_terms(probes, NuisanceOptions()).posteriors)
