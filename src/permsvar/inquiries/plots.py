"""A Matplotlib figure of each inquiry's answer. Matplotlib is imported on use."""

import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.files import atomic_path
from permsvar.core.words import listing
from permsvar.inquiries.backtesting import Backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, GREY = "#2166c4", "#d9590b", "#0b8a6b", "#c62828", "#8a94a3"
#: Each verdict's marker and colour.
MARKERS = {"supported": ("o", GREEN), "contradicted": ("X", RED), "no evidence": (".", GREY), "missing": ("P", BLUE)}
#: A figure shows at most this many variables, links or panels.
MAX_VARIABLES, MAX_LINKS, MAX_PANELS = 60, 30, 12
#: Names are text: neither TeX nor Matplotlib's own markup may read them.
STYLE: Any = [
    "default",
    {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False},
]


def plot(answer: "pd.DataFrame | Backtest") -> "Figure":
    """Draw what `check_graph`, `compare` or `backtest` returned.

    Parameters
    ----------
    answer : DataFrame or Backtest
        The answer. Of a table, any of its rows will do.

    Returns
    -------
    matplotlib.figure.Figure
        A matrix of the verdicts, each link's weights in both periods, or each variable's errors by step.

    Examples
    --------
    >>> from permsvar import check_graph
    >>> frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["rain", "flow"])
    >>> plot(check_graph(frame, [("rain", "flow")])).axes[0].get_ylabel()
    'cause'
    """
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    columns = set(getattr(answer, "columns", ()))
    with style.context(STYLE):
        figure = Figure(layout="constrained", dpi=120)
        FigureCanvasAgg(figure)
        if isinstance(answer, Backtest):
            _draw_backtest(figure, answer)
        elif {"cause", "effect", "verdict"} <= columns:
            _draw_verdicts(figure, answer)
        elif {"cause", "effect", "before", "after", "strength_before", "strength_after", "changed"} <= columns:
            _draw_comparison(figure, answer)
        else:
            raise InputError("plot needs what check_graph, compare or backtest returned, with all its columns.")
    return figure


def save_plot(answer: "pd.DataFrame | Backtest", path: str | os.PathLike[str]) -> None:
    from matplotlib import style

    with style.context(STYLE), warnings.catch_warnings(), atomic_path(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        plot(answer).savefig(scratch, format="png")


def _short(name: Any, length: int = 32) -> str:
    text = listing([name])
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def _draw_verdicts(figure: "Figure", table: pd.DataFrame) -> None:
    """Draw a matrix with a row for each cause and a column for each effect."""
    names = pd.Index(sorted(pd.unique(table[["cause", "effect"]].to_numpy().ravel())[:MAX_VARIABLES]))
    shown = table[table["cause"].isin(names) & table["effect"].isin(names)]
    labels = [_short(name) for name in names]
    side = 2.4 + 0.2 * len(names) + 0.06 * max(map(len, labels), default=0)
    figure.set_size_inches(side + 1.6, side)
    axes = figure.add_subplot(xlabel="effect", ylabel="cause", axisbelow=True)
    for verdict, (marker, colour) in MARKERS.items():
        rows = shown[shown["verdict"] == verdict]
        label = f"{verdict} ({(table['verdict'] == verdict).sum()})"
        effects = names.get_indexer(rows["effect"])
        causes = names.get_indexer(rows["cause"])
        axes.scatter(effects, causes, s=90, c=colour, marker=marker, label=label)
    axes.set_xticks(range(len(names)), labels, rotation=90)
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlim=(-0.6, max(len(names), 1) - 0.4), ylim=(max(len(names), 1) - 0.4, -0.6))
    axes.grid(color="#e8ebf0")
    figure.legend(loc="outside right upper", frameon=False)
    if len(shown) < len(table):
        axes.set_title(f"{len(shown):,} of {len(table):,} links")


def _draw_comparison(figure: "Figure", table: pd.DataFrame) -> None:
    """Draw each link's two strengths, and write its weights beside them."""
    shown = table.head(MAX_LINKS)
    places = np.arange(len(shown))
    figure.set_size_inches(8.5, 1.5 + 0.3 * max(len(shown), 2))
    title = f"{table['changed'].sum():,} of {len(table):,} links changed"
    title += f"; the first {len(shown)} are shown" * (len(shown) < len(table))
    axes = figure.add_subplot(title=title, xlabel="weight, in standard deviations")
    axes.axvline(0, color=GREY, linewidth=0.6)
    colours = [RED if changed else GREY for changed in shown["changed"]]
    axes.hlines(places, shown["strength_before"], shown["strength_after"], colours)
    first, second = (_short(label) for label in table.attrs.get("periods", ("before", "after")))
    before = axes.scatter(shown["strength_before"], places, 36, "white", edgecolors=BLUE, zorder=3)
    after = axes.scatter(shown["strength_after"], places, 36, BLUE, zorder=3)
    axes.set_yticks(places, [f"{_short(row.cause)} → {_short(row.effect)}" for row in shown.itertuples()])
    axes.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    for place, row in enumerate(shown.itertuples()):
        weights = f"{row.before:.3g} → {row.after:.3g}"
        axes.text(
            1.02,
            place,
            weights,
            color=RED if row.changed else "black",
            va="center",
            transform=axes.get_yaxis_transform(),
        )
    figure.legend([before, after], [first, second], loc="outside lower center", ncols=2, frameon=False)


def _draw_backtest(figure: "Figure", result: Backtest) -> None:
    """Draw a panel for each variable, with the three errors against the step."""
    summary = result.summary
    shown = summary.head(MAX_PANELS)
    across = min(max(len(shown), 1), 3)
    down = -(-max(len(shown), 1) // across)
    figure.set_size_inches(9, 2.2 * down + 0.7)
    lines = {
        "rmse": ("model", BLUE, "-"),
        "rmse_dense": ("dense VAR", ORANGE, "--"),
        "rmse_last_value": ("last value", GREY, ":"),
    }
    for place, row in enumerate(shown.itertuples(), 1):
        scores = result.scores[result.scores["variable"] == row.variable]
        covered = "" if np.isnan(row.coverage) else f": intervals hold {row.coverage:.0%}"
        step = result.scores.loc[result.scores["step"].idxmin(), "delay"]
        unit = "steps" if step.endswith(("step", "steps")) else f"steps of {step}"
        axes = figure.add_subplot(
            down, across, place, title=_short(row.variable, 18) + covered, xlabel=unit, ylabel="RMSE"
        )
        for column, (label, colour, dashes) in lines.items():
            axes.plot(
                scores["step"], scores[column], dashes, color=colour, marker=".", label=label if place == 1 else None
            )
        axes.set_ylim(bottom=0)
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if len(shown):
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    if len(shown) < len(summary):
        figure.suptitle(f"The first {len(shown)} of {len(summary):,} variables")
