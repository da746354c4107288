"""How much of the gap to the published F1 is scoring: rescore a benchmark's graphs as the paper's program does.

    python benchmarks/published.py outputs/benchmark

That scorer counts a variable's own past as a false edge, and drops same-step edges that PCMCI+ leaves undirected.
For varlingam, "rescored" is instead lingam's own class on the data as they are, with no constant.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from lingam import VARLiNGAM

from permsvar.datasets.downloads import data_root
from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.datasets.sources import Dataset, load_dataset
from permsvar.result import CausalGraph

METHODS = ("mvgc", "pcmci_plus", "pcgce", "tsfci", "clstm", "cmlp", "crnn", "varlingam")


def rescore(folder: Path, method: str, data: Dataset) -> float:
    graph = CausalGraph.load(folder / "graph.npz")
    edges = graph.edges[~graph.edges["undecided"]] if method == "pcmci_plus" else graph.edges
    found = set(zip(edges["cause"], edges["effect"], strict=True))
    if method == "mvgc":  # its untested diagonal keeps a p-value of 0
        found |= {(name, name) for name in graph.names}
    if method == "varlingam":
        names, weights = data.series.names, VARLiNGAM(lags=3).fit(data.series.read()).adjacency_matrices_
        found = {(names[cause], names[effect]) for _, effect, cause in np.argwhere(weights) if cause != effect}
    return 2 * len(found & data.truth) / (len(found) + len(data.truth))


def main(output: Path) -> None:
    published = pd.read_csv(data_root() / "published_results.csv").set_index(["method", "dataset", "max_lag"])["f1"]
    sets = {
        subset: load_dataset(SourceOptions(name="it_monitoring", subset=subset)) for subset in SUBSETS["it_monitoring"]
    }
    rows = []
    for path in output.glob("cells/*/result.json"):
        record = json.loads(path.read_text())
        method, dataset, lag, seed = record["position"].values()
        if record["status"] == "finished" and method in METHODS and dataset in sets and (lag, seed) == (3, 0):
            ours, theirs = record["metrics"]["f1"], float(published[method, dataset, lag])
            rescored = rescore(path.parent, method, sets[dataset])
            rows.append((method, ours, rescored, theirs, abs(ours - theirs), abs(rescored - theirs)))
    table = pd.DataFrame(rows, columns=["method", "ours", "rescored", "published", "gap", "gap rescored"])
    table["equal to 3 digits"] = table["gap rescored"] < 5e-4
    means = table.groupby("method").agg({**dict.fromkeys(table.columns[1:], "mean"), "equal to 3 digits": "sum"})
    print(means.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
