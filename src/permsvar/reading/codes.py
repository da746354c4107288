"""Numbers that stand for a missing value, such as -9999: those that the user names, and those that stand apart."""

import re
from contextlib import suppress

import numpy as np

from permsvar.core.runtime import Observer
from permsvar.core.words import listing
from permsvar.reading.options import ReadOptions, keep_hint
from permsvar.reading.rows import Blanked
from permsvar.reading.survey import Survey, take_survey
from permsvar.series.series import Rows

#: The most codes at either end of one column's values.
MOST_CODES = 3
#: A value lies far out if its distance from the rest is this many times their range. One spelt like a code needs 1.
FAR = 10


def _is_nines(value: float) -> bool:
    """Whether a value is spelt like 99.9, -9999, 7999, -999.25 or -8888, or is the limit of a type of number."""
    spelt = re.fullmatch(r"\d?99+(\.\d+)?|9\.99+|(\d)\1{3,}(\.\1+)?", f"{abs(value):.7g}")
    return bool(spelt) or abs(value) >= 1e20 or abs(value) in (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)


def _is_level(value: float, share: float, rest: np.ndarray) -> bool:
    """Whether a far value is where a switch rests, as 4 mA is beside a noisy 18, or −10 V beside +10."""
    if 0 < value < rest[0]:  # a code is a value that cannot occur
        return True
    is_mirror = 1 / FAR < -value / np.abs(rest).max() < FAR and rest[0] - value > FAR * (rest[-1] - rest[0])
    return share > 1 / FAR and (value > 0 or is_mirror)


def _is_code(value: float, count: int, total: int, rest: np.ndarray, known: set[float]) -> bool:
    """Judge a value that is `count` of the column's `total`, and lies beyond the other distinct ones, in order."""
    if value in (0, 1, 100):  # a true zero, a state, a full scale
        return False
    spread, gap, nines = rest[-1] - rest[0], max(rest[0] - value, value - rest[-1]), _is_nines(value)
    if len(rest) < 5:  # a state may have any few levels
        return (value in known or (nines and abs(value) >= 999 and count > 1)) and gap > FAR * spread
    if not nines and value not in known and _is_level(value, count / total, rest):
        return False
    # Below a quantity that is never negative, a code need only stand clear of the least values.
    if value < 0 <= rest[0] and (value in known or (count > 1 and value % 1 == 0)):
        return value in known or gap > FAR * (rest[4] - rest[0]) / 4
    if value in known:
        return gap > spread / 4
    if count < 2:
        return nines and 999 <= abs(value) < 1e100 and gap > FAR * spread
    return gap > spread if nines else count > 2 and gap > FAR * spread


def _codes_of(distinct: np.ndarray, counts: np.ndarray, known: set[float]) -> list[float]:
    """Return the most values from both ends that are all codes beside what remains."""
    most = min(MOST_CODES, len(distinct) - 1)

    def likely(places: range) -> int:
        fits = (counts[i] > 1 or distinct[i] in known or _is_nines(distinct[i]) for i in places)
        return next((number for number, fit in enumerate(fits) if not fit), most)

    ends = np.ndindex(likely(range(most)) + 1, likely(range(-1, -most - 1, -1)) + 1)
    for below, above in sorted(ends, key=sum, reverse=True):
        rest, places = distinct[below : len(distinct) - above], [*range(below), *range(-above, 0)]
        if len(rest) and all(_is_code(distinct[i], counts[i], counts.sum(), rest, known) for i in places):
            return distinct[places].tolist()
    return []


def _find_codes(survey: Survey, is_free: np.ndarray, known: set[float]) -> dict[int, list[float]]:
    """Return the codes of the free columns. Only those with an end that recurs, is large or is known are looked at."""
    ends = np.array([survey.low, survey.high])
    n_seen = np.array([(survey.sample == end).sum(axis=0) for end in ends])
    is_suspect = (n_seen > 1) | (np.abs(ends) >= 999) | np.isin(ends, list(known))
    found = {}
    for column in np.flatnonzero(is_free & is_suspect.any(axis=0)).tolist():
        values = survey.sample[:, column]
        values = np.append(values[np.isfinite(values)], ends[n_seen[:, column] == 0, column])
        distinct, counts = np.unique(values, return_counts=True)
        if codes := _codes_of(distinct, counts, known):
            found[column] = codes
    return found


def given_markers(options: ReadOptions) -> list[float]:
    markers = []
    for marker in options.missing:
        with suppress(ValueError):
            markers.append(float(marker.replace(",", ".")))
    return markers


def without_codes(
    values: Rows, names: list[str], options: ReadOptions, notes: list[str], observer: Observer
) -> tuple[Rows, Survey]:
    """Return the table with NaN in place of each code, and its survey."""
    if markers := given_markers(options):
        values = Blanked(values, markers)
    survey = take_survey(values, observer)
    is_free = (survey.high > survey.low) & np.array([not options.keeps(name) for name in names], bool)
    if not (plain := _find_codes(survey, is_free, set())):
        return values, survey
    # What is plainly a code in one column is one in the others on less evidence.
    codes = _find_codes(survey, is_free, {code for found in plain.values() for code in found})
    for code in {code for found in codes.values() for code in found}:
        values = Blanked(values, [code], [column for column, found in codes.items() if code in found])
    before, survey = survey, take_survey(values, observer)
    lost = before.observed - survey.observed
    found = (f"{listing(f'{code:.10g}' for code in codes[i])} in {names[i]} ({lost[i]:,})" for i in codes)
    notes.append(
        f"Took values far from all others as codes for missing: {listing(found)}. "
        f"If they are data, give {keep_hint([names[column] for column in codes])}."
    )
    return values, survey
