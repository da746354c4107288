"""DataFrames and arrays. Columns of floats are taken as they are, without a copy."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.cells import Cells
from permsvar.reading.tables.data_rows import stack, type_cells
from permsvar.reading.tables.table import UNNAMED, Table, default_names, unique_names

#: An array of three dimensions with fewer rows in each part is more likely time × place × place.
SHORTEST_RECORDING = 10


def _as_times(column: pd.Series) -> pd.Series | None:
    """Return instants in UTC without a zone, or durations, if the column's type is one of time."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if not isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) or column.dtype.kind not in "mM":
        return None
    return column.dt.tz_convert(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column


def _is_real(dtype: object) -> bool:
    return types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)


def _type_frame(
    columns: dict[str, pd.Series], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, pd.Series]]:
    cells, times = {}, {}
    for name, column in columns.items():
        column = column.reset_index(drop=True)
        if types.is_complex_dtype(column.dtype):
            raise InputError(f"{name} holds complex numbers. Give its real and imaginary parts as two columns.")
        if (typed := _as_times(column)) is not None:
            times[name] = typed
        elif _is_real(column.dtype):
            cells[name] = Cells(column.to_numpy(np.float64, na_value=np.nan))
        else:
            cells[name] = Cells.of(column.astype(object).where(column.notna(), None).to_numpy())
    numeric, others = type_cells(cells, options, notes)
    return numeric, times | others


def _index_levels(frame: pd.DataFrame, taken: list[str]) -> dict[str, pd.Series]:
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return {}
    levels = {}
    for level, name in enumerate(frame.index.names):
        label = f"{UNNAMED}index{level or ''}" if name is None else str(name).strip()
        levels[f"{label} (index)" if label in taken else label] = pd.Series(frame.index.get_level_values(level))
    return levels


def from_frame(frame: pd.DataFrame, options: ReadOptions) -> Table:
    notes: list[str] = []
    names = order = unique_names(frame.columns, notes)
    real = [index for index, dtype in enumerate(frame.dtypes) if isinstance(dtype, np.dtype) and _is_real(dtype)]
    rest = {names[index]: frame.iloc[:, index] for index in sorted(set(range(len(names))) - set(real))}
    numeric, others = _type_frame(rest, options, notes)
    index_numbers, index_others = _type_frame(_index_levels(frame, names), options, notes)
    others = index_others | {name: pd.Series(values) for name, values in index_numbers.items()} | others
    block = frame.iloc[:, real]
    if numeric or block.dtypes.nunique() > 1:
        require_memory(8 * frame.size, "Converting the frame to floats")
        numeric |= {names[index]: frame.iloc[:, index].to_numpy() for index in real}
        names = [name for name in names if name in numeric]
        return Table(stack([numeric[name] for name in names], len(frame)), names, others, notes, order=order)
    return Table(block.to_numpy(), [names[index] for index in real], others, notes, order=order)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2, 3) or (len(shape) == 3 and (not shape[0] or max(shape[1:]) < SHORTEST_RECORDING)):
        raise InputError(
            f"Expected an array of rows × variables, or of recordings × rows × variables, got the shape {shape}. "
            "Reshape it, or give a list of arrays."
        )


def from_array(array: np.ndarray, options: ReadOptions) -> Table:
    check_shape(array.shape)
    if array.ndim == 3:
        return replace(from_array(array.reshape(-1, array.shape[2]), options), stacked=len(array))
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), options)
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    array = np.asarray(array[:, None] if array.ndim == 1 else array)
    names = default_names(array.shape[1])
    if array.dtype.kind in "biuf":
        return Table(array, names)
    return from_frame(pd.DataFrame(array, columns=names), options)
