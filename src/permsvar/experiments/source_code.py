"""Which code made a result, so that a result of other code is never reused."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
#: These only show a result.
_DISPLAY = ("cli", "report")


@cache
def code_digest(*without: str) -> str:
    """Digest the package's source as this process first finds it, leaving out the named subpackages."""
    digest = hashlib.sha256()
    for path in sorted([*PACKAGE.rglob("[!.]*.py"), *PACKAGE.rglob("[!.]*.npz")]):
        name = path.relative_to(PACKAGE)
        if name.parts[0] not in (*_DISPLAY, *without):
            digest.update(name.as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]
