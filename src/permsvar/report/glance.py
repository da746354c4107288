"""The page's views of the data itself, and of every pair's probability."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.graph.model import Model
from permsvar.report.pairs import selected_pairs

#: The heat map holds this many variables, those with most links.
MOST_MAPPED = 60


@dataclass(frozen=True)
class Driver:
    """An unmeasured driver: whom it moves, and its course as `courses` gives one."""

    moved: str
    course: list[int | None]


def _levels(course: np.ndarray) -> list[int | None]:
    """Return a course as heights from 0 to 99, which is all that a small plot can show."""
    low, high = np.fmin.reduce(course), np.fmax.reduce(course)
    return [None if np.isnan(value) else round(value) for value in 99 * (course - low) / (high - low or 1.0)]


def variables(model: Model) -> list[dict[str, Any]]:
    """Return each variable's range, missing share and course. A graph of format 1 has none."""
    if (seen := model.overview) is None:
        return []
    columns = zip(seen.low.tolist(), seen.high.tolist(), seen.missing.round(4).tolist(), seen.course, strict=True)
    return [
        {"low": low, "high": high, "missing": missing, "course": _levels(row)} for low, high, missing, row in columns
    ]


def ends(model: Model) -> list[str]:
    """Return what the two ends of a course are called."""
    if (seen := model.overview) is None:
        return []
    if not len(seen.span):
        return ["row 1", f"row {seen.size[0]:,}"]
    layout = "%Y-%m-%d" if np.ptp(seen.span) > 20 * 86400 else "%Y-%m-%d %H:%M"
    return [pd.Timestamp(round(time), unit="s").strftime(layout) for time in seen.span]


def drivers(model: Model) -> list[Driver]:
    found = []
    for shares, course in zip(model.drivers.shares, model.drivers.course, strict=True) if model.drivers else ():
        if moved := [f"{model.names[v]} ({shares[v]:.0%})" for v in np.argsort(-shares) if shares[v] > 0.01]:
            found.append(Driver(listing(moved, 8), _levels(course)))
    return found


def heat_map(model: Model) -> dict[str, Any]:
    """Return the variables in causal order, and (cause, effect, shade from 0 to 1, selected) of each visible cell."""
    selected = selected_pairs(model)
    scores = np.nan_to_num(model.view.scores)
    shades = (scores / (scores.max() or 1.0) if model.view.probabilities is None else model.view.probabilities).T
    busiest = np.argsort(-(selected.sum(axis=0) + selected.sum(axis=1)), kind="stable")[:MOST_MAPPED]
    mapped = np.isin(np.arange(model.view.n_vars), busiest)
    cells = np.argwhere((selected | (shades >= 0.05)) & mapped & mapped[:, None]).tolist()
    return {
        "variables": model.view.order[mapped[model.view.order]].tolist(),
        "cells": [[c, e, round(float(shades[c, e]), 2), bool(selected[c, e])] for c, e in cells],
    }
