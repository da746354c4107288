import argparse
import subprocess
import sys

import pytest

from permsvar.cli import discover
from permsvar.cli.flags import overrides_of
from permsvar.cli.main import main
from permsvar.config.config import bundled_folder, make_config


def test_help_imports_nothing_heavy(start):
    code, out, imports = start("--help", "-X", "importtime").finish()
    assert code == 0
    assert "discover" in out
    assert "permsvar.cli.main" in imports
    assert not [name for name in ("torch", "numpy", "mlflow", "pydantic") if name in imports]


@pytest.mark.parametrize("command", ["train", "discover", "ui", "sweep", "benchmark"])
def test_each_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert f"permsvar {command}" in capsys.readouterr().out


def test_train_script_is_the_train_command():
    script = bundled_folder().parent / "train.py"
    done = subprocess.run([sys.executable, script, "--config", "nothing.yaml"], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("permsvar: error: There is no config file nothing.yaml")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("trian", "invalid choice"),
        ("train", "--config"),
        ("train --config synthetic --data.max_lg 3", "Did you mean --data.max_lag?"),
        ("train --config synthetic --max-lag=3", "Did you mean --data.max_lag?"),
        ("train --config synthetic --data.max_lag soon", "'soon' for data.max_lag"),
        ("train --config synthetic --seed_everything -1", "seed_everything"),
        ("train --config synthetic --trainer.accelerator abacus", "trainer.accelerator"),
        ("train --config synthetic --trainer.devices many", "trainer.devices"),
        ("train --config synthetic --data.n_rows 30 --data.max_lag 40", "rows"),
        ("train --config table", "data.path"),
        ("train --config swat --data.root empty", "synthetic"),
        ("discover absent.csv", "absent.csv"),
        ("discover plant.csv --metod paper", "Did you mean --method?"),
        ("discover plant.csv --forbid x0,x9", "x9"),
        ("discover plant.csv --output truth.csv/out", "a file is in the way"),
        ("sweep", "--grid"),
        ("sweep synthetic", "noise"),
        ("sweep noise --shard 2/2", "--shard"),
        ("sweep noise --only model.method=var", "No cell"),
        ("sweep noise --trainer.devices 2", "one process"),
        ("sweep --config synthetic --grid data.nois=uniform", "Did you mean 'data.noise'?"),
        ("sweep --config synthetic --grid data.max_lag=1,-1", "for data.max_lag"),
    ],
)
def test_bad_input_gets_one_line(command, message, cli, table):
    (line,) = cli(command, code=2).err.splitlines()
    assert message in line


def test_flags_keep_text_as_text_and_gather_lists():
    parser = argparse.ArgumentParser()
    discover.add_arguments(parser)
    flags = [
        *("--separator", "\t", "--decimal", ",", "--time-column", "1.10", "--missing", "-999", "--difference"),
        *("--exclude", 'no,"a,b"', "--exclude", "[kW] load", "--resample", "4", "--output", "2024"),
        *("--forbid", "a,b", "--forbid", "b,c,0", "--signs", "a,c,-", "--tiers", "[[a], [b, c]]"),
    ]
    config = make_config(overrides_of(parser.parse_args(["file.csv", *flags])))
    data, knowledge = config.data, config.knowledge
    assert (data.separator, data.decimal, data.time_column, data.missing) == ("\t", ",", "1.10", ("-999",))
    assert (data.exclude, data.resample, data.difference, config.output) == (
        ("no", "a,b", "[kW] load"),
        4,
        True,
        "2024",
    )
    assert knowledge.forbid == (("a", "b"), ("b", "c", 0))
    assert (knowledge.signs, knowledge.tiers) == ((("a", "c", "-"),), (("a",), ("b", "c")))
