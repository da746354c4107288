"""NumPy archives of plain arrays and one JSON header, with no pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from permsvar.graph.storage import writing

#: What reading a damaged or foreign archive may raise.
DAMAGE = (ValueError, KeyError, TypeError, AttributeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def write_archive(path: str | os.PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write to exactly this path, atomically."""
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with writing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=encoded, **arrays)


def read_archive(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays."""
    with open(path, "rb") as file:
        # Checksums first: NumPy parses a member's header before its checksum is seen.
        if zipfile.ZipFile(file).testzip():
            raise ValueError("a member fails its checksum")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes()), arrays


def archive_kind(path: str | os.PathLike[str]) -> str | None:
    """Return what the header of a file that permsvar saved calls it, and None for any other file."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    try:
        with zipfile.ZipFile(path) as archive, archive.open("header.npy") as member:
            return str(json.loads(np.lib.format.read_array(member, allow_pickle=False).tobytes())["kind"])
    except (OSError, *DAMAGE):
        return None
