"""Accuracy against time: one point for each method, and one row of panels for each lag."""

import warnings
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from permsvar.baselines import BASELINES
from permsvar.core.files import atomic_path

METRICS = {"f1": "F1", "average_precision": "average precision"}
OURS, THEIRS = "#c2410c", "#1d4e89"
#: Where a label may go, in points from its marker, the best place first.
PLACES = [(side, rise) for rise in (0, 11, -11, 22, -22) for side in (7, -7)]


def _put(text: Annotation, taken: list[Bbox], frame: Bbox, place: tuple[int, int]) -> int:
    """Move a label, and return how badly it sits there."""
    text.set(position=place, ha="left" if place[0] > 0 else "right")
    box = text.get_window_extent()
    return box.count_overlaps(taken) + 2 * (box.x0 < frame.x0 or box.x1 > frame.x1)


def _label(axes: Axes, points: list[tuple[str, float, float]]) -> None:
    """Give each point's name the place where it overlaps the fewest markers and other names."""
    taken = [line.get_window_extent() for line in axes.lines if line.get_marker() == "o"]
    for name, x, y in points:
        text = axes.annotate(name, (x, y), (0, 0), textcoords="offset points", va="center", size=9, parse_math=False)
        put = partial(_put, text, taken, axes.get_window_extent())
        put(place := min(PLACES, key=put))
        taken.append(text.get_window_extent())
        if place[1]:
            leader = {"arrowstyle": "-", "color": "grey", "linewidth": 0.6, "shrinkA": 0}
            axes.annotate("", (x, y), place, textcoords="offset points", arrowprops=leader)


def _panel(axes: Axes, means: pd.DataFrame, all_edges: pd.DataFrame, metric: str) -> list[tuple[str, float, float]]:
    """Plot means over the data sets, and return the points. A method that lacks some sets is drawn hollow."""
    sets, points = len(all_edges), []
    for method, rows in means.dropna(subset=metric).groupby("method", sort=False):
        x, y = max(rows["cpu_seconds"].mean(), 1e-3), rows[metric].mean()
        colour = THEIRS if str(method).partition(",")[0] in BASELINES else OURS
        spread = (rows[f"{metric}_sd"] ** 2).sum() ** 0.5 / len(rows)  # of the mean over sets, for one seed each
        axes.vlines(x, y - spread, y + spread, color=colour, linewidth=1)
        axes.plot(x, y, "o", color=colour, markerfacecolor=colour if len(rows) == sets else "white")
        points.append((f"{method}" if len(rows) == sets else f"{method} ({len(rows)} of {sets} sets)", x, y))
    axes.axhline(all_edges[metric].mean(), color="grey", linestyle="--", linewidth=1, label="all edges")
    axes.set(xscale="log", xlabel="mean CPU seconds", ylabel=f"mean {METRICS[metric]}")
    axes.set_title(f"Lag {all_edges['max_lag'].iloc[0]}, {sets} data set{'s' * (sets > 1)}", size=11)
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=FuncFormatter(lambda x, _: f"{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(0.12)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=9)
    return points


def save_plot(means: pd.DataFrame, all_edges: pd.DataFrame, path: Path) -> None:
    lags = sorted(all_edges["max_lag"].unique())
    figure = Figure(figsize=(12, 4.4 * len(lags)), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    panels = figure.subplots(len(lags), len(METRICS), squeeze=False).ravel()
    with warnings.catch_warnings(), atomic_path(path) as scratch:
        warnings.simplefilter("ignore", UserWarning)  # a glyph that the font lacks, or a panel with no point
        points = [
            _panel(axes, means[means["max_lag"] == lag], all_edges[all_edges["max_lag"] == lag], metric)
            for axes, (lag, metric) in zip(panels, product(lags, METRICS), strict=True)
        ]
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # labels are placed for this layout
        for axes, named in zip(panels, points, strict=True):
            _label(axes, named)
        figure.savefig(scratch)
