"""A Matplotlib figure of each kind of answer. A table says in its `attrs` which kind it is."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from permsvar.answers.reading import column_positions
from permsvar.answers.shapes import KIND
from permsvar.core.errors import InputError
from permsvar.core.words import duration
from permsvar.graph.model import Model

#: A figure shows at most this many panels, bars, or stacked parts.
MOST_PANELS, MOST_BARS, MOST_PARTS = 12, 30, 7
INK, GREY = "#2166c4", "#8a94a3"
#: Names are text: neither TeX nor Matplotlib's own markup may read them.
STYLE: list[Any] = [
    "default",
    {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False},
]


def plot(model: Model, answer: Any, actual: Any = None) -> Figure:
    kind = getattr(answer, "attrs", {}).get(KIND, {}).get("kind")
    if kind not in PLOTS:
        raise InputError("plot needs a table that one of the graph's methods returned, or some of its rows.")
    if answer.empty:
        raise InputError("The table has no rows, so there is nothing to plot.")
    with style.context(STYLE):
        figure = Figure(layout="constrained", dpi=120)
        FigureCanvasAgg(figure)
        try:
            PLOTS[kind](figure, model, answer)
        except KeyError as error:
            raise InputError(f"The table has lost its column {error}: choose rows, and keep every column.") from None
        if actual is not None:
            _add_actual(figure, model, kind, actual)
    return figure


def _panels(figure: Figure, groups: Any, across: int = 3) -> Iterator[tuple[Axes, Any]]:
    """Yield an axes for each (title, rows). The figure's title says if some are left out."""
    groups = list(groups)
    shown = groups[:MOST_PANELS]
    across = min(across, len(shown))
    down = -(-len(shown) // across)
    figure.set_size_inches(9 if across > 1 else 7, 2.1 * down + 0.7)
    if len(groups) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(groups):,}. Choose rows of the table to see others.")
    for place, (title, rows) in enumerate(shown, 1):
        yield figure.add_subplot(down, across, place, title=str(title)), rows


def _pair_names(table: pd.DataFrame) -> pd.Series:
    ends = []
    for end in ("cause", "effect"):
        levels = table.get(f"{end}_level", pd.Series(np.nan, table.index))
        ends.append(table[end].where(levels.isna(), table[end] + " = " + levels.astype(str)))
    return ends[0] + " → " + ends[1]


def _label_steps(axes: Axes, model: Model) -> None:
    axes.set_xlabel(f"steps of {duration(1, model.step_seconds)}" if model.step_seconds else "steps")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _band(axes: Axes, model: Model, rows: pd.DataFrame, column: str) -> None:
    axes.fill_between(rows["step"], rows["ci_low"], rows["ci_high"], color=INK, alpha=0.2, linewidth=0)
    axes.plot(rows["step"], rows[column], color=INK, marker="." if len(rows) < 30 else None)
    _label_steps(axes, model)


def _responses(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    for axes, rows in _panels(figure, table.groupby(_pair_names(table), sort=False)):
        axes.axhline(0, color=GREY, linewidth=0.8)
        _band(axes, model, rows, "response")


def _forecasts(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    for axes, rows in _panels(figure, table.groupby("variable", sort=False)):
        if "level" in rows and rows["level"].notna().all():
            _draw_course(axes, rows.set_index("step")["level"], INK)
            _label_steps(axes, model)
            continue
        _band(axes, model, rows, "value")
        if "baseline" in rows:
            axes.plot(rows["step"], rows["baseline"], color=GREY, linestyle="--", label="baseline")
            axes.legend(frameon=False)


def _intervals(figure: Figure, labels: Sequence[str], table: pd.DataFrame, column: str) -> None:
    shown = table.head(MOST_BARS)
    figure.set_size_inches(7, 0.3 * len(shown) + 1.2)
    axes = figure.add_subplot(xlabel=f"{column.replace('_', ' ')}, with its 95% interval")
    places = np.arange(len(shown))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, shown["ci_low"], shown["ci_high"], color=INK)
    axes.plot(shown[column], places, "o", color=INK)
    axes.set_yticks(places, list(labels)[: len(shown)])
    axes.set_ylim(len(shown) - 0.5, -0.5)
    if len(table) > len(shown):
        axes.set_title(f"The first {len(shown)} of {len(table):,}. Choose rows of the table to see others.")


def _total_effects(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    _intervals(figure, _pair_names(table).tolist(), table, "total_effect")


def _paths(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    labels = [f"{path} ({share:.0%})" for path, share in zip(table["path"], table["share"], strict=True)]
    _intervals(figure, labels, table, "effect")


def _step_responses(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    """Draw the first-order response that each row's three figures describe."""
    for axes, rows in _panels(figure, table.groupby(_pair_names(table), sort=False)):
        row = rows.iloc[0]
        dead_time, time_constant = np.nan_to_num([row["dead_time"], row["time_constant"]])
        steps = np.linspace(0, dead_time + 4 * time_constant + 2, 200)
        risen = -np.expm1(-(steps - dead_time + 1).clip(0) / max(time_constant, 1e-9))
        axes.fill_between(steps[[0, -1]], row["ci_low"], row["ci_high"], color=INK, alpha=0.2, linewidth=0)
        axes.plot(steps, row["gain"] * risen * (steps >= dead_time), color=INK)
        _label_steps(axes, model)


def _largest_parts(parts: pd.DataFrame) -> pd.DataFrame:
    """Keep the largest columns, and sum the others."""
    ranked = parts.abs().mean().sort_values(ascending=False, kind="stable").index
    if len(ranked) <= MOST_PARTS:
        return parts
    others = parts[ranked[MOST_PARTS:]].sum(axis=1).rename("all others")
    return pd.concat([parts[ranked[:MOST_PARTS]], others], axis=1)


def _variance_shares(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    for axes, rows in _panels(figure, table.groupby("effect", sort=False)):
        shares = _largest_parts(rows.pivot(index="step", columns="cause", values="share")[rows["cause"].unique()])
        areas = axes.stackplot(shares.index, shares.to_numpy().T, alpha=0.85)
        axes.legend(areas, shares.columns, fontsize=7, loc="lower right")
        axes.set(ylim=(0, 1), ylabel="share of the variance")
        _label_steps(axes, model)


def _time_axis(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    return index.to_numpy() if index.dtype.kind in "Mif" and index.is_monotonic_increasing else np.arange(len(index))


def _history(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    figure.set_size_inches(9, 3.5)
    axes = figure.add_subplot(title=f"{table.attrs[KIND]['variable']} less its baseline, by the innovations behind it")
    parts = _largest_parts(table.drop(columns="baseline")).fillna(0.0)
    times = _time_axis(table.index)
    colours = [f"C{place}" for place in range(parts.shape[1])]
    areas = axes.stackplot(times, parts.clip(lower=0).to_numpy().T, colors=colours, alpha=0.85, linewidth=0)
    axes.stackplot(times, parts.clip(upper=0).to_numpy().T, colors=colours, alpha=0.85, linewidth=0)
    axes.plot(times, parts.sum(axis=1), color="black", linewidth=0.8)
    figure.legend(areas, parts.columns, loc="outside right center", frameon=False)


def _draw_course(axes: Axes, values: pd.Series, colour: str, **line: Any) -> None:
    if values.dtype.kind in "fiub":
        axes.plot(_time_axis(values.index), values.to_numpy(float), color=colour, linewidth=0.9, **line)
        return
    codes, levels = pd.factorize(values, sort=True)
    axes.step(_time_axis(values.index), np.where(codes < 0, np.nan, codes), color=colour, where="mid", **line)
    axes.set_yticks(range(len(levels)), list(levels))


def _variables(model: Model, frame: Any) -> list[tuple[str, pd.Series]]:
    positions = column_positions(model, frame) if isinstance(frame, pd.DataFrame) else None
    if positions is None:
        raise InputError("The plot needs a DataFrame with a column for each of the graph's variables.")
    return [(name, frame.iloc[:, place]) for name, place in zip(model.variables.names, positions, strict=True)]


def _courses(figure: Figure, model: Model, table: pd.DataFrame) -> None:
    for axes, values in _panels(figure, _variables(model, table), across=1):
        _draw_course(axes, values, INK)


def _add_actual(figure: Figure, model: Model, kind: str, actual: Any) -> None:
    if kind != "counterfactual":
        raise InputError("Only the plot of a counterfactual shows the actual data beside it.")
    for axes, (_, values) in zip(figure.axes, _variables(model, actual), strict=False):
        if values.dtype.kind in "fiub":
            _draw_course(axes, values, GREY, zorder=1, label="actual")
            axes.legend(frameon=False)


PLOTS: dict[str, Callable[[Figure, Model, pd.DataFrame], None]] = {
    "impulse_response": _responses,
    "total_effects": _total_effects,
    "step_response": _step_responses,
    "paths": _paths,
    "variance_decomposition": _variance_shares,
    "forecast": _forecasts,
    "what_if": _forecasts,
    "residuals": _courses,
    "counterfactual": _courses,
    "historical_decomposition": _history,
}
