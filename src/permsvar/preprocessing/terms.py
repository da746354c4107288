"""Deciding which deterministic terms a series has: recordings' levels, then cycles, then a trend and level shifts.

The search runs on the probes, and scores each term in the ARX regression. `removal` then fits the terms to every
variable.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permsvar.preprocessing.arx import ARXScore, seasonal_lag
from permsvar.preprocessing.cycles import (
    BROADBAND_GAIN,
    CALENDAR,
    refine_period,
    select_harmonics,
    select_modulation,
    usual_modulations,
)
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.periodogram import periodogram_peaks
from permsvar.preprocessing.removal import FixedEffects, fit_terms, recording_of, subtract_terms
from permsvar.preprocessing.shift_candidates import candidate_shifts
from permsvar.preprocessing.shifts import penalty_of, select_shifts, select_trend
from permsvar.preprocessing.term_wording import parse_period, parse_tick
from permsvar.series.clock import YEAR, Clock
from permsvar.series.deterministic import Cycle, Shift, Term, Trend
from permsvar.series.series import Series

MIN_ROWS = 40
#: The most cycles that are taken from the periodogram.
MAX_PEAKS = 3
#: The fewest columns whose principal component can show that they only wander together.
MIN_WANDERING = 4
#: What each recording's own level and slope must gain. The slope's is more than random walks gain by chance.
LEVEL_PENALTY = 2
SLOPE_PENALTY = 4.0


class FoundTerms(NamedTuple):
    terms: list[Term]
    fixed_effects: FixedEffects
    #: What the two leave of the probes.
    residuals: Series


def find_terms(probes: Series, options: NuisanceOptions) -> FoundTerms:
    """Return the terms that the options give, and those that the data calls for where they say `auto`."""
    wanted = {name: options.setting(name) for name in ("cycles", "trend", "shifts", "levels")}
    if set(wanted.values()) == {"none"} or probes.n_rows < MIN_ROWS:
        return FoundTerms([], None, probes)

    search = _TermSearch(probes)
    search.remove_levels(wanted["levels"])
    cycles = search.remove_cycles(wanted["cycles"])
    level_changes = search.find_trend_and_shifts(wanted["trend"], wanted["shifts"])
    residuals = search.probes
    if level_changes:
        residuals = subtract_terms(residuals, fit_terms(residuals, level_changes, search.fixed_effects))

    # A term can hide those that were looked for before it: shifts drown a cycle, and a trend masks the levels.
    has_shifts = any(isinstance(term, Shift) for term in level_changes)
    if has_shifts and not cycles and wanted["cycles"] == "auto":
        second_search = _TermSearch(residuals)
        cycles = second_search.remove_cycles("auto")
        residuals = second_search.probes
    terms = [*cycles, *level_changes]

    if search.allows_fixed_effects and wanted["levels"] != "none":
        slopes_differ = wanted["trend"] == "auto" and search.slopes_differ(residuals)
        if not search.fixed_effects and (slopes_differ or search.levels_differ(residuals)):
            return find_terms(probes, options.model_copy(update={"levels": "each"}))
        if slopes_differ:
            residuals = subtract_terms(residuals, fit_terms(residuals, [], "line"))
            return FoundTerms(terms, "line", residuals)
    return FoundTerms(terms, search.fixed_effects, residuals)


class _TermSearch:
    """A stagewise search. Levels and cycles are subtracted from `probes` as they are found."""

    def __init__(self, probes: Series) -> None:
        self.clock = Clock.of(probes)
        self.ticks = self.clock.ticks(probes)
        self.span = np.ptp(self.ticks) + 1
        self.recording = recording_of(probes)
        self.line = Trend(float(self.ticks.min()), float(self.ticks.max()) + 1e-9, 1)
        #: Cycles are scored beside this, so that a trend does not pass for a slow one.
        self.cubic = replace(self.line, size=3)
        #: In ticks, if the rows have dates.
        self.year = None if self.clock.origin is None else YEAR / self.clock.step_seconds
        #: Whether there are several recordings, and long enough for a level each.
        self.allows_fixed_effects = 1 < len(probes.recordings) <= probes.n_rows / 4
        self.fixed_effects: FixedEffects = None
        self.cycle_terms: list[Term] = []
        self._set_probes(probes)
        #: Columns that move at most steps. The others are states, whose steps are events and not shifts.
        self.continuous = (np.diff(self.values[:20_000], axis=0) == 0).mean(axis=0) < 0.5

    def _set_probes(self, probes: Series) -> None:
        self.probes = probes
        self.values = probes.read()
        self.seasonal_lag = seasonal_lag(self.values, len(probes.recordings))
        self.score = ARXScore(self.values, self.ticks, self.recording, probes.weights, self.seasonal_lag)

    def _score_of(self, residuals: Series) -> ARXScore:
        if residuals is self.probes:
            return self.score
        return ARXScore(residuals.read(), self.ticks, self.recording, residuals.weights, self.seasonal_lag)

    def remove_levels(self, wanted: str) -> None:
        """Subtract each recording's own level, if that is asked for or called for."""
        if not self.allows_fixed_effects:
            return
        if wanted == "each" or (wanted == "auto" and self.levels_differ(self.probes)):
            self.fixed_effects = "level"
            levels = fit_terms(self.probes, [], "level")
            self._set_probes(subtract_terms(self.probes, levels))

    def levels_differ(self, residuals: Series) -> bool:
        """Say whether the recordings lie at different levels in some column."""
        score = self._score_of(residuals)
        gains = score.deviance() - score.deviance_by_recording()
        n_recordings = len(np.unique(score.recording))
        return bool(gains.max() > LEVEL_PENALTY * n_recordings + 20)

    def slopes_differ(self, residuals: Series) -> bool:
        """Say whether the recordings rise or fall each in its own way, in two columns at least."""
        score = self._score_of(residuals)
        gains = score.deviance_by_recording() - score.deviance_by_recording(slopes=True)
        n_recordings = len(np.unique(score.recording))
        return bool(np.sort(gains)[-2] > SLOPE_PENALTY * n_recordings + 20)

    def remove_cycles(self, wanted: str | Sequence[float | str]) -> list[Term]:
        """Subtract the cycles that are given or found, one at a time. Return them, with their modulations."""
        if wanted == "auto":
            self._remove_calendar_cycles()
            self._remove_periodogram_cycles()
        elif wanted != "none":
            periods = [parse_period(value, self.probes, self.clock, self.span) for value in wanted]
            for period in sorted(periods):
                self._remove_best_cycle([period], forced=True)
        return self.cycle_terms

    @property
    def _cycles(self) -> list[Cycle]:
        return [term for term in self.cycle_terms if isinstance(term, Cycle)]

    def _remove_calendar_cycles(self) -> None:
        if self.clock.origin is None:
            return
        for seconds in CALENDAR.values():
            period = seconds / self.clock.step_seconds
            if 2 <= period <= self.span / 1.8:
                self._remove_best_cycle([period])

    def _remove_periodogram_cycles(self) -> None:
        # A periodogram needs consecutive rows, so it is that of the longest recording.
        start, stop = max(self.probes.recordings, key=lambda rows: rows[1] - rows[0])
        ticks_per_row = (self.ticks[stop - 1] - self.ticks[start]) / max(stop - start - 1, 1)
        weights = None if self.probes.weights is None else self.probes.weights[start:stop]
        for _ in range(MAX_PEAKS):
            peaks = periodogram_peaks(self.values[start:stop], weights)
            periods = [refine_period(self.score, rows * ticks_per_row, [self.cubic]) for rows in peaks]
            if not self._remove_best_cycle(periods):
                break
            if self.clock.origin is None and len(self._cycles) == 1:
                week = 7 * self._cycles[0].period  # if that was a day, there may be a week
                if 2 * week < self.span:
                    self._remove_best_cycle([week])

    def _remove_best_cycle(self, periods: Sequence[float], forced: bool = False) -> bool:
        """Subtract the best cycle of these periods, if its net gain is positive or it is `forced`. Say if one was."""
        if not periods:
            return False
        known = self._cycles
        candidates = [select_harmonics(self.score, period, known, [self.cubic]) for period in periods]
        if max(candidate.net_gain for candidate in candidates) == BROADBAND_GAIN:
            # The frequencies beside it may be the sidebands of a modulation.
            for period in periods:
                for modulation in usual_modulations(period, self.line, self.year):
                    candidates.append(select_harmonics(self.score, period, known, [self.cubic, modulation]))
        net_gain, cycle = max(candidates, key=lambda candidate: candidate.net_gain)
        if cycle is None or not (net_gain > 0 or forced):
            return False

        terms = self._in_detail(cycle)
        self.cycle_terms.extend(terms)
        fitted = fit_terms(self.probes, [*terms, self.line], self.fixed_effects)
        fitted.weights[-1] = 0.0  # the line is only there to keep a trend from leaking into the cycle
        self._set_probes(subtract_terms(self.probes, fitted))
        return True

    def _in_detail(self, cycle: Cycle) -> list[Term]:
        """Return a cycle that is certain with all its harmonics, and its modulation if it has one."""
        score = self.score
        if self.seasonal_lag:  # it would stand in for both
            score = ARXScore(self.values, self.ticks, self.recording, self.probes.weights, seasonal_lag=0)
            finer = select_harmonics(score, cycle.period, self._cycles, [self.cubic]).cycle
            if finer and finer.size > cycle.size:
                cycle = finer
        modulation = select_modulation(score, cycle, self.line, self.year, [self.cubic])
        return [cycle, modulation] if modulation else [cycle]

    def find_trend_and_shifts(self, trend: str, shifts: str | Sequence[float | str]) -> list[Term]:
        """Return the trend and the level shifts that are given or found, each selected beside the other."""
        given: list[Term] = [self.line] if trend == "linear" else []
        candidates = []
        if shifts == "auto":
            candidates = candidate_shifts(self.values, self.ticks, self.continuous, self.probes.weights)
        elif shifts != "none":
            given += [Shift(parse_tick(value, self.probes, self.clock)) for value in shifts]

        found: list[Term]
        if trend == "auto":
            found = self._select_with_trend(candidates, given)
        else:
            found = [*select_shifts(self.score, candidates, given, self.continuous)]
        if found and self._is_common_wandering(found, given):
            return given
        return [*given, *found]

    def _select_with_trend(self, candidates: list[Shift], given: list[Term]) -> list[Term]:
        """Select shifts beside a line, and a trend beside them. If that is curved, select both once more."""
        shifts = select_shifts(self.score, candidates, [*given, self.line], self.continuous)
        trend = select_trend(self.score, [*given, *shifts])
        if trend and trend.size > 1:
            shifts = select_shifts(self.score, candidates, [*given, trend], self.continuous)
            trend = select_trend(self.score, [*given, *shifts]) or trend
        return [trend, *shifts] if trend else [*shifts]

    def _is_common_wandering(self, found: list[Term], given: list[Term]) -> bool:
        """Say whether the terms merely trace a slow stochastic swing of the whole system.

        Terms that pass their penalty in no one column got in because many columns have them. True ones are then clearer
        in those columns' first principal component, whereas its own lags explain a swing.
        """
        penalty = penalty_of(found)
        gains = self.score.deviance(given) - self.score.deviance([*given, *found])
        affected = gains > gains.max() / 2
        if gains.max() > penalty or affected.sum() < MIN_WANDERING:
            return False

        values = self.values[:, affected]
        filled = np.nan_to_num(values)
        _, eigenvectors = np.linalg.eigh(filled.T @ filled)
        component = values @ eigenvectors[:, -1]
        score = ARXScore(component[:, None], self.ticks, self.recording, self.probes.weights, self.seasonal_lag)
        gain = score.deviance(given) - score.deviance([*given, *found])
        return bool(gain[0] < penalty)
