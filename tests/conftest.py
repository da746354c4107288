import os
from pathlib import Path

import pytest
from hypothesis import settings

from permsvar.core.jit import stop_interpreting

stop_interpreting()  # many fits follow
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_root():
    """The benchmark data, which is not ours to ship."""
    root = os.environ.get("PERMSVAR_DATA")
    if not root or not (Path(root) / "it_monitoring").is_dir():
        pytest.skip("set PERMSVAR_DATA to a data root that holds the benchmark files")
    return Path(root).resolve()
