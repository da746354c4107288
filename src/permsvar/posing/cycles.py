"""Finding cycles: those of the calendar, and any other that stands out of the spectrum as a line."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from permsvar.posing.own_past import OwnPast
from permsvar.series.background import Cycle, Term
from permsvar.series.clock import DAY

CALENDAR = {"daily": DAY, "weekly": 7 * DAY, "yearly": 365.2425 * DAY}
HARMONICS = (1, 3, 8, 20, 50, 144)
#: What a cycle must gain beyond chance.
COST = 24.0
#: It must explain this share of the noise too. Less cannot fake a link.
MATERIAL = 0.005
#: A line has this many times the median power of its neighbours, which chance reaches about once in 10⁷ frequencies.
LINE = 36.0
NEIGHBOURS = 32
#: A line in the columns' mean spectrum stands this many standard deviations above the rest.
SHARED_DEVIATIONS = 5.0


def shaped(judge: OwnPast, period: float, known: Sequence[Cycle], given: Sequence[Term]) -> tuple[float, Cycle | None]:
    """Return the cycle of this period with as many harmonics as pay, and what it pays. That may be below zero."""
    taken = np.array([h / cycle.period for cycle in known for h in cycle.harmonics])
    most = min(int(period / 2 + 0.01), len(judge.ticks) // 8, HARMONICS[-1])
    new = [h for h in range(1, most + 1) if not np.isclose(h / period, taken, rtol=1e-9, atol=0).any()]
    before, total, found, size = judge.losses(given), 0.0, None, 0
    for count in dict.fromkeys(min(count, len(new)) for count in HARMONICS if new):
        cycle = Cycle(period, tuple(new[:count]))
        losses, added = judge.losses([*given, cycle]), cycle.size - size
        if _worth(before - losses, added, judge.count) > 0:
            # Where the lags do not whiten a column, any frequency nearby gains. Those between the harmonics show that.
            some = np.array(cycle.harmonics[size // 2 :])
            decoy = Cycle(2 * period, tuple(2 * some[:: -(-len(some) // 8)] - 1))
            chance = (losses - judge.losses([*given, cycle, decoy])) / decoy.size
            if (
                worth := _worth(
                    (before - losses) / np.maximum(chance / 1.5, max(chance.mean(), 1.0)), added, judge.count
                )
            ) > 0:
                before, total, found, size = losses, total + worth, cycle, cycle.size
                continue
        if count >= max(HARMONICS[2], 1.25 * size + 1):  # sharp edges and narrow peaks show little in any few
            break
    return (total, found) if found or not new else (-1.0, Cycle(period, tuple(new[: HARMONICS[1]])))


def _worth(gains: np.ndarray, size: int, counts: np.ndarray) -> float:
    """Return by how much the columns' gains from `size` further terms pass chance, which is `size` for each.

    Only what two columns have can fake a link. So one alone must gain much more, and fine detail is not for it.
    """
    excess = np.sort(gains - size - MATERIAL * counts)[::-1]
    spread = np.sqrt(2 * size)
    alone = excess[0] - COST * (1 if len(gains) < 8 else 4) - 4 * spread if size <= 16 else -np.inf
    together = np.minimum(excess, excess[1]).sum() - COST - 5 * spread * np.sqrt(len(gains))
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
    spectra = fft.rfft(tapered.astype(np.float32), size)
    power = np.square(np.abs(spectra))
    bands = np.median(power[:, 1:].reshape(len(power), -1, NEIGHBOURS), axis=2)
    bands = np.pad(bands, ((0, 0), (1, 1)), mode="edge")
    usual = ((bands[:, :-2] + bands[:, 1:-1] + bands[:, 2:]) / 3).repeat(NEIGHBOURS, axis=1)
    spectra = spectra[:, 1:] / np.sqrt(usual + 1e-6 * power.mean(axis=1, keepdims=True) + 1e-30)
    ratios = np.square(np.abs(spectra))
    ratios[:, :5] = 0.0  # under three turns is a trend
    height = np.maximum(ratios.max(axis=0) / LINE, _shared_height(ratios) * (len(ratios) > 2))
    peaks = np.flatnonzero((height > 1) & (height >= np.roll(height, 1)) & (height >= np.roll(height, -1)))
    peaks = np.array([peak for peak in peaks if ratios[:, peak].max() > LINE or _is_sharp(spectra, peak)], int)
    if not len(peaks):
        return []
    strongest = peaks[height[peaks].argmax()]
    slowest = peaks[height[peaks] > 0.02 * height[strongest]][0]
    return [size / (peak + 1) for peak in dict.fromkeys([slowest, strongest])]


def _shared_height(ratios: np.ndarray) -> np.ndarray:
    """Return the columns' mean power over what chance reaches. The more of them are independent, the less that is."""
    mean = np.minimum(ratios, LINE).mean(axis=0)
    low, middle, high = np.quantile(mean[5:], [0.16, 0.5, 0.84])
    # The cube root of a sum of powers is nearly normal.
    reach = np.cbrt(middle) + SHARED_DEVIATIONS * (np.cbrt(high) - np.cbrt(low)) / 2
    return mean / np.clip(reach**3, 3.0, LINE / 2.5)


def _is_sharp(spectra: np.ndarray, peak: int) -> bool:
    """Say whether the peak is a line in the sum of the columns that shows it best. A system's resonance is broad."""
    distance = np.abs(np.arange(spectra.shape[1]) - peak)
    beside = spectra[:, peak].conj() @ spectra[:, (distance > 4) & (distance <= NEIGHBOURS // 2)]
    return bool(np.square(np.abs(spectra[:, peak])).sum() ** 2 > LINE * np.median(np.square(np.abs(beside))))


def tuned(judge: OwnPast, period: float, given: Sequence[Term]) -> float:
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
