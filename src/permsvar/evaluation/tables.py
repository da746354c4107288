"""A benchmark's cells as CSV files, and as tables with a row for each method and a column for each data set."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.files import write_text
from permsvar.evaluation.markup import Table, to_latex, to_markdown
from permsvar.evaluation.plot import save_plot
from permsvar.graph.tables import neutralise

log = logging.getLogger(__name__)

FILES = ("results.csv", "means.csv", "tables.md", "tables.tex", "accuracy_time.png")
VERSION = 1
KEYS = ["method", "dataset", "max_lag"]
ALL_EDGES = "all edges"
TITLES = {
    "f1": "F1",
    "precision": "Precision",
    "recall": "Recall",
    "average_precision": "Average precision",
    "auroc": "AUROC",
    "cpu_seconds": "CPU seconds",
    "fit_seconds": "Wall seconds",
}
LEGEND = (
    "No score counts the diagonal. Entries are the mean ± standard deviation over seeds, where those differ. "
    "Bold is the best score. TLE: over the time limit. (2/3): two of three seeds finished. "
    "A mean needs a result on every data set."
)


def cell_frame(records: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return one row for each cell, and one all-edges row for each data set, lag and seed."""
    rows = [
        {
            **record["position"],
            "status": record["status"],
            **record.get("metrics", {}),
            "cpu_limit": record["limits"]["cpu"],
            "wall_limit": record["limits"]["wall"],
            "threads": record["limits"]["threads"],
            "error": record.get("error"),
            "run_id": record.get("run_id"),
        }
        for record in records
    ]
    rows += [{**one["position"], "method": ALL_EDGES, "status": "finished", **one["all_edges"]} for one in records]
    columns = [*KEYS, "seed", "status", *TITLES, "shd", "cpu_limit", "wall_limit", "threads", "error", "run_id"]
    return pd.DataFrame(rows, columns=columns).drop_duplicates([*KEYS, "seed"], ignore_index=True)


def read_published(path: Path) -> pd.DataFrame:
    """Return the published F1 and seconds as text, since either may be TLE. There are none without the file."""
    names = {"f1": "published_f1", "seconds": "published_seconds"}
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(["method", "dataset", *names], str) | {"max_lag": int})
        return table[[*KEYS, *names]].drop_duplicates(KEYS).rename(columns=names)
    except (OSError, ValueError, KeyError) as error:
        if path.exists():
            log.warning("Leaving out the published figures, as %s cannot be read (%s).", path, error)
        return pd.DataFrame(columns=[*KEYS, *names.values()])


def mean_frame(cells: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Return means and standard deviations over the seeds that finished. `status` is the first other outcome."""
    groups = cells.groupby(KEYS, sort=False)
    means = groups["status"].agg(
        seeds="size",
        finished=lambda states: (states == "finished").sum(),
        status=lambda states: next((state for state in states if state != "finished"), "finished"),
    )
    for metric in TITLES:
        means[metric], means[f"{metric}_sd"] = groups[metric].mean(), groups[metric].std()
    return means.reset_index().merge(published.astype({"max_lag": int}), how="left", on=KEYS)


def _number(value: float, metric: str) -> str:
    if not metric.endswith("seconds"):
        return f"{value:.3f}"
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _entry(row: Any, metric: str) -> str:
    if not row["finished"]:
        return "TLE" if row["status"] == "timeout" else row["status"]
    if np.isnan(row[metric]):
        return "–"
    spread = f" ± {_number(row[f'{metric}_sd'], metric)}" if row[f"{metric}_sd"] >= 5e-4 else ""
    share = "" if row["finished"] == row["seeds"] else f" ({row['finished']}/{row['seeds']})"
    return _number(row[metric], metric) + spread + share


def _published(text: Any, metric: str) -> str:
    try:
        return "" if pd.isna(text) else f" [{_number(float(text), metric)}]"
    except ValueError:
        return f" [{text}]"


def make_table(means: pd.DataFrame, metric: str, title: str, beside: str | None = None) -> Table:
    """Lay out one metric at one lag. `beside` names a column of published figures to add in brackets."""
    if metric.endswith("seconds"):
        means = means[means["method"] != ALL_EDGES]
    methods, datasets = list(means["method"].unique()), list(means["dataset"].unique())
    entries = [_entry(row, metric) + _published(row.get(beside), metric) for _, row in means.iterrows()]

    def grid(column: Any) -> pd.DataFrame:
        wide = means.assign(value=column).pivot(index="method", columns="dataset", values="value")
        return wide.reindex(index=methods, columns=datasets)

    values, texts = grid(means[metric]).astype(float), grid(entries).fillna("–")
    rows, header = texts.to_numpy().tolist(), ["method", *datasets]
    numbers = values.to_numpy()
    if len(datasets) > 1:
        numbers = np.column_stack([numbers, numbers.mean(axis=1)])
        rows = [[*row, "–" if np.isnan(m) else _number(m, metric)] for row, m in zip(rows, numbers[:, -1], strict=True)]
        header.append("mean")
    best = numbers.round(3) == np.nan_to_num(numbers, nan=-1).max(axis=0).round(3)
    bold = set() if metric.endswith("seconds") else {(row, column + 1) for row, column in np.argwhere(best).tolist()}
    return Table(title, header, [[method, *row] for method, row in zip(methods, rows, strict=True)], bold)


def make_tables(means: pd.DataFrame) -> Iterator[Table]:
    for lag, part in means.groupby("max_lag"):
        for metric, title in TITLES.items():
            yield make_table(part, metric, f"{title} at lag {lag}")
        if part["published_f1"].notna().any():
            yield make_table(part, "f1", f"F1 at lag {lag}, with the published figure in brackets", "published_f1")
            title = f"CPU seconds at lag {lag}, with the published wall seconds on 20 cores in brackets"
            yield make_table(part, "cpu_seconds", title, "published_seconds")


def _limits(cells: pd.DataFrame) -> str:
    parts = []
    for column, name in (("cpu_limit", "CPU seconds"), ("wall_limit", "wall seconds"), ("threads", "threads")):
        if values := sorted(cells[column].dropna().unique()):
            parts.append(f"{name}: {' or '.join(f'{value:g}' for value in values)}")
    return f"Limits for a cell: {'; '.join(parts)}."


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    safe = frame.map(lambda value: neutralise(value) if isinstance(value, str) else value)
    write_text(path, safe.assign(version=VERSION).to_csv(index=False, lineterminator="\n"))


def write_results(records: Sequence[dict[str, Any]], folder: Path, published: Path) -> list[Path]:
    """Write the tables and the plot, and return their paths."""
    paths = [folder / name for name in FILES]
    if not records:
        for path in paths:  # they would show cells that are being redone
            path.unlink(missing_ok=True)
        return []
    cells = cell_frame(records)
    own = [record["position"]["dataset"] for record in records if record.get("own_data")]
    figures = read_published(published)
    means = mean_frame(cells, figures[~figures["dataset"].isin(own)])  # a user's flood.csv is not the paper's Flood
    tables, legend = list(make_tables(means)), f"{LEGEND} {_limits(cells)}"
    _write_csv(cells, paths[0])
    _write_csv(means, paths[1])
    write_text(paths[2], to_markdown(tables, legend))
    write_text(paths[3], to_latex(tables, legend))
    save_plot(means[means["method"] != ALL_EDGES], means[means["method"] == ALL_EDGES], paths[4])
    return paths
