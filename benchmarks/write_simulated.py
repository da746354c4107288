"""Write SIMULATED East Germany, Bavaria and SWaT files, in the published layout, into a new data root.

    python benchmarks/write_simulated.py ROOT [--sets east_germany bavaria swat_xlsx swat_csv] [--rows N]

The graphs are the real ones, from `topologies/` and `swat/ground_truth.txt` in PERMSVAR_DATA. The series are not.
"""

import argparse
import pickle
import shutil
import time
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from permsvar.core.files import atomic_path
from permsvar.datasets.downloads import data_root
from permsvar.reading import read_truth
from permsvar.simulation.rivers import simulate_rivers
from permsvar.stats.svar import run_svar

STATIONS = {"east_germany": 666, "bavaria": 494}
RIVER_ROWS, SWAT_ROWS = 175_000, 495_000
#: The share of stations with a long gap.
GAPS = 0.15
STAGES = {
    "P1": "FIT101 LIT101 MV101 P101 P102",
    "P2": "AIT201 AIT202 AIT203 FIT201 MV201 P201 P202 P203 P204 P205 P206",
    "P3": "DPIT301 FIT301 LIT301 MV301 MV302 MV303 MV304 P301 P302",
    "P4": "AIT401 AIT402 FIT401 LIT401 P401 P402 P403 P404 UV401",
    "P5": "AIT501 AIT502 AIT503 AIT504 FIT501 FIT502 FIT503 FIT504 P501 P502 PIT501 PIT502 PIT503",
    "P6": "FIT601 P601 P602 P603",
}
TAGS = " ".join(STAGES.values()).split()
#: Standby pumps, which never run.
IDLE = ("P102", "P201", "P202", "P204", "P206", "P401", "P403", "P404", "P502", "P601", "P603")
PADDED = ("MV101", "AIT201", "MV201", "P201", "P202", "P204", "MV303")
MARKER = "SIMULATED.txt"


def write_csv(path, header_lines, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.write("".join(",".join(line) + "\n" for line in header_lines).encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def write_rivers(root, source, name, n_rows, seed):
    edges = [tuple(edge) for edge in pd.read_csv(source / "topologies" / f"{name}.csv").to_numpy().tolist()]
    series = simulate_rivers(STATIONS[name], n_rows, seed=seed, edges=edges, gaps=GAPS).series
    columns = [pa.array(pd.date_range("2019-01-01", periods=n_rows, freq="15min", unit="s"))]
    for flows in series.read().T:
        # Gauges publish about three digits. One more keeps the rounding below the simulated noise of small rivers.
        decimals = max(3 - int(np.floor(np.log10(np.nanmedian(flows[::50])))), 0)
        columns.append(pa.array(flows.round(decimals), from_pandas=True))
    header = ["datetime", *map(str, range(series.n_vars))]
    folder = root / "causalrivers" / "product"
    write_csv(folder / f"rivers_ts_{name}.csv", [header], pa.table(columns, header))
    graph = nx.DiGraph()
    graph.add_nodes_from((station, {"p": series.coordinates[label]}) for station, label in enumerate(series.names))
    graph.add_edges_from(edges)
    (folder / f"rivers_{name}.p").write_bytes(pickle.dumps(graph))


def simulate_swat(truth_file, n_rows, seed):
    """Run a slow linear system with delays of 1-10 s on the true graph. Pumps and valves are thresholds of it."""
    rng = np.random.default_rng(seed)
    weights = np.zeros((11, len(TAGS), len(TAGS)))
    memory = rng.uniform(0.95, 0.99, len(TAGS))
    pairs = [pair for pair in sorted(read_truth(truth_file, TAGS).pairs) if not set(pair) & set(IDLE)]
    for cause, effect in pairs:
        weights[rng.integers(1, 11), TAGS.index(effect), TAGS.index(cause)] = rng.choice([-1, 1]) * rng.uniform(0.6, 1)
    # Absolute row sums below one keep the feedback loops stable.
    weights *= (0.9 * (1 - memory) / np.maximum(np.abs(weights).sum(axis=(0, 2)), 1))[:, None]
    weights[1] += np.diag(memory)
    states = run_svar(weights, rng.standard_normal((n_rows, len(TAGS))))
    columns = {}
    for tag, state in zip(TAGS, states.T / states.std(axis=0)[:, None], strict=True):
        if "IT" in tag:
            columns[tag] = (rng.uniform(1, 900) * (1 + 0.05 * state)).round(4)
        else:
            columns[tag] = np.ones(n_rows, np.int64) + (tag not in IDLE) * (state > 0)
    times = pd.date_range("2015-12-22 16:30", periods=n_rows, freq="s", unit="s")
    spelt = pc.replace_substring_regex(pc.strftime(pa.array(times), " %d/%m/%Y %I:%M:%S %p"), r" 0(\d:)", r" \1")
    padded = {f" {tag}" if tag in PADDED else tag: values for tag, values in columns.items()}
    return pa.table({" Timestamp": spelt, **padded, "Normal/Attack": pa.repeat("Normal", n_rows)})


def _sheet_rows(batch):
    """Return the XML of a batch of rows. Joining strings in Arrow is many times faster than a spreadsheet library."""
    parts = ["<row>"]
    for column in batch.columns:
        if pa.types.is_string(column.type):
            parts += ['<c t="inlineStr"><is><t xml:space="preserve">', column, "</t></is></c>"]
        else:
            parts += ["<c><v>", column.cast(pa.string()), "</v></c>"]
    return "".join(pc.binary_join_element_wise(*parts, "</row>", "").to_pylist()).encode()


def write_xlsx(path, header_lines, table):
    schemas = "http://schemas.openxmlformats.org"
    main, relation = f"{schemas}/spreadsheetml/2006/main", f"{schemas}/officeDocument/2006/relationships"
    kind = "application/vnd.openxmlformats-"
    link = f'<Relationships xmlns="{schemas}/package/2006/relationships">'
    link += f'<Relationship Id="r1" Type="{relation}/{{}}" Target="{{}}"/></Relationships>'
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{schemas}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{kind}package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{kind}officedocument.spreadsheetml.sheet.main+xml"/>'
        f'<Override PartName="/xl/sheet.xml" ContentType="{kind}officedocument.spreadsheetml.worksheet+xml"/></Types>',
        "_rels/.rels": link.format("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link.format("worksheet", "sheet.xml"),
        "xl/workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{relation}">'
        '<sheets><sheet name="Normal" sheetId="1" r:id="r1"/></sheets></workbook>',
    }
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name, text in parts.items():
            book.writestr(name, text)
        with book.open("xl/sheet.xml", "w") as sheet:
            sheet.write(f'<worksheet xmlns="{main}"><sheetData>'.encode())
            sheet.write(
                _sheet_rows(pa.record_batch(list(map(pa.array, zip(*header_lines, strict=True))), table.column_names))
            )
            for batch in table.to_batches(20_000):
                sheet.write(_sheet_rows(batch))
            sheet.write(b"</sheetData></worksheet>")


def write_swat(root, source, kind, n_rows, seed):
    (root / "swat").mkdir(exist_ok=True)
    truth = shutil.copyfile(source / "swat" / "ground_truth.txt", root / "swat" / "ground_truth.txt")
    table = simulate_swat(truth, n_rows, seed)
    stages = ["", *(stage * (i == 0) for stage, tags in STAGES.items() for i in range(len(tags.split()))), ""]
    write = write_xlsx if kind == "xlsx" else write_csv
    write(root / "swat" / f"SWaT_Dataset_Normal_v1.{kind}", [stages, table.column_names], table)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", type=Path, help="a new or empty folder, or one that this script wrote")
    parser.add_argument(
        "--sets", nargs="+", choices=[*STATIONS, "swat_xlsx", "swat_csv"], default=[*STATIONS, "swat_xlsx"]
    )
    parser.add_argument("--rows", type=int, help="fewer rows than the published sets have")
    parser.add_argument("--seed", type=int, default=0)
    args, source = parser.parse_args(), data_root()
    if args.root.exists() and any(args.root.iterdir()) and not (args.root / MARKER).exists():
        parser.error(f"{args.root} may hold real data; give a new or empty folder")
    for name in args.sets:
        graph = source / (f"topologies/{name}.csv" if name in STATIONS else "swat/ground_truth.txt")
        if not graph.is_file():
            parser.error(f"there is no {graph}; set PERMSVAR_DATA to a data root that holds it")
    args.root.mkdir(parents=True, exist_ok=True)
    (args.root / MARKER).write_text("Every series in this data root is simulated, by benchmarks/write_simulated.py.\n")
    for name in args.sets:
        start = time.perf_counter()
        if name in STATIONS:
            write_rivers(args.root, source, name, args.rows or RIVER_ROWS, args.seed)
        else:
            write_swat(args.root, source, name.removeprefix("swat_"), args.rows or SWAT_ROWS, args.seed)
        print(f"simulated {name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
