"""One argument of a named class, as a flag and in a grid."""

import sys
from pathlib import Path

import pandas as pd
import pytest

from permsvar.config.config import load_config, parse_value
from permsvar.experiments.study import Study

PARTS = """
from permsvar.datamodules import SyntheticDataModule
from permsvar.models import SVARModule

SEEN = []

class Module(SVARModule):
    def __init__(self, gain, shape, options):
        super().__init__(options=options)
        SEEN.append((gain, shape, self.options.threshold))

class Data(SyntheticDataModule):
    def __init__(self, site, **keywords):
        super().__init__(**keywords)
        SEEN.append((site, self.options.n_vars, self.options.n_rows))
"""
CONFIG = """
data: {class_path: parts.Data, init_args: {site: north, n_vars: 4, n_rows: 200}}
model: {class_path: parts.Module, init_args: {gain: 1, shape: {width: 2, depth: 3}}}
trainer: {max_steps: 2}
tracking: {enabled: false}
"""


@pytest.fixture(autouse=True)
def parts(workplace, monkeypatch):
    Path("parts.py").write_text(PARTS)
    Path("run.yaml").write_text(CONFIG)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("parts", None)


def test_a_flag_sets_one_argument_and_leaves_the_others(cli):
    model = "--model.init_args.shape.width=8 --model.init_args.options.threshold 0.5"
    cli(f"train --config run.yaml {model} --data.init_args.site south --data.init_args.n_vars 3")
    assert sys.modules["parts"].SEEN == [("south", 3, 200), (1, {"width": 8, "depth": 3}, 0.5)]


def test_a_grid_varies_one_argument_and_only_picks_by_any(cli):
    grid = "--grid model.init_args.gain=0.5,2 --grid data.init_args.n_vars=3,5 --model.init_args.shape.depth 9"
    only = "--only data.init_args.n_vars=3 --only model.init_args.shape.width=2"
    cli(f"sweep --config run.yaml {grid} {only} --output out")
    shape = {"width": 2, "depth": 9}
    assert [seen[:2] for seen in sys.modules["parts"].SEEN] == [("north", 3), (0.5, shape), ("north", 3), (2, shape)]
    table = pd.read_csv("out/results.csv")
    assert table.query("status == 'finished'")["model.init_args.gain"].tolist() == [0.5, 2]


def test_arguments_are_laid_over_each_other_until_a_whole_mapping_replaces_them():
    Path("run.yaml").write_text(CONFIG + "by_method: {paper: {model: {init_args.gain: 7}}}")

    def arguments(overrides):
        return load_config("run.yaml", overrides).model.init_args

    assert arguments({"model.init_args.shape": None}) == {"gain": 7, "shape": None}
    assert arguments({"model.init_args.b": 2, "model.init_args": {"a": 1}}) == {"a": 1, "b": 2}


def test_the_cells_of_a_study_do_not_share_their_arguments():
    grids = [{"model.init_args.shape.depth": [5]}, {"model.init_args.gain": [2]}]
    study = Study(config="run.yaml", set={"model.init_args": {"shape": {"width": 1}}}, grid=grids)
    found = [cell.config.model.init_args for cell in study.cells({})]
    assert found == [{"shape": {"width": 1, "depth": 5}}, {"shape": {"width": 1}, "gain": 2}]


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-3", 0.001), ("false", False), ("null", None), ("[1, a]", [1, "a"]), ("010", "010"), ("'5'", "5"), ("", "")],
)
def test_a_value_is_read_as_in_a_config(text, value):
    assert parse_value("model.init_args.x", text) == value


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model.init_args.gain.x 1", "Cannot set model.init_args.gain.x, as gain is 1"),
        ("--model.init_args.gian 1", "unexpected keyword argument 'gian'"),
        ("--model.init_args.gain", "expected one argument"),
        ("--model.init_args. 1", "Unknown option"),
        ("--model.init_arg.gain 1", "Unknown option"),
    ],
)
def test_a_bad_argument_gets_one_line(flags, message, cli):
    lines = cli(f"train --config run.yaml {flags}", code=2).err.splitlines()
    (line,) = [line for line in lines if not line.startswith("Running")]
    assert message in line
