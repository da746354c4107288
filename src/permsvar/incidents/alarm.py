"""Whether an incident is unusual: a comparison with later normal rows, each judged by a fit of the rows before it."""

from itertools import pairwise

import numpy as np

from permsvar.incidents.baseline import fit_baseline
from permsvar.incidents.evidence import MOVED, weigh
from permsvar.incidents.links import Links
from permsvar.incidents.windows import POWER
from permsvar.reading.uncleaned import Record

#: The normal rows are cut into this many blocks, of which the later half are tried as incidents.
BLOCKS = 10
#: The limit is the median peak of those trials to this power: data that strays further also has heavier tails.
EXPONENT = 1.5
#: A symptom is unusual at this many times its own highest peak.
SYMPTOM_MARGIN = 2.0


def trial_peaks(normal: Record, links: Links) -> np.ndarray:
    """Return (trials, variables): the largest z in each later block, under a fit of the rows before it."""
    bounds = np.arange(BLOCKS // 2, BLOCKS + 1) * len(normal) // BLOCKS
    peaks = []
    for start, stop in pairwise(bounds.tolist()):
        baseline = fit_baseline(normal.rows(0, start), links)
        peaks.append(weigh(baseline, normal.rows(start, stop), same_table=True).peak)
    return np.array(peaks)


def is_unusual(peak: np.ndarray, trials: np.ndarray, length: float, symptom: int | None) -> bool:
    """Say whether these peaks exceed what the trials lead one to expect.

    `length` is the number of rows searched, over the number of normal rows. Under tails of power 4, the peak of n rows
    grows as n^¼.
    """
    peak = peak / max(length * BLOCKS, 1) ** (1 / POWER)
    limit = max(MOVED, np.median(trials.max(axis=1)) ** EXPONENT)
    if symptom is not None and peak[symptom] > SYMPTOM_MARGIN * max(MOVED, trials[:, symptom].max()):
        return True
    return bool(peak.max() > limit)
