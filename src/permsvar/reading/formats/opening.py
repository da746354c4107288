"""Any source as a `Table`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.reading.formats.arrays import read_hdf5, read_matlab, read_npz
from permsvar.reading.formats.binary import read_feather, read_npy, read_parquet, read_stata
from permsvar.reading.formats.cache import SMALLEST_BYTES, cached
from permsvar.reading.formats.delimited import read_delimited
from permsvar.reading.formats.documents import is_json, read_json
from permsvar.reading.formats.frames import from_array, from_frame
from permsvar.reading.formats.netcdf import from_xarray, is_netcdf, read_netcdf
from permsvar.reading.formats.unpacking import plain_file
from permsvar.reading.formats.workbook import read_workbook
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.table import Table

_BINARY = {"feather": read_feather, "stata": read_stata, "matlab": read_matlab, "hdf5": read_hdf5, "npz": read_npz}


def _parse(path: Path, options: ReadOptions, observer: Observer) -> tuple[Table, bool]:
    """Return a file's table, and whether it was slow to parse."""
    with plain_file(path) as (plain, kind):
        if kind == "netcdf" or (kind == "hdf5" and is_netcdf(plain)):
            return read_netcdf(plain, options, classic=kind == "netcdf"), False
        if kind in _BINARY:
            return _BINARY[kind](plain, options), False
        if kind == "text" and is_json(plain):
            return read_json(plain, options), True
        if kind in ("npy", "parquet"):
            return (read_npy if kind == "npy" else read_parquet)(plain, options, may_stream=plain == path), False
        left = plain.stat().st_size
        with (observer if left >= SMALLEST_BYTES else Observer()).stage("read", left) as report:

            def advance(done: int) -> None:
                nonlocal left
                done = min(done, left)  # an irregular file is read more than once
                left -= done
                report(done)

            table = (read_workbook if kind == "workbook" else read_delimited)(plain, options, advance)
            advance(left)
    return table, not table.turned


def open_table(source: Any, options: ReadOptions, observer: Observer) -> Table:
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        return cached(path, options, lambda: _parse(path, options, observer))
    package = type(source).__module__.partition(".")[0]
    if package == "xarray" and hasattr(source, "coords"):
        return from_xarray(source, options)
    if package == "polars" and hasattr(source, "collect"):
        source = source.collect()
    if package not in ("pandas", "numpy") and hasattr(source, "to_pandas"):  # Arrow, Polars
        source = source.to_pandas()
    if isinstance(source, pd.Series):
        source = source.to_frame()
    try:
        if isinstance(source, dict):
            source = pd.DataFrame(source)
        elif not isinstance(source, pd.DataFrame):
            source = np.asanyarray(source)
    except ValueError as error:
        raise InputError("The rows or columns differ in length. Give a table of rows × variables.") from error
    if source.ndim == 0:
        raise InputError(
            f"Expected a path, a DataFrame, an array or a list of them, got {type(source.item()).__name__}."
        )
    return from_frame(source, options) if isinstance(source, pd.DataFrame) else from_array(source, options)
