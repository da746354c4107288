"""Finding cycles: those of the calendar, and any other that stands out of the spectrum as a line."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from permsvar.preprocessing.arx import MOST_ROWS, ARXScore
from permsvar.series.clock import DAY, YEAR
from permsvar.series.deterministic import Cycle, ModulatedSeasonality, Term, Trend, design

CALENDAR = {"daily": DAY, "weekly": 7 * DAY, "yearly": YEAR}
HARMONICS = (1, 3, 8, 20, 50, 144)
#: How many harmonics may change in size, as they are tried; the bends of that change; the fewest turns for a bend.
SWELLING, BENDS, TURNS = (3, 1, 6, 12), (1, 3, 6, 12), 4
#: What a cycle must gain beyond chance.
COST = 24.0
#: It must explain this share of the noise too. Less cannot fake a link.
MATERIAL = 0.005
#: A line has this many times the median power of its neighbours, which chance reaches about once in 10⁷ frequencies.
LINE = 36.0
NEIGHBOURS = 32
#: A fainter line is tested in this many main components of the columns, at this rate of false alarms for a series.
MOST_COMPONENTS, FALSE_LINES = 12, 0.03


def shaped(judge: ARXScore, period: float, known: Sequence[Cycle], given: Sequence[Term]) -> tuple[float, Cycle | None]:
    """Return the cycle of this period with as many harmonics as pay, and what it pays.

    That is -1 for a cycle that gains nothing, and 0 for one that gains no more than the frequencies beside it do.
    """
    taken = np.array([h / cycle.period for cycle in known for h in cycle.harmonics])
    most = min(int(period / 2 + 0.01), len(judge.ticks) // 8, HARMONICS[-1])
    new = [h for h in range(1, most + 1) if not np.isclose(h / period, taken, rtol=1e-9, atol=0).any()]
    before, total, found, size = judge.losses(given), -1.0, None, 0
    for count in dict.fromkeys(min(count, len(new)) for count in HARMONICS if new):
        cycle = Cycle(period, tuple(new[:count]))
        losses, added = judge.losses([*given, cycle]), cycle.size - size
        if _worth(before - losses, added, judge.count, found is None) > 0:
            total = max(total, 0.0)
            # Where the lags do not whiten a column, any frequency nearby gains too.
            decoys = _beside(cycle.harmonics[size // 2 :], period, float(np.ptp(judge.ticks)))
            chance = (losses - judge.losses([*given, cycle, *decoys])) / sum(decoy.size for decoy in decoys)
            gains = (before - losses) / np.maximum(chance / 1.5, max(chance.mean(), 1.0))
            if (worth := _worth(gains, added, judge.count, found is None)) > 0:
                before, total, found, size = losses, total + worth, cycle, cycle.size
                continue
        # Sharp edges and narrow peaks show little in any few harmonics. So a known cycle's clear gains lead on.
        clear = found is not None and _worth(before - losses, added, np.zeros(1), True) > 0
        if count >= max(HARMONICS[2], 1.25 * size + 1) and not clear:
            break
    return total, found if found or not new else Cycle(period, tuple(new[: HARMONICS[1]]))


def usual_swells(period: float, line: Trend, year: float | None) -> list[ModulatedSeasonality]:
    """Return the steady growth of a cycle, and its change with the seasons. Either can make it seem a chance swing."""
    rough = Cycle(period, tuple(range(1, min(int(period / 2 + 0.01), HARMONICS[2]) + 1)))
    return [
        ModulatedSeasonality(rough, line),
        *(ModulatedSeasonality(rough, seasons) for seasons in _seasons(period, line, year)[:1]),
    ]


def _seasons(period: float, line: Trend, year: float | None) -> list[Cycle]:
    if year is None or not TURNS * period < year < line.stop - line.start:
        return []
    return [Cycle(year, tuple(range(1, count + 1))) for count in (1, 2, 3)]


def swelling(
    judge: ARXScore, cycle: Cycle, line: Trend, year: float | None, given: Sequence[Term]
) -> ModulatedSeasonality | None:
    """Return the change of a known cycle's shape that pays best, if any. Days, for one, are longer in summer."""
    curves = [replace(line, size=size) for size in BENDS if TURNS * size * cycle.period < line.stop - line.start]
    envelopes: list[Cycle | Trend] = [*curves, *_seasons(cycle.period, line, year)]

    def offers(count: int, envelopes: Sequence[Cycle | Trend]) -> list[tuple[float, ModulatedSeasonality]]:
        part = Cycle(cycle.period, cycle.harmonics[:count])
        swells = [
            swell for slow in envelopes if 20 * (swell := ModulatedSeasonality(part, slow)).size < len(judge.ticks)
        ]
        before = judge.losses([*given, part])
        gains = [before - judge.losses([*given, part, swell]) for swell in swells]
        return [(_worth(gain, one.size, judge.count, True), one) for gain, one in zip(gains, swells, strict=True)]

    worth, best = max(offers(SWELLING[0], envelopes), key=lambda offer: offer[0], default=(0.0, None))
    if best is None or worth <= 0:
        return None
    finer = [offer for count in SWELLING[1:] for offer in offers(count, envelopes[envelopes.index(best.envelope) :])]
    return max([(worth, best), *finer], key=lambda offer: offer[0])[1]


def _beside(harmonics: Sequence[int], period: float, span: float) -> list[Cycle]:
    """Return up to eight frequencies near these harmonics: halfway between many, or a few turns off one or two."""
    if len(harmonics) > 2:
        return [Cycle(2 * period, tuple(2 * h - 1 for h in harmonics[:: -(-len(harmonics) // 8)]))]
    turn = min(1 / span, 0.125 / period)
    return [Cycle(1 / (h / period + off * turn), (1,)) for h in harmonics for off in (-3, -2, 2, 3)]


def _worth(gains: np.ndarray, size: int, counts: np.ndarray, first: bool) -> float:
    """Return by how much the columns' gains from `size` further terms pass chance, which is `size` for each.

    Only what two columns have can fake a link. So one alone must gain much more, and fine detail is not for it. Once a
    cycle's `first` terms are in, what the columns share of its shape needs less.
    """
    excess = np.sort(gains - size - MATERIAL * counts)[::-1]
    spread = np.sqrt(2 * size)
    alone = excess[0] - COST * (1 if len(gains) < 8 else 4) - 4 * spread if size <= 16 else -np.inf
    together = np.minimum(excess, excess[1]).sum() - COST * first - (5 if first else 3) * spread * np.sqrt(len(gains))
    return float(max(alone, excess[1] - COST / 2 - 4 * spread, together))


def lines(values: np.ndarray, weights: np.ndarray | None) -> list[float]:
    """Return the periods of the strongest and of the slowest line in the spectra of consecutive rows."""
    n = len(values)
    if n < 2 * NEIGHBOURS:
        return []
    values = np.nan_to_num(values)
    memory = np.einsum("tc,tc->c", values[1:], values[:-1]) / (np.einsum("tc,tc->c", values, values) + 1e-300)
    taper = np.hanning(n - 1) * (1 if weights is None else weights[1:] ** 0.5)
    tapered = (values[1:] - memory * values[:-1]).T * taper
    # Twice as many frequencies, so that a line between two loses little.
    size = 2 * NEIGHBOURS * -(-n // NEIGHBOURS)
    power = np.square(np.abs(fft.rfft(tapered.astype(np.float32), size)))
    bands = np.median(power[:, 1:].reshape(len(power), -1, NEIGHBOURS), axis=2)
    bands = np.pad(bands, ((0, 0), (1, 1)), mode="edge")
    usual = ((bands[:, :-2] + bands[:, 1:-1] + bands[:, 2:]) / 3).repeat(NEIGHBOURS, axis=1)
    ratios = power[:, 1:] / (usual + 1e-6 * power.mean(axis=1, keepdims=True) + 1e-30)
    ratios[:, :5] = 0.0  # under three turns is a trend
    height = ratios.max(axis=0) / LINE
    peaks = np.flatnonzero((height > 1) & (height >= np.roll(height, 1)) & (height >= np.roll(height, -1)))
    if not len(peaks):  # a line may still be too faint for any one column
        period = size / (ratios.mean(axis=0).argmax() + 1)
        return [period] if _beyond_links(values, weights, period) else []
    strongest = peaks[height[peaks].argmax()]
    slowest = peaks[height[peaks] > 0.02 * height[strongest]][0]
    return [size / (peak + 1) for peak in dict.fromkeys([slowest, strongest])]


def _beyond_links(values: np.ndarray, weights: np.ndarray | None, period: float) -> bool:
    """Say whether a wave of this period explains more than all columns' past does. A system's resonance does not."""
    values = (values[:MOST_ROWS] - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    n, count = len(values), min(values.shape[1], len(values) // 30, MOST_COMPONENTS)
    parts = values @ np.linalg.eigh(np.atleast_2d(np.cov(values.T)))[1][:, -count:]
    rows = np.arange(lags := int(np.clip(n // (20 * count), 3, 12)), n)
    past = [np.vander(rows / n, 4), *(parts[rows - lag] for lag in range(1, lags + 1))]
    table = np.hstack([*past, design([Cycle(period, (1,))], rows), parts[rows]])
    table *= 1.0 if weights is None else np.sqrt(weights[rows, None])
    root = np.asarray(np.linalg.qr(table, mode="r"))
    # The triangle's last rows hold what the wave explains of the present, and then what is left: Wilks' test.
    explained = np.linalg.lstsq(root[-count:, -count:].T, root[-count - 2 : -count, -count:].T)[0]
    gain = (len(rows) - table.shape[1]) * np.linalg.slogdet(np.eye(2) + explained.T @ explained)[1]
    return bool(chdtrc(2 * count, gain) * len(rows) < FALSE_LINES)


def tuned(judge: ARXScore, period: float, given: Sequence[Term]) -> float:
    """Return the period nearby that fits best, or the whole number of rows that fits as well."""
    from scipy.optimize import minimize_scalar

    span, base = np.ptp(judge.ticks), judge.losses(given)

    def gain(frequency: float, count: int) -> float:
        cycle = Cycle(1 / frequency, tuple(range(1, max(min(count, int(period / 2)), 1) + 1)))
        return float(np.maximum(base - judge.losses([*given, cycle]) - 3 * cycle.size, 0).sum())

    def best(around: float, reach: float, count: int) -> float:
        """Search `reach` turns over the whole span to each side."""
        options = {"xatol": reach / 100}
        turns = minimize_scalar(lambda x: -gain(around + x / span, count), bounds=(-reach, reach), options=options).x
        return around + float(turns) / span

    frequency = best(best(1 / period, 0.6, 1), 0.08, 8)
    whole = max(round(1 / frequency), 2)
    close = abs(1 / whole - frequency) * span < 0.5 and gain(1 / whole, 8) > gain(frequency, 8) - 6
    return float(whole) if close else max(float(1 / frequency), 2.0)
