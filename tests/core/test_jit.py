from numba.core import caching

from permsvar.core.jit import compiled


def test_compiles_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert compiled(lambda x: x + 1)(2) == 3
