"""The examples in the docs of each release still run."""

import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from permsvar.cli.main import main
from permsvar.config.config import load_config
from permsvar.experiments.study import load_study
from permsvar.problem import Problem
from permsvar.reading import read_series

EXAMPLES = {path.stem: yaml.safe_load(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("*.yaml"))}
#: Each command, with the latest release that showed it.
COMMANDS = {
    line.replace("python train.py", "permsvar train"): release
    for release, examples in EXAMPLES.items()
    for line in examples["commands"]
}
#: These need the benchmarks' files, several processes, a server or minutes. They run up to the start of that work.
COSTLY = ("causalriver", "--trainer.devices", "permsvar ui", "permsvar benchmark", "scorer.yaml")
SMALL = " --data.n_vars 4 --data.n_rows 300 --trainer.max_steps 20"
CLASSES = """
from lightning.pytorch import Callback
from permsvar.datamodules import TableDataModule
from permsvar.models import SmoothSVARModule

class Plant(TableDataModule):
    def __init__(self, site, **keys):
        super().__init__(**keys | {"path": "plant.csv"})

class Stiffer(SmoothSVARModule):
    def __init__(self, stiffness):
        super().__init__()
        self.stiffness = stiffness

    def penalty(self, sizes):
        return self.stiffness * sizes.abs().sum(dim=(0, 2)) / 100
"""


class Started(BaseException):
    pass


def commands(costly):
    return [(release, line) for line, release in COMMANDS.items() if any(word in line for word in COSTLY) == costly]


@pytest.fixture(autouse=True)
def tables(project):
    """The files that the examples name."""
    table = pd.read_csv("plant.csv")
    table = table.assign(level=table["power"].to_numpy()[::-1])
    table.set_axis(["rain", "pump", "flow", "level"], axis=1).to_excel("plant.xlsx", index=False)
    table.set_axis(["prec", "flow_vat", "flow_jok", "temp"], axis=1).to_csv("iceland.csv", index=False)


@pytest.mark.parametrize(("release", "page"), [(one, page) for one in EXAMPLES for page in EXAMPLES[one]["python"]])
def test_python_blocks_run(release, page):
    names = {"frame": pd.read_csv("plant.csv")}
    for block in EXAMPLES[release]["python"][page]:
        exec(block, names)
    if page == "baselines.md":  # which only defines a method
        assert names["fit_crosscorr"](Problem.of(read_series("plant.csv"), 2)).selected[1, 1, 0]


def test_yaml_blocks_load(release):
    blocks = EXAMPLES[release]["yaml"]
    plain, by_method = blocks["configuration.md"]
    (study,) = blocks.get("sweeps.md") or blocks["experiments.md"]
    for name, text in {"plain": plain, "by_method": by_method, "study": study}.items():
        Path(f"{name}.yaml").write_text(text)
    assert load_config("plain.yaml").model.sparsity == 2
    assert load_config("by_method.yaml").data.max_lag == 6
    assert len(load_study("study.yaml").cells({})) == 4


@pytest.mark.parametrize("release", ["0.2.0"])
def test_a_config_with_classes_of_ones_own_runs(release, monkeypatch):
    Path("own.yaml").write_text(*EXAMPLES[release]["yaml"]["lightning.md"])
    Path("my.py").write_text(CLASSES)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "my", raising=False)
    assert main(["train", "--config", "own.yaml", "--output", "own", "--tracking.enabled", "false"]) == 0
    assert ["rain", "river", 1] in pd.read_csv("own/edges.csv")[["cause", "effect", "lag"]].to_numpy().tolist()


@pytest.mark.parametrize(("release", "line"), commands(costly=False))
def test_cheap_commands_run(line, capsys):
    if "varlingam" in line:
        pytest.importorskip("lingam")
    if line.startswith("permsvar inspect"):
        assert main(shlex.split(line)[1:]) == 0
        assert "400 rows" in capsys.readouterr().out
        return
    before = set(Path().rglob("edges.csv"))
    assert main(shlex.split(f"{line}{SMALL * ('synthetic' in line)} --tracking.enabled false")[1:]) == 0
    assert set(Path().rglob("edges.csv")) > before


@pytest.mark.parametrize(("release", "line"), commands(costly=True))
def test_costly_commands_are_understood(line, monkeypatch):
    def start(*_, **__):
        raise Started

    for work in ("cli.console.run_and_show", "cli.ui.serving", "evaluation.runner.Benchmark.run"):
        monkeypatch.setattr(f"permsvar.{work}", start)
    with pytest.raises(Started):
        main(shlex.split(line)[1:])
