"""Absurd sizes and full disks are called by their names."""

import errno
import gzip
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from permsvar.cli.main import main
from permsvar.reading.formats import unpacking


@pytest.fixture
def frame():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
    frame.to_csv("table.csv", index=False)
    return frame


@pytest.mark.parametrize(("key", "method"), [("resamples", "refined"), ("restarts", "refined"), ("restarts", "smooth")])
def test_a_huge_count_is_refused_before_the_file_is_opened(key, method, capsys):
    assert main(["discover", "absent.csv", "--method", method, f"--{key}", str(10**9)]) == 2
    assert f"model.{key}: it should be less than" in capsys.readouterr().err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the device that is always full")
@pytest.mark.parametrize("arguments", [["inspect", "table.csv"], ["inspect", "--help"]])
def test_a_full_disk_under_standard_output(arguments, frame, capsys, monkeypatch):
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert main(arguments) == 2
    assert "disk under standard output is full" in capsys.readouterr().err


@pytest.mark.parametrize("place", [(unpacking, "_unpack"), (tempfile, "mkdtemp")])
def test_a_full_disk_under_the_temporary_folder(place, frame, capsys, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("table.gz").write_bytes(gzip.compress(frame.to_csv().encode()))
    monkeypatch.setattr(*place, no_room)
    assert main(["inspect", "table.gz"]) == 2
    assert "disk under the temporary folder" in capsys.readouterr().err
