from pathlib import Path

import pandas as pd
import pytest

from permsvar.cli.main import main

NAME = "=rain $^$"


@pytest.fixture(autouse=True)
def files(plant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant[:1000].rename(columns={"rain": NAME}).to_csv("plant.csv")
    Path("links.csv").write_text(f"from;to\n{NAME};Flow\nsnow;flow\n")


@pytest.mark.parametrize(
    ("words", "column", "value"),
    [
        ("check plant.csv --graph links.csv", "verdict", "supported"),
        ("compare plant.csv --by mode", "changed", True),
        ("backtest plant.csv --steps 1 --origins 3 --refits 1 --columns", "count", 3),
    ],
)
def test_a_command_writes_its_table_and_plot(words, column, value, capsys):
    command, *rest = words.split()
    assert main([command, *rest, *[f"{NAME},flow"] * (command == "backtest")]) == 0
    folder = Path("outputs", f"{command}-plant")
    table = pd.read_csv(folder / f"{command}.csv")
    assert table.loc[table.iloc[:, 0] == f"'{NAME}", column].tolist() == [value]
    assert (folder / f"{command}.png").read_bytes().startswith(b"\x89PNG")
    assert NAME in capsys.readouterr().out
    if command == "check":
        assert table.query("cause == 'snow'")["verdict"].tolist() == ["no evidence"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("check plant.csv --graph nothing.csv", "no such file"),
        ("check plant.csv --graph check.csv --output .", "would replace the input"),
        ("compare plant.csv", "--at TIME or --by COLUMN"),
        ("backtest plant.csv --holdout 30", "between 0 and 1"),
    ],
)
def test_bad_input_gets_one_line(words, message, capsys):
    Path("check.csv").write_text("wind,flow\n")
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert not Path("outputs").exists()
