import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from permsvar.experiments.output import FILES
from permsvar.result import CausalGraph

SCORES = {"f1", "precision", "recall", "auroc", "average_precision", "shd", "f1_all_edges", "fit_seconds"}


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text(), parse_constant=pytest.fail)


def test_the_demo_prints_writes_and_tracks(cli, client, runs):
    printed = cli("train --config configs/synthetic.yaml").out
    (folder,), (run,) = Path("outputs").iterdir(), runs()
    found, edges = metrics(folder), CausalGraph.load(folder / "graph.npz").edges
    assert sorted(path.name for path in folder.glob("[!.]*")) == sorted(FILES)
    assert found["f1"] > 2 * found["f1_all_edges"]
    assert f"F1 {found['f1']:.3f} (predicting all edges: {found['f1_all_edges']:.3f})" in printed
    assert edges["cause"].iloc[0] in printed
    assert "train: done" in printed
    assert (run.info.status, run.info.run_name) == ("FINISHED", "simulated-rivers-smooth-lag3-seed0")
    assert {name: run.data.metrics[name] for name in SCORES} == {name: found[name] for name in SCORES}
    assert run.data.params["model.method"] == "smooth"
    assert [entry.dataset.digest for entry in run.inputs.dataset_inputs] == [run.data.params["data.fingerprint"]]
    assert sorted(file.path for file in client.list_artifacts(run.info.run_id)) == sorted(
        [*FILES, "checkpoints", "model"]
    )
    for curve in ("loss", "temperature", "f1"):
        assert len(client.get_metric_history(run.info.run_id, f"train/{curve}")) > 2


def test_scores_are_those_of_the_written_tables(cli, table):
    cli("discover plant.csv --truth truth.csv --method paper --max-lag 2 --trainer.max_steps 300 --output out")
    edges, summary = pd.read_csv("out/edges.csv").query("cause != effect"), pd.read_csv("out/summary.csv")

    def f1(rows):
        pairs = set(zip(rows["cause"], rows["effect"], strict=True))
        return pytest.approx(2 * len(pairs & table.truth) / (len(pairs) + len(table.truth)))

    assert metrics("out")["f1"] == f1(summary[summary["selected"]])
    assert metrics("out")["f1_lag2"] == f1(edges[edges["lag"] == 2])


def test_the_written_config_reruns_it_from_another_directory(cli, table, tmp_path, monkeypatch, runs):
    cause, effect = min(table.truth)
    cli(f"discover plant.csv --truth truth.csv --forbid {cause},{effect} --seed 3 --output first")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cli("train --config ../first/config.yaml --output second")
    assert Path("second/edges.csv").read_text() == Path("../first/edges.csv").read_text()
    assert pd.read_csv("second/edges.csv").query(f"cause == '{cause}' and effect == '{effect}'").empty
    assert len({run.data.params["data.fingerprint"] for run in runs()}) == 1


def test_changed_data_is_another_run(cli, table, runs):
    cli("discover plant.csv --output out")
    before = Path("out/edges.csv").read_text()
    frame = pd.read_csv("plant.csv")
    frame.iloc[400, 2] += 1
    frame.assign(still=1.0).to_csv("plant.csv", index=False)
    printed = cli("discover plant.csv --output out")
    assert Path("out/previous-1/edges.csv").read_text() == before
    assert "previous-1" in printed.err
    assert "still" in printed.out.partition("Notes:")[2]
    assert len({run.data.params["data.fingerprint"] for run in runs()}) == 2


def test_discover_needs_no_torch_and_can_leave_mlflow_out(start, table):
    code, out, imports = start("discover plant.csv --no-tracking --output out", "-X", "importtime").finish()
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert (code, modules & {"numba", "torch", "lightning", "mlflow"}) == (0, set())
    assert "The report has every check" in out
    assert "f1" not in metrics("out")


def test_the_command_leaves_a_whole_run_from_its_light_second_process(start, table, client, runs):
    code, _, imports = start("discover plant.csv --output out", "-X", "importtime").finish()
    modules, (run,) = [line.rpartition("|")[2].strip() for line in imports.splitlines()], runs()
    assert (code, run.info.status, len(run.inputs.dataset_inputs)) == (0, "FINISHED", 1)
    assert sorted(file.path for file in client.list_artifacts(run.info.run_id)) == sorted(FILES)
    assert modules.count("pandas.core.frame") == modules.count("mlflow.tracking.client") == 1


def test_a_failed_run_is_marked_and_writes_no_result(cli, table, runs):
    cli("discover plant.csv --max-lag 900 --output out", code=2)
    assert [run.info.status for run in runs()] == ["FAILED"]
    assert not list(Path("out").glob("[!.]*"))


def test_a_run_that_cannot_read_its_data_leaves_nothing(cli, runs):
    cli("discover absent.csv --output out", code=2)
    assert (list(Path().iterdir()), runs()) == ([], [])


def test_foreign_content_stops_the_run_before_any_work(cli, table, runs):
    Path("edges.csv").write_text("mine")
    assert "edges.csv" in cli("discover plant.csv --output .", code=2).err
    assert (Path("edges.csv").read_text(), runs()) == ("mine", [])


def test_flood_runs_from_its_config_which_records_the_data_root(cli, data_root, monkeypatch):
    monkeypatch.setenv("PERMSVAR_DATA", str(data_root))
    assert "flood: 42 variables" in cli("train --config causalriver --output out").out
    assert metrics("out")["f1"] > 3 * metrics("out")["f1_all_edges"]
    assert str(data_root) in Path("out/config.yaml").read_text()


def test_parameters_are_those_used(cli, table, runs):
    cli("discover plant.csv --method cmlp")
    params = runs()[0].data.params
    assert (params["data.max_lag"], params["trainer.max_steps"]) == ("2", "300")
    assert "model.lambda_0" not in params


def test_the_run_is_tracked_even_if_mlflow_needs_a_hidden_package(table, runs):
    script = "from permsvar.experiments import aside; aside.UNNEEDED = ['fastapi']\n"
    script += "from permsvar.cli.main import command; command()"
    subprocess.run([sys.executable, "-c", script, "discover", "plant.csv"], check=True, capture_output=True)
    assert [run.info.status for run in runs()] == ["FINISHED"]
