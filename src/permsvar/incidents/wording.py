"""An explanation in words, for the terminal and the page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permsvar.core.words import counted, duration, listing
from permsvar.incidents.times import spell

if TYPE_CHECKING:
    from permsvar.incidents.explanation import Explanation

#: A short ranking has at most this many rows, and after the third none of a lower probability.
SHOWN = 5
NEGLIGIBLE = 0.01
FAULTS = {
    "spike": "one jolt",
    "shift": "lasting shift",
    "noise": "more noise",
    "mechanism": "changed response",
    "stuck": "stuck",
    "constant": "never-seen value",
    "effect": "follows its causes",
    "": "",
}


def percent(share: float) -> str:
    if np.isnan(share):
        return ""
    return f"{round(100 * share)}%"


def chance(probability: float) -> str:
    """Spell a probability, but never as certain."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else percent(probability)


def onset_words(result: "Explanation") -> str:
    return f"row {result.onset}" if isinstance(result.onset, int) else spell(result.onset)


def after(result: "Explanation", row: float) -> str:
    """Say how long after the onset a row of the incident is."""
    if np.isnan(row):
        return ""
    incident = result._case.incident
    if row == 0:
        return "at the onset"
    if incident.dated and incident.times is not None:
        return f"after {duration(1, round(incident.times[int(row)] - incident.times[0], 3))}"
    return f"after {counted(int(row), 'row')}"


def number(value: float, beside: float) -> str:
    """Spell a value with enough digits to tell it from another."""
    digits = next((digits for digits in range(3, 12) if f"{value:.{digits}g}" != f"{beside:.{digits}g}"), 3)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def move(result: "Explanation", row: Any) -> str:
    """Say from where to where the variable of a row of the ranking went."""
    if np.isnan(row.peak) or np.isnan(row.normal):
        return "no data"
    if words := result._case.incident.labels.get(row.variable):
        return f"{words[0]} → {words[min(round(row.peak), len(words) - 1)]}"
    change = f"{number(row.normal, row.peak)} → {number(row.peak, row.normal)}"
    if np.isnan(row.deviation):
        return change
    return f"{change} ({row.deviation:+.{'1f' if abs(row.deviation) < 1e4 else '2g'}} sd)"


def shortlist(result: "Explanation") -> pd.DataFrame:
    top = result.ranking.head(SHOWN)
    return top[(top.index < 3) | (top["probability"] >= NEGLIGIBLE)]


def verdict(result: "Explanation") -> str:
    if not result.unusual:
        return "Nothing is clearly unusual: normal data strays about as far."
    first = result.ranking.iloc[0]
    if first["probability"] < 0.5:
        return f"No clear root. The likeliest is {first['name']} ({chance(first['probability'])})."
    return f"It probably began in {first['name']} ({chance(first['probability'])})."


def extent(result: "Explanation") -> str:
    incident = counted(len(result._case.incident), "row")
    normal = counted(result.model._baseline.n_rows, "normal row")
    return (
        f"{incident} from {onset_words(result)} on, against {normal} of {counted(len(result.variables), 'variable')}."
    )


def ranking_cells(result: "Explanation") -> pd.DataFrame:
    """Return the short ranking as text."""
    top = shortlist(result)
    rows = list(top.itertuples())
    cells = pd.DataFrame({"root": top["name"], "probability": top["probability"].map(chance)})
    if (top["name"] != top["variable"]).any():
        cells["seen in"] = top["variable"]
    cells["looks like"] = top["fault"].map(FAULTS)
    cells["normal → peak"] = [move(result, row) for row in rows]
    cells["from causes"] = top["explained"].map(percent)
    cells["first moved"] = [after(result, row.first_moved) for row in rows]
    if result.symptom is not None:
        cells["share of symptom"] = top["share"].map(percent)
    return cells


def path_words(result: "Explanation") -> str:
    """Say how the likeliest root reaches the symptom."""
    first = result.ranking.iloc[0]
    if result.symptom is None or not result.unusual:
        return ""
    if first["variable"] == result.symptom:
        return "That is the symptom itself: no other variable accounts for it."
    if not first["path"]:
        return f"The graph has no likely path from {first['variable']} to {result.symptom}."
    return f"Path to the symptom: {first['path']}"


def summary(result: "Explanation") -> str:
    """Return the verdict and a short ranking. Control codes in names are spelt out."""
    cells = ranking_cells(result).map(lambda text: listing([text]))
    widths = [max(len(title), cells[title].str.len().max()) for title in cells]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in [list(cells), *cells.to_numpy()]]
    lines = [listing([verdict(result)]), extent(result), "", *table]
    if path := path_words(result):
        lines += ["", listing([path])]
    return "\n".join(lines)
