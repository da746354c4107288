"""What kind of file this is, told by its content, and the plain file inside a compressed one."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from permsvar.core.errors import InputError
from permsvar.core.files import NO_ROOM, temporary_folder
from permsvar.core.limits import available_bytes
from permsvar.core.words import first_line, listing

_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bz2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"PAR1\x15": "parquet",
    b"ARROW1": "feather",
    b"\x93NUMPY": "npy",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"\x89HDF": "hdf5",
    b"MATLAB 7.3 MAT": "hdf5",
    b"MATLAB 5.0 MAT": "matlab",
    b"<stata_dta>": "stata",
    **{bytes([release, byte_order, 1, 0]): "stata" for release in range(104, 116) for byte_order in (1, 2)},
}
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_PACKED = (*_OPENERS, "zstd", "lz4", "zip", "tar", "pipe")
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
#: As in .tar.gz; a file packed more often than this is refused.
MOST_LAYERS = 3


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(262)
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), "text")
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if len(members) > 1 and all(name.endswith(".npy") for name in members):
            return "npz"
        return "workbook" if {"[Content_Types].xml", "content.xml"} & set(members) else kind
    return "tar" if head[257:] == b"ustar" and b"\0" in head else kind


def _only(names: list[str]) -> str:
    """Return the one member of an archive, leaving aside what operating systems add."""
    names = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(f"The archive holds {listing(names, 5) or 'nothing'}. Unpack it and give the files to read.")
    return names[0]


def _open_packed(path: Path, kind: str, stack: ExitStack) -> Any:
    if kind == "zip":
        archive = stack.enter_context(zipfile.ZipFile(path))
        return archive.open(_only(archive.namelist()))
    if kind == "tar":
        tar = stack.enter_context(tarfile.TarFile(path))
        return tar.extractfile(_only([member.name for member in tar if member.isfile()]))
    if kind == "pipe":
        return path.open("rb")
    return _OPENERS[kind](path) if kind in _OPENERS else pa.input_stream(str(path), compression=kind)


def _unpack(path: Path, kind: str, target: Path) -> None:
    limit = available_bytes()
    with ExitStack() as stack, _open_packed(path, kind, stack) as packed, target.open("wb") as plain:
        while data := packed.read(1 << 22):
            plain.write(data)
            if plain.tell() > limit:
                raise InputError(
                    f"Unpacked, the file is larger than the {limit / 1e9:.3g} GB of free memory. "
                    "Save it as plain Parquet or .npy, which are streamed."
                )


@contextmanager
def plain_file(path: Path) -> Iterator[tuple[Path, str]]:
    """Yield the file, or a temporary unpacked copy, and its kind, such as text or parquet."""
    if path.is_dir():
        raise InputError("This is a folder. Give the files in it.")
    if not path.exists():
        raise InputError("There is no such file.")
    with ExitStack() as stack:
        try:
            kind = _kind(path) if path.is_file() else "pipe"
            for _ in range(MOST_LAYERS):
                if kind in _PACKED:
                    target = stack.enter_context(temporary_folder()) / "table"
                    _unpack(path, kind, target)
                    path, kind = target, _kind(target)
        except PermissionError as error:
            raise InputError("There is no permission to read the file. Is it open in another program?") from error
        except _DAMAGED as error:
            if getattr(error, "errno", None) in NO_ROOM:
                raise
            raise InputError(f"Cannot unpack the file ({first_line(error)}). Is it damaged or cut short?") from error
        if kind in _PACKED:
            raise InputError("The file is an archive within archives. Unpack it first.")
        yield path, kind
