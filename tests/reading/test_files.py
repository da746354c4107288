"""However a table was saved, it gives the clean file's series or a message that names the cure."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from permsvar.core.errors import InputError
from permsvar.reading import read_series
from permsvar.reading.formats import delimited


@pytest.fixture(params=["csv module", "arrow"])
def _either_parser(request, monkeypatch):
    monkeypatch.setattr(delimited, "ARROW_BYTES", 0 if request.param == "arrow" else 1 << 30)


def insert(text, line, new):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:line], new, *lines[line:]])


def spelt(frame, spell, sep=";"):
    return frame.map(spell).to_csv(sep=sep)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "plain": lambda f: f.to_csv(),
    "byte-order mark": lambda f: f.to_csv().encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: f.to_csv().encode("utf-16-le"),
    "cp1252": lambda f: f.to_csv().encode("cp1252"),
    "decomposed accents": lambda f: f.to_csv().replace("é", "e\u0301"),
    "crlf": lambda f: f.to_csv(lineterminator="\r\n"),
    "cr": lambda f: f.to_csv(lineterminator="\r"),
    "tabs": lambda f: f.to_csv(sep="\t"),
    "tabs and a text column": lambda f: f.assign(site="north").to_csv(sep="\t"),
    "pipes": lambda f: f.to_csv(sep="|"),
    "spaces": lambda f: f.to_csv(sep=" ").replace(" ", "   ").replace("flow   rate", "flow rate").replace("   0", " 0"),
    "padded": lambda f: f.to_csv().replace(",", " , "),
    "all quoted": lambda f: f.to_csv(quoting=1),
    "quoted after a space": lambda f: f.to_csv(quoting=1).replace(",", ", "),
    "sep line": lambda f: "sep=;\n" + f.to_csv(sep=";"),
    "decimal comma": lambda f: f.to_csv(sep=";", decimal=","),
    "quoted decimal comma": lambda f: f.to_csv(decimal=","),
    "thousands commas": lambda f: spelt(f, "{:,}".format, ","),
    "thousands points": lambda f: spelt(f, german),
    "thousands spaces": lambda f: spelt(f, lambda value: german(value).replace(".", "\u202f")),
    "thousands apostrophes": lambda f: spelt(f, lambda value: f"{value:,}".replace(",", "'")),
    "typographic minus": lambda f: spelt(f, lambda value: str(value).replace("-", "−")),
    "brackets": lambda f: spelt(f, lambda value: f"({-value})" if value < 0 else value),
    "trailing minus": lambda f: spelt(f, lambda value: f"{-value}-" if value < 0 else value),
    "currency": lambda f: spelt(f, "{} €".format),
    "exponents": lambda f: spelt(f, "{:+.9E}".format),
    "title": lambda f: "Plant 4, line 2\n\n" + f.to_csv(),
    "long preamble": lambda f: "# gauge 12, checked 2024\n" * 300 + f.to_csv(),
    "export details": lambda f: "Exported,2024-03-01\nRows,40\n" + f.to_csv(),
    "a small table above": lambda f: "lat,lon,height,offset\n52.5,13.4,38,0\n\n" + f.to_csv(),
    "groups above": lambda f: ",Inlet,,Outlet\n" + f.to_csv(),
    "units below": lambda f: insert(f.to_csv(), 1, "UTC,°C,m3/s,-\n"),
    "code fence": lambda f: f"```csv\n{f.to_csv()}```\n",
    "totals": lambda f: f.to_csv() + "Total,1,2,3\n",
    "notes below": lambda f: f.to_csv() + "\nSource: the night shift, 2024, unchecked, raw, final\n",
    "empty lines": lambda f: insert(f.to_csv(), 5, "\n   \n") + "\n\n",
    "bare separators": lambda f: insert(f.to_csv(), 5, ",,,\n") + ",,,\n" * 70,
    "trailing separator": lambda f: f.to_csv().replace("\n", ",\n"),
    "header repeated": lambda f: f[:20].to_csv() + f[20:].to_csv(),
    "comment amid": lambda f: insert(f.to_csv(), 9, "# pump changed\n"),
    "unnamed index": lambda f: f.reset_index().to_csv(),
    "index saved twice": lambda f: pd.read_csv(io.StringIO(f.reset_index().to_csv())).to_csv(),
    "unnamed time": lambda f: f.rename_axis(None).to_csv(),
    "R's row names": lambda f: f.reset_index().to_csv(index_label=False),
    "newest first": lambda f: f[::-1].to_csv(),
    "long": lambda f: f.melt(ignore_index=False).to_csv(),
    "long with tabs": lambda f: f.melt(ignore_index=False).to_csv(sep="\t"),
}


@pytest.mark.usefixtures("_either_parser")
@pytest.mark.parametrize("way", SAVED)
def test_text_files_give_the_clean_result(way, plant, save, read, same):
    series = read(save(SAVED[way](plant)))
    same(series, plant)
    assert series.step_seconds == 13 * 3600


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M",
        "%Y/%m/%d %H:%M",
        "%d %b %Y %H:%M",
        "%a, %B %d, %Y %H:%M",
        "%d-%b-%y %H:%M",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_date_spellings(spelling, plant, save, read, same):
    series = read(save(plant.sample(frac=1, random_state=0).to_csv(date_format=spelling)))
    same(series, plant)
    assert series.step_seconds == 13 * 3600


@pytest.mark.parametrize(
    "suffix", ["csv.gz", "csv.bz2", "csv.xz", "csv.zip", "csv.tar.gz", "parquet", "xlsx", "feather"]
)
def test_formats_are_told_by_content(suffix, plant, tmp_path, read, same):
    path = tmp_path / f"plant.{suffix}"
    getattr(plant, {"parquet": "to_parquet", "xlsx": "to_excel", "feather": "to_feather"}.get(suffix, "to_csv"))(path)
    same(read(path.rename(tmp_path / "plant.dat")), plant)


def test_arrays_on_disk(noise, tmp_path, read, same):
    frame = noise(names=["x0", "x1", "x2"])
    np.save(tmp_path / "a.npy", frame)
    np.savez_compressed(tmp_path / "a.npz", frame)
    np.savetxt(tmp_path / "bare.txt", frame)
    np.savetxt(tmp_path / "spaces.txt", frame, header="x0 x1 x2")
    np.savetxt(tmp_path / "commas.txt.gz", frame, header="x0,x1,x2", delimiter=",")
    for name in ("a.npy", "a.npz", "bare.txt", "spaces.txt", "commas.txt.gz"):
        same(read(tmp_path / name), frame)


@pytest.mark.parametrize("names", [(0, 1, 2), (59, 77, 119)])
@pytest.mark.parametrize("index", [True, False])
def test_numbers_as_column_names(names, index, noise, save, read, same):
    same(read(save(noise(names=names).to_csv(index=index))), noise(names=names))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: insert(text, 1, "kg,m,s\n"),
        lambda text: insert(text, 9, ",,\n"),
        lambda text: "A title\n" + text + "Total,1,2\n",
    ],
)
def test_surroundings_without_a_time_column(change, noise, save, read, same):
    same(read(save(change(noise().to_csv(index=False)))), noise())


def test_unlabelled_totals(noise, save, read, same):
    same(read(save(pd.concat([noise(), noise().sum().to_frame().T]).to_csv(index=False))), noise())


def test_many_empty_rows_are_a_gap(noise, save, read, same):
    frame = noise()
    frame[20:30] = np.nan
    same(read(save(frame.to_csv(index=False))), frame)


@pytest.mark.usefixtures("_either_parser")
@pytest.mark.parametrize("marker", ["", "NA", "n/a", "-", " NaN ", "#DIV/0!", "null", "inf", "about 3", "-999"])
def test_missing_markers(marker, plant, save, read, same):
    plant.iloc[3, 0] = np.nan
    series = read(save(plant.to_csv(na_rep=marker)), missing=-999)
    same(series, plant.interpolate())
    assert "Filled 1 missing value by interpolation: Température (1)." in series.notes
    assert ("about 3" in " ".join(series.notes)) == (marker == "about 3")


def test_a_spoilt_first_row_is_still_data(plant, save, read):
    series = read(save(plant.to_csv().replace(f",{plant.iloc[0, 0]},", ",error,", 1)))
    np.testing.assert_array_equal(series.read()[0], [np.nan, *plant.iloc[0, 1:]])


@pytest.mark.parametrize("words", [("True", "False"), ("TRUE", "false"), ("yes", "no"), ("On", "Off")])
def test_truth_values(words, plant, save, read, same):
    plant["valve"] = plant["count"] > 1500
    same(read(save(plant.assign(valve=np.where(plant["valve"], *words)).to_csv())), plant)


def test_a_last_line_cut_short_is_noted(plant, save, read):
    series = read(save(plant.to_csv().rsplit(",", 1)[0]))
    assert np.isnan(series.read()[-1]).tolist() == [False, False, True]
    assert "line 41" in series.notes[0]


def test_workbook_with_notes_around_the_table(plant, tmp_path, read, same):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in ([], [None, "Plant 4"], [], [None, "time", *plant.columns], [None, None, "°C", "l/s", "-"]):
        sheet.append(row)
    for index, (time, first, *rest) in enumerate(plant.itertuples()):
        sheet.append([None, time, str(first).replace(".", ",") if index % 2 else first, *rest])
    sheet.append([None, "Mean", 1, 2, 3])
    book.save(tmp_path / "plant.xlsx")
    same(read(tmp_path / "plant.xlsx"), plant)
    same(read(tmp_path / "plant.xlsx", header_row=4), plant)


def test_two_sheets_of_data_need_a_choice(plant, tmp_path, read, same):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        plant.to_excel(writer, sheet_name="2023")
        (2 * plant).to_excel(writer, sheet_name="2024")
    with pytest.raises(InputError, match=r"2023 and 2024.*--sheet"):
        read(tmp_path / "two.xlsx")
    same(read(tmp_path / "two.xlsx", sheet=2024), 2 * plant)


@pytest.mark.parametrize(
    ("content", "option", "first_row"),
    [
        ('a,b\n"1,234",5\n987,7\n"2,500",4\n', {"decimal": "."}, [1234, 5]),
        ('a,b\n"1,234",5\n987,7\n"2,500",4\n', {"decimal": ","}, [1.234, 5]),
        ("left,right\nup,down\n1,5\n4,2\n3,3\n", {"header_row": 2}, [1, 5]),
        ("温度,流量\n1,5\n4,2\n3,3\n".encode("gbk"), {"encoding": "gbk"}, [1, 5]),
        ("a;b\n1.234;5\n987;7\n2.500;4\n1.002;1\n", {"decimal": ","}, [1234, 5]),
        ("a~b\n1~5\n4~2\n3~3\n", {"separator": "~"}, [1, 5]),
        (
            "d,a,b\n01/02/2024,1,5\n02/01/2024,4,2\n05/01/2024,3,3\n",
            {"date_format": "day_first", "step": "rows"},
            [1, 5],
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(content, option, first_row, save, read):
    key = next(iter(option))
    with pytest.raises(InputError, match=rf"--{key.replace('_', '-')} .*data\.{key}"):
        read(save(content))
    assert read(save(content), **option).read()[0].tolist() == first_row


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        for name, text in members.items():
            bundle.writestr(name, text)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1.5,2\n", "only one row"),
        ("a\n1\n3\n2\n", "only one variable, a"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
        ("a,b\n1,2\n3,4,5\n6,2\n1,1\n", "Line 3 has 3 fields"),
        (bytes(range(256)) * 8, "not a table"),
        (b"\x1f\x8b\x08 cut short", "unpack"),
        (b"PAR1\x15 cut short", "Parquet"),
        (b"\x93NUMPY cut short", ".npy"),
        (b"PK\x03\x04 cut short", "unpack"),
        (b"\xd0\xcf\x11\xe0 cut short", "workbook"),
        (archive(one="a,b", two="a,b"), "one and two"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_unusable_files_get_one_line(content, cause, save, read):
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        read(path := save(content))
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


def test_absent_files_and_folders(tmp_path, read):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)


def test_pickled_arrays_are_not_loaded(tmp_path, read):
    np.save(tmp_path / "objects.npy", np.array([[1, None]], object))
    with pytest.raises(InputError, match="file of numbers"):
        read(tmp_path / "objects.npy")


@pytest.mark.usefixtures("_either_parser")
def test_rows_of_markers_are_gaps_and_not_empty_rows(noise, save, read, same):
    frame = noise()
    frame[:7] = frame[20:21] = np.nan
    series = read(save(frame.to_csv(index=False, na_rep="NA")))
    np.testing.assert_allclose(series.read()[-53:], frame.interpolate()[7:])
    assert series.names == ("a", "b", "c")


def test_a_row_that_equals_a_numeric_header_is_data(save, read):
    assert read(save("0,1,2\n5,3,1\n0,1,2\n7,7,4\n")).read()[1].tolist() == [0, 1, 2]


@pytest.mark.parametrize("ending", ["\nEnd of export\n", "2024-02-20 16:00:00,1."])
def test_arrow_itself_copes_with_a_ragged_end(ending, plant, save, read, same, monkeypatch):
    monkeypatch.setattr(delimited, "ARROW_BYTES", 0)
    monkeypatch.delattr(delimited, "gather")
    series = read(save(plant.to_csv() + ending))
    same(series, plant)
    assert ending.strip() in series.notes[0]


def test_a_title_with_a_comma_above_two_columns(noise, save, read, same):
    frame = noise(names=["rain", "flow"])
    same(read(save("Exported by the plant, 2024\n" + frame.to_csv(index=False))), frame)


def test_tables_as_pandas_writes_them(plant, save, read, same):
    levels = plant.set_axis(pd.MultiIndex.from_tuples([("in", "flow"), ("in", "heat"), ("out", "flow")]), axis=1)
    for source in (levels, save(levels.to_csv())):
        same(read(source), plant.set_axis(["in_flow", "in_heat", "out_flow"], axis=1))
    same(read(save(plant.set_axis(plant.index - plant.index[0])[::-1].to_csv())), plant)
    same(read(save(plant.iloc[:, ::2].to_string())), plant.iloc[:, ::2])


@pytest.mark.parametrize("corner", [0, 2])
def test_a_name_that_a_workbook_holds_as_a_formula_stays_text(tmp_path, corner):
    names = ["=1+1", "b", "=A1"]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=names)
    frame.to_excel(tmp_path / "t.xlsx", index=False, startrow=corner, startcol=corner)
    series = read_series(tmp_path / "t.xlsx")
    assert list(series.names) == names
    np.testing.assert_allclose(series.read(), frame)
