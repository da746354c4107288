"""The small charts of the page: impulse responses of a linear model, learned responses of a nonlinear one."""

from dataclasses import dataclass

import numpy as np

from permsvar.answers.delta import Downstream, covariance_root
from permsvar.core.errors import InputError
from permsvar.graph.frames import describe_levels
from permsvar.graph.model import Z95, Model, open_mechanism
from permsvar.report.pairs import Edge, Pair, columns_of

MOST_IMPULSE_RESPONSES = 300
#: Causes are taken, strongest first, until their responses have cost this many multiplications a step.
WORK = 3e7


@dataclass(frozen=True)
class Curve:
    """One chart. `pair` is an index into the pairs, and `reach` half the height of the 95% band."""

    pair: int
    lag: int | None
    x: list[float]
    y: list[float]
    reach: list[float] | None = None
    #: The levels that it is drawn for, if an end is a category.
    levels: str = ""


def draw_curves(model: Model, pairs: list[Pair]) -> list[Curve]:
    if model.mechanism is not None:
        return _learned(model, pairs)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return _impulses(model, pairs[:MOST_IMPULSE_RESPONSES])
    except InputError:  # A same-step loop with no solution, which the stability check reports.
        return []


def _impulses(model: Model, pairs: list[Pair]) -> list[Curve]:
    horizon, root, curves, work = max(20, model.max_lag + min(model.max_lag, 20)), covariance_root(model), [], 0.0
    ends = [columns_of(model, pair, pair.edges[0]) for pair in pairs]
    for cause in dict.fromkeys(cause for cause, _ in ends):
        part = Downstream(model, cause, root)
        values, errors = part.responses(horizon, cumulative=model.scale.difference)
        for index in (index for index, end in enumerate(ends) if end[0] == cause):
            column = part.members.tolist().index(ends[index][1])
            if np.isfinite(values[:, column]).all():
                reach = _short(Z95 * errors[:, column]) if np.isfinite(errors[:, column]).all() else None
                levels = _levels(model, pairs[index], pairs[index].edges[0])
                curves.append(Curve(index, None, list(range(horizon + 1)), _short(values[:, column]), reach, levels))
        per_run = len(part.edges.lag) + len(part.members) * (model.max_lag + 10)
        work += per_run * (20 if part.directions is None else part.directions.shape[1])
        if work > WORK:
            break
    return sorted(curves, key=lambda curve: curve.pair)


def _learned(model: Model, pairs: list[Pair]) -> list[Curve]:
    assert model.mechanism is not None
    mechanism = open_mechanism(model.mechanism)
    return [
        Curve(index, edge.lag, _short(x), _short(y), levels=_levels(model, pair, edge))
        for index, pair in enumerate(pairs)
        for edge in pair.edges
        for x, y in [mechanism.response(*columns_of(model, pair, edge), edge.lag)]
    ]


def _levels(model: Model, pair: Pair, edge: Edge) -> str:
    names = model.view.names
    return describe_levels(names[pair.cause], names[pair.effect], edge.cause_level, edge.effect_level)


def _short(values: np.ndarray) -> list[float]:
    """Keep the digits that a chart of this range can show, and no more, so that the page stays small."""
    span = float(np.ptp(values)) or float(np.abs(values).max()) or 1.0
    return [round(float(value), 3 - int(np.floor(np.log10(span)))) for value in values]
