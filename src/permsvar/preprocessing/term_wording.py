"""Deterministic terms in the user's words: reading the periods and times that are given, and writing the notes."""

from contextlib import suppress

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import duration, listing
from permsvar.preprocessing.cycles import CALENDAR
from permsvar.series.clock import Clock, spell_row
from permsvar.series.deterministic import Cycle, DeterministicTerms, ModulatedSeasonality, Transient, Trend
from permsvar.series.series import Series


def parse_period(value: float | str, series: Series, clock: Clock, span: float) -> float:
    """Return in ticks a period that is given as a number of rows, a name such as `daily`, or a duration."""
    try:
        period = float(value)
    except ValueError:
        seconds = CALENDAR.get(str(value))
        if seconds is None:
            with suppress(ValueError):
                seconds = pd.Timedelta(value).total_seconds()
        if not seconds or not series.step_seconds:
            cure = "give a number of rows, or a duration such as 24h if the data has a time column"
            raise InputError(f"model.cycles cannot use {value!r}: {cure}.") from None
        step_seconds = series.step_seconds if clock.origin is None else clock.step_seconds
        period = seconds / step_seconds
    if not 2 <= period <= span:
        raise InputError(f"model.cycles has a period of {period:g} rows: give one from 2 to {span:g}, the data's span.")
    return period


def parse_tick(value: float | str, series: Series, clock: Clock) -> float:
    """Return the tick of a row, counted from 1, or of a date."""
    ticks = clock.ticks(series)
    has_dates = clock.origin is not None
    is_number = str(value).replace(".", "").isdecimal()
    tick = np.nan
    with suppress(ValueError, IndexError):
        if is_number and float(value) >= 1:
            tick = ticks[int(float(value)) - 1]
        elif has_dates and not is_number:
            tick = float(clock.at(pd.Timestamp(value).timestamp()))
    if not ticks.min() < tick <= ticks.max():
        dates = ", or a date within the data" if has_dates else ""
        raise InputError(f"model.shifts cannot use {value!r}: give a row from 2 to {series.n_rows}{dates}.")
    return float(tick)


def describe_terms(series: Series, deterministic: DeterministicTerms) -> tuple[str, ...]:
    """Return a note on the recordings' own levels, and one for each term that some variable has."""
    clock = deterministic.clock
    ticks = clock.ticks(series)
    step_seconds = clock.step_seconds if clock.months else series.step_seconds
    notes = []
    if deterministic.slopes is not None:
        notes.append("Set apart each recording's own level (model.levels) and linear trend (model.trend).")
    elif len(deterministic.levels) > 1:
        notes.append("Set apart each recording's own level (model.levels).")

    users: dict[tuple[str, str], np.ndarray] = {}  # several terms may go by one name
    for term, has_term in deterministic.users():
        if isinstance(term, Cycle):
            subject = (f"a {_cycle_name(term, step_seconds)}", "cycles")
        elif isinstance(term, ModulatedSeasonality):
            when = "with the seasons" if isinstance(term.envelope, Cycle) else "over time"
            subject = (f"how the {_cycle_name(term.cycle, step_seconds)} changes {when}", "cycles")
        elif isinstance(term, Trend):
            subject = ("a linear trend" if term.size == 1 else "a curved trend", "trend")
        elif isinstance(term, Transient):
            subject = ("a warm-up", "trend")
        else:
            subject = (f"a level shift at {spell_row(series, int(np.argmax(ticks >= term.at)))}", "shifts")
        users[subject] = has_term | users.get(subject, False)

    for (what, key), has_term in users.items():
        names = [series.names[v] for v in np.flatnonzero(has_term)]
        who = "all variables" if len(names) == series.n_vars else listing(names, 5)
        notes.append(f"Set apart {what} in {who} (model.{key}).")
    return tuple(notes)


def _cycle_name(cycle: Cycle, step_seconds: float | None) -> str:
    if not step_seconds:
        return f"cycle of {cycle.period:.4g} rows"
    for name, seconds in CALENDAR.items():
        if abs(cycle.period * step_seconds / seconds - 1) < 1e-6:
            return f"{name} cycle"
    return f"cycle of {duration(cycle.period, step_seconds)}"
