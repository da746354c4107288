"""Invented data in the layouts that instruments, agencies and dashboards write."""

import numpy as np
import pandas as pd
import pytest

from permsvar.core.errors import InputError
from permsvar.reading.formats import delimited


def lines(frame, pattern):
    """Write a line per row, in which `t` is the time, `i` the row's number and `a`, `b` and `c` the values."""
    rows = enumerate(frame.itertuples())
    return "".join(
        pattern.format(t=t, i=i, s=i / 4, u=int(t.timestamp()), a=a, b=b, c=c) + "\n" for i, (t, a, b, c) in rows
    )


def long(frame, pattern, between=""):
    """Write a line per value, in which `n` is the variable's name, `k` its number and `v` the value."""
    columns = enumerate(frame.items())
    return between.join(
        "".join(pattern.format(t=t, u=int(t.timestamp()), k=k, n=n, v=v) + "\n" for t, v in column.items())
        for k, (n, column) in columns
    )


INFLUX = "#group,false,false,true,false,false,true,true\n#default,_result,,,,,,\n"
INFLUX += ",result,table,_start,_time,_value,_field,_measurement\n"
#: The step, the text above the data, and a line's pattern or a function of the frame.
DATED = {
    "Campbell TOA5": (
        "h",
        '"TOA5","Hill","CR300","101","Std.1","CPU:hill.CR3","7","Ten"\n"TIMESTAMP","RECORD","rain","flow","level"\n'
        '"TS","RN","","",""\n"","","Tot","Smp","Avg"\n',
        '"{t}",{i},{a},{b},{c}',
    ),
    "NDBC": (
        "h",
        "#YY  MM DD hh mm rain flow level\n#yr  mo dy hr mn degT m/s  sec\n",
        "{t:%Y %m %d %H %M} {a} {b} {c}",
    ),
    "PVGIS": (
        "h",
        "Latitude: 12\nmonth,year\n1,2012\n2,2008\n3,2015\ntime(UTC),rain,flow,level\n",
        "{t:%Y%m%d:%H%M},{a},{b},{c}",
    ),
    "a table as wide above": (
        "D",
        "p,q,r,s\n1,2,3,4\n2,7,1,5\n3,1,1,2\n\nday,rain,flow,level\n",
        "{t:%Y%m%d},{a},{b},{c}",
    ),
    "InfluxDB": ("h", INFLUX, lambda f: long(f, ",,{k},2020-01-01T00:00:00Z,{t:%FT%TZ},{v},{n},river", f"\n{INFLUX}")),
    "Prometheus": ("h", "__name__,instance,job,timestamp,value\n", lambda f: long(f, "{n},host:9100,node,{u},{v}")),
    "Prometheus text": ("h", "# TYPE rain gauge\n", lambda f: long(f, "{n} {v} {u}000", "# TYPE next gauge\n")),
    "Grafana": ("h", "sep=;\nSeries;Time;Value\n", lambda f: long(f, '"{n}";{t:%FT%T}+00:00;{v}')),
    "USGS RDB": (
        "h",
        "# U.S. Geological Survey\n#\nagency_cd\tsite_no\tdatetime\ttz_cd\train\train_cd\tflow\tlevel\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n\t14n\n",
        "USGS\t01234500\t{t:%F %H:%M}\tEST\t{a}\tP\t{b}\t{c}",
    ),
    "DWD hourly": (
        "h",
        "STATIONS_ID;MESS_DATUM;QN_9;rain;flow;level;eor\n",
        "    44;{t:%Y%m%d%H};   3;{a};{b};{c};eor",
    ),
    "DWD solar": ("h", "STATIONS_ID;MESS_DATUM;rain;flow;level;eor\n", "   183;{t:%Y%m%d%H:%M};{a};{b};{c};eor"),
    "NOAA ISD": ("30min", "USAF,NCDC,Date,HrMn,rain,flow,level\n", "725300,94846,{t:%Y%m%d,%H%M},{a},{b},{c}"),
    "NASA POWER": (
        "h",
        "-BEGIN HEADER-\nMissing: -999\n-END HEADER-\nYEAR,MO,DY,HR,rain,flow,level\n",
        "{t.year},{t.month},{t.day},{t.hour},{a},{b},{c}",
    ),
    "NSRDB": (
        "30min",
        "Source,Location ID,City,State,Country,Latitude,Longitude,Zone\nNSRDB,123,-,-,-,39.7,-105.1,-7\n"
        "Year,Month,Day,Hour,Minute,rain,flow,level\n",
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{a},{b},{c}",
    ),
    "Fama-French": (
        "MS",
        "Made from the 2024 database.\n\n,rain,flow,level\n",
        lambda f: (
            lines(f, "{t:%Y%m}, {a}, {b}, {c}") + "\n Annual\n,rain,flow,level\n" + lines(f[::12], " {t:%Y},1,2,3")
        ),
    ),
    "Windows perfmon": (
        "h",
        '"(PDH-CSV 4.0) (UTC)(0)","rain","flow","level"\n',
        '"{t:%m/%d/%Y %T}.000","{a}","{b}","{c}"',
    ),
    "sysstat": ("h", "# hostname;interval;timestamp;CPU;rain;flow;level\n", "host;600;{t} UTC;-1;{a};{b};{c}"),
    "nvidia-smi": ("h", "timestamp, name, rain, flow, level\n", "{t:%Y/%m/%d %T}.000, Card 3, {a} %, {b} MiB, {c} W"),
    "yfinance": ("B", "Price,rain,flow,level\nTicker,ABC,ABC,ABC\nDate,,,\n", "{t:%F},{a},{b},{c}"),
    "MetaTrader": ("h", "<DATE>\t<TIME>\train\tflow\tlevel\n", "{t:%Y.%m.%d\t%T}\t{a}\t{b}\t{c}"),
    "MetaStock": ("h", "<TICKER>,<PER>,<DATE>,<TIME>,rain,flow,level\n", "ABC,60,{t:%Y%m%d,%H%M%S},{a},{b},{c}"),
    "FRED-MD": ("MS", "sasdate,rain,flow,level\nTransform:,5,5,2\n", "{t.month}/1/{t.year},{a},{b},{c}"),
    "Home Assistant": ("h", "entity_id,state,last_changed\n", lambda f: long(f, "{n},{v},{t:%FT%T}.000Z")),
    "settlement periods": (
        "30min",
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,rain,flow,level\n",
        lambda f: "".join(
            f"{t:%d-%b-%Y},{2 * t.hour + t.minute // 30 + 1},{a},{b},{c}\n" for t, a, b, c in f.itertuples()
        ),
    ),
    "Eurostat": (
        "YS",
        "",
        lambda f: (
            f.set_axis(f.index.year).T.map(lambda v: f"{v} {'p' * (v > 24)}").to_csv(sep="\t", index_label="geo\\TIME")
        ),
    ),
    "World Bank": (
        "YS",
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n',
        lambda f: f.set_axis(f.index.year).T.assign(Code=["R", "F", "L"], Topic="water").to_csv(index_label="Name"),
    ),
    "months as columns": (
        "MS",
        "",
        lambda f: (
            f.melt(ignore_index=False)
            .pipe(lambda m: m.assign(Year=m.index.year, month=m.index.strftime("%b")))
            .pivot_table("value", ["variable", "Year"], "month", sort=False)
            .to_csv()
        ),
    ),
    "hours as columns": (
        "h",
        "",
        lambda f: (
            f.melt(ignore_index=False)
            .pipe(lambda m: m.assign(date=m.index.date, hour=m.index.strftime("H%H")))
            .pivot_table("value", ["variable", "date"], "hour", sort=False)
            .to_csv()
        ),
    ),
}
#: The step in seconds, the text above the data, and a line's pattern.
UNDATED = {
    "LabVIEW": (
        None,
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t3\t\t\t\nSamples\t120\t120\t120\t\n"
        "X_Dimension\tTime\tTime\tTime\t\nX0\t0.0\t0.0\t0.0\t\nDelta_X\t0.25\t0.25\t0.25\t\n***End_of_Header***\t\t\t\t\n"
        "X_Value\train\tflow\tlevel\tComment\n",
        "{s}\t{a}\t{b}\t{c}",
    ),
    "GROMACS": (
        None,
        '# gmx energy\n@    title "Energies"\n@TYPE xy\n@ s0 legend "rain"\n@ s1 legend "flow"\n@ s2 legend "level"\n',
        "  {s}  {a}  {b}  {c}",
    ),
    "PhysioNet": (
        0.25,
        "'Elapsed time','rain','flow','level'\n'hh:mm:ss.mmm','mV','mV','mV'\n",
        "'0:{s:06.3f}',{a},{b},{c}",
    ),
    "EnergyPlus": (3600, "Date/Time,rain,flow,level\n", " {t:%m/%d  %T},{a},{b},{c}"),
}


@pytest.mark.parametrize("arrow", [False, True])
@pytest.mark.parametrize("source", DATED)
def test_dated_exports(source, arrow, river, save, read, dated, monkeypatch):
    monkeypatch.setattr(delimited, "ARROW_BYTES", 0 if arrow else 1 << 30)
    step, above, body = DATED[source]
    frame = river(step, start="1901" if step == "YS" else "2023-12-29")
    dated(read(save(above + (body(frame) if callable(body) else lines(frame, body)))), frame)


@pytest.mark.parametrize("source", UNDATED)
def test_exports_with_no_dates(source, river, save, read, same):
    step, above, pattern = UNDATED[source]
    series = read(save(above + lines(river(), pattern)))
    same(series, river())
    assert series.step_seconds == step


def test_a_preamble_gives_no_names_to_a_table_without_any(river, save, read, dated):
    above = "LOCATION,Sometown,-,XXX\nGROUND TEMPERATURES,2,.5,,,4,5,6,7,8,9\nDATA PERIODS,1,1,Data,Sunday,1/1\n"
    series = read(save(above + lines(river(), "{t.year},{t.month},{t.day},{t.hour},60,?9?9,{a},{b},{c}")))
    dated(series, river().set_axis(["x6", "x7", "x8"], axis=1))


def test_a_column_of_zones_carries_a_series_through_the_repeated_hour(river, read, dated):
    frame = river(start="2024-11-01")
    local = frame.index.tz_localize("UTC").tz_convert("America/New_York")
    dated(read(frame.set_axis(local.tz_localize(None)).assign(tz_cd=local.strftime("%Z"))), frame)


def test_cells_take_their_column_s_usual_unit(river, save, read, same):
    frame = river()
    cells = frame.assign(
        rain=[f"{v}\xa0GiB" if v > 24 else f"{v} MiB" for v in frame["rain"]],
        flow=[f"{v} s" if v > 24 else f"{v} mins" if v < 16 else f"{v}ms" for v in frame["flow"]],
        level=[f"{v} K" if v > 24 else v for v in frame["level"]],
    )
    factors = np.where(frame > 24, [1024, 1000, 1000], np.where(frame < 16, [1, 60_000, 1], 1))
    same(read(save(cells.to_csv())), frame * factors)


def test_a_quantity_may_have_few_levels(river, save, read, same):
    frame = river().assign(level=river()["level"] // 4)
    same(read(save(frame.assign(level=frame["level"].map("{} GiB".format)).to_csv())), frame)


def test_depths_are_names_and_labels(river, save, read, same):
    frame = river().set_axis(["5 cm", "10 cm", "1 m"], axis=1)
    for table in (frame, frame.melt(ignore_index=False, var_name="depth")):
        same(read(save(table.to_csv())), frame)
    same(read(save(frame.to_csv(index=False))), frame)


def test_labels_that_share_no_variables_are_part_of_the_names(river, read, same):
    labels = {"host": np.repeat(list("pqqr"), 120), "field": np.repeat(["load", "load", "heat", "heat"], 120)}
    frame = river().eval("fourth = rain * flow")
    table = frame.melt(ignore_index=False).drop(columns="variable").assign(**labels)
    same(read(table), frame.set_axis(["p load", "q load", "q heat", "r heat"], axis=1))


def test_files_of_different_variables_are_joined(river, save, read, dated):
    frame = river()
    parts = [frame[["rain"]][:60], frame[["flow"]][::-1], frame[["level"]], frame[["rain"]][60:]]
    dated(read([save(part.to_csv(), f"{number}.csv") for number, part in enumerate(parts)]), frame)
    wells = [save(frame[name].rename("head").to_frame().assign(well=7).to_csv(), f"{name}.csv") for name in frame]
    dated(read(wells), frame)
    dated(read([frame[name] for name in frame], exclude="flow"), frame[["rain", "level"]])
    with pytest.raises(InputError, match="nor a stretch of time"):
        read([frame[["rain"]][:50], frame[["flow"]][60:]])


def test_loggers_with_their_own_clocks_are_joined(river, read, same):
    frame = river()
    late = frame[["flow", "level"]].set_axis(frame.index + pd.Timedelta("7min"))
    same(read([frame[["rain"]], late]), frame)


def test_the_same_names_are_joined_only_on_request(river, save, read, same):
    paths = [save((river() ** power).to_csv(), f"{name}.csv") for name, power in (("up", 1), ("down", -3))]
    assert "--layout joined" in read(paths).notes[-1]
    same(read(paths, layout="joined"), river().add_prefix("up ").join((river() ** -3).add_prefix("down ")))


def test_a_monthly_series_joins_one_of_working_days(river, read, dated):
    daily, monthly = river("B", 522, "2023")[["rain", "flow"]], river("MS", 36, "2022")[["level"]]
    known = monthly.set_axis(monthly.index + pd.offsets.BMonthEnd()).reindex(daily.index).ffill()
    dated(read([daily, monthly]), daily.join(known))


@pytest.mark.parametrize(
    "names", [["rain Time", "rain Value", "flow Time", "flow Value"], ["Time", "rain", "Time", "flow"]]
)
@pytest.mark.parametrize("numbers", [False, True])
def test_a_time_column_per_tag(names, numbers, river, save, read, same):
    frame = river()[["rain", "flow"]]
    frame = frame.set_axis(np.arange(120) / 2) if numbers else frame
    table = pd.concat([frame["rain"][:-9].reset_index(), frame["flow"][5:].reset_index()], axis=1)
    same(read(save(table.set_axis(names, axis=1).to_csv(index=False))), frame.iloc[5:-9])


def test_a_station_line_as_wide_as_the_table_gives_no_names(river, save, read):
    above = "TOA5,Hill,CR300,S101,Std.1,CPU:hill.CR3,x7,Ten\nTIMESTAMP,RECORD,A,B,T,RH,W,K\n,,Min,Avg,Smp,Max,Tot,WVc\n"
    assert read(save(above + lines(river(), "{t},{i},{a},{b},{c},1,2,3"))).names == ("A", "B", "T")
