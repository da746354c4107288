"""Searching for the deterministic terms that a series has, and for the responses to its inputs.

The search runs on the probes, in rounds. Each proposes terms from what is left, saturates the regression with level
shifts, adds what is likely, and drops what is not, as in step-indicator saturation (Castle, Doornik, Hendry and Pretis,
2015). `removal` then fits the terms to every variable.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permsvar.preprocessing.arx import MAX_ROWS, ARXSample, seasonal_lag, system_fit
from permsvar.preprocessing.criterion import EFFECT_SIZES, PRIOR_ODDS, Posterior, column_weights, posterior
from permsvar.preprocessing.cycles import CALENDAR, ROWS_PER_REGRESSOR, harmonic_blocks, modulations, refine_period
from permsvar.preprocessing.inputs import (
    Input,
    Response,
    best_responses,
    input_mask,
    longest_dead_time,
    read_inputs,
    rows_after_switches,
)
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.panels import SHORT
from permsvar.preprocessing.periodogram import periodogram_peaks
from permsvar.preprocessing.probes import probes_of
from permsvar.preprocessing.removal import FixedEffects, fit_terms, recording_of, regressors_of, subtract_terms
from permsvar.preprocessing.selection import GIVEN, Choice, Selection
from permsvar.preprocessing.shift_candidates import candidate_shifts
from permsvar.preprocessing.term_wording import parse_period, parse_tick
from permsvar.series.clock import YEAR, Clock
from permsvar.series.deterministic import Cycle, ModulatedSeasonality, Shift, Term, Transient, Trend
from permsvar.series.kinds import STEPWISE, is_of_kind
from permsvar.series.series import Series

MIN_ROWS = 40
#: The most rounds. Each takes one period from the periodogram at most.
MAX_ROUNDS = 5
#: The most inputs to which one column is seen to respond.
MAX_RESPONSES = 3
#: The degrees of freedom that are tried for a trend.
TREND_SIZES = (1, 2, 3, 6, 12, 24)


class FoundTerms(NamedTuple):
    posteriors: dict[Term | Response, Posterior]
    fixed_effects: FixedEffects
    #: What the two leave of the probes.
    residuals: Series


def find_terms(probes: Series, options: NuisanceOptions, inputs: Sequence[Input] = ()) -> FoundTerms:
    """Return the terms that the options give, and those that the data calls for where they say `auto`."""
    wanted = {name: options.setting(name) for name in ("cycles", "trend", "shifts", "levels")}
    if set(wanted.values()) == {"none"} or probes.n_rows < MIN_ROWS:
        return FoundTerms({}, None, probes)

    allows_levels = wanted["levels"] != "none" and 1 < len(probes.recordings) <= probes.n_rows / SHORT.start
    has_levels = allows_levels and (wanted["levels"] == "each" or _recordings_differ(probes)[0])
    search = _TermSearch(_less(probes, "level") if has_levels else probes, options, list(inputs))
    search.run()
    posteriors = {choice.term: choice.posterior for choice in search.selection.choices.values()}

    if allows_levels:
        levels_differ, slopes_differ = _recordings_differ(search.residuals)  # a trend may have masked them
        slopes_differ &= wanted["trend"] == "auto"
        if not has_levels and (levels_differ or slopes_differ):
            return find_terms(probes, options.model_copy(update={"levels": "each"}), inputs)
        if slopes_differ:
            return FoundTerms(posteriors, "line", _less(search.residuals, "line"))
    return FoundTerms(posteriors, "level" if has_levels else None, search.residuals)


def find_responses(series: Series) -> list[Response]:
    """Return the likely responses of a series' columns to its inputs. Their dead times show in a single switch."""
    is_input = input_mask(series)
    inputs = read_inputs(series, is_input)
    if not inputs or is_input.all():
        return []
    probes = probes_of(series, np.flatnonzero(~is_input))
    search = _TermSearch(probes, NuisanceOptions(shared=False), inputs)
    # Inputs that switch often can stand in for each other at some delay, so they get one response a column.
    selection = search.with_responses(search.selection, inputs, rounds=1)
    selection = search.with_responses(selection, [one for one in inputs if one.is_rare], MAX_RESPONSES)
    return [term for term in selection.terms if isinstance(term, Response)]


def _less(probes: Series, fixed_effects: FixedEffects) -> Series:
    return subtract_terms(probes, fit_terms(probes, {}, fixed_effects))


def _recordings_differ(probes: Series) -> tuple[bool, bool]:
    """Say whether it is likely that the recordings have levels of their own, and that they have slopes."""
    sample = ARXSample(probes.read(), recording_of(probes), probes.weights)
    levels, slopes, curvatures = sample.by_recording(Clock.of(probes).ticks(probes)[sample.rows])
    weights = column_weights(sample.windows[..., 0])
    of_levels = posterior(levels.log_bayes_factors(), weights, 1)
    # Recordings that only wander seem to bend as much as they seem to slope.
    of_slopes = posterior(slopes.log_bayes_factors(curvatures.dispersion()), weights, 1)
    return of_levels.log_odds > 0, of_slopes.log_odds > 0


class _TermSearch:
    def __init__(self, probes: Series, options: NuisanceOptions, inputs: list[Input]) -> None:
        self.probes = self.residuals = probes
        self.options = options
        self.inputs = inputs
        self.values = probes.read()
        self.clock = Clock.of(probes)
        self.ticks = self.clock.ticks(probes)
        self.span = np.ptp(self.ticks) + 1
        self.line = Trend(float(self.ticks.min()), float(self.ticks.max()) + 1e-9, 1)
        self.cubic = replace(self.line, size=3)
        #: In ticks, if the rows have dates.
        self.year = None if self.clock.origin is None else YEAR / self.clock.step_seconds
        #: The periods that are tried in every round, each with the number of candidates that it was the best of.
        self.periods = self._known_periods()
        #: The steps of the other columns are events, and not shifts.
        self.continuous = ~is_of_kind(probes, STEPWISE)
        self.is_store = is_of_kind(probes, ["store"])
        self.seasonal_lag = seasonal_lag(self.values, len(probes.recordings))
        self.selection = self._fitted(self._given_terms())
        if self.seasonal_lag and self._is_cycle(self.seasonal_lag):
            self.seasonal_lag = 0
            self.selection = self._fitted(self._given_terms())

    def run(self) -> None:
        """Search until a round adds nothing."""
        self.selection = self.with_responses(self.selection, self.inputs, MAX_RESPONSES)
        self._update_residuals()
        for _ in range(MAX_ROUNDS):
            before = self.selection
            self.selection = self._round(before)
            if self.selection.slots(Cycle):
                self.seasonal_lag = 0  # it would stand in for the cycle's detail
            if set(self.selection.terms) != set(before.terms):
                self.selection = self._fitted(self.selection.choices)
                self._update_residuals()
            if self.selection.choices.keys() <= before.choices.keys():
                break
        if self.options.setting("cycles") == "auto":
            self._confirm_cycles()

    def with_responses(self, selection: Selection, inputs: list[Input], rounds: int) -> Selection:
        """Add the responses that are likely beside a line, in rounds of one for each column."""
        if not inputs:
            return selection
        n_rows = len(self.ticks)
        n_candidates = len(inputs) * (longest_dead_time(n_rows) + 1)
        selection = selection.with_term("line", Choice(self.line, 1))
        for _ in range(rounds):
            before = selection.terms
            for gain, response in best_responses(selection.fit, inputs, n_rows):
                # In a long series the least flaw of a response is significant, and is not worth another.
                is_material = response.input.is_rare or gain > EFFECT_SIZES[0] * len(selection.fit.sample.rows)
                if is_material and gain > 2 * np.log(n_candidates) and response not in before:
                    selection = selection.choose(response, [response], n_candidates)
            if selection.terms == before:
                break
        return selection.without("line")

    def _is_cycle(self, period: float) -> bool:
        """Weigh a whole cycle, which may grow, against the seasonal lag. That can stand in for any part of one."""
        blocks = harmonic_blocks(period, [], len(self.selection.fit.sample.rows) // 2)
        growth = [ModulatedSeasonality(block, self.line) for block in blocks]
        contrast = self.selection.fit.adding(self.selection.regressors(*blocks, *growth))
        return self.selection.weigh(contrast, n_candidates=1).log_odds > 0

    def _confirm_cycles(self) -> None:
        """Weigh each cycle once more, beside the past of the whole system, whose resonances make peaks too."""
        for period in self.periods:
            selection = self.selection
            slots = [slot for slot in selection.choices if isinstance(slot, tuple) and slot[0] == period]
            if not slots:
                continue
            places = np.concatenate([selection.fit.block(slot) for slot in slots])
            terms = [selection.choices[slot].term for slot in slots]
            values = self.residuals.read() + self._fitted_values(terms, selection.fit.coefficients[:, places, 0])
            fit = system_fit(values, recording_of(self.probes), self.probes.weights)
            log_factors = fit.adding(regressors_of(terms, self.ticks, fit.sample.rows)).log_bayes_factors()
            log_odds = posterior(log_factors, np.ones(len(log_factors)), self.periods[period]).log_odds
            self.selection = selection.capped(slots, log_odds)
            if log_odds <= 0:
                self._update_residuals()

    def _round(self, selection: Selection) -> Selection:
        has_free_trend = self.options.setting("trend") == "auto"
        if has_free_trend and "trend" not in selection.choices:
            # So that a trend passes neither for a slow cycle nor for a flight of steps.
            selection = selection.with_term("trend", Choice(self.cubic, len(TREND_SIZES)))
        before = set(selection.slots(Cycle))
        for period, n_candidates in self.periods.items():
            selection = self._with_cycle(selection, period, n_candidates)
        # The periodogram is that of the last round's residuals, and would show again what was added since.
        if self.options.setting("cycles") == "auto" and before >= set(selection.slots(Cycle)):
            selection = self._with_periodogram_cycle(selection)

        for shift in self._candidate_shifts(selection):
            selection = selection.with_term(shift, Choice(shift, self.probes.n_rows))
        if has_free_trend:
            selection = self._with_trend(self._with_warm_up(selection).eliminate(Shift))
        return selection.eliminate(Shift, Transient)

    def _fitted(self, choices: dict) -> Selection:
        """Fit these terms anew."""
        probes = self.probes
        wanted = rows_after_switches(self.inputs, probes.n_rows)
        sample = ARXSample(self.values, recording_of(probes), probes.weights, self.seasonal_lag, wanted)
        selection = Selection(sample.fit(), self.ticks, np.ones(probes.n_vars), self.is_store)
        for slot, choice in choices.items():
            selection = selection.with_term(slot, choice)
        return replace(selection, column_weights=column_weights(selection.fit.residual_windows()[..., 0]))

    def _update_residuals(self) -> None:
        """Subtract from the probes their least-squares fit on the terms and responses."""
        self.residuals = self.probes
        if terms := self.selection.terms:
            coefficients = self.selection.fit.coefficients[..., 0]  # the constant's are first
            fitted = coefficients[:, 0] + self._fitted_values(terms, coefficients[:, 1:])
            self.residuals = replace(self.probes, values=self.values - fitted)

    def _fitted_values(self, terms: list[Term | Response], coefficients: np.ndarray) -> np.ndarray:
        """Return (row, column): the terms' regressors times their (column, regressor) coefficients."""
        by_regressor = np.ascontiguousarray(coefficients.T)  # NumPy gives a strided matrix to no BLAS
        parts = np.array_split(np.arange(len(self.ticks)), len(self.ticks) // MAX_ROWS + 1)
        return np.concatenate([regressors_of(terms, self.ticks, rows) @ by_regressor for rows in parts])

    def _known_periods(self) -> dict[float, float]:
        wanted = self.options.setting("cycles")
        if wanted not in ("auto", "none"):
            return dict.fromkeys(sorted(parse_period(one, self.probes, self.clock, self.span) for one in wanted), GIVEN)
        if wanted == "none" or self.clock.origin is None:
            return {}
        periods = [seconds / self.clock.step_seconds for seconds in CALENDAR.values()]
        return {period: len(CALENDAR) for period in periods if 2 <= period <= self.span / 1.8}

    def _given_terms(self) -> dict:
        given: list[Term] = [self.line] if self.options.setting("trend") == "linear" else []
        if (shifts := self.options.setting("shifts")) not in ("auto", "none"):
            given += [Shift(parse_tick(value, self.probes, self.clock)) for value in shifts]
        return {term: Choice(term, GIVEN, Posterior(np.inf, 0.5)) for term in given}

    def _candidate_shifts(self, selection: Selection) -> list[Shift]:
        if self.options.setting("shifts") != "auto":
            return []
        known = [term for term in selection.terms if isinstance(term, Shift)]
        values = self.residuals.read()[:, self.continuous]
        shifts = candidate_shifts(values, self.ticks, self.probes.weights, known)
        rare = [self.ticks[one.switches] for one in self.inputs if one.is_rare]
        switches = np.concatenate([[np.inf], *rare])
        reach = longest_dead_time(self.probes.n_rows)
        return [shift for shift in shifts if np.abs(shift.at - switches).min() > reach]

    def _with_cycle(self, selection: Selection, period: float, n_candidates: float) -> Selection:
        """Choose the period's blocks of harmonics, until three in a row fail, and then their modulations."""
        n_rows = len(selection.fit.sample.rows)
        earlier = list(self.periods)[: list(self.periods).index(period)] if period in self.periods else self.periods
        known = [term for term in selection.terms if isinstance(term, Cycle) and term.period in earlier]
        blocks = harmonic_blocks(period, known, n_rows)
        is_searched = n_candidates > len(CALENDAR)
        last_chosen = 0
        for place, block in enumerate(blocks):
            if place > last_chosen + 3 and (period, place) not in selection.choices:
                break
            is_new = (period, place) not in selection.choices
            is_barred = is_searched and is_new and self._is_rhythm_of_inputs(selection, block)
            selection = selection.choose((period, place), [] if is_barred else [block], n_candidates)
            if (period, place) in selection.choices:
                last_chosen = place
                n_candidates = PRIOR_ODDS  # the further harmonics of a cycle have even odds
        for place, block in enumerate(blocks):
            slot = (period, place, "modulation")
            is_tried = (period, place) in selection.choices
            alternatives = modulations(block, self.line, self.year, n_rows) if is_tried else []
            # Once the fundamental is modulated, so are the harmonics at even odds.
            is_expected = (period, 0, "modulation") in selection.choices and place > 0
            selection = selection.choose(slot, alternatives, PRIOR_ODDS if is_expected else max(len(alternatives), 1))
            if place and slot not in selection.choices:
                break
        return selection

    def _with_periodogram_cycle(self, selection: Selection) -> Selection:
        """Add the likeliest cycle at the periodogram's peaks, if any is likely and is not the rhythm of the inputs."""
        # A periodogram needs consecutive rows, so it is that of the longest recording.
        start, stop = max(self.probes.recordings, key=lambda rows: rows[1] - rows[0])
        ticks_per_row = (self.ticks[stop - 1] - self.ticks[start]) / max(stop - start - 1, 1)
        weights = None if self.probes.weights is None else self.probes.weights[start:stop]

        trials = {}
        for rows in periodogram_peaks(self.residuals.read(start, stop), weights):
            period = rows * ticks_per_row
            wave = Cycle(period, (1,))
            is_promising = selection.choose(wave, [wave], n_candidates=1).slots(Cycle) != selection.slots(Cycle)
            if not is_promising or self._is_rhythm_of_inputs(selection, wave):
                continue
            period = self._refined(period)
            if period not in self.periods:
                trials[period] = self._with_cycle(selection, period, (stop - start) / 2)

        def log_odds(period: float) -> float:
            added = [choice for slot, choice in trials[period].choices.items() if slot not in selection.choices]
            return sum(choice.posterior.log_odds for choice in added)

        best = max(trials, key=log_odds, default=None)
        if best is None or not log_odds(best):
            return selection
        is_first = not self.periods
        self.periods[best] = (stop - start) / 2
        if is_first and 14 * best < self.span:  # if that was a day, there may be a week
            self.periods[7 * best] = len(CALENDAR)
        return trials[best]

    def _refined(self, period: float) -> float:
        sample = ARXSample(self.residuals.read(), recording_of(self.probes), self.probes.weights, self.seasonal_lag)
        ticks = self.ticks[sample.rows]
        return refine_period(sample.fit().added("trend", self.cubic.columns(ticks)), ticks, period)

    def _is_rhythm_of_inputs(self, selection: Selection, cycle: Cycle) -> bool:
        """Say whether the responses account for most of the columns' variance at these frequencies."""
        if not (responses := selection.slots(Response)):
            return False
        wave = selection.regressors(cycle)
        beside = selection.fit.adding(wave).explained[:, 0, 0].sum()
        alone = selection.fit.dropped(*responses).adding(wave).explained[:, 0, 0].sum()
        return bool(beside < alone / 2)

    def _with_trend(self, selection: Selection) -> Selection:
        most = min(len(selection.fit.sample.rows) / ROWS_PER_REGRESSOR, self.span) / ROWS_PER_REGRESSOR
        trends = [replace(self.line, size=size) for size in TREND_SIZES if size < most]
        return selection.choose("trend", trends, len(TREND_SIZES))

    def _with_warm_up(self, selection: Selection) -> Selection:
        """Choose a warm-up, whose time constant is a sixteenth of the span at most, and then a second beside it."""
        time_constants = 2.0 ** np.arange(1, np.log2(self.span / 16))
        warm_ups = [Transient(self.line.start, float(time_constant)) for time_constant in time_constants]
        for slot in ("warm-up", "second warm-up"):
            selection = selection.choose(slot, warm_ups, max(len(warm_ups), 1))
            if slot not in selection.choices:
                break
        return selection
