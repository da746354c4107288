"""Short names for content, to tell one run's data and settings from another's."""

import hashlib
import json
import zlib

import numpy as np

from permsvar.series.series import Series


def fingerprint(*parts: object) -> str:
    """Return a digest of arrays and settings. Checkpoints store it, so it must not change between releases."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def content_id(series: Series) -> str:
    """Return 16 hex digits that change with any value, name or break, but not with the file format or memory layout.

    Values go through CRC-32 at gigabytes a second: this tells data sets apart, and is no defence against forgery.
    """
    digest = hashlib.sha256(json.dumps([series.names, [int(row) for row in series.breaks], series.n_rows]).encode())
    if series.selection is not None:
        digest.update(series.selection.tobytes())
    for _, rows in series.chunks():
        canonical = np.add(rows, 0.0, order="C")  # a copy, in which -0.0 is 0.0
        canonical[np.isnan(canonical)] = np.nan  # NaN has many bit patterns
        digest.update(zlib.crc32(canonical.data).to_bytes(4, "little"))
    return digest.hexdigest()[:16]
