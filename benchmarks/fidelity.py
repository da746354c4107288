"""F1 of `method: paper` at lag 3 over seeds 0-4, beside the authors' program and the paper.

PERMSVAR_DATA=... python benchmarks/fidelity.py
"""

import numpy as np
from real_sets import PAPER_SETS, load, measure, print_row

#: In the order of PAPER_SETS: the authors' program over the same seeds, and the paper's table (seed 42).
PROGRAM = (0.329, 0.314, 0.270, 0.295, 0.284, 0.187, 0.186, 0.288)
PUBLISHED = (0.400, 0.3415, 0.2769, 0.3243, 0.3243, 0.183, 0.1875, 0.3125)


def main():
    print_row("Set", "Ours", "Program", "Difference", "Published", "All edges", "Our range", header=True)
    rows = []
    for name, program, published in zip(PAPER_SETS, PROGRAM, PUBLISHED, strict=True):
        results = [measure(load(name), seed, method="paper") for seed in range(5)]
        f1 = np.array([result["f1"] for result in results])
        rows.append((f1.mean(), program, f1.mean() - program, published, results[0]["f1_all_edges"]))
        print_row(name, *rows[-1], f"{f1.min():.2f}–{f1.max():.2f}")
    print_row("mean", *np.mean(rows, axis=0), "")


if __name__ == "__main__":
    main()
