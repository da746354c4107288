"""The failed checks that matter for the links that were found, each with a cure that suits the data.

Nearly all real data fails some check somewhere, and the probabilities allow for that. A failure becomes a caution if it
lies on a link, or points to one that is missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permsvar.core.words import duration
from permsvar.graph.model import Model
from permsvar.report.pairs import Pair
from permsvar.report.units import is_differenced, spell_time
from permsvar.report.wording import flag

#: The residual correlation that points to a missing link. It is twice what fails a check.
MISSING_LINK = 0.2
#: A longer lag is advised only if there are this many rows for each step of it.
ROWS_PER_LAG = 20


@dataclass(frozen=True)
class Case:
    """A pair of variables that a caution is about."""

    cause: int
    effect: int
    #: The position among the pairs, or None if the two are not linked.
    link: int | None
    text: str
    cure: str


@dataclass(frozen=True)
class Caution:
    """One kind of trouble. With no cases it is about the whole graph, and `text` ends with the cure."""

    title: str
    text: str
    cases: list[Case] = field(default_factory=list)


class Violation(NamedTuple):
    """A row of `Model.violations`, by variable."""

    size: float
    effect: int
    cause: int
    lag: int


def violations(model: Model, kind: str) -> Iterator[Violation]:
    """Yield the violations of one kind, the largest first."""
    owner = model.variables.owner
    for size, effect, cause, lag in model.violations.get(kind, np.empty((0, 4))).tolist():
        yield Violation(size, int(owner[int(effect)]), int(owner[int(cause)]), int(lag))


def cautions(model: Model, pairs: list[Pair]) -> list[Caution]:
    """Return what should make the reader doubt these links, the gravest first."""
    failed = {item.check: item.message for item in model.diagnostics if not item.passed}
    found = []
    if "rows" in failed:
        found.append(Caution("Too few rows", failed["rows"]))
    if "stability" in failed and pairs:
        found.append(_unstable(model))
    if not model.violations:  # an older file does not say where a check failed
        others = (check for check in failed if check not in ("rows", "stability", "resemblance"))
        return found + [Caution(f"Failed the check of {check}", failed[check]) for check in others]

    finder = _CaseFinder(model, pairs)
    kinds = [
        Caution(
            "Perhaps a common cause", "Their surprises go together beyond what the link explains.", finder.shared()
        ),
        Caution("Perhaps a shared drift", "Both ends wander over time, which can pass for a link.", finder.drifting()),
        Caution("Changing over time", "One weight stands for periods that differ.", finder.changing()),
        Caution("Not a straight line", "A weight gives only the average slope, and can miss a link.", finder.curved()),
        Caution("A longer delay", "Something acts later than the lags that were searched.", finder.late()),
    ]
    return found + [caution for caution in kinds if caution.cases]


def _unstable(model: Model) -> Caution:
    text = "In the fitted system a disturbance never dies out, so long responses and shares of variance mean little."
    if not model.scale.is_differenced.all():
        text += f" Fit the changes from step to step: {flag('difference')}."
    elif can_take_logs(model):
        text += f" Fit the rates of growth: add {flag('transform', 'log')}."
    return Caution("Unstable system", text)


def can_take_logs(model: Model) -> bool:
    return not model.scale.is_transformed and model.overview is not None and bool((model.overview.low > 0).all())


def can_reach(model: Model, lag: int) -> bool:
    """Say whether a search up to this lag would be a longer one, and would have rows enough."""
    return model.max_lag < lag <= model.n_windows / ROWS_PER_LAG


class _CaseFinder:
    """Turns each kind of violation into cases, with at most one for a pair of variables."""

    def __init__(self, model: Model, pairs: list[Pair]) -> None:
        self.model = model
        self.pairs = pairs
        self.names = model.view.names
        self.links = {(pair.cause, pair.effect): index for index, pair in enumerate(pairs)}

    def _link_between(self, found: Violation) -> int | None:
        return self.links.get((found.cause, found.effect), self.links.get((found.effect, found.cause)))

    def _on_link(self, link: int, cure: str, detail: str = "") -> Case:
        pair = self.pairs[link]
        text = f"{self.names[pair.cause]} {'→' if pair.directed else '—'} {self.names[pair.effect]}{detail}"
        return Case(pair.cause, pair.effect, link, text, cure)

    def _on_link_or_missing(self, found: Violation, cure: str, detail: str = "") -> Iterator[Case]:
        group = self.model.variables.group[self.model.variables.first_column]
        could_be_linked = group[found.cause] != group[found.effect] and self._link_between(found) is None
        if (link := self.links.get((found.cause, found.effect))) is not None:
            yield self._on_link(link, cure, detail)
        elif could_be_linked and found.size >= MISSING_LINK:
            text = f"{self.names[found.cause]} → {self.names[found.effect]}{detail} (not in the graph)"
            yield Case(found.cause, found.effect, None, text, cure)

    def shared(self) -> list[Case]:
        """Shared volatility is left out: on real data, the links that have it are false no more often than others."""
        cases = []
        for found in violations(self.model, "correlation"):
            if (link := self._link_between(found)) is not None:
                ends = (self.names[found.cause], self.names[found.effect])
                forbid = f"{flag('forbid', *ends)} {flag('forbid', *ends[::-1])}"
                cure = f"Add that cause as a column or, if you know that there is no link, give {forbid}."
                cases.append(self._on_link(link, cure))
        return _one_a_pair(cases)

    def drifting(self) -> list[Case]:
        columns = self.model.variables.first_column
        drifts = {found.effect for found in violations(self.model, "drift")}
        drifts = {variable for variable in drifts if not is_differenced(self.model, columns[variable])}
        cure = f"See whether it stays with {flag('difference')}."
        return _one_a_pair([self._on_link(link, cure) for ends, link in self.links.items() if drifts.issuperset(ends)])

    def changing(self) -> list[Case]:
        cases = []
        for found in violations(self.model, "change"):
            if (link := self.links.get((found.cause, found.effect))) is not None:
                time = spell_time(self.model, row=found.lag)
                cure = f"See each period's weight with permsvar compare FILE {flag('at', time)}."
                cases.append(self._on_link(link, cure, f" near {time}"))
        return _one_a_pair(cases)

    def curved(self) -> list[Case]:
        """The nonlinear method selects by a stricter test, so the cure keeps a link that was found."""
        cases: list[Case] = []
        for found in violations(self.model, "curvature"):
            flags = flag("method", "nonlinear")
            if (found.cause, found.effect) in self.links:
                flags += f" {flag('require', self.names[found.cause], self.names[found.effect])}"
            cases += self._on_link_or_missing(found, f"Fit its curve with {flags}.")
        return _one_a_pair(cases)

    def late(self) -> list[Case]:
        cases: list[Case] = []
        for found in violations(self.model, "autocorrelation"):
            if can_reach(self.model, found.lag):
                cure = f"Search that far with {flag('max-lag', found.lag)}."
                cases += self._on_link_or_missing(found, cure, f" after {duration(found.lag, self.model.step_seconds)}")
        return _one_a_pair(cases)


def _one_a_pair(cases: list[Case]) -> list[Case]:
    """Keep each pair's first case. The likeliest link comes first, and the missing ones last."""
    first: dict[tuple[int, int], Case] = {}
    for case in cases:
        first.setdefault((case.cause, case.effect), case)
    return sorted(first.values(), key=lambda case: np.inf if case.link is None else case.link)
