import importlib
import os
import subprocess
import sys
import time

import psutil
import pytest

from permsvar.evaluation.process import Limits, run_isolated

WORKS = """
import os, signal, subprocess, sys, time
from pathlib import Path
from permsvar.core.errors import InputError

def report(start):
    time.sleep(0.6)
    start()
    print("chatter", flush=True)
    return {"threads": os.environ["OMP_NUM_THREADS"], "setting": os.environ["SETTING"]}

def doze(start):
    start()
    time.sleep(1)
    return {}

def spin(start):
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
    Path("pids").write_text(f"{os.getpid()} {helper.pid}")
    Path("ready").touch()
    start()
    while time.process_time() < 60:
        pass

def refuse(start):
    raise InputError("too few rows")

def divide(start):
    return 1 / 0

def die(start):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path / "works.py").write_text(WORKS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    works = importlib.import_module("works")
    yield lambda name, **limits: run_isolated(getattr(works, name), Limits(**limits), tmp_path / "log.txt")
    del sys.modules["works"]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def all_gone(folder):
    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return eventually(lambda: all(gone(int(pid)) for pid in (folder / "pids").read_text().split()))


def test_setting_up_is_free_and_output_goes_to_the_log(run, tmp_path, monkeypatch, capfd):
    for setting in ("first", "second"):
        monkeypatch.setenv("SETTING", setting)
        assert run("report", wall=0.5, threads=3) == {"status": "finished", "threads": "3", "setting": setting}
    assert (tmp_path / "log.txt").read_text() == "chatter\n"
    assert capfd.readouterr().out == ""


def test_waiting_costs_wall_time_and_no_cpu_time(run):
    assert run("doze", cpu=0.3) == {"status": "finished"}
    assert run("doze", wall=0.2) == {"status": "timeout", "error": "over 0.2 s of wall time"}


def test_a_time_out_ends_the_process_and_its_children(run, tmp_path):
    assert run("spin", cpu=0.2) == {"status": "timeout", "error": "over 0.2 s of CPU time"}
    assert all_gone(tmp_path)


def test_faults_are_outcomes(run, tmp_path):
    assert run("refuse") == {"status": "failed", "error": "too few rows"}
    assert run("divide") == {"status": "crashed", "error": "ZeroDivisionError: division by zero"}
    assert "Traceback" in (tmp_path / "log.txt").read_text()
    assert run("die") == {"status": "crashed", "error": "the process ended with signal 9 (Killed)"}


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_parent_leaves_no_orphan(run, tmp_path):
    code = (
        "import pathlib, works; from permsvar.evaluation.process import *;"
        "run_isolated(works.spin, Limits(), pathlib.Path('log.txt'))"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        try:
            assert eventually((tmp_path / "ready").exists)
            family = [member.pid for member in psutil.Process(parent.pid).children(recursive=True)]
        finally:
            parent.kill()
    (tmp_path / "pids").write_text(" ".join(map(str, family)))
    assert len(family) >= 3  # the server, the cell and its helper
    assert all_gone(tmp_path)
