"""What kind of mistakes a method made on the IT Monitoring sets, from a benchmark's graphs at lag 3 and seed 0.

python benchmarks/errors.py outputs/benchmark refined clstm
"""

import json
import sys
from pathlib import Path

import pandas as pd

from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.result import CausalGraph


def main(output: Path, methods: list[str]) -> None:
    rows = []
    for path in output.glob("cells/*/graph.npz"):
        method, dataset, lag, seed = json.loads(path.with_name("result.json").read_text())["position"].values()
        if method in methods and dataset in SUBSETS["it_monitoring"] and (lag, seed) == (3, 0):
            truth = load_dataset(SourceOptions(name="it_monitoring", subset=dataset)).truth
            found = {(row.cause, row.effect) for row in CausalGraph.load(path).summary.itertuples() if row.selected}
            turned = {(cause, effect) for cause, effect in found - truth if (effect, cause) in truth}
            rows.append((dataset, method, len(truth), len(found & truth), len(turned), len(found - truth - turned)))
    table = pd.DataFrame(sorted(rows), columns=["dataset", "method", "true", "right", "reversed", "not linked"])
    print(table.to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
