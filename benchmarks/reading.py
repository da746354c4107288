"""Time and peak memory of reading large tables. Each measurement is a process of its own.

python benchmarks/reading.py memory            a clean array and frame of 175,000 × 666
python benchmarks/reading.py files ROOT...     the SIMULATED files of write_simulated.py: first and cached reads
python benchmarks/reading.py stream [--rows N] N and 10 N rows × 666 from .npy and Parquet (10 GB of scratch disk)
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from permsvar.reading import read_series

WIDTH = 666


def timed(function, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return np.array([time.perf_counter() - wall, time.process_time() - cpu, peak / 1e9])


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def show(label, figures, against=None):
    ratios = "" if against is None else "   ratios: time {:.2f}, CPU {:.2f}, memory {:.2f}".format(*figures / against)
    print("{:<46}{:7.1f} s {:7.1f} s CPU {:6.2f} GB".format(label, *figures) + ratios, flush=True)


def in_memory(as_frame, n_rows):
    values = np.random.default_rng(0).random((WIDTH, n_rows) if as_frame else (n_rows, WIDTH))
    index = pd.date_range("2019-01-01", periods=n_rows, freq="15min")
    return timed(read_series, pd.DataFrame(values.T, index, copy=False) if as_frame else values)


def measure_files(roots, scratch):
    os.environ["PERMSVAR_CACHE"] = str(scratch)
    for path in (path for root in roots for path in sorted([*root.glob("*/*/rivers_ts_*"), *root.glob("swat/SWaT*")])):
        print(f"{path.name}, {path.stat().st_size / 1e6:.0f} MB, simulated")
        plain = None
        if path.name.startswith("rivers"):
            show("  pandas.read_csv, no cleaning", plain := apart(timed, pd.read_csv, path))
        show("  first read", first := apart(timed, read_series, path), plain)
        show("  cached read", apart(timed, read_series, path), first)


def write_stream(path, n_rows):
    """Write noise in blocks of a tenth of the larger file, each one row group."""
    rng = np.random.default_rng(0)
    blocks = (rng.random((min(175_000, n_rows - start), WIDTH)) for start in range(0, n_rows, 175_000))
    if path.suffix == ".npy":
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<f8", "fortran_order": False, "shape": (n_rows, WIDTH)}
            )
            for block in blocks:
                block.tofile(file)
        return
    schema = pa.schema([(f"x{index}", pa.float64()) for index in range(WIDTH)])
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for block in blocks:
            writer.write_table(pa.table(list(block.reshape(WIDTH, -1)), schema=schema))


def read_and_pass(path):
    return sum(rows.sum() for _, rows in read_series(path).chunks())


def measure_streams(n_rows, scratch):
    for suffix in (".npy", ".parquet"):
        path, small = scratch / f"noise{suffix}", None
        for rows in (n_rows, 10 * n_rows):
            apart(write_stream, path, rows)
            figures = apart(timed, read_and_pass, path)
            show(f"{rows:,} rows of {suffix}: read, then one pass", figures, small)
            small = figures
            path.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["memory", "files", "stream"])
    parser.add_argument("roots", nargs="*", type=Path)
    parser.add_argument("--rows", type=int, default=175_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.what == "memory":
            for as_frame, label in ((False, "array"), (True, "frame with a time index")):
                show(f"{label} ({8e-9 * args.rows * WIDTH:.2f} GB)", apart(in_memory, as_frame, args.rows))
        elif args.what == "files":
            measure_files(args.roots, Path(scratch))
        else:
            measure_streams(args.rows, Path(scratch))


if __name__ == "__main__":
    main()
