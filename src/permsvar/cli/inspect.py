"""`permsvar inspect`: how files are read, with no fit."""

import argparse
import re
from typing import TYPE_CHECKING

import numpy as np

from permsvar.cli.flags import add_flag, overrides_of
from permsvar.config.config import validate
from permsvar.core.words import counted, duration, listing
from permsvar.reading.options import ReadOptions
from permsvar.series.kinds import column_kinds
from permsvar.series.overview import overview
from permsvar.series.series import Series

if TYPE_CHECKING:
    from permsvar.reading.reader import Reading

BARS, BAR_POINTS = "▁▂▃▄▅▆▇█", 24
#: The flags that change a guess, by words of its note.
_FLAGS = {
    r"above the data|column names": "--header-row",
    r"as time, not|no time axis|readable time|further columns of times": "--time-column",
    r"only count time": "--keep",
    r"dates in|The zone": "--date-format",
    r"recordings? by|starts again": "--recording-column",
    r"as long|other columns:": "--layout, --name-column, --value-column",
    r"^Joined|row as a variable|as one column": "--layout",
    r"jitter|Averaged|times differ|weekend|only every": "--step",
    r"Inserted|Time jumps|interpolat(e|ion)\b": "--max-gap",
    r"Read the (sheet|arrays)": "--sheet",
    r"no numbers as missing": "--missing, --decimal",
    r"less often": "--exclude",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [options]"
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table, or several, as for `permsvar discover`")
    for name in ReadOptions.model_fields:
        add_flag(parser, f"data.{name}", f"--{name.replace('_', '-')}")


def _bars(course: np.ndarray) -> str:
    low, high = np.fmin.reduce(course), np.fmax.reduce(course)
    heights = (course - low) / ((high - low) or 1) * (len(BARS) - 1)
    return "".join(" " if np.isnan(height) else BARS[round(height)] for height in heights)


def _variables(series: Series) -> list[str]:
    seen, names = overview(series, BAR_POINTS), [listing([name]) for name in series.names]
    width = min(max(map(len, [*names, "variable"])), 50)
    lines = [f"{'variable':{width}} {'kind':11} {'least':>11} {'greatest':>11} {'missing':>8}  [--kinds]"]
    for index, kind in enumerate(column_kinds(series)):
        figures = f"{seen.low[index]:11.5g} {seen.high[index]:11.5g} {seen.missing[index]:8.1%}"
        words = listing(series.labels.get(series.names[index], ()), 6)
        lines.append(f"{names[index]:{width}} {kind:11} {figures}  {_bars(seen.course[index])}  {words}".rstrip())
    return lines


def _time(reading: "Reading") -> str:
    series = reading.series
    if reading.axis is None:
        return "none; the rows are consecutive, oldest first"
    if series.times is None:
        return listing([reading.axis])
    ends = np.array([series.times.min(), series.times.max()]).round().astype("datetime64[s]").astype(str)
    return f"{listing([reading.axis])}, from {' to '.join(ends).replace('T', ' ')}"


def _with_flags(note: str) -> str:
    flags = next((flags for words, flags in _FLAGS.items() if re.search(words, note) and " --" not in note), None)
    return f"  - {listing([note])}" + (f"  [{flags}]" if flags else "")


def describe(reading: "Reading") -> str:
    series = reading.series
    step = duration(1, series.step_seconds) if series.step_seconds else f"{reading.step:g}" if reading.step else "a row"
    stretches = len(series.recordings)
    unbroken = f", in {stretches:,} unbroken stretches" * (stretches > reading.recordings)
    lines = [
        f"{counted(series.n_rows, 'row')} of {counted(series.n_vars, 'variable')}  [--columns, --exclude]",
        f"Time: {_time(reading)}  [--time-column]",
        f"Step: {step}" + "  [--step]" * (reading.axis is not None),
        f"Recordings: {reading.recordings:,}{unbroken}  [--recording-column]",
        "",
        *_variables(series),
    ]
    if series.notes:
        lines += ["", "Dropped, filled or guessed:", *map(_with_flags, series.notes)]
    return "\n".join(lines)


def run(args: argparse.Namespace) -> int:
    options = validate(ReadOptions, {key.removeprefix("data."): value for key, value in overrides_of(args).items()})

    from permsvar.reading.reader import examine

    print(describe(examine(args.files, options)))
    return 0
