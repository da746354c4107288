"""A method of the user's own, through the estimator and every command."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

from permsvar import CausalGraph, InputError, PermSVAR
from permsvar.config.config import bundled_folder, load_config

OWN = """
import numpy as np
from permsvar.graph.estimate import Estimate

NUMBER = 3

def fit(problem, lag=1):
    "Say that the first variable drives the second."
    selected = np.zeros_like(problem.constraints.allowed)
    selected[lag, 1, 0] = True
    return Estimate(selected, selected.sum(axis=0))

class AtLag:
    def __init__(self, lag):
        self.lag = lag

    def __call__(self, problem):
        return fit(problem, self.lag)

def needs_five(problem):
    problem.series.names[4]
    return fit(problem)

def matrix(problem):
    return fit(problem).scores

def no_problem():
    pass

def broken(problem):
    raise ZeroDivisionError
"""
ENTRY_POINTS = """
[permsvar.methods]
first = own:fit
at-lag = own:AtLag
stale = own:gone
twice = own:fit
refined = own:broken
"""
DISCOVER = "discover plant.csv --max-lag 2 --no-tracking --output out"
CONFIG = "data: {name: table, path: plant.csv, truth: truth.csv, max_lag: 2}\ntracking: {enabled: false}\n"


def install(package, entry_points):
    """Write what pip would."""
    folder = Path("site", f"{package}-1.dist-info")
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
    (folder / "entry_points.txt").write_text(entry_points)


@pytest.fixture(autouse=True)
def own(workplace, table, tmp_path, monkeypatch):
    Path("own.py").write_text(OWN)
    install("own", ENTRY_POINTS)
    install("rival", "[permsvar.methods]\ntwice = own:matrix\n")
    monkeypatch.setattr(sys, "path", [str(tmp_path / "site"), *sys.path])
    Path("site/own.py").write_text(OWN)
    yield
    sys.modules.pop("own", None)


def lags(folder):
    return pd.read_csv(Path(folder, "edges.csv"))["lag"].tolist()


@pytest.mark.parametrize("method", ["own.fit", "own.AtLag", "first", "at-lag"])
def test_the_estimator_takes_a_path_or_an_entry_point(method, table):
    model = clone(PermSVAR(2, method, options={"init_args": {"lag": 2}}))
    graph = model.fit("plant.csv").graph_
    assert graph.edges[["cause", "effect", "lag"]].to_numpy().tolist() == [[*table.series.names[:2], 2]]
    assert graph.method == method


def test_discover_finds_a_module_in_the_working_directory(cli):
    Path("site/own.py").unlink()
    cli(f"{DISCOVER} --method own.fit")
    assert lags("out") == [1]
    assert CausalGraph.load("out/graph.npz").method == "own.fit"


def test_train_takes_a_class_path_and_its_written_config_repeats_the_run(cli, runs):
    Path("run.yaml").write_text(CONFIG + "model: {class_path: own.AtLag, init_args: {lag: 2}}")
    cli("train --config run.yaml --output out --tracking.enabled true")
    cli("train --config out/config.yaml --output again --tracking.enabled false")
    assert lags("out") == lags("again") == [2]
    assert runs()[0].data.params["model.method"] == "own.AtLag"


def test_a_sweep_gives_each_method_its_own_settings(cli):
    Path("run.yaml").write_text(CONFIG + "by_method: {at-lag: {model.init_args.lag: 2}, own.fit: {data.max_lag: 1}}")
    cli("sweep --config run.yaml --grid model.method=own.fit,at-lag --output out")
    folders = [Path("out", folder) for folder in pd.read_csv("out/results.csv")["folder"]]
    assert [lags(folder) for folder in folders] == [[1], [2]]
    assert [CausalGraph.load(folder / "graph.npz").max_lag for folder in folders] == [1, 2]


def test_by_method_follows_the_method_that_a_class_decides():
    own = "by_method: {refined: {data.max_lag: 5}, own.AtLag: {data.max_lag: 7}}\n"
    Path("run.yaml").write_text(own + "model: {class_path: own.AtLag}")
    assert load_config("run.yaml").data.max_lag == 7


def test_the_benchmark_runs_it_in_a_process_of_its_own(start):
    Path("plant.yaml").write_text(CONFIG + "model: {method: own.fit, init_args: {lag: 0}}")
    Path("site").rename("elsewhere")
    methods = "own.needs_five own.AtLag,model.init_args.lag=2"
    code, out, err = start(f"benchmark --data plant.yaml --methods {methods} --no-tracking --output out").finish()
    assert code == 0, out + err
    results = {path.parent: json.loads(path.read_text()) for path in Path("out/cells").glob("*/result.json")}
    found = {result["position"]["method"]: lags(folder) for folder, result in results.items()}
    assert found == dict(zip(methods.split(), [[1], [2]], strict=True))
    assert "own.needs_five" in Path("out/tables.md").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method frist", "timino, at-lag, first, stale, twice, or a function of your own"),
        ("--method own.", "choose one of refined"),
        ("--method absent.fit", "Cannot import absent.fit (No module named 'absent')"),
        ("--method own.fti", "There is no method own.fti"),
        ("--method own.NUMBER", "own.NUMBER is no method"),
        ("--method permsvar.models.SVARModule", "goes in model.class_path"),
        ("--method stale", "Cannot load the method stale from own:gone"),
        ("--method twice", "installed as own:fit and own:matrix"),
        ("--method own.no_problem", "Cannot call own.no_problem with a Problem"),
        ("--method own.fit --model.init_args.lga 1", "unexpected keyword argument 'lga'"),
        ("--method own.AtLag", "Correct its init_args"),
        ("--method own.matrix", "own.matrix must return a permsvar.graph.estimate.Estimate, not ndarray"),
        ("--method var --model.init_args.lag 1", "without a class_path"),
    ],
)
def test_a_wrong_name_or_result_gets_one_line(flags, message, cli):
    lines = cli(f"{DISCOVER} {flags}", code=2).err.splitlines()
    (line,) = [line for line in lines if not line.startswith("Running")]
    assert message in line


def test_a_wrong_name_in_by_method_is_refused():
    Path("run.yaml").write_text("by_method: {own.fti: {data.max_lag: 1}}")
    with pytest.raises(InputError, match=r"There is no method own\.fti"):
        load_config("run.yaml")


def test_the_manuals_method_runs_and_obeys_what_is_known(cli, table):
    page = (bundled_folder().parent / "docs/baselines.md").read_text("utf-8")
    Path("site/own.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    first, *others = table.series.names
    cli(f"{DISCOVER} --method own.crosscorr --model.init_args.cut 0 --exogenous {first}")
    edges = pd.read_csv("out/edges.csv")
    assert set(edges.query("cause != effect")["effect"]) == set(others)


def test_a_fault_in_the_method_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError):
        PermSVAR(1, "own.broken").fit("plant.csv")


def test_built_in_methods_and_help_read_no_entry_points(cli, monkeypatch):
    monkeypatch.setattr("permsvar.methods.plugins._entry_points", lambda: pytest.fail("they were read"))
    Path("run.yaml").write_text(CONFIG + "by_method: {pcgce: {data.max_lag: 1}}")
    cli("train --config run.yaml --model.method pcgce")
    assert PermSVAR(1, "refined", options={"resamples": 0}).fit("plant.csv").graph_.method == "refined"
    for command in ("discover", "train", "sweep", "benchmark"):
        with pytest.raises(SystemExit, match="0"):
            cli(f"{command} --help")
