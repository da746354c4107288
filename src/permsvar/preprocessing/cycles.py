"""Choosing the Fourier terms of a cycle: its period, its harmonics, and how their amplitudes are modulated.

A cycle of period P is Σ_h a_h·cos(2πht/P) + b_h·sin(2πht/P). Each choice rests on its gains, the columns'
likelihood-ratio statistics in the ARX regression. Its net gain is by how much those pass what chance would give.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from permsvar.preprocessing.arx import ARXScore
from permsvar.series.clock import DAY, YEAR
from permsvar.series.deterministic import Cycle, ModulatedSeasonality, Term, Trend

#: Periods in seconds.
CALENDAR = {"daily": DAY, "weekly": 7 * DAY, "yearly": YEAR}
#: The numbers of harmonics that are tried. So many give a cycle's outline, and so many its usual detail.
HARMONIC_COUNTS = (1, 3, 8, 20, 50, 144)
OUTLINE_HARMONICS = HARMONIC_COUNTS[1]
USUAL_HARMONICS = HARMONIC_COUNTS[2]
#: The numbers of harmonics that may be modulated, in the order in which they are tried.
MODULATED_COUNTS = (3, 1, 6, 12)
#: The degrees of freedom that are tried for an envelope. Each needs MIN_PERIODS periods of the cycle.
ENVELOPE_SIZES = (1, 3, 6, 12)
MIN_PERIODS = 4
#: What a cycle must gain beyond chance.
CYCLE_PENALTY = 24.0
#: It must explain this share of the residual variance too. Less cannot fake a link.
MIN_VARIANCE_SHARE = 0.005
#: The net gains of a cycle that gains nothing, and of one that gains no more than the frequencies beside it.
NO_GAIN = -1.0
BROADBAND_GAIN = 0.0


class CycleCandidate(NamedTuple):
    """Fourier terms, and their net gain: positive if they are called for, or else NO_GAIN or BROADBAND_GAIN."""

    net_gain: float
    #: None if known cycles have all of the period's harmonics already.
    cycle: Cycle | None


def select_harmonics(score: ARXScore, period: float, known: Sequence[Cycle], given: Sequence[Term]) -> CycleCandidate:
    """Select the harmonics of this period forward, in blocks, beside the `given` terms.

    Frequencies of the `known` cycles are skipped. If no block passes, the cycle has its OUTLINE_HARMONICS.
    """
    harmonics = _free_harmonics(period, known, len(score.ticks))
    if not harmonics:
        return CycleCandidate(NO_GAIN, None)

    selected: Cycle | None = None
    selected_size = 0
    selected_deviance = score.deviance(given)
    total = NO_GAIN
    for count in sorted({min(count, len(harmonics)) for count in HARMONIC_COUNTS}):
        cycle = Cycle(period, tuple(harmonics[:count]))
        deviance = score.deviance([*given, cycle])
        gains = selected_deviance - deviance
        df = cycle.size - selected_size
        is_first = selected is None

        if _net_gain(gains, df, score.counts, is_first) > 0:
            total = max(total, BROADBAND_GAIN)
            added = cycle.harmonics[selected_size // 2 :]
            inflation = _gain_inflation(score, [*given, cycle], deviance, period, added)
            net_gain = _net_gain(gains / inflation, df, score.counts, is_first)
            if net_gain > 0:
                selected = cycle
                selected_size = cycle.size
                selected_deviance = deviance
                total += net_gain
                continue

        # Sharp edges and narrow peaks show little in any few harmonics. So once a cycle is certain, the search goes on
        # past a block that is significant, however small a share of the variance it explains.
        significant = not is_first and _net_gain(gains, df, counts=np.zeros(1), is_first=True) > 0
        if count >= max(USUAL_HARMONICS, 1.25 * selected_size + 1) and not significant:
            break
    return CycleCandidate(total, selected or Cycle(period, tuple(harmonics[:OUTLINE_HARMONICS])))


def refine_period(score: ARXScore, period: float, given: Sequence[Term]) -> float:
    """Return the period nearby that gains most, or the whole number of rows that gains about as much."""
    from scipy.optimize import minimize_scalar

    span = np.ptp(score.ticks)
    baseline = score.deviance(given)

    def total_gain(frequency: float, n_harmonics: int) -> float:
        n_harmonics = max(min(n_harmonics, int(period / 2)), 1)
        cycle = Cycle(1 / frequency, tuple(range(1, n_harmonics + 1)))
        gains = baseline - score.deviance([*given, cycle])
        return float(np.maximum(gains - 3 * cycle.size, 0).sum())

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
    frequency = best_frequency(frequency, radius=0.08, n_harmonics=USUAL_HARMONICS)

    whole = max(round(1 / frequency), 2)
    is_near = abs(1 / whole - frequency) * span < 0.5
    if is_near and total_gain(1 / whole, USUAL_HARMONICS) > total_gain(frequency, USUAL_HARMONICS) - 6:
        return float(whole)
    return max(float(1 / frequency), 2.0)


def usual_modulations(period: float, line: Trend, year: float | None) -> list[ModulatedSeasonality]:
    """Return a cycle's linear growth and its yearly modulation. Either spreads its power over nearby frequencies.

    `line` is the linear trend over the series' span, and `year` is in ticks, or None without dates.
    """
    n_harmonics = min(_nyquist_harmonic(period), USUAL_HARMONICS)
    cycle = Cycle(period, tuple(range(1, n_harmonics + 1)))
    envelopes: list[Cycle | Trend] = [line, *_yearly_envelopes(period, line, year)[:1]]
    return [ModulatedSeasonality(cycle, envelope) for envelope in envelopes]


def select_modulation(
    score: ARXScore, cycle: Cycle, line: Trend, year: float | None, given: Sequence[Term]
) -> ModulatedSeasonality | None:
    """Return the modulation of a known cycle with the best net gain, if any. Days, for one, are longer in summer."""
    span = line.stop - line.start
    curves = [replace(line, size=size) for size in ENVELOPE_SIZES if MIN_PERIODS * size * cycle.period < span]
    envelopes: list[Cycle | Trend] = [*curves, *_yearly_envelopes(cycle.period, line, year)]

    def net_gains(n_harmonics: int, envelopes: Sequence[Cycle | Trend]) -> list[tuple[float, ModulatedSeasonality]]:
        carrier = Cycle(cycle.period, cycle.harmonics[:n_harmonics])
        baseline = score.deviance([*given, carrier])
        scored = []
        for envelope in envelopes:
            modulation = ModulatedSeasonality(carrier, envelope)
            if 20 * modulation.size < len(score.ticks):
                gains = baseline - score.deviance([*given, carrier, modulation])
                scored.append((_net_gain(gains, modulation.size, score.counts, is_first=True), modulation))
        return scored

    candidates = net_gains(MODULATED_COUNTS[0], envelopes)
    net_gain, best = max(candidates, key=lambda candidate: candidate[0], default=(0.0, None))
    if best is None or net_gain <= 0:
        return None

    candidates = [(net_gain, best)]
    remaining = envelopes[envelopes.index(best.envelope) :]
    for n_harmonics in MODULATED_COUNTS[1:]:
        candidates += net_gains(n_harmonics, remaining)
    _, best = max(candidates, key=lambda candidate: candidate[0])
    return best


def _nyquist_harmonic(period: float) -> int:
    """Return the highest harmonic that one row a tick can show."""
    return int(period / 2 + 0.01)


def _free_harmonics(period: float, known: Sequence[Cycle], n_rows: int) -> list[int]:
    """Return the harmonics that the rows can estimate and that no known cycle has: a week's seventh is a day."""
    taken = np.array([harmonic / cycle.period for cycle in known for harmonic in cycle.harmonics])
    highest = min(_nyquist_harmonic(period), n_rows // 8, HARMONIC_COUNTS[-1])
    return [h for h in range(1, highest + 1) if not np.isclose(h / period, taken, rtol=1e-9, atol=0).any()]


def _yearly_envelopes(period: float, line: Trend, year: float | None) -> list[Cycle]:
    """Return the year with one to three harmonics, if it is much longer than the period and the series covers it."""
    if year is None or not MIN_PERIODS * period < year < line.stop - line.start:
        return []
    return [Cycle(year, tuple(range(1, count + 1))) for count in (1, 2, 3)]


def _gain_inflation(
    score: ARXScore, terms: Sequence[Term], deviance: np.ndarray, period: float, harmonics: Sequence[int]
) -> np.ndarray:
    """Return for each column the factor, at least 1, by which chance gains near these harmonics pass the nominal ones.

    Where the lags do not whiten a column, any frequency nearby gains too. `deviance` is that of the `terms`.
    """
    controls = _control_frequencies(harmonics, period, float(np.ptp(score.ticks)))
    gains = deviance - score.deviance([*terms, *controls])
    gains_per_df = gains / sum(control.size for control in controls)
    return np.maximum(gains_per_df / 1.5, max(gains_per_df.mean(), 1.0))


def _control_frequencies(harmonics: Sequence[int], period: float, span: float) -> list[Cycle]:
    """Return up to eight frequencies near these harmonics: halfway between many, or a little off one or two."""
    if len(harmonics) > 2:
        stride = ceil(len(harmonics) / 8)
        return [Cycle(2 * period, tuple(2 * h - 1 for h in harmonics[::stride]))]
    spacing = min(1 / span, 0.125 / period)
    frequencies = [h / period + offset * spacing for h in harmonics for offset in (-3, -2, 2, 3)]
    return [Cycle(1 / frequency, (1,)) for frequency in frequencies]


def _net_gain(gains: np.ndarray, df: int, counts: np.ndarray, is_first: bool) -> float:
    """Return by how much the columns' gains from `df` more regressors pass chance, under which each is χ²(df).

    Only what two columns share can fake a link. So the evidence may come from two columns or from all together, but one
    alone must gain much more, and cannot bring in fine detail. The terms after a cycle's first need less.
    """
    n_columns = len(gains)
    excess = np.sort(gains - df - MIN_VARIANCE_SHARE * counts)[::-1]
    null_sd = np.sqrt(2 * df)

    in_one = -np.inf
    if df <= 2 * USUAL_HARMONICS:
        penalty = CYCLE_PENALTY if n_columns < 8 else 4 * CYCLE_PENALTY
        in_one = excess[0] - penalty - 4 * null_sd

    in_two = excess[1] - CYCLE_PENALTY / 2 - 4 * null_sd

    pooled = np.minimum(excess, excess[1]).sum()  # the best column counts as the second best
    if is_first:
        in_all = pooled - CYCLE_PENALTY - 5 * null_sd * np.sqrt(n_columns)
    else:
        in_all = pooled - 3 * null_sd * np.sqrt(n_columns)
    return float(max(in_one, in_two, in_all))
