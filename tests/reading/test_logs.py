"""Headers of several rows, banners and comments; system logs; sparse and nested input; very wide files."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from permsvar.core import limits
from permsvar.core.errors import InputError
from permsvar.reading.formats import delimited

BANNER = "Linux 6.1.0 (pumphouse) \t12/29/2023 \t_x86_64_\t(2 CPU)\n\n"


def sar(frame, clock, repeat=1000):
    lines = [BANNER]
    for row, (time, *values) in enumerate(frame.itertuples()):
        if row % repeat == 0:
            lines.append(f"\n{time - pd.Timedelta('1h'):{clock}}  CPU  {'  '.join(frame)}\n")
        lines.append(f"{time:{clock}}  all  {'  '.join(map(str, values))}\n")
    return "".join([*lines, f"Average:  all{'  1.0' * frame.shape[1]}\n"])


@pytest.mark.parametrize("clock", ["%T", "%I:%M:%S %p"])
@pytest.mark.parametrize("repeat", [1, 20, 1000])
def test_sar(clock, repeat, river, save, read, same):
    frame = river("10min", 200)
    sections = sar(frame[["rain"]], clock, repeat) + sar(frame[["flow", "level"]], clock, repeat).removeprefix(BANNER)
    for text in (sar(frame, clock, repeat), sections, sar(frame, clock, repeat).replace(".", ",")):
        series = read(save(text))
        same(series, frame)
        assert series.step_seconds == 600


@pytest.mark.parametrize("stamp", ["", "{t:%m/%d/%Y %I:%M:%S %p}\n", "{t:%FT%T}+0000\n"])
@pytest.mark.parametrize("device", ["Device", "Device:"])
def test_iostat(stamp, device, river, save, read, same):
    report = stamp + "avg-cpu:  %user %steal\n  {a}  0.00\n\n" + device + "  tps\nsda  {b}\nsdb  {c}\n\n"
    text = BANNER + "".join(report.format(t=t, a=a, b=b, c=c) for t, a, b, c in river().itertuples())
    series = read(save(text))
    same(series, river().set_axis(["%user", "sda tps", "sdb tps"], axis=1))
    assert series.step_seconds == (3600 if stamp else None)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("repeat", [21, 1000])
def test_vmstat(timed, repeat, river, save, read, same):
    frame = river("s").round().astype(int).set_axis(["r", "us", "id"], axis=1)
    heading = f"procs ---cpu--- {'--timestamp--' * timed}\n r us id {'UTC' * timed}\n"
    rows = enumerate(frame.itertuples())
    text = "".join(f"{heading * (i % repeat == 0)} {a} {b} {c} {str(t) * timed}\n" for i, (t, a, b, c) in rows)
    same(read(save(text)), frame)


THREE = [("web", "time", "p50"), ("web", "load", "p50"), ("db", "time", "p50")]
FOUR = [("eu", "web", "latency", "mean"), ("eu", "web", "latency", "median"), ("us", "db", "latency", "mean")]
DISTINCT = [("web", "latency"), ("web", "load"), ("db", "locks")]


@pytest.mark.parametrize(
    ("levels", "index", "named"),
    [
        *product([THREE, FOUR], ["time", None], [False, True]),
        *product([DISTINCT, [("north", 10), ("north", 20), ("south", 10)]], ["time"], [False, True]),
        (DISTINCT, None, False),
    ],
)
def test_levels_of_names(levels, index, named, river, save, read, dated):
    columns = pd.MultiIndex.from_tuples(levels, names=list("pqrs")[: len(levels[0])] if named else None)
    frame = river().set_axis(columns, axis=1).rename_axis(index)
    dated(read(save(frame.to_csv())), river().set_axis(["_".join(map(str, each)) for each in levels], axis=1))


def test_levels_in_merged_cells(river, tmp_path, read, dated):
    levels = [("web", "latency", "p50"), ("web", "load", "p50"), ("db", "latency", "p50")]
    river().set_axis(pd.MultiIndex.from_tuples(levels), axis=1).to_excel(tmp_path / "a.xlsx")
    dated(read(tmp_path / "a.xlsx"), river().set_axis(list(map("_".join, levels)), axis=1))


@pytest.mark.parametrize("above", ["# rain at the weir\n", "% Readings of gauges\n", "Levels of the weir\n"])
def test_a_sentence_as_wide_as_the_table_gives_no_names(above, noise, save, read, same):
    frame = noise(names=["x0", "x1", "x2", "x3"])
    same(read(save(above + frame.to_csv(sep=" ", header=False, index=False))), frame)


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("# source :: invented\n# mean wind speed at ten metres above the sea, in the tropics\n", ""),
        (" 1950 1959\n", "  -99.99\n An invented index\n from nowhere\n"),
        ("Year 1 2 3 4 5 6 7 8 9 10 11 12\n", ""),
        ("Year DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ\n", ""),
    ],
)
def test_a_year_a_row(above, below, river, save, read, dated):
    frame = river("MS", start="1950")
    years = {name: pd.DataFrame(frame[name].to_numpy().reshape(10, 12), range(1950, 1960)) for name in frame}
    dated(
        read([save(above + years[name].to_csv(sep=" ", header=False) + below, f"{name}.dat") for name in frame]), frame
    )


def test_twelve_yearly_variables_in_their_own_units_are_no_months(noise, save, read):
    frame = noise(40, range(12)).set_axis(range(1950, 1990)) * 3.0 ** np.arange(12)
    assert read(save(frame.to_csv(header=False))).n_vars == 12


@pytest.mark.parametrize("first", [5, 400])
@pytest.mark.parametrize("arrow", [False, True])
def test_a_long_table_of_mostly_empty_values(first, arrow, river, save, read, dated, monkeypatch):
    monkeypatch.setattr(delimited, "ARROW_BYTES", 0 if arrow else 1 << 30)
    frame = river("15min", 700)
    measured = frame[first : first + 100]
    table = measured.reindex(frame.index).melt(ignore_index=False, var_name="register").sort_index(kind="stable")
    dated(read(save(table.to_csv(sep=";", decimal=","))), measured)


POINTS = {
    "records": lambda column: {"blocks": [{"points": [{"value": str(v), "at": str(t)} for t, v in column.items()]}]},
    "pairs": lambda column: {"values": [[t.timestamp(), v] for t, v in column.items()]},
    "lists": lambda column: {"data": {"times": list(map(str, column.index)), "values": list(column)}},
}


@pytest.mark.parametrize("shape", POINTS)
@pytest.mark.parametrize("n_rows", [0, 1, 3, 40])
def test_a_series_details_are_never_its_values(shape, n_rows, river, save, read, dated):
    frame = river()[:n_rows]
    columns = {"idle": frame["rain"][:0], **frame}
    details = ({"site": {"lat": 50.1 + k, "lon": 8.5 - k**2, "height": k**3}} for k in range(4))
    series = [{"name": name, **next(details), **POINTS[shape](column)} for name, column in columns.items()]
    path = save(json.dumps({"query": {f"key {k}": k for k in range(60)}, "series": series}))
    if n_rows < 2:
        with pytest.raises(InputError, match=r"no rows|only one|too few times"):
            read(path)
    else:
        dated(read(path), frame)


def test_records_that_hold_short_lists_stay_records(river, save, read, dated):
    records = river().reset_index().astype({"time": str}).to_dict("records")
    alerts = [
        {**record, "alerts": [{"from": "2024-01-01"}] * (row == 5), "values": []} for row, record in enumerate(records)
    ]
    dated(read(save(json.dumps(alerts))), river())


@pytest.mark.parametrize(("shape", "added"), [((2, 2, 120), 4), ((120, 2, 3), 6), ((40, 40, 120), 0), ((5000,), 0)])
def test_an_array_beside_an_instrument_s_series(shape, added, river, tmp_path, read):
    extra = np.random.default_rng(1).normal(size=shape)
    savemat(tmp_path / "a.mat", {**{name: column.to_numpy() for name, column in river().items()}, "extra": extra})
    series = read(tmp_path / "a.mat")
    assert series.names == (*river(), *(f"extra_{place}" for place in range(added)))
    np.testing.assert_array_equal(series.read()[:, :3], river())


def test_the_advised_vector_brings_the_others_of_its_length(noise, tmp_path, read, same):
    np.savez(tmp_path / "a.npz", **noise(60, "ab"), **noise(50, "cd"))
    with pytest.raises(InputError, match="--sheet a "):
        read(tmp_path / "a.npz")
    same(read(tmp_path / "a.npz", sheet="a"), noise(60, "ab"))


def test_too_many_columns(river, save, read, dated, monkeypatch):
    for module in (limits, delimited):
        monkeypatch.setattr(module, "MOST_COLUMNS", 100)
    across = save(river().T.to_csv(), "across.csv")
    with pytest.raises(InputError, match=r"more than 100 columns.*--layout transposed"):
        read(across)
    dated(read(across, layout="transposed"), river())
    long = pd.DataFrame(
        {"t": np.arange(600) // 200, "name": [f"v{k % 200}" for k in range(600)], "value": np.sin(range(600))}
    )
    wide = np.random.default_rng(0).normal(size=(200, 101))
    for source in (save("1," * 200), save(json.dumps([{f"k{k}": k} for k in range(200)]), "a.json"), long, wide):
        with pytest.raises(InputError, match="more than 100 columns"):
            read(source)
    assert read(wide, columns=["x0", "x1"]).n_vars == 2


def test_a_header_longer_than_any_field_may_be(noise, save, read, same):
    frame = noise(40, [f"gauge {k} {'far upstream ' * 400}end" for k in range(30)])
    same(read(save(frame.to_csv(index=False))), frame)
