"""Files of named arrays: MATLAB, HDF5 and .npz. Arrays of one length are the columns of one table."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.words import hint, listing
from permsvar.reading.formats.frames import from_array, from_frame
from permsvar.reading.formats.libraries import library, reading
from permsvar.reading.formats.workbook import DOMINANCE
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.naming import is_time_name
from permsvar.reading.tables.table import Table, default_names

#: By path, as in "run1/flow". A value has `shape` and `dtype`, and may still be on disk.
Arrays = dict[str, Any]
#: An array of three dimensions beside other series gives a column for each place, if it has no more than this.
MOST_PLACES = 1000


def _loaded(array: Any) -> np.ndarray:
    values = np.squeeze(array[()])
    if values.dtype.kind in "SO":
        return np.vectorize(lambda cell: cell.decode(errors="replace") if isinstance(cell, bytes) else cell, "O")(
            values
        )
    return values


def _shape(array: Any) -> tuple[int, ...]:
    return tuple(size for size in array.shape or () if size != 1)


def _is_text(array: np.ndarray) -> bool:
    return all(isinstance(cell, str | bytes) for cell in array.flat)


def _group(path: str) -> str:
    return path.rpartition("/")[0]


def _chosen(arrays: Arrays, sheet: str | None) -> Arrays:
    arrays = {path: array for path, array in arrays.items() if _shape(array) and 0 not in _shape(array)}
    if sheet is not None:
        if not (inside := {path: a for path, a in arrays.items() if f"{path}/".startswith(f"{sheet.strip('/')}/")}):
            raise InputError(f"There is no array or group {sheet!r}. The arrays are {listing(arrays)}.")
        if (
            len(inside) == 1
            and len(shape := _shape(array := next(iter(inside.values())))) == 1
            and not array.dtype.names
        ):
            return {path: each for path, each in arrays.items() if _shape(each) == shape}  # one alone is no table
        return inside
    return arrays


def _columns(path: str, values: np.ndarray, n_rows: int, labels: list[np.ndarray], alone: bool) -> dict[str, Any]:
    """Return an array's columns. A matrix's are named by a list of texts as long as it is wide, if there is one."""
    if values.dtype.names:
        fields = ((name, _loaded(values[name])) for name in values.dtype.names)
        return {k: v for name, field in fields for k, v in _columns(name, field, n_rows, [], False).items()}
    if values.ndim == 1:
        return {path: values}
    values = np.moveaxis(values, values.shape.index(n_rows), 0).reshape(n_rows, -1)
    names = next((list(map(str, each)) for each in labels if len(each) == values.shape[1]), None)
    names = names or (default_names(values.shape[1]) if alone else [f"{path}_{i}" for i in range(values.shape[1])])
    return dict(zip(names, values.T, strict=True))


def _is_usable(path: str, arrays: Arrays, vectors: list[int]) -> bool:
    shape = _shape(arrays[path])
    if len(shape) == 1:
        return bool(arrays[path].dtype.names) or sum(shape[0] in _shape(each) for each in arrays.values()) > 1
    return len(shape) == 2 or not any(vectors.count(size) > 2 and np.prod(shape) > MOST_PLACES * size for size in shape)


def from_arrays(arrays: Arrays, options: ReadOptions) -> Table:
    arrays = _chosen(arrays, options.sheet)
    texts = {path for path, array in arrays.items() if array.dtype.kind in "SUO"}
    sizes = Counter({path: np.prod(array.shape) * len(array.dtype.names or "1") for path, array in arrays.items()})
    if not (numeric := [path for path, _ in sizes.most_common() if path not in texts]):
        raise InputError("The file holds no array of numbers.")
    vectors = [_shape(arrays[path])[0] for path in numeric if len(_shape(arrays[path])) == 1]
    # A vector that no other array matches in length is no table, and nor is a stack of images beside a table.
    tables = [path for path in numeric if _is_usable(path, arrays, vectors)] or numeric
    largest = tables[0]
    shape = _shape(arrays[largest])
    n_rows = max((size for size in shape if size in vectors and size >= 10), default=shape[0])
    used = [
        path
        for path, array in arrays.items()
        if n_rows in _shape(array) and (path in tables or len(_shape(array)) <= 2)
    ]
    used = [path for path in used if path not in texts or n_rows == max(shape)]
    # Three dimensions are recordings × rows × variables, unless other series run along one of them.
    beside = [path for path in used if len(_shape(arrays[path])) <= 2 and path not in texts]
    timed = any(is_time_name(path.rpartition("/")[2]) for path in beside)
    stacked = len(shape) > 2 and not (len(beside) >= 2 + timed and (timed or n_rows == max(shape)))
    used = [largest] if stacked else used
    if rivals := [
        path for path in tables if path not in used and DOMINANCE * sizes[path] > sum(map(sizes.__getitem__, used))
    ]:
        choice = _group(largest) if _group(largest) not in ("", _group(rivals[0])) else largest
        raise InputError(f"{listing([largest, *rivals], 5)} differ in length. Choose with {hint('sheet', choice)}.")
    require_memory(24 * sum(sizes[path] for path in used), "Reading the arrays")
    labels = [_loaded(arrays[path]) for path in arrays if path in texts - set(used) and len(_shape(arrays[path])) == 1]
    if stacked or (used == [largest] and len(shape) == 2 and not any(len(each) in shape for each in labels)):
        table = from_array(_loaded(arrays[largest]), options)
    else:
        if used == [largest] and len(shape) == 2 and not any(len(each) == shape[1] for each in labels):
            n_rows = shape[1]  # the names are those of the rows
        shared = f"{_group(largest)}/" if len(set(map(_group, used))) == 1 else ""
        alone = sum(len(_shape(arrays[path])) >= 2 for path in used) == 1 and len(shape) <= 2
        parts = [_columns(path.removeprefix(shared), _loaded(arrays[path]), n_rows, labels, alone) for path in used]
        table = from_frame(pd.concat(map(pd.DataFrame, parts), axis=1), options)
    if unread := [path for path in numeric if path not in used]:
        table.notes.append(f"Read the arrays {listing(used, 5)} and not {listing(unread, 5)}.")
    return table


def _flatten(values: Mapping[str, Any], group: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{group}{name}/")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield f"{group}{name}", value


def read_matlab(path: Path, options: ReadOptions) -> Table:
    from scipy.io import loadmat

    require_memory(8 * path.stat().st_size, "Reading the file")
    with reading("MATLAB"), path.open("rb") as file:
        arrays = dict(_flatten(loadmat(file, simplify_cells=True)))
        if any(array.dtype.names == ("s0", "s1", "s2", "arr") for array in arrays.values()):
            raise InputError("Only MATLAB reads its tables and dates. Save plain arrays, or use writetable.")
        return from_arrays(arrays, options)


def read_npz(path: Path, options: ReadOptions) -> Table:
    with reading(".npz"), np.load(path, allow_pickle=False) as file:
        require_memory(sum(member.file_size for member in file.zip.infolist()), "Reading the arrays")
        return from_arrays(dict(file), options)


def _stored_frame(group: Any) -> pd.DataFrame:
    """Rebuild what pandas' `to_hdf` wrote. Its own reader would unpickle parts of the file, which can run code."""

    def typed(name: str, kind: str) -> np.ndarray:
        values, dtype = group[name][()], group[name].attrs.get(kind, b"")
        if isinstance(dtype, bytes) and dtype.startswith((b"datetime64", b"timedelta64")):
            unit = dtype.partition(b"[")[2].partition(b",")[0].rstrip(b"]").decode() or "ns"
            return values.astype(f"{'M' if dtype.startswith(b'date') else 'm'}8[{unit}]")
        return np.char.decode(values) if values.dtype.kind == "S" else values

    names = (f"block{number}" for number in range(group.attrs["nblocks"]))
    blocks = [
        pd.DataFrame(typed(f"{name}_values", "value_type"), columns=typed(f"{name}_items", "kind"))
        for name in names
        if group[f"{name}_values"].dtype.kind in "biuf"
    ]
    frame = pd.concat(blocks, axis=1).set_axis(typed("axis1", "kind"))
    return frame[[name for name in typed("axis0", "kind") if name in frame]]


def read_hdf5(path: Path, options: ReadOptions) -> Table:
    h5py, found = library("h5py", "HDF5"), dict[str, Any]()
    with reading("HDF5"), h5py.File(path) as file:
        file.visititems(found.__setitem__)
        stored = {name: item for name, item in found.items() if "pandas_type" in item.attrs}
        stored = {name: item for name, item in stored.items() if (options.sheet or name).strip("/") == name}
        if len(stored) > 1:
            raise InputError(f"{listing(stored)} each hold a table. Choose with {hint('sheet', min(stored))}.")
        for group in stored.values():
            if "axis1" not in group or "axis0" not in group:
                raise InputError("Only pandas reads this kind of HDF5 table. Save the frame with to_parquet.")
            require_memory(3 * sum(item.nbytes for item in group.values()), "Reading the file")
            table = from_frame(frame := _stored_frame(group), options)
            if lost := len(group["axis0"]) - frame.shape[1]:
                table.notes.append(f"Dropped text columns: {lost:,} that pandas stored as Python objects.")
            return table
        arrays = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset) and name[0] != "#"}
        if any("MATLAB_class" in item.attrs for item in found.values()):  # which stores columns first
            require_memory(sum(item.nbytes for item in arrays.values()), "Reading the arrays")
            arrays = {name: item[()].T for name, item in arrays.items() if item.attrs.get("MATLAB_class") != b"char"}
            return from_arrays(arrays, options)
        for name, item in list(arrays.items()):  # a matrix's names are often among its attributes
            lists = {
                key: value for key, value in item.attrs.items() if isinstance(value, np.ndarray) and item.ndim == 2
            }
            arrays |= {f"{name}/{key}": value for key, value in lists.items() if _is_text(value)}
        return from_arrays(arrays, options)
