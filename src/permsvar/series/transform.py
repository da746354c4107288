"""Changes of scale that the user asks for: coarser steps, logarithms or ranks, and differences."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt, field_validator

from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.core.words import listing
from permsvar.series.derived import derive
from permsvar.series.kinds import column_kinds, with_kinds
from permsvar.series.scale import Scale
from permsvar.series.series import CHUNK_VALUES, Origin, Series

#: Quantiles kept for the rank scale, and the rows that they are taken from.
KNOTS = 1024
KNOT_ROWS = 32768
#: The kinds that a change of scale turns into others. The mean of a switch is the share of the time that it was on.
AVERAGED = {"switch": "measurement", "count": "measurement"}
DIFFERENCED = {"switch": "event", "category": "event", "store": "measurement", "count": "measurement"}


class ScaleOptions(Options):
    """The `data.*` keys that change the scale. They apply in this order: resample, transform, difference."""

    resample: PositiveInt | str = Field(1, description="average over this many rows, or over a duration such as 3h")
    transform: Literal["none", "log", "rank"] = Field("none", description="model logarithms or normal scores of ranks")
    difference: bool = Field(False, description="model the changes from one step to the next")

    @field_validator("resample")
    @classmethod
    def _rows_or_duration(cls, value: int | str) -> int | str:
        if isinstance(value, int):
            return value
        if value.strip().isdecimal() and int(value) > 0:
            return int(value)
        try:
            if any(map(str.isalpha, value)) and pd.Timedelta(value) > pd.Timedelta(0):
                return value
        except ValueError:
            pass
        raise ValueError("give a number of rows, or a duration such as 15min or 3h")


def rescale(series: Series, options: ScaleOptions) -> tuple[Series, Scale, Series | None]:
    """Return the series on the model's scale, that scale, and the resampled series if that is another one."""
    series = with_kinds(series)
    factor = _factor(series, options.resample)
    if factor > 1:
        series = _resample(series, factor)
    if options.transform == "log":
        _refuse_non_positive(series)
    scale = Scale(options.transform, options.difference, factor, knots(series) if options.transform == "rank" else None)
    if options.transform == "none" and not options.difference:
        return series, scale, None
    result = transformed(series, scale)
    return _difference(result) if options.difference else result, scale, series


def transformed(series: Series, scale: Scale) -> Series:
    """Return the series with `scale.forward` applied to every value."""
    if scale.transform == "none":
        return series
    return replace(series, values=derive(series, lambda start, stop: scale.forward(series.read(start, stop))))


def knots(series: Series) -> np.ndarray:
    """Return evenly spaced quantiles of each column, from its least value to its greatest."""
    stride = -(-series.n_rows // KNOT_ROWS)
    parts = []
    low = np.full(series.n_vars, np.inf)
    high = np.full(series.n_vars, -np.inf)
    for start, rows in series.chunks():
        parts.append(rows[-start % stride :: stride].copy())
        low = np.fmin(low, np.fmin.reduce(rows))
        high = np.fmax(high, np.fmax.reduce(rows))
    ordered = np.ascontiguousarray(np.concatenate([*parts, [low, high]] if stride > 1 else parts).T)
    ordered.sort()  # NaN goes last
    last = (~np.isnan(ordered)).sum(axis=1) - 1
    positions = np.rint(np.linspace(0, last, min(KNOTS, ordered.shape[1]), axis=1)).astype(int)
    return np.take_along_axis(ordered, positions, axis=1).T


def _factor(series: Series, resample: int | str) -> int:
    if isinstance(resample, int):
        return resample
    if series.step_seconds is None:
        raise InputError(f"resample={resample} needs a time column with dates: give a number of rows instead")
    factor = pd.Timedelta(resample).total_seconds() / series.step_seconds
    if factor < 1 or abs(factor - round(factor)) > 1e-6:
        raise InputError(
            f"resample={resample} is no whole number of the series' {series.step_seconds:g} s steps: give a multiple"
        )
    return round(factor)


def _resample(series: Series, factor: int) -> Series:
    """Average each `factor` rows within a recording. A mean over part of a gap is missing.

    A category has no mean, and takes its most frequent level.
    """
    categories = [index for index, kind in enumerate(column_kinds(series)) if kind == "category"]
    groups = [np.arange(start, stop - factor + 1, factor) for start, stop in series.recordings]
    groups = [group for group in groups if len(group)]
    if not groups:
        raise InputError(f"no recording has the {factor} rows that resample averages over: lower resample")
    firsts = np.concatenate(groups)
    size = max(CHUNK_VALUES // (factor * series.n_vars), 1)

    def means(start: int, stop: int) -> np.ndarray:
        result = np.empty((stop - start, series.n_vars))
        for done in range(0, stop - start, size):
            part = firsts[start:stop][done : done + size]
            rows = series.read(part[0], part[-1] + factor)
            grouped = rows[(part - part[0])[:, None] + np.arange(factor)]  # (step, row, column)
            result[done : done + size] = grouped.mean(axis=1)
            for column in categories:
                result[done : done + size, column] = _most_frequent(grouped[..., column])
        return result

    left = series.n_rows - factor * len(firsts)
    note = f"Averaged every {factor} rows into one step" + (f"; {left} trailing rows were left over." if left else ".")
    return replace(
        _with_changed_kinds(series, AVERAGED),
        values=derive(series, means, len(firsts)),
        breaks=tuple(np.cumsum([len(group) for group in groups])[:-1].tolist()),
        step_seconds=series.step_seconds and series.step_seconds * factor,
        notes=(*series.notes, note),
        times=None if series.times is None else series.times[firsts],
        fresh={},
        origins={},
    )


def _most_frequent(groups: np.ndarray) -> np.ndarray:
    """Return the mode of each row of `groups`: of equally frequent values the first, and NaN if any is missing."""
    levels, codes = np.unique(groups, return_inverse=True)
    cells = codes.reshape(groups.shape) + len(levels) * np.arange(len(groups))[:, None]
    _, places, counts = np.unique(cells, return_inverse=True, return_counts=True)
    winners = counts[places.reshape(groups.shape)].argmax(axis=1)
    modes = groups[np.arange(len(groups)), winners]
    return np.where(np.isnan(groups).any(axis=1), np.nan, modes)


def _with_changed_kinds(series: Series, changes: dict[str, str]) -> Series:
    kinds = {name: changes.get(kind, kind) for name, kind in series.kinds.items()}
    labels = {name: words for name, words in series.labels.items() if series.kinds[name] not in changes}
    return replace(series, kinds=kinds, labels=labels)


def _difference(series: Series) -> Series:
    """Return x_t - x_(t-1), row for row. The first row of each recording has none, and is missing."""
    firsts = np.array([0, *series.breaks])

    def changes(start: int, stop: int) -> np.ndarray:
        rows = series.read(max(start - 1, 0), stop)
        result = np.diff(rows, axis=0, prepend=rows[: 0 if start else 1])
        result[firsts[(firsts >= start) & (firsts < stop)] - start] = np.nan
        return result

    # A change is unknown if either of its values is.
    is_unknown = {name: (origins | np.roll(origins, 1)) > 0 for name, origins in series.origins.items()}
    origins = {
        name: np.where(rows, Origin.FILLED, Origin.MEASURED).astype(np.int8) for name, rows in is_unknown.items()
    }
    return replace(_with_changed_kinds(series, DIFFERENCED), values=derive(series, changes), origins=origins)


def _refuse_non_positive(series: Series) -> None:
    bad = np.any([(rows <= 0).any(axis=0) for _, rows in series.chunks()], axis=0)
    if bad.any():
        listed = listing((repr(series.names[i]) for i in np.flatnonzero(bad)), 5)
        raise InputError(f"transform=log needs positive values, and {listed} reach zero or below: use transform=rank")
