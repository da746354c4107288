import shutil
from pathlib import Path

import pytest


@pytest.fixture(params=["0.1.0", "0.2.0"])
def release(request):
    """A test of one release alone parametrizes this."""
    return request.param


@pytest.fixture(autouse=True)
def project(release, tmp_path, monkeypatch):
    """Work in a copy of a folder that the release filled. `freeze.py` says how."""
    shutil.unpack_archive(Path(__file__).with_name(f"{release}.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
