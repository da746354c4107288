"""Which rows belong to the first and to the second of two periods or modes, as `Selector`s."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import listing
from permsvar.reading.selection import TableRows, evaluate, is_condition, value_like
from permsvar.series.coding import spell_level

BEFORE, AFTER = 1, 2
_ROW = re.compile(r"row\s*(\d+)", re.IGNORECASE)


class Periods:
    """A `Selector` that splits the rows in two. `labels` name the two parts, once the rows have been read."""

    def __init__(self, is_after: Callable[[TableRows], pd.Series], labels: list[str]) -> None:
        self.is_after = is_after
        self.labels = labels

    def __call__(self, rows: TableRows) -> np.ndarray:
        return self.is_after(rows).map({False: BEFORE, True: AFTER}).fillna(0).to_numpy(np.int8)


def by_source(n_before: int) -> Periods:
    """The first `n_before` tables are the first period."""
    return Periods(lambda rows: pd.Series(rows.source >= n_before, range(len(rows))), ["before", "after"])


def at_time(at: Any) -> Periods:
    """The second period starts at a time, or at a row counted from 1: "row 301", or 301 if there are no times."""
    text = str(at).strip()

    def is_after(rows: TableRows) -> pd.Series:
        times = rows.times
        row = _ROW.fullmatch(text if times is not None else f"row {text.lower().removeprefix('row')}")
        if row:
            return pd.Series(np.arange(1, len(rows) + 1) >= int(row[1]))
        if times is None:
            raise InputError(f"The data has no times, so at must be a row, counted from 1, and not {text!r}.")
        return (times >= value_like(times, text, "at")).astype("boolean").mask(times.isna())

    return Periods(is_after, [f"before {text}", f"from {text} on"])


def by_column(by: Any) -> Periods:
    """The modes are a column's two values, in the order of their first rows; or where a condition fails and holds."""
    text = str(by)
    values: list[Any] = []
    labels = [f"not {text}", text]

    def is_after(rows: TableRows) -> pd.Series:
        if is_condition(rows, text):
            return evaluate(rows, text, "by")
        column = rows.column(text, "by").astype(object)
        values.extend(value for value in column.dropna().unique() if value not in values)
        spelled = [spell_level(value) if isinstance(value, float) else str(value) for value in values]
        if len(values) > 2:
            raise InputError(
                f"{text} has the values {listing(spelled, 5)}, and compare needs two. Compare one with all others, as "
                f"in by='{text}={spelled[0]}', and narrow those with where."
            )
        labels[: len(values)] = [f"{text}={value}" for value in spelled]
        return column.isin(values[1:]).astype("boolean").mask(column.isna())

    return Periods(is_after, labels)
