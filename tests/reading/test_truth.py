import pandas as pd
import pytest

from permsvar.core.errors import InputError
from permsvar.reading import read_truth

NAMES = ["débit", "level 2", "NA"]
PAIRS = {("débit", "level 2"), ("level 2", "NA")}


@pytest.mark.parametrize(
    "content",
    [
        "cause,effect\ndébit,level 2\nlevel 2,NA",
        "débit;level 2\r\n\r\nlevel 2 ; NA \r\n".encode("cp1252"),
        "débit\tlevel 2\rlevel 2\tNA\r".encode("utf-16"),
        'débit "level 2"\n"level 2"  NA\n',
        "débit -> level 2\nlevel 2 → NA\n",
        "Known edges\n\n,Effect,Cause,lag\n0,level 2,débit,1\n1,level 2,débit,2\n2,NA,level 2,0\n",
        "# by the operator\nDE\u0301BIT,level\u00a02.\nlevel 2,ＮＡ\n",
        "cause,débit,level 2,NA\ndébit,0,1,0\nlevel 2,0,0,0.5\nNA,0,0,0\n",
        "effect\\cause,débit,level 2,NA\ndébit,0,0,0\nlevel 2,1,0,0\nNA,,1,\n",
    ],
)
def test_spellings(content, save):
    truth = read_truth(save(content), NAMES)
    assert truth.pairs == PAIRS
    assert not any("Left out" in note for note in truth.notes)


@pytest.mark.parametrize("write", ["to_excel", "to_parquet"])
def test_other_formats(write, tmp_path):
    getattr(pd.DataFrame({"source": [59, 77], "target": [77, 3]}), write)(tmp_path / "truth.xlsx")
    assert read_truth(tmp_path / "truth.xlsx", ["3", "59", "77"]).pairs == {("59", "77"), ("77", "3")}


def test_the_series_encoding_is_the_fallback(save):
    for encoding in ("gbk", "utf-8"):
        assert read_truth(save("温度,流量".encode(encoding)), ["温度", "流量"], "gbk").pairs == {("温度", "流量")}


def test_positions_name_an_arrays_columns(save):
    assert read_truth(save("0 1\n"), ["x0", "x1"]).pairs == {("x0", "x1")}


def test_what_is_left_out_is_noted(save):
    truth = read_truth(save("a,b\na,a\nMV501,b\n"), ["a", "b"])
    assert truth.pairs == {("a", "b")}
    assert "MV501" in truth.notes[0]
    assert "1 self-loop" in truth.notes[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no edges"),
        ("cause,effect\n", "no edges"),
        ("p,q\n", "from a and b"),
        (",a,b\na,0,1\nb,0,0\n", "top left"),
        ("0,1,0\n0,0,1\n0,0,0\n", "bare matrix"),
    ],
)
def test_unusable_files(content, cause, save):
    with pytest.raises(InputError, match=cause):
        read_truth(save(content), ["a", "b"])
