"""Classes and Trainer arguments named in a config or a flag."""

import inspect
import sys
from pathlib import Path

import pytest
from lightning.pytorch import Trainer

from permsvar import CausalGraph
from permsvar.cli.main import main
from permsvar.core.trainer_options import TrainerOptions

MINE = """
from lightning.pytorch import Callback
from permsvar.datamodules import SyntheticDataModule
from permsvar.models import SmoothSVARModule

SEEN = {"temperatures": []}

class Watch(Callback):
    def on_train_batch_end(self, trainer, module, *_):
        SEEN["temperatures"].append(module.order.temperature)
        SEEN["clip"], SEEN["order"] = trainer.gradient_clip_val, module

class Module(SmoothSVARModule):
    def __init__(self, gain, **keywords):
        super().__init__(**keywords)
        SEEN["gain"], SEEN["restarts"] = gain, self.options.restarts

class Data(SyntheticDataModule):
    def __init__(self, word, **keywords):
        super().__init__(**keywords)
        self.word = word

    def train_dataloader(self):
        SEEN["word"] = self.word
        return super().train_dataloader()
"""
CONFIG = """
data: {class_path: mine.Data, init_args: {word: fed, n_vars: 4, max_lag: 2}, validation: 0.2}
model: {class_path: mine.Module, init_args: {gain: 3}, restarts: 2}
trainer:
  max_epochs: 2
  logger: {class_path: CSVLogger, init_args: {save_dir: logs}}
  callbacks:
    - {class_path: lightning.pytorch.callbacks.ModelCheckpoint, init_args: {dirpath: kept, filename: last}}
    - {class_path: mine.Watch}
"""


@pytest.fixture
def mine(monkeypatch):
    Path("mine.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("mine", None)


def test_a_config_names_every_part(mine, cli, runs, client):
    Path("run.yaml").write_text(CONFIG)
    cli("train --config run.yaml --trainer.gradient_clip_val 9 --output out")
    seen, graph = sys.modules["mine"].SEEN, CausalGraph.load("out/graph.npz")
    assert (seen["word"], seen["gain"], seen["restarts"], seen["clip"]) == ("fed", 3, 2, 9)
    assert (len(graph.names), graph.max_lag, graph.method) == (4, 2, "smooth")
    assert seen["temperatures"] == sorted(set(seen["temperatures"]), reverse=True)
    assert len(seen["temperatures"]) == 50
    assert graph.order == [graph.names[index] for index in seen["order"].order.hard]
    assert sys.modules["mine"].Module.load_from_checkpoint("kept/last.ckpt").graph().edges.equals(graph.edges)
    assert "val/loss" in next(Path("logs").rglob("metrics.csv")).read_text()
    assert len(client.get_metric_history(runs()[0].info.run_id, "val/loss")) == 2
    cli("train --config out/config.yaml --output again --tracking.enabled false")
    assert Path("again/edges.csv").read_bytes() == Path("out/edges.csv").read_bytes()


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("trainer.callbacks", "[{class_path: absent.Watch}]", "Cannot import absent.Watch"),
        ("trainer.callbacks", "mine.Absent", "There is no class mine.Absent"),
        ("trainer.callbacks", "[{class_path: mine.Watch, init_args: {a: 1}}]", "Correct its init_args"),
        ("trainer.callbacks", "[{class_path: mine.Watch, a: 1}]", "as init_args"),
        ("trainer.callbacks", "[3]", "is no Callback"),
        ("trainer.callbacks", "{class_path: EarlyStopping, init_args: {monitor: val/loss}}", "needs data.validation"),
        ("trainer.max_time", "soon", "do not work"),
        ("model.class_path", "mine.Watch", "must extend SmoothSVARModule"),
        ("data.class_path", "mine.Watch", "must extend a DataModule"),
        ("model.init_args", "{a: 1}", "without a class_path"),
    ],
)
def test_a_bad_name_gets_one_line(mine, capsys, flag, value, message):
    assert main(["train", "--config", "synthetic", "--tracking.enabled", "false", f"--{flag}", value]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_every_argument_of_the_trainer_is_a_key():
    assert set(inspect.signature(Trainer).parameters) == set(TrainerOptions.model_fields)
