"""What the page holds of the data itself, and of every pair's probability."""

import base64
from typing import Any

import numpy as np

from permsvar.core.words import listing
from permsvar.graph.model import Model
from permsvar.report.findings import Finding
from permsvar.series.coding import spell_level

#: Beside the links, the heat map holds at most this many pairs, and none under this per cent.
MOST_CELLS = 20_000
FAINTEST = 5


def _packed(values: np.ndarray | None, dtype: str = "<f4") -> str:
    """Return an array's bytes as text, which is far quicker to write and to read than its numbers."""
    return "" if values is None else base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def series(model: Model) -> dict[str, Any] | None:
    """Return the `Overview` for the scripts. A graph of format 1 has none, and one of format 2 has only means."""
    if (seen := model.overview) is None:
        return None
    n_points = seen.course.shape[1]
    stretch_times = seen.stretch_times
    if stretch_times is None and len(seen.span):
        stretch_times = np.linspace(seen.span[0], seen.span[1], n_points, endpoint=False)
    is_whole = seen.recent is not None and seen.recent.shape[1] == seen.size[0]
    least = seen.course if seen.least is None else seen.least
    greatest = seen.course if seen.greatest is None else seen.greatest
    is_single = seen.recent is not None and seen.recent.dtype == np.float32
    dtype = "<f4" if is_single else "<f8"
    return {
        "isSinglePrecision": is_single,
        "rows": int(seen.size[0]),
        "stepSeconds": model.step_seconds,
        "onlyMeans": seen.least is None,
        "low": seen.low.tolist(),
        "high": seen.high.tolist(),
        "missing": seen.missing.round(4).tolist(),
        "levels": [_level_names(model, name) for name in model.view.names],
        "least": _packed(None if is_whole else least, dtype),
        "greatest": _packed(None if is_whole else greatest, dtype),
        "stretchTimes": _packed(stretch_times, "<f8"),
        "recent": _packed(seen.recent, dtype),
        "recentTimes": _packed(seen.recent_times, "<f8"),
        "setAside": _packed(None if seen.is_set_aside is None else np.packbits(seen.is_set_aside.ravel()), "u1"),
        "runs": [[0, int(seen.size[0])]] if seen.runs is None else seen.runs.tolist(),
    }


def _level_names(model: Model, name: str) -> list[tuple[float, str]]:
    """Return the number that each level of a category is drawn at, with its name. Words are numbered in order."""
    levels = sorted(model.variables.levels.get(name, ()))
    return [(code if isinstance(level, str) else level, spell_level(level)) for code, level in enumerate(levels)]


def drivers(model: Model) -> list[dict[str, Any]]:
    """Return each unmeasured driver's course, and whom it moves."""
    if model.drivers is None:
        return []
    found = []
    for shares, course in zip(model.drivers.shares, model.drivers.course, strict=True):
        descending = [v for v in np.argsort(-shares) if shares[v] > 0.01]
        if descending:
            moved = listing((f"{model.names[v]} ({shares[v]:.0%})" for v in descending), 8)
            variables = model.variables.owner[descending].tolist()
            found.append({"moved": moved, "variables": variables, "course": _packed(course)})
    return found


def heat_cells(model: Model, findings: list[Finding]) -> list[tuple[int, int, int, int | None]]:
    """Return (cause, effect, per cent, position among the findings) for the links and the likelier other pairs.

    A link of open direction fills both its cells. A method without probabilities has its links alone.
    """
    view = model.view
    cells: dict[tuple[int, int], tuple[int, int | None]] = {}
    if view.probabilities is not None:
        shown = np.minimum(np.floor(100 * view.probabilities.T + 0.5), 99).astype(int)
        np.fill_diagonal(shown, 0)
        causes, effects = np.nonzero(shown >= FAINTEST)
        for cell in np.argsort(-shown[causes, effects], kind="stable")[:MOST_CELLS]:
            cells[int(causes[cell]), int(effects[cell])] = (int(shown[causes[cell], effects[cell]]), None)
    for link, finding in enumerate(findings):
        if not finding.pair.directed:
            cells[finding.pair.effect, finding.pair.cause] = (finding.percent, link)
    for link, finding in enumerate(findings):
        cells[finding.pair.cause, finding.pair.effect] = (finding.percent, link)
    return [(*ends, *cell) for ends, cell in cells.items()]
