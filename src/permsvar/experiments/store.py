"""The MLflow store: where it is, creating it safely, and what runs left behind when they were killed."""

import errno
import itertools
import json
import logging
import os
import re
import socket
import sqlite3
import sys
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from filelock import FileLock

from permsvar.core.files import atomic_path, temporary_folder
from permsvar.experiments.databricks import workspace_name
from permsvar.experiments.relocation import follow_move
from permsvar.experiments.source_code import PACKAGE

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

log = logging.getLogger(__name__)

#: The tag that names the process behind a run.
PROCESS_TAG = "permsvar.process"
#: More than an empty database takes.
DATABASE_BYTES = 2 << 20


def configure_mlflow() -> None:
    """Turn MLflow's telemetry and chatter off, here and in child processes."""
    os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_MODEL_CATALOG_URI="")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")


def import_mlflow() -> type["MlflowClient"]:
    """Import MLflow, which reads its settings as it loads."""
    configure_mlflow()
    from mlflow import MlflowClient

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    return MlflowClient


def describe_fault(error: BaseException) -> str:
    """Return an error as one short line, without the password that an address in it may hold."""
    if isinstance(error, OSError) and error.errno == errno.ENOLCK:
        return "its file system grants no locks: set MLFLOW_TRACKING_URI to a server or to a file elsewhere"
    text = re.sub(r"(?<=://)[^/\s]*@", "", " ".join(str(error).split()))
    if unreachable := re.match(r"API request to (\w+://[^/ ]+)", text):
        return f"no usable answer from {unreachable[1]}"
    return text[:200] or type(error).__name__


def _sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=path.absolute().as_posix()).render_as_string()


def enclosing_run_id() -> str | None:
    """Return the run that the calling thread has started with `mlflow.start_run`, if it has."""
    mlflow = sys.modules.get("mlflow")
    run = mlflow.active_run() if mlflow else None
    return run.info.run_id if run else None


def tracking_uri() -> str:
    """Return the store of an enclosing run, or MLFLOW_TRACKING_URI, or else the store under the working directory."""
    if enclosing_run_id():
        uri = sys.modules["mlflow"].get_tracking_uri()
    else:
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
    with atomic_path(path) as scratch, temporary_folder() as folder:
        draft = Path(folder, "mlflow.db")
        draft.write_bytes(bytes(DATABASE_BYTES))  # SQLite would not say which disk is full
        draft.write_bytes(b"")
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
            follow_move(path)
    return import_mlflow()(uri)


def _experiment(client: "MlflowClient", name: str) -> "Experiment":
    from mlflow.exceptions import MlflowException

    if experiment := client.get_experiment_by_name(name):
        return experiment
    path = database_path(client.tracking_uri)
    try:
        created = client.create_experiment(name, (path.parent / "artifacts").as_uri() if path else None)
    except MlflowException:  # another process may have been first
        if experiment := client.get_experiment_by_name(name):
            return experiment
        raise
    return client.get_experiment(created)


def experiment_id(client: "MlflowClient", name: str) -> str:
    """Return the id of the experiment, which is created if need be.

    A deleted one keeps its name, and restoring it would bring back its runs. So `<name>-2` stands in for it.
    """
    name = workspace_name(client.tracking_uri, name)
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    experiments = (_experiment(client, candidate) for candidate in names)
    found = next(experiment for experiment in experiments if experiment.lifecycle_stage == "active")
    if found.name != name:
        _warn_once(f"The MLflow experiment {name!r} is deleted, so runs go to {found.name!r}.")
    return found.experiment_id


@cache
def _warn_once(message: str) -> None:
    log.warning(message)


def experiment_in_environment(client: "MlflowClient") -> str | None:
    """Return the name of the experiment that MLflow's own variables choose."""
    if name := os.environ.get("MLFLOW_EXPERIMENT_NAME"):
        return name
    number = os.environ.get("MLFLOW_EXPERIMENT_ID")
    return client.get_experiment(number).name if number else None


def active_run(client: "MlflowClient", run_id: str | None) -> "Run | None":
    """Return the run, unless the store lacks it or it is deleted."""
    from mlflow.exceptions import MlflowException

    try:
        run = client.get_run(run_id) if run_id else None
    except MlflowException as error:
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise
    return run if run and run.info.lifecycle_stage == "active" else None


@cache
def origin_tags() -> dict[str, str]:
    """Return the user, source and commit, as `mlflow.start_run` would tag them."""
    from mlflow.tracking.context.registry import resolve_tags
    from mlflow.utils.git_utils import get_git_commit

    tags = resolve_tags()
    # MLflow looks beside the script, and the `permsvar` command lies outside the checkout that it runs.
    if "mlflow.source.git.commit" not in tags and (commit := get_git_commit(str(PACKAGE))):
        tags["mlflow.source.git.commit"] = commit
    return tags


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
