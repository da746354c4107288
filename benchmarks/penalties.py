"""F1 and average precision of `method: paper` with each penalty and loss, on the 16 labelled sets at lag 3, seed 0.

PERMSVAR_DATA=... python benchmarks/penalties.py [SET ...]
"""

import sys

import numpy as np
from real_sets import ALL_SETS, load, measure, print_row

VARIANTS = {
    "As published": {},
    "`penalty: lag`": {"penalty": "lag"},
    "`penalty: group`": {"penalty": "group"},
    "`loss: student_t`": {"loss": "student_t"},
}


def cells(scores):
    return [f"{f1:.3f} / {precision:.3f}" for f1, precision in scores]


def main():
    print_row("Set", "All edges", *VARIANTS, header=True)
    scores, floors = [], []
    for name in sys.argv[1:] or ALL_SETS:
        results = [measure(load(name), method="paper", **keys) for keys in VARIANTS.values()]
        scores.append([(result["f1"], result["average_precision"]) for result in results])
        floors.append(results[0]["f1_all_edges"])
        print_row(name, floors[-1], *cells(scores[-1]))
    print_row("mean", np.mean(floors), *cells(np.mean(scores, axis=0)))
    gains = np.array(scores)[:, 1:, 0] - np.array(scores)[:, :1, 0]
    print_row("F1 wins–losses", "", "", *(f"{(gain > 0).sum()}–{(gain < 0).sum()}" for gain in gains.T))


if __name__ == "__main__":
    main()
