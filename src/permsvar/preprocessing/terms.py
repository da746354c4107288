"""Deciding which cycles, trend, shifts and levels a series has, and saying so."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import duration, listing
from permsvar.preprocessing.arx import ARXScore, season_of
from permsvar.preprocessing.cycles import CALENDAR, lines, shaped, swelling, tuned, usual_swells
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.removal import Own, fit_background, recording_of, without_background
from permsvar.preprocessing.shifts import best_trend, confirmed_shifts, cost_of, likely_shifts
from permsvar.series.clock import YEAR, Clock, spell_row
from permsvar.series.deterministic import Cycle, DeterministicTerms, ModulatedSeasonality, Shift, Term, Trend
from permsvar.series.series import Series

FEWEST_ROWS, MOST_LINES = 40, 3
#: The fewest columns whose sum can show that they only swing together.
FEWEST_SWINGING = 4
#: What each recording's own slope must gain. It is more than random walks offer by chance.
SLOPE_COST = 4.0


def find_terms(probes: Series, options: NuisanceOptions) -> tuple[list[Term], Own, Series]:
    """Return the terms that are called for, what each recording has of its own, and what they leave."""
    wanted = {name: options.setting(name) for name in ("cycles", "trend", "shifts", "levels")}
    if set(wanted.values()) == {"none"} or probes.n_rows < FEWEST_ROWS:
        return [], None, probes
    search = _Search(probes)
    search.levels(wanted["levels"])
    cycles, slow = search.cycles(wanted["cycles"]), search.slow(wanted["trend"], wanted["shifts"])
    rest = without_background(search.probes, fit_background(search.probes, slow, search.own)) if slow else search.probes
    # A part can hide those that were looked for before it: jumps drown a cycle, and slow changes mask the levels.
    if not cycles and wanted["cycles"] == "auto" and any(isinstance(term, Shift) for term in slow):
        again = _Search(rest)
        cycles, rest = again.cycles("auto"), again.probes
    if search.several and wanted["levels"] != "none":
        sloping = wanted["trend"] == "auto" and search.slope_apart(rest)
        if not search.own and (sloping or search.levels_apart(rest)):
            return find_terms(probes, options.model_copy(update={"levels": "each"}))
        if sloping:
            return [*cycles, *slow], "line", without_background(rest, fit_background(rest, [], "line"))
    return [*cycles, *slow], search.own, rest


class _Search:
    """Looks for each part in turn, in what the parts before it leave of the probes."""

    def __init__(self, probes: Series) -> None:
        self.probes, self.clock = probes, Clock.of(probes)
        self.own: Own = None
        self.ticks, self.recording = self.clock.ticks(probes), recording_of(probes)
        self.line = Trend(float(self.ticks.min()), float(self.ticks.max()) + 1e-9, 1)
        self.year = None if self.clock.origin is None else YEAR / self.clock.step_seconds
        #: Whether there are recordings, and long enough for a level each.
        self.several = 1 < len(probes.recordings) <= probes.n_rows / 4
        self.values = probes.read()
        #: Columns that move at most steps. The others are states, whose steps are events and not shifts.
        self.steady = (np.diff(self.values[:20_000], axis=0) == 0).mean(axis=0) < 0.5
        self._judge_anew()

    def _judge_anew(self) -> None:
        self.season = season_of(self.values, len(self.probes.recordings))
        self.judge = ARXScore(self.values, self.ticks, self.recording, self.probes.weights, self.season)

    def _judge_of(self, rest: Series) -> ARXScore:
        if rest is self.probes:
            return self.judge
        return ARXScore(rest.read(), self.ticks, self.recording, rest.weights, self.season)

    def _take_out(self, *cycles: Term) -> None:
        background = fit_background(self.probes, [*cycles, self.line] if cycles else [], self.own)
        if cycles:
            background.weights[-1] = 0.0  # the line only kept a trend from leaking into the cycle
        self.probes = without_background(self.probes, background)
        self.values = self.probes.read()
        self._judge_anew()

    def levels(self, wanted: str) -> None:
        if self.several and (wanted == "each" or (wanted == "auto" and self.levels_apart(self.probes))):
            self.own = "level"
            self._take_out()

    def levels_apart(self, rest: Series) -> bool:
        """Say whether the recordings lie at different levels."""
        judge = self._judge_of(rest)
        return bool((judge.losses() - judge.losses_apart()).max() > 2 * len(np.unique(judge.recording)) + 20)

    def slope_apart(self, rest: Series) -> bool:
        """Say whether the recordings still rise or fall each in its own way, in two columns at least."""
        judge = self._judge_of(rest)
        gains = np.sort(judge.losses_apart() - judge.losses_apart(slopes=True))
        return bool(gains[-2] > SLOPE_COST * len(np.unique(judge.recording)) + 20)

    def cycles(self, wanted: str | Sequence[float | str]) -> list[Term]:
        if wanted == "none":
            return []
        found: list[Cycle] = []
        terms: list[Term] = []
        given, span = [replace(self.line, size=3)], np.ptp(self.ticks) + 1

        def admit(periods: Sequence[float], always: bool = False) -> bool:
            offers = [shaped(self.judge, period, found, given) for period in periods]
            if max((worth for worth, _ in offers), default=-1) == 0:
                swells = [swell for period in periods for swell in usual_swells(period, self.line, self.year)]
                offers += [shaped(self.judge, swell.cycle.period, found, [*given, swell]) for swell in swells]
            worth, cycle = max(offers, key=lambda offer: offer[0], default=(0.0, None))
            if cycle is None or not (worth > 0 or always):
                return False
            cycle, swell = self._in_detail(cycle, found, given)
            found.append(cycle)
            parts: list[Term] = [cycle, swell] if swell else [cycle]
            terms.extend(parts)
            self._take_out(*parts)
            return True

        if wanted != "auto":
            for period in sorted(_period(value, self.probes, self.clock, span) for value in wanted):
                admit([period], always=True)
            return terms
        for seconds in CALENDAR.values() if self.clock.origin is not None else ():
            if 2 <= seconds / self.clock.step_seconds <= span / 1.8:
                admit([seconds / self.clock.step_seconds])
        start, stop = max(self.probes.recordings, key=lambda part: part[1] - part[0])
        stride = (self.ticks[stop - 1] - self.ticks[start]) / max(stop - start - 1, 1)
        weights = None if self.probes.weights is None else self.probes.weights[start:stop]
        for _ in range(MOST_LINES):
            periods = [tuned(self.judge, rows * stride, given) for rows in lines(self.values[start:stop], weights)]
            if not admit(periods):
                break
            if self.clock.origin is None and len(found) == 1 and 14 * found[0].period < span:
                admit([7 * found[0].period])  # if that was a day, there may be a week
        return terms

    def _in_detail(
        self, cycle: Cycle, known: list[Cycle], given: Sequence[Term]
    ) -> tuple[Cycle, ModulatedSeasonality | None]:
        """Return a cycle that is certain with its finer shape, and its change. No seasonal lag stands in for those."""
        judge = self.judge
        if self.season:
            judge = ARXScore(self.values, self.ticks, self.recording, self.probes.weights, 0)
            cycle = max(cycle, shaped(judge, cycle.period, known, given)[1] or cycle, key=lambda one: one.size)
        return cycle, swelling(judge, cycle, self.line, self.year, given)

    def slow(self, trend: str, shifts: str | Sequence[float | str]) -> list[Term]:
        """Return the trend and the shifts, each confirmed beside the other."""
        fixed: list[Term] = [self.line] if trend == "linear" else []
        if shifts not in ("auto", "none"):
            fixed += [Shift(_tick(value, self.probes, self.clock)) for value in shifts]
        tried = likely_shifts(self.values, self.ticks, self.steady, self.probes.weights) if shifts == "auto" else []
        found = confirmed_shifts(self.judge, tried, [*fixed, *[self.line] * (trend == "auto")], self.steady)
        curve = best_trend(self.judge, [*fixed, *found]) if trend == "auto" else None
        if curve and curve.size > 1:
            found = confirmed_shifts(self.judge, tried, [*fixed, curve], self.steady)
            curve = best_trend(self.judge, [*fixed, *found]) or curve
        terms: list[Term] = [curve, *found] if curve else [*found]
        return fixed if terms and self._only_wanders(fixed, terms) else [*fixed, *terms]

    def _only_wanders(self, fixed: list[Term], terms: list[Term]) -> bool:
        """Say whether the terms merely trace a slow swing of the whole system.

        Terms that no column pays for alone got in because many have them. A true one is then clearer in their sum.
        """
        gains = self.judge.losses(fixed) - self.judge.losses([*fixed, *terms])
        cost, moved = cost_of(terms), gains > gains.max() / 2
        if gains.max() > cost or moved.sum() < FEWEST_SWINGING:
            return False
        rows = self.values[:, moved]
        known = np.nan_to_num(rows)
        total = (rows @ np.linalg.eigh(known.T @ known)[1][:, -1])[:, None]
        judge = ARXScore(total, self.ticks, self.recording, self.probes.weights, self.season)
        return bool((judge.losses(fixed) - judge.losses([*fixed, *terms]))[0] < cost)


def _period(value: float | str, series: Series, clock: Clock, span: float) -> float:
    """Return a period that the user gave, in ticks."""
    try:
        period = float(value)
    except ValueError:
        seconds = CALENDAR.get(str(value))
        with suppress(ValueError):
            seconds = seconds or pd.Timedelta(value).total_seconds()
        if not seconds or not series.step_seconds:
            cure = "give a number of rows, or a duration such as 24h if the data has a time column"
            raise InputError(f"model.cycles cannot use {value!r}: {cure}.") from None
        period = seconds / (series.step_seconds if clock.origin is None else clock.step_seconds)
    if not 2 <= period <= span:
        raise InputError(f"model.cycles has a period of {period:g} rows: give one from 2 to {span:g}, the data's span.")
    return period


def _tick(value: float | str, series: Series, clock: Clock) -> float:
    """Return the tick of a row or a date that the user gave."""
    ticks, tick = clock.ticks(series), np.nan
    with suppress(ValueError, IndexError):
        if str(value).replace(".", "").isdecimal():
            tick = ticks[int(float(value)) - 1]
        elif clock.origin is not None:
            tick = float(clock.at(pd.Timestamp(value).timestamp()))
    if not ticks.min() < tick <= ticks.max():
        dates = ", or a date within the data" * (clock.origin is not None)
        raise InputError(f"model.shifts cannot use {value!r}: give a row from 2 to {series.n_rows}{dates}.")
    return float(tick)


def _spelt(cycle: Cycle, step: float | None) -> str:
    for name, seconds in CALENDAR.items():
        if abs(cycle.period * (step or 0) / seconds - 1) < 1e-6:
            return f"{name} cycle"
    return f"cycle of {duration(cycle.period, step) if step else f'{cycle.period:.4g} rows'}"


def describe(series: Series, background: DeterministicTerms) -> tuple[str, ...]:
    """Return a note for each part of the background."""
    notes, clock = [], background.clock
    ticks, step = clock.ticks(series), clock.step_seconds if clock.months else series.step_seconds
    if background.slopes is not None:
        notes.append("Set apart each recording's own level (model.levels) and linear trend (model.trend).")
    elif len(background.levels) > 1:
        notes.append("Set apart each recording's own level (model.levels).")
    for term, has in background.users():
        names = [series.names[v] for v in np.flatnonzero(has)]
        who = "all variables" if len(names) == series.n_vars else listing(names, 5)
        if not names:
            continue
        if isinstance(term, Cycle):
            notes.append(f"Set apart a {_spelt(term, step)} in {who} (model.cycles).")
        elif isinstance(term, ModulatedSeasonality):
            when = "with the seasons" if isinstance(term.envelope, Cycle) else "over time"
            notes.append(f"Set apart how the {_spelt(term.cycle, step)} changes {when} in {who} (model.cycles).")
        elif isinstance(term, Trend):
            notes.append(f"Set apart a {'linear' if term.size == 1 else 'curved'} trend in {who} (model.trend).")
        else:
            row = spell_row(series, int(np.argmax(ticks >= term.at)))
            notes.append(f"Set apart a level shift at {row} in {who} (model.shifts).")
    return tuple(notes)
