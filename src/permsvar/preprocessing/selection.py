"""A set of deterministic terms, and the moves by which the search changes it. Each move follows the criterion."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from permsvar.preprocessing.arx import ARXFit, Contrast
from permsvar.preprocessing.criterion import Posterior, posterior
from permsvar.preprocessing.cycles import CALENDAR, N_CONTROLS, control_frequencies
from permsvar.preprocessing.inputs import Response
from permsvar.preprocessing.removal import regressors_of
from permsvar.preprocessing.shift_candidates import MAX_SHIFTS
from permsvar.series.deterministic import Cycle, ModulatedSeasonality, Shift, Term, Trend

#: The number of candidates of a term that the user gave, which makes it certain.
GIVEN = 1e-300
#: The regressors of so many terms are kept, if each has no more than so many.
MAX_KEPT_TERMS = 200
MAX_KEPT_SIZE = 24


class Choice(NamedTuple):
    term: Term | Response
    #: How many others could have been chosen in its place.
    n_candidates: float
    posterior: Posterior = Posterior(0.0, 0.5)


@dataclass(frozen=True, eq=False)
class Selection:
    """Terms in an ARX regression. Each fills a slot, which holds one of its alternatives at most."""

    fit: ARXFit
    #: Of all rows of the series.
    ticks: np.ndarray
    column_weights: np.ndarray
    is_store: np.ndarray
    choices: dict[Hashable, Choice] = field(default_factory=dict)
    #: Each term's regressors. Every selection that follows from this one has the same sample, and shares them.
    _blocks: dict[Term | Response, np.ndarray] = field(default_factory=dict, repr=False)

    def slots(self, *kinds: type) -> list[Hashable]:
        """Return the slots that hold terms of these kinds."""
        return [slot for slot, choice in self.choices.items() if isinstance(choice.term, kinds)]

    @property
    def terms(self) -> list[Term | Response]:
        return [choice.term for choice in self.choices.values()]

    def regressors(self, *terms: Term | Response) -> np.ndarray:
        """Return (row, regressor) in the sample's rows. The search asks for the same small terms again and again."""
        blocks = []
        for term in terms:
            block = self._blocks.get(term)
            if block is None:
                block = regressors_of([term], self.ticks, self.fit.sample.rows)
                if term.size <= MAX_KEPT_SIZE and len(self._blocks) < MAX_KEPT_TERMS:
                    self._blocks[term] = block
            blocks.append(block)
        return blocks[0] if len(blocks) == 1 else np.hstack([np.empty((len(self.fit.sample.rows), 0)), *blocks])

    def with_term(self, slot: Hashable, choice: Choice) -> "Selection":
        """Fill an empty slot, whatever the evidence."""
        fit = self.fit.added(slot, self.regressors(choice.term))
        return replace(self, fit=fit, choices=self.choices | {slot: choice})

    def without(self, *slots: Hashable) -> "Selection":
        choices = {slot: choice for slot, choice in self.choices.items() if slot not in slots}
        return replace(self, fit=self.fit.dropped(*slots), choices=choices)

    def capped(self, slots: Sequence[Hashable], log_odds: float) -> "Selection":
        """Give these terms such odds at most."""
        if log_odds <= 0:
            return self.without(*slots)
        choices = dict(self.choices)
        for slot in slots:
            own = choices[slot].posterior
            choices[slot] = choices[slot]._replace(posterior=own._replace(log_odds=min(own.log_odds, log_odds)))
        return replace(self, choices=choices)

    def choose(self, slot: Hashable, alternatives: Sequence[Term | Response], n_candidates: float) -> "Selection":
        """Fill the slot with the likeliest of the alternatives, or leave it empty if that is likelier still."""
        if slot in self.choices and list(alternatives) == [self.choices[slot].term]:
            term = alternatives[0]
            weighed = self.weigh(self.fit.dropping(slot), n_candidates, self._dispersion(term, n_candidates))
            choices = self.choices | {slot: Choice(term, n_candidates, weighed)}
            return replace(self, choices=choices) if weighed.log_odds > 0 else self.without(slot)

        best = rest = self.without(slot)
        contrasts = {term: rest.fit.adding(rest.regressors(term)) for term in alternatives}
        # The odds before any overdispersion is allowed for are an upper bound, which spares most of the work.
        bounds = {term: self.weigh(contrast, n_candidates).log_odds for term, contrast in contrasts.items()}
        for size in sorted({term.size for term in alternatives}):
            term = max((term for term in alternatives if term.size == size), key=bounds.__getitem__)
            if bounds[term] <= 0:
                continue
            trial = rest.with_term(slot, Choice(term, n_candidates))
            dispersion = trial._dispersion(term, n_candidates)
            weighed = self.weigh(contrasts[term], n_candidates, dispersion)
            lead = weighed.log_odds
            if slot in best.choices:
                holder = best.choices[slot].term
                lead -= self.weigh(contrasts[holder], n_candidates, dispersion).log_odds
                if size <= 2 * holder.size:  # it nearly contains the holder, so what it adds is a term of its own
                    increment = best.fit.adding(best.regressors(term))._replace(size=size - holder.size)
                    lead = self.weigh(increment, n_candidates, dispersion).log_odds
            if min(weighed.log_odds, lead) > 0:
                best = replace(trial, choices=trial.choices | {slot: Choice(term, n_candidates, weighed)})
        return best

    def eliminate(self, *kinds: type) -> "Selection":
        """Drop the unlikely terms of these kinds, the weakest first, as one may hide another that explains the same."""
        selection = self
        times = {slot: term.at for slot, (term, *_) in self.choices.items() if isinstance(term, Shift)}
        sample_ticks = self.ticks[self.fit.sample.rows]
        # In a volatile spell, gains are larger by chance.
        local = {slot: self.fit.local_variance_ratios(np.abs(sample_ticks - at)) for slot, at in times.items()}
        is_steady = np.ones(len(self.column_weights), bool)
        while slots := selection.slots(*kinds):
            dispersion = selection._dispersion(Shift(0.0), len(self.ticks))
            evidence = {
                slot: selection.fit.dropping(slot).log_bayes_factors(np.maximum(dispersion, local.get(slot, 1.0)))
                for slot in slots
            }
            shifts = [slot for slot in slots if slot in times]
            is_steady &= sum(evidence[slot] > np.log(len(self.ticks)) for slot in shifts) <= MAX_SHIFTS
            choices = dict(selection.choices)
            for slot in slots:
                log_factors = np.where(is_steady | (slot not in times), evidence[slot], np.minimum(evidence[slot], 0))
                weighed = posterior(log_factors, self.column_weights, choices[slot].n_candidates)
                choices[slot] = choices[slot]._replace(posterior=weighed)
            selection = replace(selection, choices=choices)

            log_odds = {slot: choices[slot].posterior.log_odds for slot in slots}
            unlikely = sorted((slot for slot in slots if log_odds[slot] <= 0), key=log_odds.__getitem__)
            if not unlikely:
                break
            selection = selection.without(*unlikely[: ceil(len(unlikely) / 3)])
        return selection

    def weigh(self, contrast: Contrast, n_candidates: float, dispersion: np.ndarray | float = 1.0) -> Posterior:
        return posterior(contrast.log_bayes_factors(dispersion), self.column_weights, n_candidates)

    def _dispersion(self, term: Term | Response, n_candidates: float) -> np.ndarray:
        """Return by what factor chance gains near a term pass the nominal ones, where the lags do not whiten a column.

        The controls of a slow term are the slowest waves that it cannot follow.
        """
        if isinstance(term, Response) and term.input.is_rare:  # the slowest waves would follow it
            return np.ones(len(self.is_store))
        span = float(np.ptp(self.ticks)) + 1
        if isinstance(term, Cycle | ModulatedSeasonality):
            controls = control_frequencies(term, span, is_searched=n_candidates > len(CALENDAR))
            return self.fit.adding(self.regressors(*controls)).dispersion(errors=1)
        first = 1 + (term.size // 2 if isinstance(term, Trend) else 0)
        waves = Cycle(span, tuple(range(first, first + N_CONTROLS)))
        dispersion = self.fit.adding(self.regressors(waves)).dispersion()
        if self.slots(Response) and not isinstance(term, Response):
            dispersion[self.is_store] = np.inf  # their slow course is the sum of what the inputs let in and out
        return dispersion
