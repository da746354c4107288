"""JSON, scientific formats and other libraries' tables."""

import json
import sys

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy.io import savemat

from permsvar.config.yamlfile import parse_yaml, read_yaml
from permsvar.core.errors import InputError


def pairs(column):
    return [[time.timestamp(), str(value)] for time, value in column.items()]


def texts(frame):
    return frame.reset_index().astype({"time": str})


DOCUMENTS = {
    **{
        orient: lambda f, orient=orient: f.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "records": lambda f: texts(f)[::-1].to_json(orient="records", indent=1),
    "lines": lambda f: texts(f).to_json(orient="records", lines=True),
    "Unix keys": lambda f: f.set_axis(f.index.as_unit("ms").asi8).to_json(),
    "commented": lambda f: "// exported\n" + texts(f).to_json(orient="records"),
    "utf-16": lambda f: texts(f).to_json(orient="records").encode("utf-16"),
    "rows": lambda f: [list(texts(f)), *texts(f).to_numpy().tolist()],
    "paged": lambda f: [{"page": 1}, texts(f).to_dict("records")],
    "lists": lambda f: {"latitude": 52.5, "units": {"rain": "mm"}, "hourly": texts(f).to_dict("list")},
    "pairs by name": lambda f: {name: pairs(f[name]) for name in f},
    "Prometheus": lambda f: {
        "status": "success",
        "data": {"result": [{"metric": {"__name__": name, "job": "j"}, "values": pairs(f[name])} for name in f]},
    },
    "InfluxDB": lambda f: {
        "results": [{"series": [{"columns": list(texts(f)), "values": texts(f).to_numpy().tolist()}]}]
    },
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_json(shape, river, save, read, dated):
    document = DOCUMENTS[shape](river())
    dated(read(save(document if isinstance(document, str | bytes) else json.dumps(document))), river())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[" * 100_000, "more than 64 levels"),
        ('{"a":' * 65 + "1" + "}" * 65, "more than 64 levels"),
        ('[{"a": "' + "[" * 99 + '"}, {"a": ', "no valid JSON.*column"),
        ("{}", "no rows"),
        ('[["a", "b"], [1, 2, 3]]', "no table"),
        (b"CDF\x01 cut short", "NetCDF"),
        (b"\x89HDF\r\n cut short", "HDF5"),
        (b"MATLAB 5.0 MAT-file cut short", "MATLAB"),
        (b"<stata_dta> cut short", "Stata"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_get_one_line(content, cause, save, read):
    with pytest.raises(InputError, match=cause):
        read(save(content))


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 5000,
        "".join(f"{' ' * level}a:\n" for level in range(65)),
        "a: &a {b: *a}",
        "k0: &k0 [1]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}]\n" for i in range(70)),
    ],
    ids=["brackets", "indents", "itself", "aliases"],
)
def test_yaml_nests_no_deeper_than_the_limit(text, save):
    with pytest.raises(InputError, match=r"deep\.yaml: The YAML nests more than 64 levels"):
        read_yaml(save(text, "deep.yaml"))
    assert parse_yaml("[" * 64 + "1" + "]" * 64)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(engine, river, tmp_path, read, dated):
    river().to_xarray().assign(height=("site", [1, 2])).to_netcdf(tmp_path / "a.nc", engine=engine)
    series = read(tmp_path / "a.nc")
    dated(series, river())
    assert "height" in series.notes[0]
    xr.DataArray(river(), dims=("time", "site"), name="q").T.to_netcdf(tmp_path / "b.nc", engine=engine)
    dated(read(tmp_path / "b.nc"), river())


def test_an_absent_library_is_named(river, tmp_path, read, monkeypatch):
    river().to_xarray().to_netcdf(tmp_path / "a.nc", engine="scipy")
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"needs xarray.*permsvar\[formats\]"):
        read(tmp_path / "a.nc")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version, river, tmp_path, read, dated):
    river().to_stata(tmp_path / "a.dta", version=version)
    dated(read(tmp_path / "a.dta"), river())
    panel = pd.concat([river().assign(firm=1), (1 / river()).assign(firm=2)])[["firm", *river()]]
    panel.to_stata(tmp_path / "a.dta", version=version)
    dated(read(tmp_path / "a.dta"), panel.drop(columns="firm"), breaks=(120,))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"plant/{name}"] = values.astype("S") if values.dtype.kind == "U" else values


@pytest.mark.parametrize("write", [savemat, save_hdf5, lambda path, arrays: np.savez(path, **arrays)])
def test_named_arrays(write, river, tmp_path, read, same, dated):
    frame, path = river(), tmp_path / "a.npz"
    days = 719_529 + frame.index.as_unit("s").asi8 / 86400
    write(path, {"t": days, "rate": np.array(4.0), **{name: frame[name].to_numpy() for name in frame}})
    dated(read(path, columns=list(frame)), frame)
    write(path, {"t": days, "data": frame.to_numpy().T, "channels": np.array(list(frame), str)})
    dated(read(path), frame)
    write(path, {"first": frame.to_numpy(), "second": frame.to_numpy()[:100]})
    with pytest.raises(InputError, match=r"--sheet \S*first") as caught:
        read(path)
    same(
        read(path, sheet=str(caught.value).split("--sheet ")[1].split()[0]), frame.set_axis(["x0", "x1", "x2"], axis=1)
    )


def test_names_among_an_hdf5_matrix_s_attributes(noise, tmp_path, read, same):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=noise()).attrs["columns"] = list(noise())
    same(read(tmp_path / "a.h5"), noise())


def test_matlab_s_hdf5_stores_columns_first(noise, tmp_path, read, same):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("X", data=noise().T).attrs["MATLAB_class"] = np.bytes_("double")
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "a.mat").read_bytes()[512:])
    same(read(tmp_path / "a.mat"), noise(names=["x0", "x1", "x2"]))


def test_a_frame_that_pandas_stored_in_hdf5(river, tmp_path, read, dated):
    frame = river()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("df")
        group.attrs.update(pandas_type="frame", nblocks=1)
        group["axis0"] = group["block0_items"] = np.array(list(frame), "S")
        group["axis1"], group["block0_values"] = frame.index.as_unit("us").asi8, frame.to_numpy()
        group["axis1"].attrs["kind"] = np.bytes_("datetime64[us]")
    dated(read(tmp_path / "a.h5"), frame)


def test_other_libraries_tables(river, read, dated):
    frame = river()
    table = pa.Table.from_pandas(frame.reset_index())
    for source in (table, pl.from_arrow(table), pl.from_arrow(table).lazy(), frame.to_xarray(), xr.DataArray(frame)):
        dated(read(source), frame)
    dated(read([frame[:50].to_xarray(), frame[50:].to_xarray()]), frame, breaks=(50,))


def test_three_dimensions_are_recordings(noise, tmp_path, read, same):
    frame = noise(60, ["x0", "x1", "x2"])
    array = frame.to_numpy().reshape(3, 20, 3)
    np.save(tmp_path / "a.npy", array)
    labelled = xr.DataArray(array, {"channel": list(frame)}, ("trial", "time", "channel")).transpose("channel", ...)
    for source in (array, tmp_path / "a.npy", labelled):
        same(read(source), frame, breaks=(20, 40))
    same(read(array.swapaxes(1, 2), layout="transposed"), frame, breaks=(20, 40))
    assert len(read(array).notes) == 2
