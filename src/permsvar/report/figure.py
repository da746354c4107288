"""A still picture of the graph."""

import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.transforms import Bbox

from permsvar.core.errors import InputError
from permsvar.core.words import counted, duration
from permsvar.graph.model import Model
from permsvar.graph.storage import writing
from permsvar.report.findings import Finding, describe
from permsvar.report.layout import Layout, arrange
from permsvar.report.pairs import Comparison, Pair, Truth, compare, links, standing_name, strongest_pairs
from permsvar.report.wording import short_labels

INK, MUTED = "#1c2430", "#5d6878"
#: Each kind of arrow's colour, as in page.css, and its entry in the legend.
KINDS = {
    "raises": ("#2166c4", "raises"),
    "lowers": ("#c44e08", "lowers"),
    "drives": ("#3f4b5e", "drives"),
    "hit": ("#0b8a6b", "true link, found"),
    "reversed": ("#8656c9", "found reversed"),
    "false": ("#e0761f", "not in the truth"),
    "missed": ("#5d6878", "true link, missed"),
}
MOST_ARROWS, MOST_LABELS = 1000, 120
#: Up to this many links have their probability and delay written on them.
FEW_LINKS = 12
#: A missed link is as thick and dark as one of this probability.
MISSED_AS_PERCENT = 30
#: How far an arrow bends, so that the two links of a feedback lie apart.
BEND = 0.12
#: Where a label is tried, in radians from its best direction. The last is for one that fits nowhere.
TURNS = (0, 0.8, -0.8, 1.6, -1.6, 2.4, -2.4, np.pi, 0)
SOLID, DASHED, DOTTED = "-", (0, (3, 1.5)), (0, (1, 1.2))


def save_picture(model: Model, path: str | os.PathLike[str], truth: Truth | None = None, title: str = "") -> None:
    """Draw the graph, with hits and misses if there is a truth. The suffix picks the format, by default PNG."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot draw a .{kind} file; name one that ends in .png, .svg or .pdf.")
    # The user's own Matplotlib settings, such as text.usetex, must not read names as markup.
    with style.context("default"), warnings.catch_warnings(), writing(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        # The default compression takes a fifth of the time, and saves little.
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
        draw(model, truth, title).savefig(scratch, format=kind, **quick)


def draw(model: Model, truth: Truth | None, title: str = "") -> Figure:
    comparison = compare(model, truth)
    pairs = strongest_pairs(model, comparison, MOST_ARROWS)
    findings = [describe(model, pair) for pair in pairs]
    layout = arrange(model, pairs, comparison)
    extent = layout.points.max(axis=0)
    height = float(np.clip(8 * extent[1] / max(extent[0], 0.1), 2.5, 5 if model.view.n_vars <= 15 else 7.5)) + 1.5
    figure = Figure(figsize=(10, height), dpi=150)
    FigureCanvasAgg(figure)
    axes = figure.add_axes((0.02, 0.45 / height, 0.96, 1 - 1.25 / height))
    axes.set_axis_off()
    margin = 0.2 if model.view.n_vars <= 30 else 0.04
    axes.update_datalim([(-margin, -0.06), (extent[0] + margin, extent[1] + 0.06)])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    radius = float(np.clip(24 / np.sqrt(model.view.n_vars), 1.3, 7))
    missed = comparison.missed[:MOST_ARROWS] if comparison else []
    for ends in missed:
        _arrow(axes, layout.points[list(ends)], "missed", MISSED_AS_PERCENT, True, radius)
    for finding in reversed(findings):  # the likeliest on top
        places = layout.points[[finding.pair.cause, finding.pair.effect]]
        _arrow(axes, places, _kind(finding), finding.percent, finding.pair.directed, radius)
        if len(findings) <= FEW_LINKS and model.view.n_vars <= 2 * FEW_LINKS:
            _write_on_link(axes, places, finding)
    x, y = layout.points.T
    axes.scatter(x, y, s=(2 * radius) ** 2, c=INK, edgecolors="white", linewidths=radius / 5, zorder=3)
    if layout.kilometres:
        _scale_bar(axes, layout.kilometres)
    _labels(axes, model, layout, pairs, radius)
    _caption(figure, model, title, len(pairs), comparison)
    _legend(figure, model, findings, bool(missed))
    return figure


def _width(percent: int) -> float:
    """Return a link's width in points. The page's network.js has the same rule, and that of `_opacity`."""
    return 0.8 + 2.6 * (percent / 100) ** 2


def _opacity(percent: int) -> float:
    return 0.3 + 0.7 * percent / 100


def _kind(finding: Finding) -> str:
    return finding.pair.verdict or finding.sign


def _arrow(axes: Axes, ends: np.ndarray, kind: str, percent: int, directed: bool, radius: float) -> None:
    width = min(radius / 5, 1.0) * _width(percent)
    head = (2 + 2 * radius) * (0.8 + 0.5 * percent / 100)
    dashes = DOTTED if kind == "missed" else SOLID if directed else DASHED
    # A tint, and not transparency, so that the head and the shaft do not show through each other.
    colour = 1 - _opacity(percent) * (1 - np.array(to_rgb(KINDS[kind][0])))
    arrow = partial(FancyArrowPatch, *ends, connectionstyle=f"arc3,rad={BEND}", color=colour, shrinkA=radius)
    axes.add_artist(arrow(arrowstyle="-", lw=width, ls=dashes, capstyle="butt", shrinkB=radius + head * directed / 3))
    if directed:  # the head is drawn apart, with no outline, or it would be dotted too
        axes.add_artist(arrow(arrowstyle="-|>", lw=0, mutation_scale=1.25 * head, shrinkB=radius))


def _write_on_link(axes: Axes, ends: np.ndarray, finding: Finding) -> None:
    """Write a link's probability and delay on its arrow, short of the middle, where arrows tend to cross."""
    along = 0.4
    across, up = ends[1] - ends[0]
    x, y = ends[0] + along * np.array([across, up]) + 2 * along * (1 - along) * BEND * np.array([up, -across])
    text = f"{finding.percent}%\n{finding.delay}" if finding.band else finding.delay
    paper = {
        "facecolor": "white",
        "edgecolor": "none",
        "pad": 1,
    }
    axes.text(x, y, text, ha="center", va="center", fontsize=7.5, color=MUTED, bbox=paper, zorder=2)


def _legend(figure: Figure, model: Model, findings: list[Finding], has_missed: bool) -> None:
    drawn = {_kind(finding) for finding in findings} | ({"missed"} if has_missed else set())
    handles = [
        Line2D([], [], color=colour, lw=2, ls=":" if kind == "missed" else "-", label=label)
        for kind, (colour, label) in KINDS.items()
        if kind in drawn
    ]
    if not all(finding.pair.directed for finding in findings):
        handles.append(Line2D([], [], color=MUTED, lw=2, ls=DASHED, label="direction open"))
    for percent, label in ((90, f"{standing_name(model)} 90%"), (20, "20%")) if findings else ():
        handles.append(Line2D([], [], color=MUTED, lw=_width(percent), alpha=_opacity(percent), label=label))
    if handles:
        spacing = {"columnspacing": 1.2, "handletextpad": 0.5, "fontsize": 9}
        figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False, labelcolor=INK, **spacing)


def _labels(axes: Axes, model: Model, layout: Layout, pairs: list[Pair], radius: float) -> None:
    """Label the best-connected variables first, and in a large graph leave out a label that finds no room."""
    axes.autoscale_view()
    axes.apply_aspect()
    degree = np.bincount([end for pair in pairs for end in (pair.cause, pair.effect)], minlength=model.view.n_vars)
    few = model.view.n_vars <= MOST_LABELS
    dots = axes.transData.transform(layout.points)
    taken: list[Bbox] = []
    labels = short_labels(model.view.names)
    for variable in np.argsort(-degree, kind="stable")[: MOST_LABELS if few else 25]:
        for attempt, turn in enumerate(TURNS, 1):
            x, y = np.cos(layout.label_angles[variable] + turn), np.sin(layout.label_angles[variable] + turn)
            label = axes.annotate(
                labels[variable],
                layout.points[variable],
                (x * (radius + 2.5), y * (radius + 2.5)),
                textcoords="offset points",
                ha="left" if x > 0.4 else "right" if x < -0.4 else "center",
                va="bottom" if y > 0.4 else "top" if y < -0.4 else "center",
                fontsize=10.5 if model.view.n_vars <= 20 else 8 if few else 6.5,
                color=INK,
                parse_math=False,
                path_effects=[patheffects.withStroke(linewidth=2.5, foreground="white")],
            )
            box = label.get_window_extent()
            inside = box.x0 >= 0 and box.x1 <= axes.figure.bbox.x1
            covers = box.count_overlaps(taken) or (
                few and box.padded(2 * radius).count_contains(np.delete(dots, variable, 0))
            )
            if (inside and not covers) or (attempt == len(TURNS) and model.view.n_vars <= 60):
                taken.append(box if few else box.padded(40))
                break
            label.remove()


def _scale_bar(axes: Axes, kilometres: float) -> None:
    power = 10 ** np.floor(np.log10(kilometres / 5))
    length = max(step * power for step in (1, 2, 5) if step * power <= kilometres / 5)
    axes.plot([0, length / kilometres], [-0.04, -0.04], color=MUTED, linewidth=1.2, marker="|")
    axes.text(length / kilometres + 0.012, -0.04, f"{length:g} km", va="center", color=MUTED, fontsize=8)


def _caption(figure: Figure, model: Model, title: str, drawn: int, comparison: Comparison | None) -> None:
    found = int(links(model).sum())
    height = figure.get_figheight()
    parts = [f"method {model.method}", f"delays up to {duration(model.max_lag, model.step_seconds)}"]
    if drawn < found:
        parts.append(f"the strongest {drawn:,} are drawn")
    if comparison:
        parts.append(f"{comparison.hits:,} of {counted(len(comparison.true), 'true link')} found")
        parts.append(f"F1 {comparison.f1:.3f} (predicting all edges: {comparison.f1_all_edges:.3f})")
    size = f"{counted(found, 'link')} among {counted(model.view.n_vars, 'variable')}"
    heading = f"{short_labels([title])[0]}: {size}" if title else size
    figure.text(0.025, 1 - 0.36 / height, heading, fontsize=14, fontweight="bold", color=INK, parse_math=False)
    figure.text(0.025, 1 - 0.62 / height, "  ·  ".join(parts), fontsize=10, color=MUTED)
