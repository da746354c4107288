import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from permsvar.cli.main import main

NAME = "=1+1<script>alert(1)</script>"


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(205, 3))
    values[200:, 0] += 12
    values[1:, 1] += 2 * values[:-1, 0]
    times = pd.date_range("2026-03-01 10:45", periods=205, freq="min", name="time")
    frame = pd.DataFrame(values, times, [NAME, "flow", "fan"])
    frame.to_csv("both.csv")
    frame[:200].to_parquet("normal.parquet")
    frame[200:].to_csv("incident.csv", sep=";", decimal=",")
    Path("edges.csv").write_text(f"cause,effect\n{NAME},flow\n")
    return frame


def test_two_files_then_the_saved_fit(capsys):
    assert main(["explain", "normal.parquet", "incident.csv", "--symptom", "flow", "--edges", "edges.csv"]) == 0
    assert f"Path to the symptom: {NAME} → flow" in capsys.readouterr().out
    folder = Path("outputs/explain-incident")
    assert sorted(path.name for path in folder.iterdir()) == ["incident.html", "normal.npz", "ranking.csv"]
    ranking = pd.read_csv(folder / "ranking.csv")
    assert ranking.loc[0, ["name", "variable", "path"]].tolist() == [f"'{NAME}", f"'{NAME}", f"'{NAME} → flow"]
    page = (folder / "incident.html").read_text("utf-8")
    assert not re.search("<script|https?:", page)
    drawn = re.findall("<figcaption><strong>(.*?)</strong>", page)
    assert drawn == ["=1+1&lt;script&gt;alert(1)&lt;/script&gt;", "flow", "fan"]

    assert main(["explain", str(folder / "normal.npz"), "incident.csv", "--symptom", "flow"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(folder / "ranking.csv"), ranking)


def test_one_file_with_groups(capsys):
    Path("groups.txt").write_text(f"tag\tunit\n{NAME}\tpump house\n")
    assert main(["explain", "both.csv", "--at", "14:05", "--groups", "groups.txt", "--edges", "edges.csv"]) == 0
    printed = capsys.readouterr().out
    assert "It probably began in pump house" in printed
    assert "no variable" not in printed


def test_a_quiet_file(frame, capsys):
    assert main(["explain", "normal.parquet", "--edges", "edges.csv"]) == 0
    assert "Nothing is clearly unusual" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("both.csv absent.csv", "absent.csv"),
        ("both.csv --groups absent.csv", "absent.csv"),
        ("both.csv --groups edges.csv --columns fan", "No line names"),
        ("both.csv --at 23:00", "outside the data"),
        ("incident.csv", "has 5 rows"),
        ("both.csv --edges edges.csv --output both.csv", "a file is in the way"),
        ("ranking.csv --output .", "would replace the input"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(words, message, capsys):
    assert main(["explain", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("outputs").exists()
