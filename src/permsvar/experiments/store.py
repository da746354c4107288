"""The MLflow store: where it is, creating it safely, and what runs left behind when they were killed."""

import json
import logging
import os
import re
import socket
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from filelock import FileLock

from permsvar.core.files import atomic_path

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: The tag that names the process behind a run.
PROCESS_TAG = "permsvar.process"


def configure_mlflow() -> None:
    """Turn MLflow's telemetry off, here and in child processes, and cut its patience from minutes to seconds."""
    os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_MODEL_CATALOG_URI="")
    for name, value in {
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    }.items():
        os.environ.setdefault(name, value)


def import_mlflow() -> type["MlflowClient"]:
    """Import MLflow, which reads its settings as it loads."""
    configure_mlflow()
    from mlflow import MlflowClient

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    return MlflowClient


def describe_fault(error: BaseException) -> str:
    """Return an error as one short line, without the password that an address in it may hold."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", " ".join(str(error).split()))
    if unreachable := re.match(r"API request to (\w+://[^/ ]+)", text):
        return f"no usable answer from {unreachable[1]}"
    return text[:200] or type(error).__name__


def _sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=path.absolute().as_posix()).render_as_string()


def tracking_uri() -> str:
    """Return MLFLOW_TRACKING_URI, or else the store under the working directory."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlruns/mlflow.db"
    path = database_path(uri)
    return _sqlite_uri(path) if path and "?" not in uri else uri


def database_path(uri: str) -> Path | None:
    """Return the file of a SQLite store, and None for any other store."""
    if not uri.startswith("sqlite:///"):
        return None
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").absolute()


def _create_database(path: Path) -> None:
    """Run MLflow's migrations on local scratch disk and move the result in, so that no one meets half a schema."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, atomic_path(path) as scratch:
        draft = Path(folder, "mlflow.db")
        import_mlflow()(_sqlite_uri(draft))
        with closing(sqlite3.connect(draft)) as source, closing(sqlite3.connect(scratch)) as target:
            source.backup(target)


def connect(uri: str) -> "MlflowClient":
    """Return a client of the store. Of several processes that find no SQLite file, one creates it."""
    path = database_path(uri)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{path}.lock"):
            if not path.exists() or not path.stat().st_size:
                _create_database(path)
    return import_mlflow()(uri)


def experiment_id(client: "MlflowClient", name: str) -> str:
    """Return the experiment's id. It is created, or restored from the bin, as needed."""
    from mlflow.exceptions import MlflowException

    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        path = database_path(client.tracking_uri)
        try:
            return client.create_experiment(name, (path.parent / "artifacts").as_uri() if path else None)
        except MlflowException:  # another process may have been first
            if (experiment := client.get_experiment_by_name(name)) is None:
                raise
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    return experiment.experiment_id


def process_tag() -> str:
    """Name this process. Its start time tells it from a later one with the same id."""
    return json.dumps([socket.gethostname(), os.getpid(), round(psutil.Process().create_time())])


def _has_died(tag: str) -> bool:
    host, pid, started = json.loads(tag)
    if host != socket.gethostname():
        return False
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - started) > 60 or process.status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def mark_killed_runs(client: "MlflowClient", experiment: str) -> None:
    """Mark this machine's runs whose process is gone: SIGKILL leaves a run no chance to say so itself."""
    for run in client.search_runs([experiment], "attributes.status = 'RUNNING'"):
        tag = run.data.tags.get(PROCESS_TAG)
        if tag and _has_died(tag):
            now = client.get_run(run.info.run_id)  # since the search, it may have finished or been resumed
            if now.info.status == "RUNNING" and now.data.tags[PROCESS_TAG] == tag:
                client.set_terminated(run.info.run_id, "KILLED")
