import getpass
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from permsvar.experiments import store, tracking
from permsvar.experiments.signals import Terminated
from permsvar.experiments.tracking import Tracker


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return tmp_path_factory.mktemp("store") / "a b%20#c"


@pytest.fixture
def client(project, monkeypatch):
    project.mkdir(exist_ok=True)
    monkeypatch.chdir(project)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return store.connect(store.tracking_uri())


def experiment_of(client, tracker):
    return client.get_experiment(client.get_run(tracker.run_id).info.experiment_id).name


def test_a_run_holds_what_was_logged_and_stays_under_mlruns(client, project, tmp_path):
    (tmp_path / "note.txt").write_text("text")
    with Tracker("named", params={"long": "x" * 300, "list": [1, "a"]}) as tracker:
        for step in range(1200):  # more than MLflow takes in one batch
            tracker.log({"train/loss": 1 / (step + 1), "auroc": None}, step)
        tracker.log_files([tmp_path / "note.txt"])
    run = client.get_run(tracker.run_id)
    assert (run.info.status, run.info.run_name) == ("FINISHED", "named")
    assert run.data.params == {"long": "x" * 300, "list": '[1, "a"]'}
    assert run.data.metrics == {"train/loss": 1 / 1200}
    assert len(client.get_metric_history(tracker.run_id, "train/loss")) == 1200
    assert [path.name for path in project.parent.iterdir()] == [project.name]
    assert [path.read_text() for path in (project / "mlruns").rglob("note.txt")] == ["text"]


@pytest.mark.parametrize(
    ("error", "status"), [(ValueError("why"), "FAILED"), (Terminated(), "KILLED"), (KeyboardInterrupt(), "KILLED")]
)
def test_a_broken_run_is_marked_and_resumes_without_doubled_points(error, status, client):
    with pytest.raises(type(error)), Tracker("broken") as first:  # noqa: PT012
        first.log({"train/loss": 3}, 0)
        raise error
    assert client.get_run(first.run_id).info.status == status
    with Tracker("broken", resume_run_id=first.run_id) as second:
        assert client.get_run(first.run_id).info.status == "RUNNING"
        second.log({"train/loss": 3}, 0)
        second.log({"train/loss": 2}, 1)
    run = client.get_run(first.run_id)
    assert run.info.status == "FINISHED"
    assert "permsvar.error" not in run.data.tags
    assert [point.value for point in client.get_metric_history(first.run_id, "train/loss")] == [3, 2]


def test_a_deleted_experiment_stays_deleted_and_does_not_stop_the_next_run(client, caplog):
    with Tracker("first", experiment="binned") as first:
        pass
    client.delete_experiment(client.get_run(first.run_id).info.experiment_id)
    for resumed in (first.run_id, "0" * 32):
        with Tracker("next", experiment="binned", resume_run_id=resumed) as tracker:
            pass
        assert client.get_run(tracker.run_id).info.status == "FINISHED"
        assert experiment_of(client, tracker) == "binned-2"
    assert client.get_run(first.run_id).info.lifecycle_stage == "deleted"
    assert caplog.text.count("is deleted") == 1


def test_mlflows_variables_choose_the_experiment_unless_the_config_does(client, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", client.create_experiment("numbered"))
    with Tracker("first") as numbered:
        monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "named")
    with Tracker("second") as named, Tracker("third", experiment="own") as own:
        pass
    assert [experiment_of(client, one) for one in (numbered, named, own)] == ["numbered", "named", "own"]


def test_the_run_in_mlflow_run_id_is_taken_up_once(client, monkeypatch, caplog):
    given = client.create_run(client.create_experiment("project"), tags={"mlflow.user": "them"}).info.run_id
    client.log_param(given, "a", "theirs")
    monkeypatch.setenv("MLFLOW_RUN_ID", given)
    with Tracker("outer", params={"a": 1, "b": 2}) as outer, Tracker("inner", parent_run_id=given) as inner:
        outer.log_params({"late": 3})
    run = client.get_run(given)
    assert outer.run_id == given != inner.run_id
    assert (run.info.status, run.data.params) == ("FINISHED", {"a": "theirs", "b": "2", "late": "3"})
    assert run.data.tags["mlflow.user"] == "them"
    assert experiment_of(client, inner) == "project"
    assert "keeps other values of a than" in caplog.text
    monkeypatch.setenv("MLFLOW_RUN_ID", "no such run")
    with Tracker("own") as own:
        assert own.run_id
    assert "MLFLOW_RUN_ID is ignored" in caplog.text


def test_a_run_names_its_user_source_and_commit(client):
    with Tracker("traced") as tracker:
        pass
    run = client.get_run(tracker.run_id)
    assert run.info.user_id == getpass.getuser()
    assert run.data.tags["mlflow.source.name"] == sys.argv[0]
    if (store.PACKAGE.parents[1] / ".git").exists():
        commit = run.data.tags["mlflow.source.git.commit"]
        subprocess.run(["git", "cat-file", "-e", commit], cwd=store.PACKAGE, check=True)


@pytest.mark.parametrize("slow", [False, True])
def test_a_failed_or_slow_upload_costs_only_its_file(slow, client, tmp_path, monkeypatch, caplog):
    upload, released = type(client).log_artifact, threading.Event()

    def fail_once(self, run_id, path, folder):
        if path.endswith("bad"):
            released.wait(60 * slow)
            raise OSError("too large")
        upload(self, run_id, path, folder)

    monkeypatch.setattr(type(client), "log_artifact", fail_once)
    monkeypatch.setattr(tracking, "LOCAL_PATIENCE_SECONDS", 2)
    (tmp_path / "good").write_text("text")
    with Tracker("uploading") as tracker:
        tracker.log_files([tmp_path / "bad", tmp_path / "good"])
    released.set()
    assert client.get_run(tracker.run_id).info.status == "FINISHED"
    assert [file.path for file in client.list_artifacts(tracker.run_id)] == ["good"]
    assert "lacks bad (" in caplog.text
    with Tracker("next") as following:
        assert following.run_id


def test_every_name_is_made_one_that_mlflow_takes(client, caplog):
    names = ["/l1", "a//b", "c/", "../d", "..e", ".", "", "f/./g", "h(x)", "i" * 300, "j/" * 200, "l1"]
    with Tracker("odd names") as tracker:
        for step in range(2):
            tracker.log({name: number for number, name in enumerate(names) if name}, step)
        tracker.log_params({"": 1, "/p": "\udc80"})
    run = client.get_run(tracker.run_id)
    assert sorted(run.data.metrics.values()) == [number for number, name in enumerate(names) if name]
    assert run.data.params == {"_": "1", "_/p": "\\udc80"}
    assert len(caplog.records) == 1


def test_a_refused_item_costs_only_itself_and_is_told_once(client, monkeypatch, caplog):
    from mlflow.exceptions import MlflowException

    write = type(client).log_batch

    def picky(self, run_id, metrics=(), **others):
        if any(metric.value < 0 for metric in metrics):
            raise MlflowException.invalid_parameter_value("no negative values here")
        write(self, run_id, metrics, **others)

    monkeypatch.setattr(type(client), "log_batch", picky)
    with Tracker("refused") as tracker:
        for step in range(5):
            tracker.log({"good": step, "mixed": step - 2, "text": "a"}, step)
        tracker.log({"far": 1}, 2**70)
        tracker.set_tags({"x" * 300: "too long a key", "fine": "yes"})
        tracker.log_dataset({"name": "n" * 600, "digest": "d", "source_type": "code", "source": "{}"})
    run = client.get_run(tracker.run_id)
    assert (run.info.status, run.data.metrics, run.data.tags["fine"]) == ("FINISHED", {"good": 4, "mixed": 2}, "yes")
    assert len(client.get_metric_history(tracker.run_id, "mixed")) == 3
    (warning,) = caplog.messages
    assert all(name in warning for name in ("'mixed'", "'text'", "'far'", "xxx", "nnn"))


@pytest.mark.parametrize(
    ("uri", "name", "expected"),
    [
        ("databricks", "permsvar", "/Users/None@example.org/permsvar"),
        ("databricks://work", "plain", "/Users/work@example.org/plain"),
        ("databricks", "/Shared/ours", "/Shared/ours"),
    ],
)
def test_databricks_gets_an_absolute_experiment_name(uri, name, expected, client, monkeypatch):
    class Workspace(type(client)):
        tracking_uri = uri

        def create_experiment(self, name, *arguments):
            assert name.startswith("/")
            return super().create_experiment(name, *arguments)

    def sign_in(profile):
        user = SimpleNamespace(user_name=f"{profile}@example.org")
        return SimpleNamespace(current_user=SimpleNamespace(me=lambda: user))

    monkeypatch.setitem(sys.modules, "databricks.sdk", SimpleNamespace(WorkspaceClient=sign_in))
    monkeypatch.setattr(store, "connect", lambda _: Workspace(client.tracking_uri))
    monkeypatch.setattr(tracking, "_failed_at", {})
    with Tracker("hosted", experiment=name) as tracker:
        assert tracker.run_id
    assert experiment_of(client, tracker) == expected


def test_a_copied_project_uses_its_own_artifacts(client, project, tmp_path, monkeypatch):
    (tmp_path / "note").write_text("text")
    elsewhere = client.create_experiment("elsewhere", (tmp_path / "artifacts").as_uri())
    with Tracker("before") as before:
        before.log_files([tmp_path / "note"])
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "copy"))
    with Tracker("after") as after:
        pass
    copy, home = store.connect(store.tracking_uri()), (tmp_path / "copy/mlruns/artifacts").as_uri()
    for run_id in (before.run_id, after.run_id):
        assert copy.get_run(run_id).info.artifact_uri == f"{home}/{run_id}/artifacts"
    assert copy.get_experiment(elsewhere).artifact_location == (tmp_path / "artifacts").as_uri()


def test_a_server_that_limits_its_rate_is_asked_again(monkeypatch):
    codes = [429, 429, 429, 200]

    class Limiting(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(codes.pop(0))
            self.end_headers()
            self.wfile.write(json.dumps({"experiment": {"name": "reached"}}).encode())

    monkeypatch.delenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", raising=False)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_JITTER", "0")
    with HTTPServer(("127.0.0.1", 0), Limiting) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            assert store.connect(f"http://127.0.0.1:{server.server_port}").get_experiment("1").name == "reached"
        finally:
            server.shutdown()


def test_a_live_run_is_not_taken_for_a_killed_one(client):
    with Tracker("outer") as outer, Tracker("inner", parent_run_id=outer.run_id):
        assert client.get_run(outer.run_id).info.status == "RUNNING"


def test_points_outlast_a_short_outage(client, monkeypatch):
    monkeypatch.setattr(tracking, "FLUSH_SECONDS", 0.01)
    refused = []

    def refuse(*args, **kwargs):
        refused.append(True)
        raise ConnectionError

    with Tracker("outage") as tracker, monkeypatch.context() as outage:
        outage.setattr(type(client), "log_batch", refuse)
        tracker.log({"a": 1})
        while not refused:
            time.sleep(0.01)
    assert client.get_run(tracker.run_id).data.metrics == {"a": 1}


def test_a_silent_server_is_given_up_once(monkeypatch, caplog):
    monkeypatch.setattr(tracking, "PATIENCE_SECONDS", 0.2)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        for _ in range(2):
            with Tracker("unheard") as tracker:
                tracker.log({"a": 1})
            assert tracker.run_id is None
    assert caplog.text.count("not tracked") == 1


def test_a_corrupt_store_is_left_alone(tmp_path, monkeypatch, caplog):
    (tmp_path / "mlflow.db").write_text("not a database" * 100)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    with Tracker("lost") as tracker:
        assert tracker.run_id is None
    assert "not a database" in caplog.text
    assert (tmp_path / "mlflow.db").read_text() == "not a database" * 100


def test_a_fault_does_not_show_the_password():
    assert store.describe_fault(OSError("no\npostgresql://me:secret@host/db")) == "no postgresql://host/db"


def test_telemetry_is_off(client):
    from mlflow.telemetry import get_telemetry_client

    assert get_telemetry_client() is None
