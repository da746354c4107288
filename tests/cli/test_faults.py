"""Real processes, signals and ranks."""

import signal
import socket
from pathlib import Path

import pandas as pd
import psutil
import pytest

from permsvar.experiments import store
from permsvar.experiments.observers import Progress

PAPER = "discover plant.csv --max-lag 2 --method paper --trainer.max_steps 1200 --model.patience 1200"
CHECKPOINT = Path("out/checkpoints/train.ckpt")


def test_a_run_resumes_after_sigterm_and_sigkill_to_the_unbroken_result(cli, start, table, client, runs, monkeypatch):
    first = start(f"{PAPER} --output out")
    first.wait_for(CHECKPOINT.exists)
    first.terminate()
    code, _, err = first.finish()
    assert (code, err) == (143, "permsvar: stopped by SIGTERM. Run the same command to resume.\n")
    assert [run.info.status for run in runs()] == ["KILLED"]

    saved, second = CHECKPOINT.read_bytes(), start(f"{PAPER} --output out")
    second.wait_for(lambda: CHECKPOINT.read_bytes() != saved)
    second.kill()
    assert second.finish()[0] == -signal.SIGKILL
    assert not Path("out/metrics.json").exists()

    cli(f"{PAPER} --output unbroken")
    broken, _ = runs()
    assert broken.info.status == "KILLED"  # which the run just made found out
    trained = []
    monkeypatch.setattr(Progress, "log", lambda self, metrics, step=0: trained.append(step))
    assert "Resuming" in cli(f"{PAPER} --output out").err
    assert min(trained) >= 500  # the second checkpoint
    assert Path("out/edges.csv").read_text() == Path("unbroken/edges.csv").read_text()
    assert [run.info.status for run in runs()] == ["FINISHED", "FINISHED"]
    steps = [point.step for point in client.get_metric_history(broken.info.run_id, "train/loss")]
    assert len(steps) == len(set(steps))
    assert not CHECKPOINT.parent.exists()


def test_eight_runs_at_once_on_a_new_store(start, table, tmp_path, monkeypatch, runs):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    processes = [start(f"discover plant.csv --max-lag 1 --method pcgce --seed {seed}") for seed in range(8)]
    assert [process.finish()[::2] for process in processes] == [(0, "")] * 8
    assert [run.info.status for run in runs(store.connect(store.tracking_uri()))] == ["FINISHED"] * 8


def test_a_server_that_is_down_does_not_cost_the_result(cli, table, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed.getsockname()[1]}")
        printed = cli("discover plant.csv --output out")
    assert "not tracked" in printed.err
    assert not pd.read_csv("out/edges.csv").empty


@pytest.mark.parametrize(
    "method", ["refined --model.polish_steps 5", "paper --trainer.max_steps 100 --trainer.precision 64-true"]
)
def test_two_ranks_give_one_ranks_graph_one_run_and_one_folder(method, cli, start, table, runs):
    command = f"train --config table --data.path plant.csv --data.truth truth.csv --model.method {method}"
    code, out, err = start(f"{command} --trainer.devices 2").finish()
    assert code == 0, err
    assert out.count("The strongest links") == 1
    (folder,), (run,) = Path("outputs").iterdir(), runs()
    assert run.info.status == "FINISHED"
    cli(f"{command} --output one")
    for name in ("edges.csv", "summary.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(folder / name), pd.read_csv(Path("one", name)), atol=1e-6)


def other_ranks(leader):
    return [child for child in leader.children() if child.environ().get("LOCAL_RANK") == "1"]


def test_ranks_stop_together_on_sigterm_and_when_one_dies(start, table, runs):
    command = f"{PAPER} --trainer.devices 2 --output out"
    leader = start(command)
    leader.wait_for(CHECKPOINT.exists)
    (other,) = other_ranks(leader)
    leader.terminate()
    assert leader.finish()[0] == 143
    assert not other.is_running() or other.status() == psutil.STATUS_ZOMBIE
    assert [run.info.status for run in runs()] == ["KILLED"]

    saved, leader = CHECKPOINT.read_bytes(), start(command)
    leader.wait_for(lambda: CHECKPOINT.read_bytes() != saved)
    (other,) = other_ranks(leader)
    other.kill()
    assert leader.finish()[0] != 0
    store.mark_killed_runs(store.connect(store.tracking_uri()), runs()[0].info.experiment_id)
    assert [run.info.status for run in runs()] in (["FAILED"], ["KILLED"])
    assert not Path("out/metrics.json").exists()
