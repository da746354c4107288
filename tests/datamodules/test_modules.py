import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Trainer

from permsvar.datamodules import SyntheticDataModule, TableDataModule, make_datamodule
from permsvar.datamodules.options import DataOptions
from permsvar.datasets.options import SourceOptions
from permsvar.models.paper.module import SVARModule
from permsvar.reading.formats import binary


@pytest.mark.parametrize("name", ["synthetic", "causalriver", "it_monitoring", "swat", "table", "labelled"])
def test_each_source_has_its_module(name):
    module = make_datamodule(SourceOptions(name=name, max_gap=7), "auto", seed=5)
    assert (module.source, module.options.max_gap, module.options.seed) == (name, 7, 5)


def test_every_data_key_is_an_argument():
    keys = {"path": "plant.csv", "kinds": {"mode": "category"}, "where": "temp<5", "transform": {"flow": "log"}}
    module = make_datamodule(DataOptions(name="table", **keys))
    again = TableDataModule(**module.recipe())  # as a checkpoint does, with every key
    assert (again.options.kinds, again.options.where) == ((("mode", "category"),), ("temp<5",))
    assert again.options.transform == (("flow", "log"),)


def test_windows_are_views():
    module = SyntheticDataModule(max_lag=2, n_vars=4, n_rows=50)
    module.setup()
    assert np.shares_memory(module.windows, module.series.values)
    np.testing.assert_array_equal(module.windows[10], module.series.read()[[12, 11, 10]])


@pytest.mark.parametrize("streamed", [False, True])
def test_an_epoch_holds_each_window_within_a_recording_once(streamed, tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "STREAM_VALUES", 0 if streamed else 10**6)
    values = np.random.default_rng(0).normal(5, 3, (40, 2))
    paths = [tmp_path / "first.parquet", tmp_path / "second.parquet"]
    for path, part in zip(paths, np.split(values, [25]), strict=True):
        pd.DataFrame(part, columns=["a", "b"]).to_parquet(path)
    module = TableDataModule(path=paths, max_lag=1, batch_size=16)
    module.setup()
    windows = torch.cat(list(module.train_dataloader())).numpy()
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    expected = np.array([scaled[[t, t - 1]] for t in range(1, 40) if t != 25])
    np.testing.assert_allclose(windows[windows[:, 0, 0].argsort()], expected[expected[:, 0, 0].argsort()], atol=1e-6)


def test_a_trainer_fits_the_module_on_it():
    data = SyntheticDataModule(system="svar", n_vars=4, n_rows=400, true_lag=1, max_lag=1, batch_size=400)
    module = SVARModule(4, 1, {"learning_rate": 0.05, "patience": None})
    start = module.model.instant.detach().abs().sum()
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    trainer = Trainer(accelerator="cpu", max_steps=60, **quiet)
    trainer.fit(module, datamodule=data)
    assert trainer.global_step == 60
    assert module.model.instant.detach().abs().sum() < start


def test_the_held_out_block_is_later_and_shares_no_row_with_training():
    def module(batches):
        return SyntheticDataModule(system="svar", n_vars=3, n_rows=100, max_lag=2, validation=0.25, batches=batches)

    rows = module("windows").problem.series.read()
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    held_out = np.array([rows[[t, t - 1, t - 2]] for t in range(77, 100)])
    np.testing.assert_allclose(torch.cat(list(module("windows").val_dataloader())), held_out, atol=1e-6)
    trained = np.array([rows[[t, t - 1, t - 2]].ravel() for t in range(2, 75)])
    np.testing.assert_allclose(next(iter(module("moments").train_dataloader())).gram, trained.T @ trained / 73)
