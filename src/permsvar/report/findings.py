"""A link's sign, delay and words. The terminal, the page and the picture all take them from `describe`."""

from dataclasses import dataclass
from typing import Literal

from permsvar.core.words import duration, listing
from permsvar.graph.model import Model
from permsvar.report.pairs import Edge, Pair, standing_name
from permsvar.report.units import in_own_units, is_differenced, is_in_logs, near_medians
from permsvar.report.wording import number, percent, signed
from permsvar.series.coding import spell_level

Sign = Literal["raises", "lowers", "drives"]
#: What a link is called, from each whole per cent up.
BANDS = {"likely": 80, "possible": 50, "doubtful": 0}
#: From this per cent up, a link of open direction is called almost certain.
ALMOST_CERTAIN = 95
#: Weights whose sum is under this share of the largest one cancel.
CANCELLING = 0.25


@dataclass(frozen=True)
class Finding:
    """All that is said of one link."""

    pair: Pair
    #: The edge at the main delay. The sign, the delay and the size are its own.
    edge: Edge
    #: A curve, or a link with a category, neither raises nor lowers: it drives.
    sign: Sign
    #: These read "cause verb effect when": "rain raises flow after 2 hours".
    verb: str
    when: str
    delay: str
    #: `Pair.standing` as it is shown. Bands and filters go by this, so that they agree with what the reader sees.
    percent: int
    #: None for a method without probabilities.
    band: str | None
    #: Such as "likely, 95%".
    sureness: str
    #: A clause such as "a rise of 1 in rain goes with +0.7 in flow".
    size: str
    #: Whole sentences on what the main edge leaves unsaid.
    remarks: str


def describe(model: Model, pair: Pair) -> Finding:
    """Choose a link's main edge, and put the link into words."""
    edge = _main_edge(model, pair)
    sign: Sign = "raises" if edge.weight > 0 else "lowers"
    if model.mechanism is not None or edge.cause_level is not None or edge.effect_level is not None:
        sign = "drives"
    delay = duration(edge.lag, model.step_seconds) if edge.lag else "same step"
    if pair.directed:
        verb: str = sign
        when = f"after {delay}"
    else:
        verb = "moves against" if sign == "lowers" else "moves with"
        when = f"with a delay of {delay}"
    if not edge.lag:
        when = f"within {duration(1, model.step_seconds)}" if model.step_seconds else "within the same step"

    shown = percent(pair.standing)
    band = None
    if model.view.probabilities is not None:
        shown = min(shown, 99)  # nothing reads as certain
        band = band_of(shown)
    sureness = _sureness(model, pair, shown, band)
    return Finding(
        pair,
        edge,
        sign,
        verb,
        when,
        delay,
        shown,
        band,
        sureness,
        _size(model, pair, edge),
        _remarks(model, pair, edge),
    )


def band_of(shown: int) -> str:
    return next(name for name, least in BANDS.items() if shown >= least)


def _main_edge(model: Model, pair: Pair) -> Edge:
    """Return the largest edge with the sign of the sum, if possible one whose interval is clear of zero.

    Weights that cancel answer to a change of the cause, and then the earliest large one is the main one. A category
    speaks through its strongest level, and a directed link through its directed edges.
    """
    edges = [edge for edge in pair.edges if edge.undecided != pair.directed]
    if model.mechanism is not None:  # the weight of a U-shaped response is near zero
        return max(edges, key=lambda edge: edge.swing or 0.0)

    def strength(edge: Edge) -> float:
        return abs(edge.weight) * model.spread[edge.cause_column] / model.spread[edge.effect_column]

    strongest = max(edges, key=strength)
    edges = _same_levels(edges, strongest)
    largest = abs(strongest.weight)
    total = sum(edge.weight for edge in edges)
    if abs(total) > CANCELLING * largest:
        return min(edges, key=lambda edge: (edge.weight * total < 0, edge.includes_zero, -abs(edge.weight)))
    return min(edges, key=lambda edge: (abs(edge.weight) < 0.3 * largest, edge.lag))


def _same_levels(edges: list[Edge], like: Edge) -> list[Edge]:
    return [edge for edge in edges if (edge.cause_level, edge.effect_level) == (like.cause_level, like.effect_level)]


def _sureness(model: Model, pair: Pair, shown: int, band: str | None) -> str:
    if band is None:
        measure = f"{standing_name(model)} {shown}%"
        return measure if pair.directed else f"{measure}, direction open"
    if pair.directed:
        return f"{band}, {shown}%"
    linked = "almost certainly linked" if shown >= ALMOST_CERTAIN else band
    return f"{linked}, direction open, {shown}%"


def end_names(model: Model, edge: Edge) -> tuple[str, str]:
    """Return the cause and the effect, a category with its level: "mode = run"."""

    def spell(column: int, level: str | None) -> str:
        name = model.view.names[model.variables.owner[column]]
        return name if level is None else f"{name} = {level}"

    return spell(edge.cause_column, edge.cause_level), spell(edge.effect_column, edge.effect_level)


def _size(model: Model, pair: Pair, edge: Edge) -> str:
    """Give the edge's size in the data's units, or between logarithms in per cent."""
    cause, effect = end_names(model, edge)
    if edge.effect_level is not None:
        effect = f"the chance of {effect}"
    if is_differenced(model, edge.cause_column) != is_differenced(model, edge.effect_column):
        if is_differenced(model, edge.cause_column):
            cause = f"the step-to-step change of {cause}"
        else:
            effect = f"the step-to-step change of {effect}"
    where = " near the medians" if near_medians(model, edge.cause_column, edge.effect_column) else ""
    if edge.swing == 0:
        return f"the curve is flat, as {cause} moves {effect} only together with another cause"
    if edge.swing is not None:
        swing = number(edge.swing * model.slope[edge.effect_column])
        return f"over the usual range of {cause}, {effect} moves by {swing}{where}, along a learned curve"

    unit = ""
    factor = in_own_units(model, edge.cause_column, edge.effect_column)
    if is_in_logs(model, edge.cause_column) and is_in_logs(model, edge.effect_column):
        unit, factor, where = "%", 1.0, ""
    push = f"a rise of 1{unit} in {cause}"
    if edge.cause_level is not None:
        push = f"{cause}, rather than {_baseline_levels(model, pair, edge)},"
    interval = ""
    if edge.low is not None and edge.high is not None:
        interval = f" (95% interval {number(factor * edge.low)}{unit} to {number(factor * edge.high)}{unit})"
    return f"{push} goes with {signed(factor * edge.weight)}{unit} in {effect}{where}{interval}"


def _baseline_levels(model: Model, pair: Pair, main: Edge) -> str:
    """Name the cause's levels that a level's weight is measured against: those with no weight of their own."""
    weighted = {
        edge.cause_level for edge in pair.edges if (edge.lag, edge.effect_level) == (main.lag, main.effect_level)
    }
    levels = map(spell_level, model.variables.levels[model.view.names[pair.cause]])
    others = [level for level in levels if level not in weighted]
    return " or ".join(others) if len(others) <= 3 else "a level with no weight"


def _remarks(model: Model, pair: Pair, main: Edge) -> str:
    sentences = []
    if main.includes_zero:
        sentences.append("The interval includes zero, so the sign and the delay are uncertain.")
    alike = _same_levels(pair.edges, main)
    if others := [edge.lag for edge in alike if edge is not main]:
        delays = listing((duration(lag, model.step_seconds) for lag in others if lag), 4)
        times = ["within the same step"] * (0 in others) + [f"after {delays}"] * bool(delays)
        sentences.append(f"It also acts {', and '.join(times)}.")
        total = sum(edge.weight for edge in alike)
        largest = max(abs(edge.weight) for edge in alike)
        if model.mechanism is None and abs(total) <= CANCELLING * largest:
            sentences.append(f"The weights nearly cancel, to {signed(total)}.")
        elif model.mechanism is None:
            sentences.append(f"The weights sum to {signed(total)}.")
    if len(alike) < len(pair.edges):
        sentences.append("Other levels have weights of their own.")
    if pair.directed and any(edge.undecided for edge in pair.edges):
        sentences.append("Within a step, the data does not decide which drives the other.")
    return " ".join(sentences)
