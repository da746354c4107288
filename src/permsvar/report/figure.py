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
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.transforms import Bbox

from permsvar.core.errors import InputError
from permsvar.core.words import counted
from permsvar.graph.model import Model
from permsvar.graph.storage import writing
from permsvar.report.layout import Layout, arrange
from permsvar.report.pairs import Comparison, Pair, Truth, compare, selected_pairs, strongest_pairs

INK, MUTED = "#1c2430", "#5d6878"
#: Each kind of arrow's colour, as in page.css, and its entry in the legend.
KINDS = {
    "raises": ("#2166c4", "raises"),
    "lowers": ("#d9590b", "lowers"),
    "drives": ("#2166c4", "drives"),
    "hit": ("#0b8a6b", "true edge, found"),
    "reversed": ("#8656c9", "found reversed"),
    "false": ("#e0761f", "not in the truth"),
    "missed": ("#98a2b0", "true edge, missed"),
}
MOST_ARROWS, MOST_LABELS = 1000, 120
#: Where a label is tried, in radians from its best direction. The last is for one that fits nowhere.
TURNS = (0, 0.8, -0.8, 1.6, -1.6, 2.4, -2.4, np.pi, 0)
SOLID, DASHED, DOTTED = "-", (0, (3, 1.5)), (0, (1, 1.2))


def save_picture(model: Model, path: str | os.PathLike[str], truth: Truth | None = None) -> None:
    """Draw the graph, with hits and misses if there is a truth. The suffix picks the format, by default PNG."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot draw a .{kind} file; name one that ends in .png, .svg or .pdf.")
    # The user's own Matplotlib settings, such as text.usetex, must not read names as markup.
    with style.context("default"), warnings.catch_warnings(), writing(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(model, truth).savefig(scratch, format=kind)


def draw(model: Model, truth: Truth | None) -> Figure:
    comparison = compare(model, truth)
    pairs = strongest_pairs(model, comparison)[:MOST_ARROWS]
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
    kinds = _arrows(axes, model, layout, pairs, comparison, radius)
    x, y = layout.points.T
    axes.scatter(x, y, s=(2 * radius) ** 2, c=INK, edgecolors="white", linewidths=radius / 5, zorder=3)
    if layout.kilometres:
        _scale_bar(axes, layout.kilometres)
    _labels(axes, model, layout, pairs, radius)
    _caption(figure, model, len(pairs), comparison)
    handles = [
        Line2D([], [], color=KINDS[k][0], lw=2, ls=":" if k == "missed" else "-", label=KINDS[k][1]) for k in kinds
    ]
    if any(pair.undecided for pair in pairs):
        handles.append(Line2D([], [], color=MUTED, lw=2, ls=DASHED, label="direction undecided"))
    if handles:
        figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False, labelcolor=INK)
    return figure


def _arrows(
    axes: Axes, model: Model, layout: Layout, pairs: list[Pair], comparison: Comparison | None, radius: float
) -> list[str]:
    """Draw the misses, then the pairs from weak to strong. Return the kinds that were drawn."""
    missed = comparison.missed[:MOST_ARROWS] if comparison else []
    arrows: list[tuple[int, int, str, float, Any, bool]] = [(*pair, "missed", 0.0, DOTTED, True) for pair in missed]
    for pair in reversed(pairs):
        sign = "raises" if pair.edges[0].weight > 0 else "lowers"
        if model.mechanism is not None or pair.has_levels:
            sign = "drives"
        dashes = DASHED if pair.undecided else SOLID
        arrows.append((pair.cause, pair.effect, pair.verdict or sign, pair.size, dashes, pair.directed))
    for cause, effect, kind, size, dashes, directed in arrows:
        width, head = min(radius / 3.5, 1.3) * (0.9 + 1.3 * size**0.5), (2 + 2 * radius) * (0.85 + 0.45 * size**0.5)
        arrow = partial(
            FancyArrowPatch,
            *layout.points[[cause, effect]],
            connectionstyle="arc3,rad=0.12",
            color=KINDS[kind][0],
            shrinkA=radius,
        )
        # The head is drawn apart, with no outline, or it would be dashed too.
        axes.add_artist(
            arrow(arrowstyle="-", lw=width, ls=dashes, capstyle="butt", shrinkB=radius + head * directed / 3)
        )
        if directed:
            axes.add_artist(arrow(arrowstyle="-|>", lw=0, mutation_scale=1.25 * head, shrinkB=radius))
    return [kind for kind in KINDS if any(kind == arrow[2] for arrow in arrows)]


def _labels(axes: Axes, model: Model, layout: Layout, pairs: list[Pair], radius: float) -> None:
    """Label the best-connected variables first, and in a large graph leave out a label that finds no room."""
    axes.autoscale_view()
    axes.apply_aspect()
    degree = np.bincount([end for pair in pairs for end in (pair.cause, pair.effect)], minlength=model.view.n_vars)
    few = model.view.n_vars <= MOST_LABELS
    dots = axes.transData.transform(layout.points)
    taken: list[Bbox] = []
    for variable in np.argsort(-degree, kind="stable")[: MOST_LABELS if few else 25]:
        name = model.view.names[variable]
        for attempt, turn in enumerate(TURNS, 1):
            x, y = np.cos(layout.label_angles[variable] + turn), np.sin(layout.label_angles[variable] + turn)
            label = axes.annotate(
                name if len(name) <= 32 else f"{name[:15]}…{name[-16:]}",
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


def _caption(figure: Figure, model: Model, drawn: int, comparison: Comparison | None) -> None:
    found, height = int(selected_pairs(model).sum()), figure.get_figheight()
    parts = [f"method {model.method}", f"lags up to {model.max_lag}"]
    if drawn < found:
        parts.append(f"the strongest {drawn:,} are drawn")
    if comparison:
        parts.append(f"{comparison.hits:,} of {counted(len(comparison.true), 'true edge')} found")
        parts.append(f"F1 {comparison.f1:.3f} (predicting all edges: {comparison.f1_all_edges:.3f})")
    title = f"{counted(found, 'link')} among {counted(model.view.n_vars, 'variable')}"
    figure.text(0.025, 1 - 0.36 / height, title, fontsize=14, fontweight="bold", color=INK)
    figure.text(0.025, 1 - 0.62 / height, "  ·  ".join(parts), fontsize=10, color=MUTED)
