"""The examples in the docs of release 0.1.0 still run."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
import yaml

from permsvar.cli.main import main
from permsvar.config.config import load_config
from permsvar.experiments.study import load_study
from permsvar.problem import Problem
from permsvar.reading import read_series

EXAMPLES = yaml.safe_load(Path(__file__).with_name("0.1.0.yaml").read_text(encoding="utf-8"))
COMMANDS = [line.replace("python train.py", "permsvar train") for line in dict.fromkeys(EXAMPLES["commands"])]
#: These need the benchmarks' files, several processes, a server or minutes. They run up to the start of that work.
COSTLY = ("causalriver", "--trainer.devices", "permsvar ui", "permsvar benchmark")
SMALL = " --data.n_vars 4 --data.n_rows 300 --trainer.max_steps 20"


class Started(BaseException):
    pass


@pytest.mark.parametrize("page", EXAMPLES["python"])
def test_python_blocks_run(page):
    names = {"frame": pd.read_csv("plant.csv")}
    for block in EXAMPLES["python"][page]:
        exec(block, names)
    if page == "baselines.md":  # which only defines a method
        assert names["fit_crosscorr"](Problem.of(read_series("plant.csv"), 2)).selected[1, 1, 0]


def test_yaml_blocks_load():
    plain, by_method = EXAMPLES["yaml"]["configuration.md"]
    (study,) = EXAMPLES["yaml"]["experiments.md"]
    for name, text in {"plain": plain, "by_method": by_method, "study": study}.items():
        Path(f"{name}.yaml").write_text(text)
    assert load_config("plain.yaml").model.sparsity == 2
    assert load_config("by_method.yaml").data.max_lag == 6
    assert len(load_study("study.yaml").cells({})) == 4


@pytest.mark.parametrize("line", [line for line in COMMANDS if not any(word in line for word in COSTLY)])
def test_cheap_commands_run(line):
    if "varlingam" in line:
        pytest.importorskip("lingam")
    table = pd.read_csv("plant.csv").rename(columns={"river": "pump", "power": "flow"})
    table.assign(level=table["flow"].to_numpy()[::-1]).to_excel("plant.xlsx", index=False)
    before = set(Path("outputs").rglob("edges.csv"))
    assert main(shlex.split(f"{line}{SMALL * ('synthetic' in line)} --tracking.enabled false")[1:]) == 0
    assert set(Path("outputs").rglob("edges.csv")) > before


@pytest.mark.parametrize("line", [line for line in COMMANDS if any(word in line for word in COSTLY)])
def test_costly_commands_are_understood(line, monkeypatch):
    def start(*_, **__):
        raise Started

    for work in ("cli.console.run_and_show", "cli.ui.serving", "benchmark.runner.Benchmark.run"):
        monkeypatch.setattr(f"permsvar.{work}", start)
    with pytest.raises(Started):
        main(shlex.split(line)[1:])
