"""The response charts of the page: impulse responses of a linear model, learned responses of a nonlinear one."""

from dataclasses import dataclass

import numpy as np

from permsvar.answers.delta import Downstream, covariance_root
from permsvar.answers.scales import differenced
from permsvar.core.errors import InputError
from permsvar.core.words import duration
from permsvar.graph.model import Z95, Model, open_mechanism
from permsvar.report.findings import Finding, end_names
from permsvar.report.pairs import Edge
from permsvar.report.units import is_differenced, near_medians, time_unit, untransformed

MOST_IMPULSE_RESPONSES = 300
#: Causes are taken, strongest first, until their responses have cost this many multiplications a step.
WORK = 3e7
#: An impulse response goes on for this many steps after the link's last lag.
STEPS_AFTER = 20


@dataclass(frozen=True)
class Curve:
    """One chart, in the data's units. `reach` is half the height of the 95% band."""

    #: The position among the findings.
    link: int
    caption: str
    x_label: str
    y_label: str
    x: list[float]
    y: list[float]
    reach: list[float] | None = None
    #: Whether each x is a step in time, so that the chart follows the page's zoom.
    by_step: bool = False


def draw_curves(model: Model, findings: list[Finding]) -> list[Curve]:
    if model.mechanism is not None:
        return [
            _learned(model, link, edge)
            for link, finding in enumerate(findings)
            for edge in sorted(finding.pair.edges, key=lambda edge: edge is not finding.edge)
        ]
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return _impulses(model, findings[:MOST_IMPULSE_RESPONSES])
    except InputError:  # A same-step loop with no solution, which the stability check reports.
        return []


def _impulses(model: Model, findings: list[Finding]) -> list[Curve]:
    root = covariance_root(model)
    horizons_by_cause: dict[int, dict[int, int]] = {}
    for link, finding in enumerate(findings):
        last_lag = max(edge.lag for edge in finding.pair.edges)
        horizons_by_cause.setdefault(finding.edge.cause_column, {})[link] = last_lag + STEPS_AFTER

    curves = []
    work = 0
    for cause, horizons in horizons_by_cause.items():
        part = Downstream(model, cause, root)
        values, errors = part.responses(max(horizons.values()), cumulative=differenced(model).astype(int))
        for link, horizon in horizons.items():
            member = part.members.tolist().index(findings[link].edge.effect_column)
            if np.isfinite(response := values[: horizon + 1, member]).all():
                curves.append(_impulse(model, link, findings[link], response, errors[: horizon + 1, member]))
        per_run = len(part.edges.lag) + len(part.members) * (model.max_lag + 10)
        work += per_run * (20 if part.directions is None else part.directions.shape[1])
        if work > WORK:
            break
    return curves


def _impulse(model: Model, link: int, finding: Finding, response: np.ndarray, errors: np.ndarray) -> Curve:
    edge = finding.edge
    cause, effect = end_names(model, edge)
    lasting = is_differenced(model, edge.cause_column)
    push = f"{'a lasting' if lasting else 'one'} push of +1 to {cause}"
    if edge.cause_level is not None:
        push = f"a switch to {cause}"
    sentences = [f"How {effect} moves after {push}. It sums all paths, so it can differ from this link's own weight."]
    if near_medians(model, edge.cause_column, edge.effect_column):
        sentences.append("It is the rate for a small push near the medians.")
    if not finding.pair.directed:
        sentences.append("It holds only if the link runs this way.")
    reach = None
    if np.isfinite(errors).all():
        reach = _short(Z95 * errors)
        sentences.append("The band is a 95% interval that takes the graph's links as true.")
    unit, step = time_unit(model, len(response))
    times = [float(f"{step * k:.6g}") for k in range(len(response))]
    y_label = f"change in {'' if edge.effect_level is None else 'the chance of '}{effect}"
    return Curve(link, " ".join(sentences), f"{unit} after the push", y_label, times, _short(response), reach, True)


def _learned(model: Model, link: int, edge: Edge) -> Curve:
    assert model.mechanism is not None
    x, y = open_mechanism(model.mechanism).response(edge.cause_column, edge.effect_column, edge.lag)
    cause, effect = end_names(model, edge)
    when = f"{duration(edge.lag, model.step_seconds)} later" if edge.lag else "in the same step"
    caption = f"What {cause} adds to {effect} {when}, by this link alone, with the other causes at their means."

    # The fit saw the cause less its deterministic terms, which hold its mean.
    seen = model.overview
    if model.background is not None:
        means = (
            model.background.levels.mean(axis=0)
            if seen is None or seen.mean_subtracted is None
            else seen.mean_subtracted
        )
        x = x + means[edge.cause_column]
        if model.background.weights[:, edge.cause_column].any():
            caption += f" The cycles and trends of {cause} are held at their mean."

    if is_differenced(model, edge.cause_column):
        cause = f"step in {cause}"
        x = x * model.slope[edge.cause_column]
    else:
        x = untransformed(model, edge.cause_column, x)
        if seen is not None and edge.cause_level is None:  # a departure from a cycle, added to the mean, can overshoot
            variable = model.variables.owner[edge.cause_column]
            inside = x.clip(seen.low[variable], seen.high[variable])
            x, y = inside, np.interp(inside, x, y)
    y = y * model.slope[edge.effect_column]
    return Curve(link, caption, cause, f"change in {effect}", _short(x), _short(y))


def _short(values: np.ndarray) -> list[float]:
    """Keep the digits that a chart of this range can show, and no more, so that the page stays small."""
    span = float(np.ptp(values)) or float(np.abs(values).max()) or 1.0
    return values.round(4 - int(np.floor(np.log10(span)))).tolist()
