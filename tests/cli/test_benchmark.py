import json
from pathlib import Path

import pandas as pd
import pytest

from permsvar.evaluation import runner
from permsvar.experiments.signals import Terminated
from permsvar.result import CausalGraph

COMMAND = "benchmark --table plant.csv truth.csv --lags 2 --output out"


def results():
    return pd.read_csv("out/results.csv").set_index("method")


@pytest.fixture
def pretend(monkeypatch):
    """Replace the cells' processes with a queue of outcomes, which a test must use up."""
    queue = []

    def next_outcome(*arguments):
        if (status := queue.pop(0)) == "stop":
            raise Terminated
        finished = {"metrics": {"f1": 0.5, "cpu_seconds": 1.0}}
        return {"status": status, **(finished if status == "finished" else {"error": "because"})}

    monkeypatch.setattr(runner, "run_isolated", next_outcome)
    yield queue
    assert not queue


def test_runs_a_users_table_and_goes_on_after_a_time_out_and_a_failure(cli, table, client):
    methods = "paper,model.patience=100000,trainer.max_steps=1000000 tsfci,model.non_negative=true pcgce"
    printed = cli(f"{COMMAND} --methods {methods} --cpu-limit 1.5", code=1)
    assert "1 finished, 1 timed out, 1 failed or crashed" in printed.out
    cells = results()
    assert cells["status"].tolist() == ["timeout", "failed", "finished", "finished"]
    assert "cannot obey signs" in cells["error"].iloc[1]

    (path,) = Path("out/cells").glob("*/graph.npz")
    found = {(row.cause, row.effect) for row in CausalGraph.load(path).summary.itertuples() if row.selected}
    assert cells.loc["pcgce", "f1"] == pytest.approx(2 * len(found & table.truth) / (len(found) + len(table.truth)))
    assert cells.loc["all edges", "precision"] == pytest.approx(len(table.truth) / 20)

    parent = json.loads(Path("out/benchmark.json").read_text())["run_id"]
    children = [client.get_run(run_id) for run_id in cells["run_id"].dropna()]
    assert [run.info.status for run in children] == ["KILLED", "FAILED", "FINISHED"]
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent}
    assert ["model.patience" in run.data.params for run in children] == [True, False, False]
    assert children[2].data.metrics["f1"] == pytest.approx(cells.loc["pcgce", "f1"])
    assert {"tables.tex", "accuracy_time.png"} <= {artifact.path for artifact in client.list_artifacts(parent)}


def test_scores_subgraphs_of_a_labelled_folder(cli, table):
    Path("plant").mkdir()
    Path("plant.csv").rename("plant/series.csv")
    Path("truth.csv").rename("plant/edges.csv")
    cli("benchmark --data plant --methods pcgce --subgraphs 3 --samples 4 --scaled --output out --no-tracking")
    assert set(results()["dataset"]) == {"plant 3-node ×4 scaled"}
    assert results().loc["pcgce", "auroc"] > 0.7
    (path,) = Path("out/cells").glob("*/result.json")
    assert json.loads(path.read_text())["notes"] == ["Means over 4 subgraphs."]


def test_resumes_in_the_same_parent_run(cli, table, pretend, client):
    pretend += ["finished", "stop"]
    assert "resume" in cli(f"{COMMAND} --methods pcgce tsfci", code=143).err
    assert results().index.tolist() == ["pcgce", "all edges"]
    parent = json.loads(Path("out/benchmark.json").read_text())["run_id"]
    assert client.get_run(parent).info.status == "KILLED"
    pretend += ["finished"]
    assert cli(f"{COMMAND} --methods pcgce tsfci").out.count("(kept)") == 1
    assert client.get_run(parent).info.status == "FINISHED"
    assert client.get_run(results().loc["tsfci", "run_id"]).data.tags["mlflow.parentRunId"] == parent


def test_runs_again_only_what_might_now_differ(cli, table, pretend):
    command = f"{COMMAND} --no-tracking --methods pcgce tsfci timino --cpu-limit"
    pretend += ["finished", "timeout", "crashed"]
    cli(f"{command} 5", code=1)
    pretend += ["finished"]
    cli(f"{command} 5")
    assert results()["status"].tolist()[:3] == ["finished", "timeout", "finished"]
    pretend += ["finished", "timeout"]
    cli(f"{command} 6")
    cli(f"{COMMAND} --no-tracking --methods pcgce --redo")
    assert results()["status"].tolist()[:3] == ["timeout", "finished", "finished"]


def test_a_code_edit_runs_again_the_cells_that_it_may_change(cli, table, pretend, edit_code):
    for edited, kept in [("cli/ui.py", 0), ("cli/ui.py", 2), ("baselines/pcgce.py", 1), ("scoring/build.py", 0)]:
        edit_code(edited)
        pretend += ["finished"] * (2 - kept)
        assert cli(f"{COMMAND} --no-tracking --methods refined pcgce").out.count("(kept)") == kept


def test_never_mixes_results_on_different_data(cli, table, pretend):
    pretend += ["finished", "finished"]
    cli(f"{COMMAND} --no-tracking --methods pcgce")
    pd.read_csv("plant.csv").head(500).to_csv("plant.csv", index=False)
    assert "other data or truth called 'plant'" in cli(f"{COMMAND} --no-tracking --methods tsfci", code=2).err
    cli(f"{COMMAND} --no-tracking --methods pcgce --redo")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--methods pcmci", "pcmci_plus"),
        ("--methods refined,model.sparsty=2", "model.sparsity"),
        ("--methods refined,data.max_lag=2", "cannot be part of a method"),
        ("--methods pcgce --data web3", "no data set 'web3'"),
        ("--methods pcgce --table absent.csv truth.csv", "absent.csv"),
        ("--methods pcgce --table a/plant.csv truth.csv", "both be called 'plant'"),
        ("--cpu-limit 0", "not a number of"),
        ("--wall-limit nan", "not a number of"),
        ("--seeds -1", "not a whole number"),
        ("--subgraphs 1", "2 or more"),
        ("--subgraphs absent.p", "neither a number"),
        ("--samples 5", "Add --subgraphs"),
        ("--methods pcgce --output plant.csv", "a file is in the way"),
    ],
)
def test_bad_input_is_one_line_before_any_cell(cli, table, pretend, arguments, words):
    error = cli(f"{COMMAND} --no-tracking {arguments}", code=2).err
    assert words in error
    assert error.count("\n") == 1


def test_leaves_foreign_and_newer_files_alone(cli, table, pretend):
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    assert "no benchmark is known" in cli(f"{COMMAND} --methods pcgce", code=2).err
    Path("out/benchmark.json").write_text('{"version": 99}')
    assert "newer permsvar" in cli(f"{COMMAND} --methods pcgce", code=2).err
    assert Path("out/results.csv").read_text() == "mine"


def test_a_missing_extra_stops_it_at_once(cli, table, pretend, monkeypatch):
    monkeypatch.setattr("permsvar.baselines.find_spec", lambda package: None)
    assert 'pip install ".[baselines]"' in cli(f"{COMMAND} --methods pcgce varlingam", code=2).err


def test_a_cell_that_runs_again_keeps_the_users_files(cli, table, pretend):
    pretend += ["finished", "finished"]
    cli(f"{COMMAND} --methods pcgce")
    (folder,) = Path("out/cells").iterdir()
    for name in ("mine.ckpt", "edges.csv"):
        (folder / name).write_text("earlier")
    cli(f"{COMMAND} --methods pcgce --redo")
    assert sorted(path.name for path in folder.iterdir()) == ["mine.ckpt", "result.json"]
