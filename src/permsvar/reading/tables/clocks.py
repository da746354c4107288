"""Clock times and zones, and the many ways in which they are joined to a date."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from permsvar.core.words import listing

#: Hours east of UTC.
ZONES: dict[str, float] = {"utc": 0, "gmt": 0, "z": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2}
ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "akst": -9, "akdt": -8}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d{2})(?::(?P<second>\d{2}(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\b\.?)?"
    r" ?(?P<zone>(?:utc|gmt)?[+-]\d{1,2}(?::?\d{2})?|z\b|[a-z]+/[a-z_]+|[a-z]{2,5}\b)?"
)
DOTTED_CLOCK = r"^([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)$"
_DATE = r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8})"
_END = r"( ?[a-z+].*|\.\d+z?|-\d\d:?\d\d|)$"
#: Applied in turn, to leave a date and a clock with colons. The patterns suit both Python's `re` and Arrow's RE2.
_REWRITES = (
    (r"^['\[ ]+|['\] ]+$", ""),
    (r"(:\d\d) \(([a-z]{3,4})\)", r"\1 \2"),
    (r" ?(\([a-z][^()]*\)|\[[a-z/_]+)$| ?uhr\b", ""),
    # An interval counts by its start.
    (r"^(.*\d:\d\d[^ ]*(?: [a-z]{2,4})?) (?:-|–|to|bis) .*\d:\d\d.*$", r"\1"),
    (r"^([^:]{6,}\d) (?:-|–|to|bis) [^:]{6,}$", r"\1"),
    (r"^(\d\d?:\d\d)[-–]\d\d?:\d\d$", r"\1"),
    (r"^(\d{4}-\d\d-\d\d[^/]*)/(?:\d{4}-|p).*$", r"\1"),
    (r"^(\d{8})(\d\d:\d\d)$", r"\1 \2"),
    (r"^(.*[a-z/-]\d{4}|\d\d[a-z]{3}\d\d|\d{8}):(\d\d:\d\d)", r"\1 \2"),
    (rf"^{_DATE}[ t_:-]+(\d\d?)[.-]?(\d\d)[.-]?(\d\d){_END}", r"\1 \2:\3:\4\5"),
    (rf"^{_DATE}[ t_:-]+(\d\d?)[.h-]?(\d\d){_END}", r"\1 \2:\3\4"),
    (rf"^{_DATE}[ t_]+(\d\d?)h?( ?[ap]m|z|)$", r"\1 \2:00\3"),
    (r"^(\d\d?)h(\d\d)$", r"\1:\2"),
    (r"^(\d\d?) ?([ap]m)$", r"\1:00 \2"),
    (r"(\d:\d\d:\d\d):(\d{3})", r"\1.\2"),
    (r"^(\d):(\d\d\.\d+)$", r"0\1:\2"),
    (r"^(\d\d:\d\d\.\d+)$", r"0:\1"),
    # A month or weekday after a clock is no zone.
    (
        r"(:\d\d(?: ?[ap]m)?) (jan|feb|ma[iry]|mr[tz]|mei|a[pbv]r|ju[nl]|a[ug][go]|se[pt]|o[ckt]t|nov|d[ei][cz]|ene"
        r"|mon|tue|wed|thu|fri|sat|sun|on )",
        r"\1, \2",
    ),
)


def plain_spelling(cell: str) -> str:
    for pattern, replacement in _REWRITES:
        cell = re.sub(pattern, replacement, cell)
    return cell


def plain_spellings(text: pa.Array) -> pa.Array:
    """Rewrite a column, passing over the patterns that a sample of its cells does not need."""
    present = text.drop_null()
    sample = present.take(np.linspace(0, len(present) - 1, min(len(present), 2000)).astype(int))
    for pattern, replacement in _REWRITES:
        if not (changed := pc.replace_substring_regex(sample, pattern, replacement)).equals(sample):
            sample, text = changed, pc.replace_substring_regex(text, pattern, replacement)
    return text


def zone_offset(zone: str) -> float | None:
    """Return seconds east of UTC, or None for a name that is unknown or that several zones have."""
    if match := re.search(r"([+-])(\d{1,2}?):?(\d{2})?$", re.sub(r"([+-]\d\d)$", r"\1:00", zone)):
        return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * ZONES[zone] if zone in ZONES else None


def clock_seconds(text: pa.Array, name: str, notes: list[str]) -> np.ndarray:
    """Return the seconds from midnight UTC, and NaN where a cell has no clock time."""
    parts = pc.extract_regex(text, CLOCK)
    hour, minute, second = (
        pc.cast(pc.utf8_lpad(pc.replace_substring(parts.field(name), ",", "."), 1, "0"), pa.float64()).to_numpy(False)
        for name in ("hour", "minute", "second")
    )
    morning, evening = (pc.starts_with(parts.field("half"), half).fill_null(False).to_numpy(False) for half in "ap")
    hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
    zones = parts.field("zone").fill_null("").dictionary_encode()
    offsets = {zone: zone_offset(zone) if zone else 0 for zone in zones.dictionary.to_pylist()}
    if unknown := [zone.upper() for zone, offset in offsets.items() if offset is None]:
        notes.append(f"The zone {listing(unknown, 5)} in {name} is unknown; took all its times as they are written.")
    offset = np.array([0 if unknown else offset for offset in offsets.values()], float)[zones.indices.to_numpy()]
    return np.where(parts.is_valid().to_numpy(False), 3600 * hour + 60 * minute + second - offset, np.nan)
