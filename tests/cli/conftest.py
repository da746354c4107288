import os
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from permsvar.cli.main import main
from permsvar.experiments import source_code, store
from permsvar.simulation.svar import simulate_svar


@pytest.fixture(scope="session")
def store_uri(tmp_path_factory):
    """One store for all tests, as a new one takes seconds."""
    return f"sqlite:///{tmp_path_factory.mktemp('mlruns')}/mlflow.db"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, store_uri):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store_uri)


@pytest.fixture
def client(store_uri):
    return store.connect(store_uri)


@pytest.fixture
def runs(client, tmp_path):
    """List the MLflow runs of this test, oldest first."""

    def find(source=client):
        experiments = [experiment.experiment_id for experiment in source.search_experiments()]
        found = source.search_runs(experiments, order_by=["start_time"])
        return [run for run in found if run.data.tags.get("permsvar.output", "").startswith(f"{tmp_path}{os.sep}")]

    return find


@pytest.fixture
def table(tmp_path):
    """Write plant.csv and truth.csv, and return the simulation behind them."""
    made = simulate_svar(n_vars=5, n_rows=800, max_lag=2, density=0.15, noise="laplace", seed=1)
    pd.DataFrame(made.series.read(), columns=made.series.names).to_csv(tmp_path / "plant.csv", index=False)
    pd.DataFrame(sorted(made.truth), columns=["cause", "effect"]).to_csv(tmp_path / "truth.csv", index=False)
    return made


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its exit code, and return what it printed."""

    def call(command, code=0):
        found = main(command.split())
        printed = capsys.readouterr()
        assert found == code, printed.err
        return printed

    return call


@pytest.fixture
def edit_code(tmp_path, monkeypatch):
    """Add a line to a file of a stand-in for the package's source."""
    monkeypatch.setattr(source_code, "PACKAGE", tmp_path / "source")
    source_code.code_digest.cache_clear()

    def edit(name):
        path = tmp_path / "source" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.write("edited = True\n")
        source_code.code_digest.cache_clear()

    yield edit
    source_code.code_digest.cache_clear()


class Process(psutil.Popen):
    def finish(self):
        """Return the exit code, standard output and standard error."""
        out, err = self.communicate(timeout=300)
        return self.returncode, out, err

    def wait_for(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert self.poll() is None, self.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)


@pytest.fixture
def start():
    """Start a command in a process of its own, which ends with the test at the latest."""
    started = []

    def call(command, *python_options):
        arguments = [sys.executable, *python_options, "-m", "permsvar", *command.split()]
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        started.append(Process(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment))
        return started[-1]

    yield call
    for process in started:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                member.kill()
