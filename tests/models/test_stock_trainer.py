"""The modules as a Lightning user meets them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

from permsvar import InputError, PermSVAR
from permsvar.datamodules import TableDataModule
from permsvar.models import SmoothSVARModule, SVARModule

pytestmark = pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning")
both = pytest.mark.parametrize("kind", [SmoothSVARModule, SVARModule])


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain, gate, noise = np.random.default_rng(0).normal(size=(3, 800))
    frame = pd.DataFrame({"flow": 5 * (gate + np.roll(rain, 1) + noise), "rain": rain, "gate": gate})
    frame.to_csv("plant.csv", index=False)
    return frame


def fit(module, data=None, **arguments):
    trainer = Trainer(accelerator="cpu", enable_progress_bar=False, enable_model_summary=False, **arguments)
    trainer.fit(module, datamodule=TableDataModule(path="plant.csv", max_lag=1, **data or {}))
    return trainer


def test_a_stock_trainer_gives_the_graph_of_the_estimator(plant):
    fit(module := SmoothSVARModule(), max_steps=100)
    graph = module.graph()
    assert set(graph.edges[["cause", "effect", "lag"]].itertuples(index=False)) == {
        ("gate", "flow", 0),
        ("rain", "flow", 1),
    }
    pd.testing.assert_frame_equal(graph.edges, PermSVAR(1, "smooth", max_steps=100).fit("plant.csv").graph_.edges)
    windows = next(iter(TableDataModule(path="plant.csv", max_lag=1, batch_size=800).train_dataloader()))
    assert (windows[:, 0, 0] - module(windows)[:, 0]).var().item() == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.parametrize(("kind", "coldest"), [(SmoothSVARModule, 0.2), (SVARModule, 0.1)])
def test_it_anneals_extracts_and_reloads_without_its_data(kind, coldest):
    trainer = fit(module := kind(), max_steps=60)
    graph = module.graph()
    assert module.order.temperature == pytest.approx(coldest)
    assert graph.order == [graph.names[index] for index in module.order.hard]
    Path("plant.csv").unlink()
    loaded = kind.load_from_checkpoint(trainer.checkpoint_callback.best_model_path, weights_only=True)
    pd.testing.assert_frame_equal(loaded.graph().edges, graph.edges)
    windows = torch.randn(4, 2, 3)
    torch.testing.assert_close(loaded(windows), module(windows))


@both
def test_early_stopping_and_the_best_checkpoint_follow_the_held_out_block(kind, plant):
    keep, stop = ModelCheckpoint(monitor="val/loss", mode="max"), EarlyStopping("val/loss", min_delta=9, patience=2)
    logger = CSVLogger(".")
    trainer = fit(kind(), {"validation": 0.25}, max_epochs=50, callbacks=[keep, stop], logger=logger)
    assert trainer.current_epoch == 3
    assert {"val/loss", "train/loss", "train/temperature"} <= set(trainer.callback_metrics)
    assert pd.read_csv(Path(logger.log_dir, "metrics.csv"))["val/loss"].count() == 3
    assert kind.load_from_checkpoint(keep.best_model_path, weights_only=True).graph().names == tuple(plant)


@both
def test_an_earlier_checkpoint_refuses_other_data_and_resumes_on_its_own(kind, plant):
    keep = ModelCheckpoint("kept", "{step}", every_n_train_steps=25, save_top_k=-1)
    fit(module := kind(), {"batches": "moments"}, max_steps=50, callbacks=[keep], logger=False)
    trainer, resumed = Trainer(accelerator="cpu", max_steps=50, logger=False, enable_checkpointing=False), kind()
    trainer.fit(resumed, TableDataModule(path="plant.csv", max_lag=1, batches="moments"), ckpt_path="kept/step=25.ckpt")
    np.testing.assert_array_equal(resumed.model.weights(), module.model.weights())
    plant[::-1].to_csv("plant.csv", index=False)
    with pytest.raises(InputError, match="not what this checkpoint was trained on"):
        kind.load_from_checkpoint("kept/step=25.ckpt").graph()


@both
@pytest.mark.parametrize("limit", [{"fast_dev_run": True}, {"max_time": {"seconds": 0.2}}])
def test_any_limit_ends_with_an_order(kind, limit):
    fit(module := kind(), {"validation": 0.2, "batches": "windows"}, **limit)
    assert sorted(module.order.hard) == [0, 1, 2]
    assert np.isfinite(module.graph().edges["weight"]).all()


class Stiffer(SmoothSVARModule):
    def __init__(self, stiffness=1.0):
        super().__init__(options={"restarts": 2})
        self.stiffness = stiffness

    def penalty(self, sizes):
        return self.stiffness * super().penalty(sizes)


class Ridged(SVARModule):
    def __init__(self, stiffness, **keywords):
        super().__init__(**keywords)
        self.stiffness = stiffness


@pytest.mark.parametrize("kind", [Stiffer, Ridged])
def test_a_subclass_reloads_with_its_own_arguments(kind):
    trainer = fit(module := kind(stiffness=2.5), max_steps=10)
    loaded = kind.load_from_checkpoint(trainer.checkpoint_callback.best_model_path, weights_only=True)
    assert (loaded.stiffness, loaded.options) == (2.5, module.options)
    pd.testing.assert_frame_equal(loaded.graph().summary, module.graph().summary)


def test_the_datamodule_carries_scale_and_knowledge():
    fit(module := SmoothSVARModule(), {"resample": 2, "knowledge": {"forbid": [("gate", "flow")]}}, max_steps=50)
    edges = module.graph().edges
    assert set(edges["scale"]) == {"data units, means of 2 rows"}
    assert edges.query("cause == 'gate' and effect == 'flow'").empty


def test_wrong_sizes_and_missing_data_are_explained():
    with pytest.raises(InputError, match="with neither"):
        fit(SVARModule(5, 1), max_steps=1)
    with pytest.raises(InputError, match="takes its sizes from a DataModule"):
        Trainer(accelerator="cpu", max_steps=1).fit(SmoothSVARModule(), [torch.zeros(2, 2, 2)])
    with pytest.raises(InputError, match="has no data"):
        SmoothSVARModule().graph()
