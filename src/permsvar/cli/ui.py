"""`permsvar ui`: serve the MLflow store on loopback."""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import psutil

from permsvar.core.errors import InputError
from permsvar.experiments import store
from permsvar.experiments.signals import Terminated

if TYPE_CHECKING:
    from mlflow import MlflowClient

HOST, PORT = "127.0.0.1", 5000
START_SECONDS = 120
#: The runs table's columns, and the name of the shared view that holds them.
COLUMNS = ["attributes.`Dataset`", "metrics.`f1`", "metrics.`fit_seconds`"]
VIEW = "permsvar"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default: {PORT}, or a free port if that is taken")
    parser.add_argument("--experiment", help="the experiment to open; default: that of the latest run")


def _free_port(wanted: int | None) -> int:
    for port in (PORT, 0) if wanted is None else (wanted,):
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)) as probe:
            return probe.getsockname()[1]
    raise InputError(f"Port {wanted} is taken or not allowed. Choose another with --port.")


def _share_view(client: "MlflowClient", experiment: str) -> str:
    """Store the columns as MLflow's Share button would, and return the query that shows them."""
    from mlflow.exceptions import MlflowException

    try:
        client.set_experiment_tag(
            experiment, f"mlflow.sharedViewState.{VIEW}", json.dumps({"selectedColumns": COLUMNS})
        )
    except MlflowException:  # someone who may only read still gets the table
        return ""
    return f"&viewStateShareKey={VIEW}"


def _runs_page(uri: str, name: str | None) -> str:
    """Return the path of an experiment's runs table. MLflow's own start page shows no runs."""
    path = store.database_path(uri)
    if path and not path.exists():
        raise InputError(f"There are no runs in {path}. Start here after a run, or set MLFLOW_TRACKING_URI.")
    try:
        client = store.connect(uri)
        experiments = {experiment.name: experiment.experiment_id for experiment in client.search_experiments()}
        for experiment in experiments.values():
            store.mark_killed_runs(client, experiment)
        latest = client.search_runs(list(experiments.values()), max_results=1)
        name = name or store.experiment_in_environment(client)
    except Exception as error:  # stores and their drivers raise all kinds
        raise InputError(f"Cannot open the MLflow store ({store.describe_fault(error)}).") from None
    if name is not None and name not in experiments:
        raise InputError(f"There is no experiment {name!r}. Choose one of: {', '.join(experiments)}.")
    chosen = experiments[name] if name else latest[0].info.experiment_id if latest else "0"
    return f"/#/experiments/{chosen}/runs?workflowType=machine_learning{_share_view(client, chosen)}"


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=5)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _stop(server: psutil.Popen) -> None:
    """End the server and the workers that it started."""
    with suppress(psutil.NoSuchProcess):
        family = [server, *server.children(recursive=True)]
        for signal_name in ("terminate", "kill"):
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    getattr(process, signal_name)()
            _, family = psutil.wait_procs(family, timeout=3)


@contextmanager
def serving(uri: str, port: int) -> Iterator[psutil.Popen]:
    """Run an MLflow server for the block, which starts once the server answers."""
    store.configure_mlflow()
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    settings = {
        "MLFLOW_BACKEND_STORE_URI": uri,  # it may hold a password, so it stays off the command line
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # these two serve only MLflow's GenAI pages
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        server = psutil.Popen(command, env=os.environ | settings, stdout=output, stderr=subprocess.STDOUT)
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    output.seek(0)
                    last = output.read().strip().rpartition("\n")[2]
                    raise InputError(f"The MLflow server did not start. Its last line was: {last}")
                time.sleep(0.2)
            yield server
        finally:
            _stop(server)


def run(args: argparse.Namespace) -> int:
    uri = store.tracking_uri()
    if (address := urlsplit(uri)).scheme in ("http", "https"):
        # By default MLflow tries a dead server for four minutes, and here someone is waiting.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
        base = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl().rstrip("/")
        print(f"Your tracking server shows the runs at {base}{_runs_page(uri, args.experiment)}")
        return 0
    port, page = _free_port(args.port), _runs_page(uri, args.experiment)
    print("Starting MLflow ...", flush=True)
    with suppress(KeyboardInterrupt, Terminated), serving(uri, port) as server:
        print(f"Open http://{HOST}:{port}{page}\nPress Ctrl-C to stop.", flush=True)
        raise InputError(f"The MLflow server stopped with code {server.wait()}. Start it again.")
    return 0
