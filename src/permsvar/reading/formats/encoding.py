"""Which encoding a text file has."""

import codecs
import re
from pathlib import Path
from typing import TextIO

from permsvar.core.errors import InputError
from permsvar.core.words import hint

HEAD_BYTES = 1 << 21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "gb18030",
    "cp932",
    "cp949",
    "big5",
    "cp1251",
    "cp1250",
    "cp1252",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a stray byte as Windows does, as in a UTF-8 file that was edited there."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("permsvar.western", _as_western)


def _code_page(head: bytes) -> str | None:
    runs = re.findall(rb"[\x80-\xff]+", head)
    if sum(map(len, runs)) <= 1.5 * len(runs):  # accents stand alone; other scripts come in runs
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", head[: 1 << 16]))
    matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=0.5)
    # A few words fit several code pages, unless their letters are as frequent as in one language.
    best = matches.best()
    return best.encoding if best is not None and (len(matches) == 1 or best.coherence > 0.3) else None


def detect_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """Return the encoding that the file marks, else the one given, else UTF-8 or a noted guess."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        try:
            b"a".decode(given, "ignore")
            codecs.getincrementaldecoder(given)().decode(head)
        except LookupError as error:
            raise InputError(f"There is no encoding {given!r}. Try utf-8, cp1252, utf-16 or gbk.") from error
        except UnicodeError as error:
            raise InputError(f"The file is not in {given}. Give another encoding, or leave that option out.") from error
        return given
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and head.count(0) < 0.55 * len(head):
            return encoding
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head[:4096])) > 0.02 * len(head[:4096]):
        raise InputError("This is not a table that can be read. Save it as CSV, TSV, Excel, Parquet or .npy.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd") - head.count("\ufffd".encode())
    if 2 * invalid <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    if (guess := _code_page(head)) is None:
        raise InputError(
            f"The file is not UTF-8 and its encoding is unclear. Save it as UTF-8, or give "
            f"{hint('encoding', 'NAME')}, such as cp1252, cp1251, gbk or cp932."
        )
    notes.append(f"The file is not UTF-8; read it as {guess}. If names look wrong, give {hint('encoding', 'NAME')}.")
    return guess


def open_text(path: Path, encoding: str) -> TextIO:
    """Open a file with every kind of line end read as a newline."""
    return path.open(encoding=encoding, errors="permsvar.western")
