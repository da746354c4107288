import socket

import pytest

from permsvar.datasets import downloads


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    """Point every download at a loopback port that is held but not listened on."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for host in downloads.HOSTS:
            monkeypatch.setitem(downloads.HOSTS, host, f"http://127.0.0.1:{closed.getsockname()[1]}/{host}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PERMSVAR_CACHE", str(tmp_path / "cache"))
        yield
