"""Changes of scale that the user asks for: coarser steps, logarithms or ranks, and differences."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Annotated, Any, get_args

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.core.words import listing
from permsvar.series.coding import Coding
from permsvar.series.derived import derive
from permsvar.series.kinds import column_kinds, with_kinds
from permsvar.series.scale import Scale, Transform
from permsvar.series.series import CHUNK_VALUES, Origin, Series

#: Quantiles kept for the rank scale, and the rows that they are taken from.
KNOTS = 1024
KNOT_ROWS = 32768
#: The kinds that a change of scale turns into others. The mean of a switch is the share of the time that it was on.
AVERAGED = {"switch": "measurement", "count": "measurement"}
DIFFERENCED = {"switch": "event", "category": "event", "store": "measurement", "count": "measurement"}
_SWITCH_WORDS = ("true", "false", "yes", "no", "on", "off", "1", "0")

Name = Annotated[str, BeforeValidator(lambda name: str(name) if isinstance(name, int | np.integer) else name)]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


class ScaleOptions(Options):
    """The `data.*` keys that change the scale. They apply in this order: resample, transform, difference."""

    resample: PositiveInt | str = Field(1, description="average over this many rows, or over a duration such as 3h")
    transform: Transform | tuple[tuple[Name, Transform], ...] = Field(
        "none",
        description="model logarithms (log) or normal scores of ranks (rank), or none; for one variable, NAME,log",
    )
    difference: bool | tuple[Name, ...] = Field(
        False, description="model the changes from one step to the next: of all variables, or of those named"
    )

    @field_validator("transform", mode="before")
    @classmethod
    def _word_or_pairs(cls, value: Any) -> Any:
        value = list(value.items()) if isinstance(value, Mapping) else value
        if _is_list(value) and all(_is_list(item) and len(item) == 1 for item in value):  # as flags give a word
            value = value[-1][0] if value else "none"
        are_pairs = _is_list(value) and all(_is_list(item) and len(item) == 2 for item in value)
        words = [word for _, word in value] if are_pairs else [value]
        if not all(isinstance(word, str) and word in get_args(Transform) for word in words):
            raise ValueError("give none, log or rank; for one variable, as in --transform gdp,log or {gdp: log}")
        return value

    @field_validator("difference", mode="before")
    @classmethod
    def _switch_or_names(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            value = [name for name, is_differenced in value.items() if is_differenced]
        value = [value] if isinstance(value, str) else value
        if not isinstance(value, Iterable):
            return value
        names = list(value)
        if all(isinstance(name, str | bool) and str(name).lower() in _SWITCH_WORDS for name in names):
            return names[-1] if names else False
        return names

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


def rescale(series: Series, options: ScaleOptions, coding: Coding | None = None) -> tuple[Series, Scale, Series | None]:
    """Return the series on the model's scale, that scale, and the resampled series if that is another one.

    `coding` says which variable each column stands for. An indicator gets no logarithm or rank, and its mean is a
    share of the time.
    """
    series = with_kinds(series)
    coding = coding or Coding(series.names)
    factor = rows_per_step(options.resample, series.step_seconds)
    if factor > 1:
        series = _resample(series, factor)
    transforms = _transforms(options, coding)
    quantiles = knots(series) if "rank" in transforms else None
    scale = Scale.by_column(transforms, _differences(options, coding), factor, quantiles)
    if scale.is_log.any():
        _refuse_non_positive(series, scale.is_log)
    if not scale.is_transformed and not scale.lost_rows:
        return series, scale, None
    result = transformed(series, scale)
    return _difference(result, scale) if scale.lost_rows else result, scale, series


def _columns_named(name: str, coding: Coding, option: str) -> np.ndarray:
    if name.strip() not in coding.names:
        close = get_close_matches(name, coding.names, n=3) or coding.names
        raise InputError(
            f"{option} names {name!r}, which is not among the variables (constant, text and repeated columns are "
            f"dropped): correct or remove it; the variables include {listing(map(repr, close), 8)}"
        )
    return coding.columns_of(name.strip())


def _transforms(options: ScaleOptions, coding: Coding) -> list[str]:
    """Return each column's transform."""
    if isinstance(options.transform, str):
        return np.where(coding.is_indicator, "none", options.transform).tolist()
    chosen: dict[int, str] = {}
    for name, transform in options.transform:
        for column in _columns_named(name, coding, "transform").tolist():
            if coding.is_indicator[column] and transform != "none":
                raise InputError(f"{name!r} is a category, which has no {transform}: remove it from transform")
            if chosen.setdefault(column, transform) != transform:
                raise InputError(f"transform gives {name!r} both {chosen[column]} and {transform}: keep one")
    return [chosen.get(column, "none") for column in range(len(coding.owner))]


def _differences(options: ScaleOptions, coding: Coding) -> list[bool]:
    """Return whether each column is differenced."""
    is_differenced = np.full(len(coding.owner), options.difference is True)
    for name in () if isinstance(options.difference, bool) else options.difference:
        is_differenced[_columns_named(name, coding, "difference")] = True
    return is_differenced.tolist()


def transformed(series: Series, scale: Scale) -> Series:
    """Return the series with `scale.forward` applied to every value."""
    if not scale.is_transformed:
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


def rows_per_step(resample: int | str, step_seconds: float | None) -> int:
    """Return the number of rows that `resample` averages over."""
    if isinstance(resample, int):
        return resample
    if step_seconds is None:
        raise InputError(f"resample={resample} needs a time column with dates: give a number of rows instead")
    factor = pd.Timedelta(resample).total_seconds() / step_seconds
    if factor < 1 or abs(factor - round(factor)) > 1e-6:
        raise InputError(
            f"resample={resample} is no whole number of the series' {step_seconds:g} s steps: give a multiple"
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

    selection = series.selection
    if selection is not None:
        selection = _most_frequent(selection[firsts[:, None] + np.arange(factor)]).astype(np.int8)
    left = series.n_rows - factor * len(firsts)
    note = f"Averaged every {factor} rows into one step" + (f"; {left} trailing rows were left over." if left else ".")
    return replace(
        _with_changed_kinds(series, AVERAGED, series.names),
        values=derive(series, means, len(firsts)),
        breaks=tuple(np.cumsum([len(group) for group in groups])[:-1].tolist()),
        step_seconds=series.step_seconds and series.step_seconds * factor,
        notes=(*series.notes, note),
        times=None if series.times is None else series.times[firsts],
        selection=selection,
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


def _with_changed_kinds(series: Series, changes: dict[str, str], names: Collection[str]) -> Series:
    kinds = {name: changes.get(kind, kind) if name in names else kind for name, kind in series.kinds.items()}
    labels = {name: words for name, words in series.labels.items() if kinds[name] == series.kinds[name]}
    return replace(series, kinds=kinds, labels=labels)


def _difference(series: Series, scale: Scale) -> Series:
    """Return x_t - x_(t-1) of the differenced columns, row for row. The first row of each recording is missing."""
    names = {name for column, name in enumerate(series.names) if scale.of(column).difference}
    firsts = np.array([0, *series.breaks])

    def changes(start: int, stop: int) -> np.ndarray:
        rows = series.read(max(start - 1, 0), stop)
        result = scale.changes(rows if start else np.vstack([rows[:1], rows]))
        result[firsts[(firsts >= start) & (firsts < stop)] - start] = np.nan
        return result

    # A change is unknown if either of its values is.
    origins = dict(series.origins)
    for name in names & origins.keys():
        is_unknown = (origins[name] | np.roll(origins[name], 1)) > 0
        origins[name] = np.where(is_unknown, Origin.FILLED, Origin.MEASURED).astype(np.int8)
    return replace(_with_changed_kinds(series, DIFFERENCED, names), values=derive(series, changes), origins=origins)


def _refuse_non_positive(series: Series, is_log: np.ndarray) -> None:
    bad = is_log & np.any([(rows <= 0).any(axis=0) for _, rows in series.chunks()], axis=0)
    if bad.any():
        listed = listing((repr(series.names[i]) for i in np.flatnonzero(bad)), 5)
        raise InputError(
            f"transform=log needs positive values, and {listed} reach zero or below: "
            "use transform=rank, or name the variables to transform"
        )
