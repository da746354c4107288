"""NetCDF files and xarray's objects. Each variable that runs along time gives a column for each of its places."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.words import listing
from permsvar.reading.formats.frames import from_frame
from permsvar.reading.formats.libraries import library, reading
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.naming import is_recording_name, is_time_name
from permsvar.reading.tables.table import Table


def _time_dimension(data: Any, fallback: str) -> str:
    dated = {each.dims[0] for each in data.variables.values() if each.ndim == 1 and each.dtype.kind in "mM"}
    timely = [dim for dim in data.sizes if data.sizes[dim] > 1 and (dim in dated or is_time_name(str(dim)))]
    return max(timely, key=lambda dim: (is_time_name(str(dim)), data.sizes[dim]), default=fallback)


def from_xarray(data: Any, options: ReadOptions) -> Table:
    if not data.sizes:
        raise InputError("The data has no dimensions. Give values along time.")
    others = [dim for dim in data.sizes if not is_recording_name(str(dim))] or list(data.sizes)
    if not hasattr(data, "data_vars"):
        data, fallback = data.to_dataset(name=data.name or "x"), others[0]
    else:
        fallback = max(others, key=data.sizes.__getitem__)
    time = _time_dimension(data, fallback)
    rows = [*[dim for dim in data.sizes if dim != time and is_recording_name(str(dim))][:1], time]
    bounds = {each.attrs.get("bounds") or each.encoding.get("bounds") for each in data.variables.values()}
    used = [name for name, each in data.data_vars.items() if time in each.dims and name not in bounds]
    require_memory(24 * sum(data[name].size for name in used), "Reading the data", "Select fewer places or variables.")
    n_rows, parts = int(np.prod([data.sizes[dim] for dim in rows])), []
    for name in used:
        variable = data[name].expand_dims({dim: data.sizes[dim] for dim in rows if dim not in data[name].dims})
        variable = variable.transpose(*rows, ...)
        places = [variable[dim].values.astype(str) for dim in variable.dims[len(rows) :] if variable.sizes[dim] > 1]
        prefix = [str(name)] * (len(used) > 1 or not places)
        names = ["_".join([*prefix, *place]) for place in product(*places)]
        parts.append(pd.DataFrame(variable.values.reshape(n_rows, -1), columns=names))
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=range(n_rows))
    dates = [name for name, each in data.coords.items() if each.dims == (time,) and each.dtype.kind == "M"]
    levels = {name: data[name].values for name in [*rows[:-1], *(dates[:1] or [time])]}
    if len(rows) > 1 or dates or time in data.coords:
        frame.index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    table = from_frame(frame, options)
    if unread := [name for name, each in data.data_vars.items() if each.size > 1 and name not in (*used, *bounds)]:
        table.notes.append(f"Dropped variables that do not run along {time}: {listing(unread)}.")
    return table


def is_netcdf(path: Path) -> bool:
    """Whether an HDF5 file is a NetCDF 4 file with its variables at the top."""
    with reading("HDF5"), library("h5py", "HDF5 and NetCDF 4").File(path) as file:
        return any("DIMENSION_LIST" in getattr(item, "attrs", ()) for item in file.values())


def read_netcdf(path: Path, options: ReadOptions, classic: bool) -> Table:
    xarray = library("xarray", "NetCDF")
    engine = "scipy" if classic else library("h5netcdf", "NetCDF 4").__name__
    with reading("NetCDF"), xarray.open_dataset(path, engine=engine, decode_times=False) as raw:
        try:
            data = xarray.decode_cf(raw, decode_times=xarray.coders.CFDatetimeCoder(False), decode_timedelta=False)
        except ValueError:  # a model's calendar, such as one of 360 days, whose plain numbers still give the order
            data = raw
        return from_xarray(data, options)
