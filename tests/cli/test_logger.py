"""A run as the Trainer's logger, and the test that follows its fit."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from torch.utils.data import DataLoader

from permsvar import CausalGraph, PermSVAR
from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.models import SmoothSVARModule, SVARModule
from permsvar.training import preemption

MINE = """
import torch
from lightning.pytorch import Callback
from torch.utils.data import DataLoader
from permsvar.datamodules import SyntheticDataModule
from permsvar.models import SmoothSVARModule

class Logs(Callback):
    def on_train_start(self, trainer, module):
        logger = trainer.logger
        logger.experiment.set_tag(logger.run_id, "seen", f"{logger.run_id} {logger.experiment_id}")
        logger.log_hyperparams({"mine": {"gain": 3}})
        logger.log_metrics({"direct": torch.tensor(7.0)}, step=3)

    def on_train_batch_end(self, trainer, module, *_):
        self.log("l1", float(trainer.global_step - 1))

    def on_validation_epoch_end(self, trainer, module):
        self.log("val/mine", float(trainer.global_step))

class Slash(Callback):
    def on_train_batch_end(self, trainer, module, *_):
        self.log("/l1", 1.0)

class Stumble(Callback):
    has_fallen = False

    def on_train_batch_start(self, trainer, module, *_):
        if trainer.global_step == 35 and not Stumble.has_fallen:
            Stumble.has_fallen = True
            raise MemoryError

class Tested(SmoothSVARModule):
    def test_step(self, batch, batch_idx=0):
        self.log("test/edges", float(len(self.graph().edges)), batch_size=1, sync_dist=True)
        self.log("test/undefined", float("nan"), batch_size=1, sync_dist=True)

class Data(SyntheticDataModule):
    def test_dataloader(self):
        return DataLoader([0])
"""
SMALL = "--config synthetic --data.n_vars 4 --data.n_rows 300 --model.resamples 0"
TESTED = "--model.class_path mine.Tested --data.class_path mine.Data --data.validation 0.2"


@pytest.fixture(autouse=True)
def mine(workplace, monkeypatch):
    Path("mine.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("mine", None)


@pytest.fixture
def curve(client, runs):
    def points(name):
        history = client.get_metric_history(runs()[0].info.run_id, name)
        return sorted((point.step, point.value) for point in history)

    return points


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text(), parse_constant=pytest.fail)


def test_what_a_callback_logs_arrives_once_at_its_step_and_in_the_users_logger(cli, runs, curve):
    callbacks = "--trainer.callbacks [mine.Logs,ModelCheckpoint,LearningRateMonitor]"
    logger = '--trainer.logger {"class_path":"CSVLogger","init_args":{"save_dir":"logs"}}'
    cli(f"train {SMALL} {callbacks} {logger} --data.validation 0.2 --trainer.max_steps 100")
    (run,) = runs()
    assert run.data.tags["seen"] == f"{run.info.run_id} {run.info.experiment_id}"
    assert run.data.params["mine/gain"] == "3"
    assert curve("direct") == [(3, 7)]
    assert curve("l1") == [(step, step) for step in range(4, 100, 5)]
    assert curve("val/mine") == [(24, 25), (49, 50), (74, 75), (99, 100)]
    assert [step for step, _ in curve("train/loss")] == [*range(0, 100, 5), 99]
    assert len(curve("select/edges")) == 1
    assert any(name.startswith("lr-") for name in run.data.metrics)
    theirs = Path("logs/lightning_logs/version_0")
    assert pd.read_csv(theirs / "metrics.csv")["val/mine"].dropna().tolist() == [25, 50, 75, 100]
    assert list(theirs.glob("checkpoints/*.ckpt"))


def test_a_resumed_run_doubles_no_point_of_the_users(cli, curve, monkeypatch):
    monkeypatch.setattr(preemption, "SAVE_EVERY", 25)
    command = f"train {SMALL} --trainer.callbacks [mine.Logs,mine.Stumble] --trainer.max_steps 40"
    cli(command, code=1)
    assert "Resuming" in cli(command).err
    assert curve("l1") == [(step, step) for step in range(1, 40, 2)]


def test_a_callback_that_uses_the_logger_survives_a_dead_store(cli, monkeypatch, tmp_path):
    Path("broken.db").write_text("not a database" * 100)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/broken.db")
    assert "not tracked" in cli(f"train {SMALL} --trainer.callbacks mine.Logs --trainer.max_steps 5").err


def test_a_name_that_mlflow_refuses_costs_nothing(cli, runs):
    printed = cli(f"train {SMALL} --trainer.callbacks mine.Slash --trainer.max_steps 20")
    assert {"_/l1", "train/loss", "f1"} <= set(runs()[0].data.metrics)
    (line,) = printed.err.splitlines()
    assert "'/l1' is '_/l1'" in line


def test_a_later_stage_keeps_its_curves_apart_and_is_not_tested(cli, runs, monkeypatch):
    monkeypatch.setattr(SVARModule, "test_step", lambda *_: pytest.fail("tested"))
    cli(f"train {SMALL} --model.method refined --model.polish_steps 20")
    names = set(runs()[0].data.metrics)
    assert "polish/loss" in names
    assert "train/loss" not in names


def test_the_test_and_the_last_validation_are_among_the_metrics(cli, runs, curve):
    cli(f"train {SMALL} {TESTED} --trainer.max_steps 30 --output out")
    found = metrics("out")
    assert curve("test/edges") == [(30, found["test/edges"])]
    assert found["test/edges"] == len(CausalGraph.load("out/graph.npz").edges)
    assert found["test/undefined"] is None
    assert [step for step, _ in curve("val/loss")] == [24, 30]
    assert found["val/loss"] == runs()[0].data.metrics["val/loss"] == curve("val/loss")[-1][1]


def test_a_sweep_tests_with_the_truth_at_hand_but_discover_and_the_estimator_do_not(cli, table, monkeypatch):
    tested = []

    def test_step(self, *_):
        tested.append(self)
        self.log("test/true", float(len(self.trainer.datamodule.truth)), batch_size=1)

    monkeypatch.setattr(SmoothSVARModule, "test_step", test_step)
    monkeypatch.setattr(ProblemDataModule, "test_dataloader", lambda self: DataLoader([0]))
    quick = "--trainer.max_steps 5 --tracking.enabled false"
    cli(f"discover plant.csv --method smooth --max-lag 1 {quick}")
    PermSVAR(1, method="smooth", max_steps=5).fit("plant.csv")
    assert not tested
    data = "--config table --data.path plant.csv --data.truth truth.csv --data.max_lag 1 --model.method smooth"
    cli(f"sweep {data} --grid data.validation=0,0.2 {quick} --output out")
    cells = pd.read_csv("out/results.csv")
    assert cells["test/true"].tolist() == [len(table.truth)] * 2
    assert cells["val/loss"].notna().tolist() == [False, True]


def test_two_ranks_log_test_and_save_through_the_commands_second_process(start, runs, client, curve):
    flags = "--trainer.callbacks mine.Logs --trainer.max_steps 30 --trainer.devices 2"
    code, _, err = start(f"train {SMALL} {TESTED} {flags} --output out").finish()
    assert (code, err) == (0, "")
    (run,), graph = runs(), CausalGraph.load("out/graph.npz")
    assert run.data.tags["seen"].startswith(run.info.run_id)
    assert curve("val/mine") == [(24, 25), (30, 30)]
    assert metrics("out")["test/edges"] == run.data.metrics["test/edges"] == len(graph.edges)
    checkpoint = client.download_artifacts(run.info.run_id, "checkpoints/final.ckpt", ".")
    assert SmoothSVARModule.load_from_checkpoint(checkpoint).graph().edges.equals(graph.edges)


def test_the_users_checkpoints_stay_and_their_folder_serves_again(cli, monkeypatch):
    monkeypatch.setattr(preemption, "SAVE_EVERY", 10)
    flags = "--trainer.callbacks ModelCheckpoint --trainer.default_root_dir out --output out"
    for steps in (25, 50):
        cli(f"train {SMALL} {flags} --trainer.max_steps {steps}")
    kept = sorted(path.name for path in Path("out/checkpoints").iterdir())
    assert kept == ["epoch=0-step=25.ckpt", "epoch=1-step=50.ckpt"]


def test_a_users_checkpoint_may_not_take_the_name_of_the_runs(cli):
    callback = '{"class_path":"ModelCheckpoint","init_args":{"dirpath":"out/checkpoints","filename":"train"}}'
    printed = cli(f"train {SMALL} --trainer.callbacks {callback} --output out", code=2)
    assert "another filename" in printed.err
