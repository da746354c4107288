import pandas as pd
from numba.core import caching

from permsvar import PermSVAR
from permsvar.core.jit import Kernel, compiled
from permsvar.simulation.svar import simulate_svar


def test_compiles_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert compiled(lambda x: x + 1).machine_code(2) == 3


def test_interpreted_and_compiled_kernels_give_one_graph(monkeypatch):
    values = simulate_svar(n_vars=6, n_rows=600, density=0.2, seed=1).series.values
    expected = PermSVAR().fit(values).graph_.edges
    monkeypatch.setattr(Kernel, "patience", 1e6)
    pd.testing.assert_frame_equal(PermSVAR().fit(values).graph_.edges, expected)
    assert 0 < Kernel.patience < 1e6
