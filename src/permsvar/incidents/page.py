"""The page of an incident: one HTML file with no script, which needs no network and no other file."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from permsvar import __version__
from permsvar.core.words import counted
from permsvar.incidents import wording

if TYPE_CHECKING:
    from permsvar.incidents.explanation import Explanation

#: The most variables that are drawn, and the most points of each.
CHARTS = 10
POINTS = 600
#: At least this many normal rows are drawn, if there are so many.
CONTEXT = 30


@dataclass(frozen=True)
class Chart:
    """One variable around the onset. Coordinates run from 0 to 100, rightwards and downwards."""

    name: str
    role: str
    facts: str
    before: str
    after: str
    band: tuple[float, float] | None
    first_moved: float | None


def _line(x: np.ndarray, y: np.ndarray) -> str:
    """Return an SVG path that lifts at blanks. A long series keeps the extremes of each stretch."""
    if len(y) > POINTS:
        stretches = pd.Series(y).dropna().groupby(lambda row: row * (POINTS // 2) // len(y))
        kept = np.union1d(stretches.idxmin(), stretches.idxmax()).astype(int)
        return _line(x[kept], y[kept])
    lifted = np.append(True, np.isnan(y[:-1]))[: len(y)]
    # A line of no length, with round ends, draws a lone value as a dot.
    steps = (f"M{a:.2f} {b:.1f}h0" if lift else f"L{a:.2f} {b:.1f}" for a, b, lift in zip(x, y, lifted, strict=True))
    return "".join(step for step, height in zip(steps, y, strict=True) if not np.isnan(height))


def _drawn(result: "Explanation") -> pd.DataFrame:
    """Return the candidates, the symptom, the path between and what else moved, in the order in which they moved."""
    table = result.variables.set_index("variable", drop=False)
    wanted = [*wording.shortlist(result)["variable"], *filter(None, [result.symptom])]
    if result.symptom is not None:
        path = f" → {result.ranking['path'][0]} → "
        wanted += [name for name in table.index if f" → {name} → " in path]
    wanted += table.index[table["first_moved"].notna()].tolist()
    return table.loc[list(dict.fromkeys(wanted))[:CHARTS]].sort_values("first_moved", kind="stable")


def _chart(result: "Explanation", row: Any, n_before: int) -> Chart:
    baseline = result.model._baseline
    index = baseline.names.index(row.variable)
    values = np.append(baseline.tail.values[-n_before:, index], result._case.incident.values[:, index])
    band = baseline.band[:, index]
    low = np.fmin.reduce(np.append(values, band))
    high = np.fmax.reduce(np.append(values, band))

    def height(value: np.ndarray) -> np.ndarray:
        return 94 - 88 * (value - low) / (high - low) if high > low else value * 0 + 50

    x = np.linspace(0, 100, len(values))
    y = height(values)
    start = n_before - result._evidence.follows
    facts = [wording.after(result, row.first_moved) or "did not clearly move", wording.move(result, row)]
    if row.explained >= 0.1:
        facts.append(f"{wording.percent(row.explained)} from its causes")
    is_root = result.unusual and row.variable == result.ranking["variable"][0]
    bottom, top = height(band)
    return Chart(
        name=row.variable,
        role="likeliest root" if is_root else "symptom" if row.variable == result.symptom else "",
        facts=" · ".join(facts),
        before=_line(x[:n_before], y[:n_before]),
        after=_line(x[start:], y[start:]),
        band=None if np.isnan(top) else (round(top - 1, 1), round(bottom - top + 2, 1)),
        first_moved=None if np.isnan(row.first_moved) else round(x[n_before + int(row.first_moved)], 2),
    )


def render_page(result: "Explanation") -> str:
    n_after = len(result._case.incident)
    n_before = min(max(n_after, CONTEXT), len(result.model._baseline.tail))
    return _template().render(
        version=__version__,
        result=result,
        verdict=wording.verdict(result),
        extent=wording.extent(result),
        path=wording.path_words(result),
        cells=wording.ranking_cells(result),
        charts=[_chart(result, row, n_before) for row in _drawn(result).itertuples()],
        onset=round(100 * (n_before - 0.5) / (n_before + n_after - 1), 2),
        onset_words=wording.onset_words(result),
        before=counted(n_before, "normal row"),
        after=counted(n_after, "row"),
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((files("permsvar.incidents") / "page.html").read_text(encoding="utf-8"))
