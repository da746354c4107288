"""Giving an answer the shape of the table that it is about."""

from typing import Any

import numpy as np
import pandas as pd

from permsvar.answers.reading import Observations, column_positions
from permsvar.graph.model import Model

#: The key in `DataFrame.attrs` that says which question a table answers, for its plot.
KIND = "permsvar"


def labelled(table: pd.DataFrame, kind: str, **details: str) -> pd.DataFrame:
    table.attrs = {KIND: {"kind": kind, **details}}
    return table


def with_rows_of(source: Any, observations: Observations, table: pd.DataFrame) -> pd.DataFrame:
    """Put a table of the steps on the rows of the user's frame. If those are not the steps, index it by date."""
    if observations.sources is not None:
        is_read = observations.sources >= 0
        by_position = table[is_read].set_axis(observations.sources[is_read])
        return by_position.reindex(range(len(source))).set_axis(source.index)
    if observations.seconds is not None:
        microseconds = np.round(observations.seconds * 1e6).astype("datetime64[us]")
        return table.set_axis(pd.DatetimeIndex(microseconds, name="time"))
    return table


def shaped_like(model: Model, source: Any, observations: Observations, table: pd.DataFrame) -> pd.DataFrame:
    """Return the user's frame with its variables replaced by those of the table. Its other columns are kept."""
    table = with_rows_of(source, observations, table)
    if observations.sources is None:
        return table
    result = source.copy()
    for position, name in zip(column_positions(model, source) or (), model.variables.names, strict=True):
        result.isetitem(position, table[name].array)
    return result
