"""Whatever a release stored opens whole."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from lightning.pytorch import Trainer
from permsvar.models.linear import SVARModule
from sklearn.base import clone

from permsvar import CausalGraph, PermSVAR
from permsvar.cli.main import main
from permsvar.config.config import flatten, load_config
from permsvar.datamodules import SyntheticDataModule, TableDataModule
from permsvar.experiments import identity, store
from permsvar.experiments.observers import Progress
from permsvar.experiments.output import FILES, claim, read_metrics
from permsvar.experiments.study import load_study
from permsvar.links.scorer import load_scorer
from permsvar.models import SmoothSVARModule

#: The number of cells in each study.
CELLS = {"density": 36, "lag_mismatch": 18, "noise": 24, "penalties": 36, "per_lag": 2, "seeds": 24, "threshold": 50}

since_second = pytest.mark.parametrize("release", ["0.2.0"])


def command(name):
    return yaml.safe_load(Path("commands.yaml").read_text())[name].split()


def assert_holds(table, path, **tolerance):
    """The table has all that the file has. It may have gained columns."""
    stored = pd.read_csv(path).dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False, **tolerance)


def test_configs_and_studies_keep_every_value():
    written = sorted(Path().glob("*/config.yaml"))
    assert len(written) >= 3
    for path in [*written, *Path("configs").glob("*.yaml")]:
        values = yaml.safe_load(path.read_text())
        by_method = values.pop("by_method", {}).get(values.get("model", {}).get("method", "refined"), {})
        loaded = flatten(load_config(path).model_dump(mode="json"))
        assert loaded.items() >= (flatten(values) | flatten(by_method)).items()
    assert {path.stem: len(load_study(path).cells({})) for path in Path("configs/studies").iterdir()} == CELLS


def test_metrics_and_records_open():
    stored = json.loads(Path("refined/metrics.json").read_text())
    assert read_metrics(Path("refined")) | {"version": 1} == stored
    key = json.loads(Path("refined/.permsvar/run.json").read_text())["result"]["key"]
    with claim(Path("refined")) as folder, folder.publishing(key):
        assert [path.name for path in folder.files()] == list(FILES)  # known as that run's, so not moved aside


@pytest.mark.parametrize("method", ["refined", "nonlinear"])
def test_a_graph_has_its_tables_and_forecasts(method):
    graph = CausalGraph.load(f"{method}/graph.npz")
    assert graph.method == method
    assert_holds(graph.edges, f"{method}/edges.csv")
    assert_holds(graph.summary, f"{method}/summary.csv")
    assert_holds(graph.forecast(3), f"{method}/forecast.csv")


@pytest.mark.parametrize("method", ["refined", "nonlinear"])
def test_pickles_hold_their_graph_and_settings(method):
    model, graph = (pickle.loads(Path(method, f"{name}.pickle").read_bytes()) for name in ("estimator", "graph"))
    expected = CausalGraph.load(f"{method}/pickled.npz")
    for found in (model.graph_, graph):
        for table in ("edges", "summary", "diagnostics"):
            pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table))
        pd.testing.assert_frame_equal(found.forecast(3), expected.forecast(3))
        found.save("again.npz")
    assert clone(model).get_params().items() >= {"method": method, "exogenous": ["rain"], "transform": "none"}.items()
    assert model.set_params(method="refined", max_lag=1).fit("plant.csv").max_lag_ == 1


def test_a_stock_trainers_checkpoint_loads_and_trains_on():
    module, expected = SVARModule.load_from_checkpoint("module.ckpt"), np.load("module.npz")
    assert module.options.learning_rate == 0.01
    np.testing.assert_array_equal(module.order.hard, expected["order"])
    np.testing.assert_array_equal(module.model.weights(), expected["weights"])
    trainer = Trainer(max_steps=32, callbacks=module.default_callbacks(), logger=False, enable_checkpointing=False)
    trainer.fit(module, SyntheticDataModule(max_lag=2, n_vars=4, n_rows=300), ckpt_path="module.ckpt")
    assert {int(state["step"]) for state in trainer.optimizers[0].state.values()} == {32}


@pytest.mark.parametrize("method", ["paper", "nonlinear"])
def test_an_unfinished_run_resumes_in_its_folder_from_its_checkpoint(method, monkeypatch):
    (folder,), steps = Path("outputs").glob(f"plant-{method}-*"), []
    run_id = json.loads((folder / ".permsvar/run.json").read_text())["attempt"]["run_id"]
    monkeypatch.setattr(identity, "portable", lambda config: config)  # as when the run was frozen
    monkeypatch.setattr(Progress, "log", lambda _, metrics, step=0: "train/loss" in metrics and steps.append(step))
    assert main(command(method)) == 0
    assert min(steps) >= 20
    assert_holds(pd.read_csv(folder / "edges.csv"), f"{method}/edges.csv", atol=1e-4)
    assert store.connect(store.tracking_uri()).get_run(run_id).info.status == "FINISHED"


def test_a_sweep_finds_its_folder_and_cells():
    before = sorted(Path("outputs").glob("sweep-*/cells/*"))
    words = [word.replace("synthetic", "configs/synthetic.yaml") for word in command("sweep")]  # as it was released
    assert main([*words, "--tracking.enabled", "false"]) == 0
    assert sorted(Path("outputs").glob("sweep-*/cells/*")) == before


def test_a_benchmarks_cells_stay_in_its_tables(monkeypatch):
    stored = pd.read_csv("benchmark/results.csv").set_index("method")
    monkeypatch.setattr("permsvar.evaluation.runner.run_isolated", lambda *_: {"status": "timeout", "error": "slow"})
    assert main([word.replace("pcgce", "tsfci") for word in command("benchmark")]) == 0
    assert pd.read_csv("benchmark/results.csv").set_index("method")["f1"]["pcgce"] == stored["f1"]["pcgce"]


def test_the_mlflow_store_has_its_runs_and_artifacts_in_another_folder():
    client = store.connect(store.tracking_uri())
    finished, *stopped = client.search_runs([store.experiment_id(client, "permsvar")], order_by=["start_time"])
    assert finished.info.status == "FINISHED"
    assert [run.info.status for run in stopped] == ["KILLED"] * len(list(Path("outputs").glob("plant-*")))
    assert finished.data.params["model.method"] == "refined"
    assert finished.data.metrics["f1"] == read_metrics(Path("refined"))["f1"]
    assert client.get_metric_history(stopped[0].info.run_id, "train/loss")
    assert {file.path for file in client.list_artifacts(finished.info.run_id)} == set(FILES)


@since_second
def test_a_graph_keeps_its_deterministic_terms_and_latent_factor():
    for graph in (CausalGraph.load("nuisance/graph.npz"), pickle.loads(Path("nuisance/graph.pickle").read_bytes())):
        assert_holds(graph.forecast(30), "nuisance/forecast.csv")
        graph.save("again.npz")
        assert_holds(CausalGraph.load("again.npz").forecast(30), "nuisance/forecast.csv")


@since_second
def test_a_scorer_of_ones_own_keeps_its_calibration_and_scores():
    with np.load("scorer/scorer.npz") as stored:
        np.testing.assert_array_equal(load_scorer("scorer/scorer.npz").calibration.scorer[:5], stored["calibration"])
    own, shipped = (
        PermSVAR(2, options=keys).fit("plant.csv").graph_.summary.set_index(["cause", "effect"])["probability"]
        for keys in ({"scorer": "scorer/scorer.npz"}, {})
    )
    stored = pd.read_csv("scorer/summary.csv").set_index(["cause", "effect"])["probability"]
    assert (own - stored).abs().mean() < (shipped - stored).abs().mean()


@since_second
def test_the_scorers_training_resumes_from_its_checkpoint(monkeypatch):
    steps = []
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(Progress, "log", lambda _, metrics, step=0: "train/loss" in metrics and steps.append(step))
    assert main([*command("scorer"), "--output", "stopped-scorer"]) == 0
    assert min(steps) >= 20
    with np.load("scorer/scorer.npz") as whole, np.load("stopped-scorer/scorer.npz") as resumed:
        for name in set(whole) - {"format", "calibration"}:
            np.testing.assert_allclose(resumed[name][: len(whole[name])], whole[name], atol=0.03)  # its noise differs
        assert not resumed["0.entry_own"][len(whole["center"]) :].any()  # it never learned of the newer features


@since_second
def test_smooths_last_checkpoint_has_its_graph_and_weights():
    module = SmoothSVARModule.load_from_checkpoint("stock/step=50.ckpt")
    assert_holds(module.graph().edges, "stock/edges.csv")
    np.testing.assert_allclose(module.model.weights(), np.load("stock/module.npz")["weights"], atol=1e-5)


@since_second
def test_smooths_earlier_checkpoint_gives_a_graph_and_trains_on():
    def links(graph):
        return set(graph.summary.query("selected")[["cause", "effect"]].itertuples(index=False, name=None))

    true = {("rain", "river"), ("river", "power")}
    assert links(SmoothSVARModule.load_from_checkpoint("stock/step=25.ckpt").graph()) >= true
    module, trainer = SmoothSVARModule({"restarts": 2}, 3), Trainer(max_steps=150, logger=False)
    trainer.fit(module, TableDataModule(path="plant.csv", max_lag=2), ckpt_path="stock/step=25.ckpt")
    assert {int(state["step"]) for state in trainer.optimizers[0].state.values()} == {150}
    assert links(module.graph()) == true


@since_second
def test_an_unfinished_run_of_smooth_resumes_from_its_checkpoint(monkeypatch):
    (folder,), steps = Path("outputs").glob("plant-smooth-*"), []
    monkeypatch.setattr(identity, "portable", lambda config: config)  # as when the run was frozen
    monkeypatch.setattr(Progress, "log", lambda _, metrics, step=0: "train/loss" in metrics and steps.append(step))
    assert main(command("smooth")) == 0
    assert min(steps) >= 20
    found, stored = (pd.read_csv(path / "summary.csv").query("selected") for path in (folder, Path("smooth")))
    assert len(found.merge(stored, on=["cause", "effect"])) == len(stored) == len(found)
