"""Numbers as people write them: decimal commas, grouped thousands, accountants' negatives, True and False."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from permsvar.series.series import Origin

_BLANKS = "- -- --- – — . .. ... ? : *** na n/a n.a. n.a nan -nan nat <na> null none nil missing \\n"
_SPREADSHEET_ERRORS = "#n/a #na #div/0! #value! #ref! #num! #name? #null!"
MISSING = frozenset({"", *_BLANKS.split(), *_SPREADSHEET_ERRORS.split()})
TRUE, FALSE = ("true", "yes", "on", "wahr", "vrai"), ("false", "no", "off", "falsch", "faux")

#: Applied in turn. These patterns suit both Python's `re` and Arrow's RE2.
_REWRITES = (
    ("[−–]", "-"),
    ("[$€£¥]|%$", ""),
    (r"(\d)[ '’](\d{3})", r"\1\2"),
    (r"(\d)[ '’](\d{3})", r"\1\2"),  # again, as matches cannot overlap
    (r"^ +| +$", ""),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"^\+ ?", ""),
    (r"^- ", "-"),
    ("∞", "inf"),
)
_EXPONENT = r"(e[+-]?\d+)?"
#: A number if the decimal mark is a point, and if it is a comma. "1,234" is both, with different values.
PATTERNS = {
    ".": rf"^-?((\d+\.?\d*|\.\d+|[1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}(\.\d*)?){_EXPONENT}|inf|infinity)$",
    ",": rf"^-?((\d+(,\d+)?|,\d+|[1-9]\d{{0,2}}(\.\d{{3}})+(,\d+)?){_EXPONENT}|inf|infinity)$",
}
_ANY_NUMBER = re.compile("|".join(PATTERNS.values()), re.ASCII)


def is_number(cell: str) -> bool:
    """Whether a trimmed, lower-case cell is a number or a truth value in some spelling."""
    if _ANY_NUMBER.match(cell) or cell in TRUE or cell in FALSE:
        return True
    cell = unicodedata.normalize("NFKC", cell)
    for pattern, replacement in _REWRITES:
        cell = re.sub(pattern, replacement, cell)
    return bool(_ANY_NUMBER.match(cell))


def without_missing(text: pa.Array, markers: Sequence[str]) -> pa.Array:
    """Trim the cells, and make null those that mean 'missing'."""
    text = pc.utf8_trim(text, " \t\r\n\0\u00a0\u202f\u3000\ufeff\u200b")
    missing = pa.array(sorted(MISSING | {marker.strip().lower() for marker in markers}), text.type)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), missing), None, text)


def _floats(text: pa.Array) -> np.ndarray:
    return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def split_limits(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the cells without any sign such as that of <9.5, and the `Origin` of each. <LOD has no number left."""
    below = _matches(text, r"(?i)^[<≤]=? *([-−]?[\d.,]+|(lo[dqr]|[mr]?dl)$)|^b[dq]l$")
    above = _matches(text, r"^[>≥]=? *[-−]?[\d.,]")
    bare = pc.if_else(below | above, pc.replace_substring_regex(text, r"^[<≤>≥]=? *", ""), text)
    return bare, np.select([below, above], [Origin.BELOW_LIMIT, Origin.ABOVE_LIMIT])


@dataclass(eq=False)
class Readings:
    """A text column read under each decimal mark. NaN stands where a cell is no number under that mark."""

    point: np.ndarray
    comma: np.ndarray

    @property
    def evidence(self) -> set[str]:
        """The marks that some cell needs."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        return {mark for mark, only in ((".", no_comma & ~no_point), (",", no_point & ~no_comma)) if only.any()}

    @property
    def ambiguous(self) -> np.ndarray:
        """The rows whose value depends on the mark."""
        return np.flatnonzero((self.point < self.comma) | (self.point > self.comma))

    def under(self, mark: str) -> np.ndarray:
        """Return the values, with `mark` for the cells that could be read either way."""
        first, second = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return np.where(np.isnan(first), second, first)


def read_plain(text: pa.Array) -> np.ndarray | None:
    """Return the column if every cell is a number as programs write them."""
    try:
        return _floats(text)
    except pa.ArrowInvalid:
        return None


def read_numbers(text: pa.Array) -> Readings:
    """Read the cells of `without_missing` in every spelling."""
    encoded = text.dictionary_encode()
    cells = pc.utf8_lower(pc.utf8_normalize(encoded.dictionary, "NFKC"))
    for pattern, replacement in (*_REWRITES, (f"^({'|'.join(TRUE)})$", "1"), (f"^({'|'.join(FALSE)})$", "0")):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    index = encoded.indices.fill_null(len(cells)).to_numpy()
    readings = []
    for mark, grouping in (".,", ",."):
        plain = pc.replace_substring(pc.replace_substring(cells, grouping, ""), mark, ".")
        readings.append(np.append(_floats(pc.if_else(_matches(cells, PATTERNS[mark]), plain, None)), np.nan)[index])
    return Readings(*readings)
