"""Where each variable's variance comes from, in words."""

from dataclasses import dataclass

import numpy as np

from permsvar.answers.variance import variance_shares
from permsvar.core.errors import InputError
from permsvar.core.words import duration, listing
from permsvar.graph.model import Model
from permsvar.report.pairs import Pair
from permsvar.report.wording import percent

#: The shares are of the forecast error this many steps beyond the longest lag of any link.
STEPS_AFTER = 20
#: A sentence names at most this many sources.
SHOWN_SOURCES = 5
#: The shares are left out if variables² × steps is more than this.
MOST_WORK = 3e7


@dataclass(frozen=True, eq=False)
class Shares:
    """The variance decomposition at one horizon."""

    names: tuple[str, ...]
    #: (effect, source). A column beyond the variables is for the unmeasured drivers.
    table: np.ndarray
    horizon: str

    @classmethod
    def of(cls, model: Model) -> "Shares | None":
        """Return None for a model that has no decomposition, such as a nonlinear one, or whose one would take long."""
        edges = model.view.edges
        steps = int(edges.lag[edges.cause != edges.effect].max(initial=0)) + STEPS_AFTER
        if model.mechanism is not None or model.n_vars**2 * steps > MOST_WORK:
            return None
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                table = variance_shares(model, steps)
        except InputError:  # A same-step loop with no solution, which the stability check reports.
            return None
        return cls(model.view.names, table, duration(steps, model.step_seconds)) if np.isfinite(table).all() else None

    def of_link(self, pair: Pair) -> str:
        """Return a clause to follow the link's size. A link of open direction has no share that can be trusted."""
        if not pair.directed:
            return ""
        share = _spell(self.table[pair.effect, pair.cause])
        cause = self.names[pair.cause]
        return f", and surprises in {cause} account for {share} of the variance of {self.names[pair.effect]}"

    def sources(self, variable: int) -> str:
        """Return a sentence on the largest sources of a variable's variance."""
        shares = self.table[variable]
        largest = [source for source in np.argsort(-shares)[:SHOWN_SOURCES] if percent(shares[source])]
        parts = [f"{self._name(source, variable)} ({percent(shares[source])}%)" for source in largest]
        subject = f"the variance of {self.names[variable]} ({self.horizon} ahead)"
        return f"Over all paths, {subject} comes from {listing(parts)}."

    def _name(self, source: int, variable: int) -> str:
        if source == variable:
            return "its own surprises"
        return self.names[source] if source < len(self.names) else "unmeasured drivers"


def _spell(share: float) -> str:
    return f"{percent(share)}%" if percent(share) else "under 1%"
