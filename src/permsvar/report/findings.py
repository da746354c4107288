"""A pair's edges in plain sentences."""

from collections import Counter
from dataclasses import dataclass

from permsvar.core.words import duration, listing
from permsvar.graph.model import Model
from permsvar.report.pairs import Edge, Pair, columns_of, selected_pairs

#: The unit of a change, by transform.
_UNITS = {"none": "", "log": " in the logarithm", "rank": " normal score"}


#: What a link is called, from each probability up.
BANDS = {"likely": 0.8, "possible": 0.5, "doubtful": 0.0}


def band_of(probability: float) -> str:
    return next(name for name, least in BANDS.items() if probability >= least)


def chance(probability: float) -> str:
    """Spell a link's probability. Nothing reads as certain."""
    return percent(min(probability, 0.99))


def percent(share: float) -> str:
    """Round a half up, as the page's scripts do."""
    return f"{int(100 * share + 0.5)}%"


@dataclass(frozen=True)
class Beliefs:
    """How many selected links are in each band, and how many links are expected to be wrong and to be missing."""

    counts: dict[str, int]
    wrong: float
    missing: float

    @classmethod
    def of(cls, model: Model) -> "Beliefs | None":
        if model.view.probabilities is None:
            return None
        selected = selected_pairs(model).T
        shown, others = model.view.probabilities[selected], model.view.probabilities[~selected]
        counts = dict.fromkeys(BANDS, 0) | Counter(map(band_of, shown.round(3)))
        return cls(counts, float((1 - shown).sum()), float(others[others > 0.01].sum()))


@dataclass(frozen=True)
class Finding:
    """Reads "cause verb effect when. detail"."""

    cause: str
    verb: str
    effect: str
    when: str
    detail: str
    pair: Pair


def describe(model: Model, pair: Pair) -> Finding:
    """Put the pair's leading edge into words."""
    edge, linear = pair.edges[0], model.mechanism is None
    has_sign = linear and not pair.has_levels
    if edge.undecided:
        verb = "moves against" if has_sign and edge.weight < 0 else "moves with"
    else:
        verb = "drives" if not has_sign else "raises" if edge.weight > 0 else "lowers"
    when = f"after {duration(edge.lag, model.step_seconds)}" if edge.lag else "within the same step"
    sentences = [_amount(model, pair, edge) if linear else "The learned response is plotted below."]
    if linear and edge.low is not None and edge.high is not None and edge.low < 0 < edge.high:
        sentences.append("That includes zero, so the sign and the delay are uncertain.")
    if edge.undecided:
        where = " within a step" if pair.directed else ""
        sentences.append(f"The data does not decide which of the two drives the other{where}.")
    if others := sorted({other.lag for other in pair.edges} - {edge.lag}):
        lags = f"lag{'s' if len(others) > 1 else ''} {listing([str(lag) for lag in others], 4)}"
        net = f"; the weights sum to {number(sum(other.weight for other in pair.edges))}" if has_sign else ""
        sentences.append(f"It also acts at {lags}{net}.")
    if edge.stability is not None:
        sentences.append(f"Found in {percent(edge.stability)} of resamples.")
    return Finding(model.view.names[pair.cause], verb, model.view.names[pair.effect], when, " ".join(sentences), pair)


def _amount(model: Model, pair: Pair, edge: Edge) -> str:
    cause, effect = map(model.scale.of, columns_of(model, pair, edge))
    push = "A rise of 1" + _UNITS[str(cause.transform)]
    unit = ""
    if cause.is_log and effect.is_log:  # an elasticity
        push = "A rise of 1%"
        unit = "%"
    elif effect.transform != cause.transform:
        unit = _UNITS[str(effect.transform)]
    push += " from one step to the next" if cause.difference else ""
    if edge.cause_level is not None:
        push = f"The level {edge.cause_level}"
    if edge.effect_level is not None:
        unit = f" in the chance of {edge.effect_level}"
    unit += " a step" if effect.difference and not cause.difference else ""
    interval = ""
    if edge.low is not None and edge.high is not None:
        interval = f" (95% interval {number(edge.low)} to {number(edge.high)})"
    return f"{push} goes with a change of {'+' if edge.weight > 0 else ''}{number(edge.weight)}{unit}{interval}."


def number(value: float) -> str:
    """Return three significant digits, with a real minus sign."""
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}").replace("-", "−")
