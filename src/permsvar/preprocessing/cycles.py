"""The Fourier terms that a cycle may have: its period, its harmonics, and how their amplitudes are modulated.

A cycle of period P is Σ_h a_h·cos(2πht/P) + b_h·sin(2πht/P). This module proposes them, and the criterion decides.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np

from permsvar.preprocessing.arx import ARXFit
from permsvar.series.clock import DAY, YEAR
from permsvar.series.deterministic import Cycle, ModulatedSeasonality, Trend

#: Periods in seconds.
CALENDAR = {"daily": DAY, "weekly": 7 * DAY, "yearly": YEAR}
#: Harmonics are weighed in blocks, which end at these.
BLOCK_ENDS = (1, 3, 8, 20, 50, 144)
#: The degrees of freedom that are tried for an envelope. Each needs MIN_PERIODS periods of the cycle.
ENVELOPE_SIZES = (1, 3, 6, 12)
MIN_PERIODS = 4
#: No term is tried that has fewer rows than this for each regressor.
ROWS_PER_REGRESSOR = 4
#: What chance gains near a term is measured at this many frequencies.
N_CONTROLS = 8


def harmonic_blocks(period: float, known: Sequence[Cycle], n_rows: int) -> list[Cycle]:
    """Return the harmonics that the rows can estimate and that no `known` cycle has: a week's seventh is a day."""
    taken = np.array([harmonic / cycle.period for cycle in known for harmonic in cycle.harmonics])
    highest = min(int(period / 2 + 0.01), n_rows // (2 * ROWS_PER_REGRESSOR), BLOCK_ENDS[-1])
    harmonics = np.arange(1, highest + 1)
    free = harmonics[~np.isclose(harmonics[:, None] / period, taken, rtol=1e-9, atol=0).any(axis=1)].tolist()
    return [Cycle(period, tuple(free[start:stop])) for start, stop in pairwise((0, *BLOCK_ENDS)) if start < len(free)]


def refine_period(fit: ARXFit, ticks: np.ndarray, period: float) -> float:
    """Return the period nearby that gains most, or the whole number of rows that gains about as much."""
    from scipy.optimize import minimize_scalar

    span = np.ptp(ticks)
    detail = BLOCK_ENDS[2]

    def total_gain(frequency: float, n_harmonics: int) -> float:
        n_harmonics = max(min(n_harmonics, int(period / 2)), 1)
        cycle = Cycle(1 / frequency, tuple(range(1, n_harmonics + 1)))
        return float(np.logaddexp(fit.adding(cycle.columns(ticks)).gain(), 3 * cycle.size).sum())

    def best_frequency(start: float, radius: float, n_harmonics: int) -> float:
        """Search to each side of `start`. The `radius` is in Fourier frequencies, which are 1 / span apart."""
        result = minimize_scalar(
            lambda offset: -total_gain(start + offset / span, n_harmonics),
            bounds=(-radius, radius),
            options={"xatol": radius / 100},
        )
        return start + float(result.x) / span

    # Higher harmonics make the peak narrower, so the fundamental finds it and they sharpen it.
    frequency = best_frequency(1 / period, radius=0.6, n_harmonics=1)
    frequency = best_frequency(frequency, radius=0.08, n_harmonics=detail)

    whole = max(round(1 / frequency), 2)
    is_near = abs(1 / whole - frequency) * span < 0.5
    # A free period is one more parameter, which costs log n under the BIC.
    if is_near and total_gain(1 / whole, detail) > total_gain(frequency, detail) - np.log(len(ticks)):
        return float(whole)
    return max(float(1 / frequency), 2.0)


def modulations(cycle: Cycle, line: Trend, year: float | None, n_rows: int) -> list[ModulatedSeasonality]:
    """Return the ways in which the amplitudes may change: over time, or with the seasons, as the days' length does.

    `line` is the linear trend over the series' span, and `year` is in ticks, or None without dates.
    """
    span = line.stop - line.start
    envelopes: list[Cycle | Trend] = []
    envelopes += [replace(line, size=size) for size in ENVELOPE_SIZES if MIN_PERIODS * size * cycle.period < span]
    if year is not None and MIN_PERIODS * cycle.period < year < span:
        envelopes += [Cycle(year, tuple(range(1, count + 1))) for count in (1, 2, 3)]
    terms = [ModulatedSeasonality(cycle, envelope) for envelope in envelopes]
    return [term for term in terms if ROWS_PER_REGRESSOR * term.size < n_rows and term.size <= BLOCK_ENDS[-1]]


def control_frequencies(term: Cycle | ModulatedSeasonality, span: float, is_searched: bool) -> list[Cycle]:
    """Return frequencies near a term's, but not among them. A resonance gains at those too, and a cycle does not.

    They lie halfway between its harmonics. A peak that was searched for must be narrow, so its controls lie closer.
    """
    cycle = term if isinstance(term, Cycle) else term.cycle
    harmonics = cycle.harmonics
    if len(harmonics) > 2 or cycle is not term or not is_searched:
        halfway = sorted({2 * h + side for h in harmonics for side in (-1, 1)})
        return [Cycle(2 * cycle.period, tuple(halfway[:: ceil(len(halfway) / N_CONTROLS)]))]
    spacing = min(1 / span, 1 / (2 * N_CONTROLS * cycle.period))
    distances = 2 + np.arange(N_CONTROLS // (2 * len(harmonics)))
    frequencies = [h / cycle.period + offset * spacing for h in harmonics for offset in (*distances, *-distances)]
    return [Cycle(1 / frequency, (1,)) for frequency in frequencies]
