"""Cells with a unit, as dashboards export them: 900 MiB above 1.2 GiB, or 350 ms above 2 s."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_NUMBER = r"[-+−]?(?:\d[\d.,]*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = f"^(?P<number>{_NUMBER})[ \u00a0\u202f]?(?P<unit>[a-zA-Zµμ°Ω*][^ ,;|:\t-]{{0,11}}|)$"
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3}
_PREFIXES |= {letter: 1e3**power for power, letter in enumerate("MGTP", 2)} | {"Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
_SECONDS = {"sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "d": 86400, "day": 86400}
_SECONDS |= {"week": 7 * 86400}
#: What statistical offices put after a number that is provisional, estimated and so on.
_FLAG = re.compile(r"[bdeprsu*]{1,3}")


def is_quantity(cell: str) -> bool:
    return bool(re.match(_QUANTITY, cell))


def _scales(unit: str) -> dict[str, float]:
    """Return the unit's size in each base unit that it could have."""
    scales = {unit: 1.0}
    if seconds := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s")):
        return scales | {"s": seconds}
    if not re.match(r"[^/]*[\d²³]", unit):  # a km² is no thousand m²
        scales |= {unit.removeprefix(prefix): size for prefix, size in _PREFIXES.items() if unit.startswith(prefix)}
    return scales


def _factor(unit: str, target: str) -> float:
    if unit != target and all(not each or _FLAG.fullmatch(each) for each in (unit, target)):
        return 1.0
    own, wanted = _scales(unit), _scales(target)
    return next((own[base] / wanted[base] for base in sorted(own, key=len) if base in wanted), np.nan)


@dataclass(frozen=True, eq=False)
class Quantities:
    #: The cells without their units. One whose unit does not convert stays whole, and so is no number.
    text: pa.Array
    #: What brings each cell to `unit`, the most frequent one.
    factors: np.ndarray
    unit: str


def _are_labels(text: pa.Array) -> bool:
    """Whether each cell comes many times and about as often as any other, as depths or doses do in a long table."""
    counts = pc.value_counts(text.drop_null()).field("counts").to_numpy()
    return bool(counts.min() >= max(4, 0.8 * counts.max()))


def split_units(text: pa.Array) -> Quantities | None:
    """Split a column whose cells have units, nearly all of one kind. Return None for any other."""
    parts = pc.extract_regex(text, _QUANTITY)
    units = pc.if_else(parts.is_valid(), parts.field("unit"), None).dictionary_encode()
    names, codes = units.dictionary.to_pylist(), units.indices.fill_null(len(units.dictionary)).to_numpy()
    if not any(names) or _are_labels(text):
        return None
    unit = names[np.bincount(codes)[: len(names)].argmax()]
    factors = np.array([*(_factor(name, unit) for name in names), np.nan])[codes]
    known = ~np.isnan(factors)
    if known.sum() < 0.8 * (len(units) - units.null_count):
        return None
    return Quantities(pc.if_else(known, parts.field("number"), text), np.where(known, factors, 1), unit)
