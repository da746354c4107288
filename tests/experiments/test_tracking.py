import socket
import time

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


def test_a_deleted_run_or_experiment_does_not_stop_the_next(client):
    with Tracker("first", experiment="binned") as first:
        pass
    client.delete_experiment(client.get_run(first.run_id).info.experiment_id)
    with Tracker("second", experiment="binned", resume_run_id="0" * 32) as second:
        pass
    assert client.get_run(second.run_id).info.status == "FINISHED"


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
