"""A still picture of the graph."""

import os
import warnings
from pathlib import Path

import numpy as np
from matplotlib import patheffects, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from permsvar.graph.graph import CausalGraph
from permsvar.graph.model import Model
from permsvar.graph.storage import writing
from permsvar.graph.words import counted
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


def save_picture(graph: CausalGraph, path: str | os.PathLike[str], truth: Truth | None = None) -> None:
    """Draw the graph, with hits and misses if there is a truth. The suffix picks the format, by default PNG."""
    # The user's own Matplotlib settings, such as text.usetex, must not read names as markup.
    with style.context(["default", {"text.parse_math": False}]), warnings.catch_warnings(), writing(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(graph._model, truth).savefig(scratch, format=Path(path).suffix[1:].lower() or "png")


def draw(model: Model, truth: Truth | None) -> Figure:
    comparison = compare(model, truth)
    pairs = strongest_pairs(model, comparison)[:MOST_ARROWS]
    layout = arrange(model, pairs, comparison)
    extent = layout.points.max(axis=0)
    height = float(np.clip(8 * extent[1] / max(extent[0], 0.1), 2.5, 5 if model.n_vars <= 15 else 7.5)) + 1.5
    figure = Figure(figsize=(10, height), dpi=150)
    FigureCanvasAgg(figure)
    axes = figure.add_axes((0.02, 0.45 / height, 0.96, 1 - 1.25 / height))
    axes.set_axis_off()
    margin = 0.2 if model.n_vars <= 30 else 0.04
    axes.update_datalim([(-margin, -0.06), (extent[0] + margin, extent[1] + 0.06)])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    radius = float(np.clip(24 / np.sqrt(model.n_vars), 1.3, 7))
    kinds = _arrows(axes, model, layout, pairs, comparison, radius)
    axes.scatter(*layout.points.T, s=(2 * radius) ** 2, c=INK, edgecolors="white", linewidths=radius / 5, zorder=3)
    if layout.kilometres:
        _scale_bar(axes, layout.kilometres)
    _labels(axes, model, layout, pairs, radius)
    _caption(figure, model, len(pairs), comparison)
    handles = [
        Line2D([], [], color=KINDS[k][0], lw=2, ls=":" if k == "missed" else "-", label=KINDS[k][1]) for k in kinds
    ]
    if any(pair.undecided for pair in pairs):
        handles.append(Line2D([], [], color=MUTED, lw=2, ls=(0, (3, 1.5)), label="direction undecided"))
    if handles:
        figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False, labelcolor=INK)
    return figure


def _arrows(
    axes: Axes, model: Model, layout: Layout, pairs: list[Pair], comparison: Comparison | None, radius: float
) -> list[str]:
    """Draw the misses, then the pairs from weak to strong. Return the kinds that were drawn."""
    missed = comparison.missed[:MOST_ARROWS] if comparison else []
    arrows = [(cause, effect, "missed", 0.1, False) for cause, effect in missed]
    for pair in reversed(pairs):
        sign = "drives" if model.mechanism is not None else "raises" if pair.edges[0].weight > 0 else "lowers"
        arrows.append((pair.cause, pair.effect, pair.verdict or sign, pair.size, pair.undecided))
    for cause, effect, kind, size, undecided in arrows:
        width = min(radius / 3.5, 1.3) * (0.8 + 1.5 * size**0.5)
        arrow = FancyArrowPatch(
            layout.points[cause],
            layout.points[effect],
            arrowstyle="-" if undecided else "->" if kind == "missed" else "-|>",
            connectionstyle="arc3,rad=0.12",
            mutation_scale=3 + 1.8 * radius,
            shrinkA=radius,
            shrinkB=radius + 0.5,
            color=KINDS[kind][0],
            linewidth=width,
            linestyle=(0, (1, 1.2)) if kind == "missed" else (0, (3, 1.5)) if undecided else "-",
            capstyle="butt",
            joinstyle="miter",
        )
        axes.add_artist(arrow)
    return [kind for kind in KINDS if any(kind == arrow[2] for arrow in arrows)]


def _labels(axes: Axes, model: Model, layout: Layout, pairs: list[Pair], radius: float) -> None:
    """Label the best-connected variables first, and leave out a label that finds no room."""
    axes.autoscale_view()
    axes.apply_aspect()
    degree = np.bincount([end for pair in pairs for end in (pair.cause, pair.effect)], minlength=model.n_vars)
    few = model.n_vars <= MOST_LABELS
    dots, taken = axes.transData.transform(layout.points), []
    for variable in np.argsort(-degree, kind="stable")[: MOST_LABELS if few else 25]:
        name = model.names[variable]
        for turn in (0, 0.8, -0.8, 1.6, -1.6, 2.4, -2.4, np.pi):
            x, y = np.cos(layout.label_angles[variable] + turn), np.sin(layout.label_angles[variable] + turn)
            label = axes.annotate(
                name if len(name) <= 32 else f"{name[:15]}…{name[-16:]}",
                layout.points[variable],
                (x * (radius + 2.5), y * (radius + 2.5)),
                textcoords="offset points",
                ha="left" if x > 0.4 else "right" if x < -0.4 else "center",
                va="bottom" if y > 0.4 else "top" if y < -0.4 else "center",
                fontsize=10.5 if model.n_vars <= 20 else 8 if few else 6.5,
                color=INK,
                path_effects=[patheffects.withStroke(linewidth=2.5, foreground="white")],
            )
            box = label.get_window_extent()
            inside = box.x0 >= 0 and box.x1 <= axes.figure.bbox.x1
            if inside and not box.count_overlaps(taken) and not (few and box.padded(radius).count_contains(dots)):
                taken.append(box)
                break
            label.remove()


def _scale_bar(axes: Axes, kilometres: float) -> None:
    power = 10 ** np.floor(np.log10(kilometres / 5))
    length = max(step * power for step in (1, 2, 5) if step * power <= kilometres / 5)
    axes.plot([0, length / kilometres], [-0.04, -0.04], color=MUTED, linewidth=1.2, marker="|")
    axes.text(length / kilometres + 0.012, -0.04, f"{length:g} km", va="center", color=MUTED, fontsize=8)


def _caption(figure: Figure, model: Model, drawn: int, comparison: Comparison | None) -> None:
    found, height = int(selected_pairs(model).sum()), figure.get_figheight()
    parts = [f"method {model.method}", f"lags 0–{model.max_lag}"]
    if drawn < found:
        parts.append(f"the strongest {drawn:,} are drawn")
    if comparison:
        parts.append(f"{comparison.hits:,} of {counted(len(comparison.true), 'true edge')} found")
        parts.append(f"F1 {comparison.f1:.2f} (predicting all edges: {comparison.f1_all_edges:.2f})")
    title = f"{counted(found, 'link')} among {counted(model.n_vars, 'variable')}"
    figure.text(0.025, 1 - 0.36 / height, title, fontsize=14, fontweight="bold", color=INK)
    figure.text(0.025, 1 - 0.62 / height, "  ·  ".join(parts), fontsize=10, color=MUTED)
