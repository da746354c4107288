from pathlib import Path

import pandas as pd
import pytest

from permsvar.config.config import bundled_folder
from permsvar.experiments import run
from permsvar.experiments.study import Study, load_study
from permsvar.experiments.sweep import shard_of
from permsvar.problem import problem

SWEEP = "sweep --config synthetic --data.n_vars 4 --data.n_rows 400 --model.polish_steps 0 --output out"


def count_calls(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **kwargs: calls.append(args) or real(*args, **kwargs))
    return calls


@pytest.mark.parametrize("path", sorted((bundled_folder() / "studies").glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_studies_cover_both_methods_and_split_without_loss(path):
    cells = load_study(path.stem).cells({})
    assert {cell.config.model.method for cell in cells} == {"paper", "refined"}
    shards = [cell.folder for index in range(5) for cell in shard_of(cells, index, 5)]
    assert sorted(shards) == sorted(cell.folder for cell in cells)


def test_a_study_file_joins_keys_and_drops_repeats(tmp_path):
    (tmp_path / "study").mkdir()
    Path("study/base.yaml").write_text("data: {n_vars: 7}")
    grids = "[{model.lambda_0+model.lambda_lag: [0.1, 0.2]}, {model.lambda_0: 0.1, model.lambda_lag: [0.1, 0.3]}]"
    Path("study/grid.yaml").write_text(f"config: base.yaml\ngrid: {grids}")
    configs = [cell.config for cell in load_study("study/grid.yaml").cells({"data.max_lag": 1})]
    assert [(c.model.lambda_0, c.model.lambda_lag) for c in configs] == [(0.1, 0.1), (0.2, 0.2), (0.1, 0.3)]
    assert {(c.data.n_vars, c.data.max_lag) for c in configs} == {(7, 1)}


def test_each_cell_gets_the_settings_of_its_own_method():
    Path("rivers.yaml").write_text("by_method: {refined: {model.non_negative: true}}")
    cells = Study(config="rivers.yaml", grid={"model.method": ["paper", "refined"]}).cells({})
    assert [cell.config.model.non_negative for cell in cells] == [False, True]


def test_cells_share_data_and_moments_and_match_lone_runs(cli, monkeypatch):
    loads, moments = count_calls(monkeypatch, run, "load_dataset"), count_calls(monkeypatch, problem, "compute_moments")
    cli(f"{SWEEP} --grid model.sparsity=0.5,1,2 --grid seed_everything=0,1")
    assert (len(loads), len(moments)) == (2, 2 * 2)  # at each lag: all rows, and the part that is tested
    last = Path("out", pd.read_csv("out/results.csv")["folder"].iloc[-1])
    cli(f"train --config {last}/config.yaml --output alone")
    assert Path("alone/edges.csv").read_text() == (last / "edges.csv").read_text()


def test_shards_share_one_parent_and_table_and_nothing_runs_twice(cli, runs, monkeypatch):
    fits, command = count_calls(monkeypatch, run, "fit_graph"), f"{SWEEP} --grid data.max_lag=1,2,3"
    cli(f"{command} --shard 1/2")
    assert list(pd.read_csv("out/results.csv")["status"]) == ["pending", "finished", "finished"]
    assert runs()[0].info.status == "SCHEDULED"
    cli(f"{command} --shard 0/2")
    assert "3 of 3 cells are finished" in cli(command).out
    parent, *children = runs()
    assert len(fits) == 3
    assert parent.info.status == "FINISHED"
    assert [child.data.tags["mlflow.parentRunId"] for child in children] == [parent.info.run_id] * 3
    table = pd.read_csv("out/results.csv").set_index("data.max_lag")
    assert {int(c.data.params["data.max_lag"]): c.data.metrics["f1"] for c in children} == pytest.approx(
        dict(table["f1"])
    )


def test_cells_run_again_after_a_code_edit_and_with_redo(cli, monkeypatch, edit_code):
    fits = count_calls(monkeypatch, run, "fit_graph")
    command = f"{SWEEP} --grid data.max_lag=1,2 --tracking.enabled false"
    cli(command)
    edit_code("report/page.py")
    cli(command)
    assert len(fits) == 2
    edit_code("structure/order.py")
    cli(f"{command} --only data.max_lag=2")
    assert list(pd.read_csv("out/results.csv")["status"]) == ["pending", "finished"]
    cli(command)
    assert len(fits) == 4
    assert "2 of 2 cells are finished" in cli(f"{command} --redo --only data.max_lag=1").out
    assert [settings.max_lag for _, settings, *_ in fits[4:]] == [1]


def test_a_failed_cell_is_recorded_and_the_rest_go_on(cli, runs):
    cli(f"{SWEEP} --grid data.max_lag=1,1000,2", code=2)
    table = pd.read_csv("out/results.csv")
    assert list(table["status"]) == ["finished", "failed", "finished"]
    assert "rows" in table["error"][1]
    assert runs()[0].info.status == "FAILED"


def test_a_foreign_table_is_kept(cli):
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    cli(f"{SWEEP} --grid data.max_lag=1", code=2)
    assert Path("out/results.csv").read_text() == "mine"
