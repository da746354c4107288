"""Lightning's own tools on our classes: testing, predicting, tuning, averaging, its CLI and its strategies."""

import inspect
import os
import pickle
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Trainer, seed_everything
from lightning.pytorch.callbacks import WeightAveraging
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from scipy import stats

from permsvar import InputError
from permsvar.datamodules import CausalRiverDataModule, ITMonitoringDataModule, SyntheticDataModule, TableDataModule
from permsvar.datamodules.options import DataOptions
from permsvar.experiments.metrics import score_graph
from permsvar.models import SmoothSVARModule, SVARModule

pytestmark = pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning")
both = pytest.mark.parametrize("kind", [SmoothSVARModule, SVARModule])
QUIET = {"accelerator": "cpu", "enable_progress_bar": False, "enable_model_summary": False}
TRUE = {("gate", "flow"), ("rain", "flow")}


def write_plant(seed=0, columns=("flow", "rain", "gate"), cycle=0.0):
    rain, gate, noise = np.random.default_rng(seed).normal(size=(3, 800))
    values = np.column_stack([gate + np.roll(rain, 1) + noise, rain, gate])
    frame = pd.DataFrame(values + cycle * np.sin(np.arange(800) / 4)[:, None], columns=columns).sort_index(axis=1)
    frame.to_csv("plant.csv", index=False)
    return frame


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())  # seed_everything writes to it
    Path("truth.csv").write_text("cause,effect\ngate,flow\nrain,flow\ngate,rain\n")
    return write_plant()


def data(**keys):
    return TableDataModule(**{"path": "plant.csv", "max_lag": 1} | keys)


def trainer(**arguments):
    return Trainer(**QUIET | {"logger": False, "enable_checkpointing": False, "max_steps": 75} | arguments)


def fitted(module, datamodule=None, **arguments):
    (used := trainer(**arguments)).fit(module, datamodule or data())
    return used


def links(module):
    return set(module.graph().summary.query("selected")[["cause", "effect"]].itertuples(index=False, name=None))


@both
def test_testing_logs_the_graphs_metrics_to_any_logger(kind):
    module, source = kind(), data(truth="truth.csv", validation=0.25)
    used = fitted(module, source, logger=CSVLogger("."))
    (found,) = used.test(module, source, verbose=False)
    expected = score_graph(module.graph(), source.truth)
    assert 0 < expected["f1"] < 1
    for name in ("f1", "precision", "recall", "auroc", "shd"):
        assert found[f"test/{name}"] == pytest.approx(expected[name], abs=1e-6)
    logged = pd.read_csv(Path(used.logger.log_dir, "metrics.csv"))
    assert logged["val/f1"].dropna().iloc[-1] == pytest.approx(expected["f1"], abs=1e-6)
    assert logged["test/nll"].dropna().item() == pytest.approx(logged["val/loss"].dropna().iloc[-1], abs=1e-5)


@pytest.mark.parametrize(("validation", "split"), [(0.25, 600), (0, 640)])
@pytest.mark.parametrize("batches", ["moments", "windows"])
def test_the_likelihood_is_that_of_the_returned_graph_on_the_later_rows(plant, validation, split, batches):
    module, source = SmoothSVARModule(), data(validation=validation, batches=batches)
    (found,) = fitted(module, source, max_steps=150).test(module, source, verbose=False)
    assert len(module.graph().edges) == 2
    z = (plant - plant.mean()) / plant.std(ddof=0)
    expected = 0.0
    for effect, causes in {"flow": [z["gate"], z["rain"].shift()], "gate": [], "rain": []}.items():
        x, y = np.column_stack([np.ones(800), *causes]), z[effect].to_numpy()
        errors = y - x @ np.linalg.lstsq(x[1:split], y[1:split])[0]
        expected -= stats.norm.logpdf(errors[split + 1 :], scale=errors[1:split].std()).mean()
    assert found == {"test/nll": pytest.approx(expected, abs=1e-4)}


def test_the_truth_changes_no_weight():
    with_truth, without = SmoothSVARModule(), SmoothSVARModule()
    fitted(with_truth, data(truth="truth.csv", validation=0.2))
    fitted(without, data(validation=0.2))
    torch.testing.assert_close(with_truth.model.whitened, without.model.whitened, rtol=0, atol=0)


@both
def test_predictions_come_in_order_and_forward_has_gradients(kind, plant):
    module = kind()
    predicted = torch.cat(fitted(module).predict(module, data()))
    z = ((plant - plant.mean()) / plant.std(ddof=0)).to_numpy()
    windows = np.stack([z[1:], z[:-1]], axis=1)
    np.testing.assert_allclose(predicted, np.einsum("nlc,lec->ne", windows, module.model.weights()), atol=1e-4)
    module(torch.tensor(windows, dtype=torch.float32)).square().sum().backward()
    assert any(parameter.grad is not None and parameter.grad.any() for parameter in module.parameters())


def revalidated(source, steps=50):
    used = fitted(module := SmoothSVARModule({"restarts": 2}), source(), max_steps=steps)
    saved = used.callback_metrics["val/loss"].item()
    used.save_checkpoint("last.ckpt")
    assert module.link_prior.problem.deterministic or module.link_prior.problem.n_factors
    loaded = SmoothSVARModule.load_from_checkpoint("last.ckpt")
    return saved, trainer().validate(loaded, source(), verbose=False)[0]["val/loss"]


def test_a_checkpoint_validates_to_its_saved_loss():
    write_plant(cycle=5.0)
    saved, again = revalidated(lambda: data(validation=0.2))
    assert again == pytest.approx(saved, abs=1e-5)
    with pytest.raises(InputError, match="same columns and max_lag"):
        trainer().validate(SmoothSVARModule.load_from_checkpoint("last.ckpt"), data(validation=0.2, max_lag=2))


@pytest.mark.parametrize(("kind", "subset"), [(ITMonitoringDataModule, "web1"), (CausalRiverDataModule, "flood")])
def test_so_it_does_on_real_data(kind, subset, data_root):
    saved, again = revalidated(lambda: kind(subset=subset, root=data_root, validation=0.2), 25)
    assert again == pytest.approx(saved, abs=1e-4)


def test_refitting_on_other_data_of_the_same_size_finds_its_graph():
    fitted(module := SmoothSVARModule())
    assert links(module) == TRUE
    write_plant(1, ("rain", "gate", "flow"))
    fitted(module)
    assert links(module) == {("flow", "rain"), ("gate", "rain")}


class Ridge(torch.nn.Module):
    def forward(self, instant, lagged):
        return 7 + instant.square().sum()


class Overriding(SVARModule):
    def penalty(self, instant, lagged):
        return 7 + super().penalty(instant, lagged)


@pytest.mark.parametrize("assigned", [None, Ridge(), Ridge().forward])
def test_the_papers_module_uses_a_penalty_of_ones_own(assigned):
    module = SVARModule() if assigned else Overriding()
    if assigned:
        module.penalty = assigned
    assert fitted(module, max_steps=2).callback_metrics["train/penalty"] > 7


@pytest.mark.parametrize(
    "key",
    ["weight_learning_rate", "order_learning_rate", "order_temperature_start", "order_temperature_end", "order_cost"],
)
def test_each_training_option_changes_what_is_learned(key):
    usual, changed = SmoothSVARModule({"prior": "none"}), SmoothSVARModule({"prior": "none", key: 0.6})
    for module in (usual, changed):
        fitted(module, max_steps=10)
    assert not torch.allclose(usual.order.logits, changed.order.logits, atol=1e-4)


@both
def test_mixed_precision_trains_with_clipping(kind):
    mixed, plain = kind(), kind()
    fitted(mixed, precision="bf16-mixed", gradient_clip_val=0.1, max_steps=20)
    fitted(plain, gradient_clip_val=0.1, max_steps=20)
    np.testing.assert_array_equal(mixed.model.weights(), plain.model.weights())


@both
def test_a_fitted_module_is_copied_and_pickled(kind):
    fitted(module := kind())
    for copy in (deepcopy(module), pickle.loads(pickle.dumps(module))):
        pd.testing.assert_frame_equal(copy.graph().edges, module.graph().edges)
        assert not {*map(id, copy.parameters())} & {*map(id, module.parameters())}


@pytest.mark.filterwarnings("ignore:You're using the WeightAveraging")
@both
def test_weight_averaging_gives_the_graph_of_the_mean_weights(kind):
    averaged, plain = kind(), kind()
    fitted(averaged, data(validation=0.2), callbacks=[WeightAveraging()])
    fitted(plain, data(validation=0.2))
    assert not np.allclose(averaged.model.weights(), plain.model.weights(), atol=1e-3)
    assert links(averaged) == TRUE or kind is SVARModule


@both
def test_the_learning_rate_is_found_and_used(kind):
    module, used, source = kind(), trainer(), data()
    rate = Tuner(used).lr_find(module, datamodule=source, num_training=30, early_stop_threshold=None).suggestion()
    assert module.hparams["options"][module.learning_rate_key] == rate != kind().learning_rate
    used.fit(module, source)
    group = used.optimizers[0].param_groups[0]
    assert (used.global_step, group.get("initial_lr", group["lr"])) == (75, rate)


@both
def test_seed_everything_is_obeyed_unless_a_seed_is_given(kind):
    seed_everything(5, verbose=False)
    assert (kind().hparams["seed"], kind(seed=1).seed) == (5, 1)
    follows, same, own = (SyntheticDataModule(n_vars=3, n_rows=50, seed=seed).problem for seed in (None, 5, 0))
    assert follows.content == same.content != own.content


@pytest.mark.filterwarnings("ignore:LightningCLI's args parameter")
@pytest.mark.parametrize(("kind", "key"), [(SmoothSVARModule, "sparsity"), (SVARModule, "lambda_0")])
def test_the_stock_cli_fits_and_its_checkpoint_loads(kind, key):
    words = f"fit --data.path plant.csv --data.max_lag 2 --data.exclude [gate] --model.options.{key} 0.5"
    words += " --trainer.max_steps 25 --trainer.logger false --seed_everything 3"
    cli = LightningCLI(kind, TableDataModule, args=words.split(), trainer_defaults=QUIET)
    assert (getattr(cli.model.options, key), cli.model.seed) == (0.5, 3)
    assert (cli.model.graph().names, cli.model.graph().max_lag) == (("flow", "rain"), 2)
    path = cli.trainer.checkpoint_callback.best_model_path
    assert kind.load_from_checkpoint(path, weights_only=True).options == cli.model.options
    assert TableDataModule.load_from_checkpoint(path, weights_only=True).options == cli.datamodule.options
    again = LightningCLI(kind, TableDataModule, None, args=["test", "--config", "config.yaml", "--ckpt_path", path])
    assert "test/nll" in again.trainer.callback_metrics


class Site(TableDataModule):
    def __init__(self, site, connection=None, **keys):
        super().__init__(path=Path(f"{site}.csv"), **keys)


def test_a_datamodule_saves_its_arguments_as_plain_values():
    source = Site("plant", object(), max_lag=np.int64(2), knowledge={"exogenous": ["rain"]})
    fitted(SmoothSVARModule(), source, max_steps=2).save_checkpoint("last.ckpt")
    saved = torch.load("last.ckpt", weights_only=True)["datamodule_hyper_parameters"]
    assert saved.items() >= {"site": "plant", "path": "plant.csv", "max_lag": 2}.items()
    assert TableDataModule.load_from_checkpoint("last.ckpt").knowledge == source.knowledge


def test_a_datamodule_takes_each_data_key_by_name_with_its_default():
    parameters = inspect.signature(TableDataModule).parameters
    for key in DataOptions.model_fields.keys() - {"class_path", "init_args", "name"}:
        assert parameters[key].default == DataOptions.model_fields[key].default


def test_stock_strategies_train_on_two_processes():
    subprocess.run([sys.executable, __file__], env={**os.environ, "OMP_NUM_THREADS": "1"}, check=True, timeout=240)


def on_two_processes():
    if "LOCAL_RANK" not in os.environ:
        for kind in (SmoothSVARModule, SVARModule):
            fitted(module := kind(), data(validation=0.2), devices=2, strategy="ddp_notebook")
            assert links(module) >= TRUE
    for kind in (SVARModule, SmoothSVARModule):
        source = data(validation=0.2, truth="truth.csv")
        used = fitted(module := kind(), source, devices=2)
        assert links(module) >= TRUE
        f1 = score_graph(module.graph(), source.truth)["f1"]
        assert used.test(module, source, verbose=False)[0]["test/f1"] == pytest.approx(f1)


if __name__ == "__main__":
    on_two_processes()
