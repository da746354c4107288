"""A graph's notes, sorted by what they mean for the answer. `graph.notes` itself stays in the order of the work."""

import re
from collections import Counter
from collections.abc import Iterable

#: How the notes start that change the answer, the weightiest first. One that is in neither list follows them.
WEIGHTY = (
    "Warning:",
    "There are signs of an effect",
    "The series is too large",
    "The same-step edges form a cycle",
    "A driver that was not measured",
    "The fit left out",
    "Dropped (exact multiples|categories|text columns|variables|columns that are)",
    "Set aside",
    "Set apart",
    "Took (values|spells|cells)",
    "Left out",
)
#: How the notes start that only keep the books: a lossless step of the reading, or the method's ordinary work.
ROUTINE = (
    "Chose max_lag",
    "Tests of significance",
    "The noise grows and shrinks",
    "Each (equation was refitted|level of a category)",
    "The (model is nonlinear|search for parents|weights into|last rows lack|times jitter|file is not UTF-8)",
    r"Method \S+ gives no standard errors",
    "Took the values of .* as rare events",
    "Took .* as time, not as a variable",
    "Read (words as categories|the table as long|cells with units|each report)",
    "Skipped .* (above|below|amid) the data",
    "Dropped columns that only count",
    "(Sorted|Reversed) the rows",
    "Split the rows into",
    "(Joined|Renamed|Inserted|Filled|Bridged|Drew|Cut) ",
    "No row falls on a weekend",
)
_LOST_WINDOWS = re.compile(r"Left out ([\d,]+) of ([\d,]+) windows")
#: Losing less than this share of the windows is routine.
FEW_WINDOWS = 0.05
#: Of notes that start with the same words, such as one for each level shift, only the first few stand out.
SAME_WORDS = 5
MOST_ALIKE = 2


def sort_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the notes that bear on the answer, the weightiest first, and the others."""
    bearing, routine = [], []
    seen: Counter[tuple[str, ...]] = Counter()
    for note in notes:
        start = tuple(note.split()[:SAME_WORDS])
        seen[start] += 1
        if _is_routine(note) or seen[start] > MOST_ALIKE:
            routine.append(note)
        else:
            bearing.append(note)
    return sorted(bearing, key=_rank), routine


def _is_routine(note: str) -> bool:
    if counts := _LOST_WINDOWS.match(note):
        lost, total = (int(count.replace(",", "")) for count in counts.groups())
        return lost < FEW_WINDOWS * total
    return re.match("|".join(ROUTINE), note) is not None


def _rank(note: str) -> int:
    return next((rank for rank, start in enumerate(WEIGHTY) if re.match(start, note)), len(WEIGHTY))
