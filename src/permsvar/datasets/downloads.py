"""Where the benchmarks' files are published, and fetching them into the data root."""

import os
import shutil
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from permsvar.core.errors import InputError
from permsvar.core.files import atomic_path
from permsvar.core.runtime import Observer

HOSTS = {
    "it_monitoring": "https://raw.githubusercontent.com/ckassaad/Case_Studies_of_Causal_Discovery_from_IT_Monitoring"
    "_Time_Series/114e0ff8e5b96a59889b4833b54c247419f02fca/data",
    "causalrivers": "https://github.com/CausalRivers/benchmark/releases/download/First_release",
    "swat": "https://raw.githubusercontent.com/jultrishyyy/Time-Series-Causal-Discovery-via-Differentiable-Permutations"
    "/e2201ea733665896f6bd3efaf6ed4fd7639aa891/data/SWaT",
}
NO_DATA_NEEDED = "configs/synthetic.yaml needs no data."
#: Seconds to wait for a connection, and for the next bytes.
TIMEOUT = (5, 30)


class Published(NamedTuple):
    size: int
    sha256: str


#: By path in the data root, which is also the host's key and the path at that host.
FILES = {
    "it_monitoring/Antivirus_Activity/preprocessed_1.csv": Published(
        115744, "3c2905219206bdec7413f8bea700fdfb3a2f17c38dfcb8def5660082e08c8bca"
    ),
    "it_monitoring/Antivirus_Activity/preprocessed_2.csv": Published(
        127640, "ab0caf148a94d766252ef0935d2dc3e784ff4d2987c531b3a6db865dd07781c2"
    ),
    "it_monitoring/Antivirus_Activity/structure.txt": Published(
        633, "71f0f1f9cacc5c9332575a85cb297caf0494e37aaa897e6086f15ca3371a2291"
    ),
    "it_monitoring/Middleware_oriented_message_Activity/monitoring_metrics_1.csv": Published(
        15487, "f4f1ec06e823afd64b6006d1dba5db382d580922f396e87d7ea7d6979e1c00f6"
    ),
    "it_monitoring/Middleware_oriented_message_Activity/monitoring_metrics_2.csv": Published(
        19699, "bbf2dd7678052c29517875e0bea1ab0efd8717ac32768d2313da333d69825f7c"
    ),
    "it_monitoring/Middleware_oriented_message_Activity/structure.txt": Published(
        435, "0784e2f072a9028a921e99e75c58737d2c20834c7a94f7e4a05629f89aa2fa45"
    ),
    "it_monitoring/Storm_Ingestion_Activity/storm_data_normal.csv": Published(
        68743, "5895de349d849f4add1f1fdc86019dc28f7646ad793cb3d7335d56aaf955555f"
    ),
    "it_monitoring/Storm_Ingestion_Activity/storm_structure.txt": Published(
        413, "5e00bb4fc315cdf640e03b8bb17e70db6013c48b89f9bdb24deb9d5f439d0f04"
    ),
    "it_monitoring/Web_Activity/preprocessed_1.csv": Published(
        556360, "f80d03c67a5c5af3332fd336e26b27379eed23670e57150de2660ebf43364554"
    ),
    "it_monitoring/Web_Activity/preprocessed_2.csv": Published(
        787838, "51b8d394435e2e04a1530d675cd01b8982b0f489fceb3e80780ed51f779eb346"
    ),
    "it_monitoring/Web_Activity/structure.txt": Published(
        409, "0b75ecb86a335cf7f04cd338a01afa52cdde19cb867e7d3ba3359ba34fbb617b"
    ),
    "swat/ground_truth.txt": Published(629, "b393d8a4ce2227a1d7832119abeabf9dcb525fb97f919c44d1b3ad4f7b866a52"),
    "causalrivers/product.zip": Published(
        133228548, "4f779fa9222653af092046eacba39a955cc65638bfb70fb7e31a32d9d8373b55"
    ),
}


def data_root(root: str | None = None) -> Path:
    """Return the folder that holds the benchmarks."""
    return Path(root or os.environ.get("PERMSVAR_DATA") or user_cache_path("permsvar") / "data").expanduser()


class _Progress:
    """The part of tqdm's interface that pooch uses."""

    total = 0

    def __init__(self, advance: Callable[[int], object], size: int) -> None:
        self._advance, self._left = advance, size

    def update(self, count: int) -> None:
        count = min(count, self._left)  # pooch reports whole chunks, and at the end the total again
        self._left -= count
        self._advance(count)

    def reset(self) -> None: ...

    def close(self) -> None: ...


def _download(name: str, target: Path, by_hand: str, observer: Observer) -> None:
    """Fetch a published file to `target`, which appears only once its checksum is right."""
    import pooch
    import requests

    host, path = name.split("/", 1)
    url, (size, sha256) = f"{HOSTS[host]}/{path}", FILES[name]
    cure = f"Get {url} and {by_hand}. {NO_DATA_NEEDED}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with observer.stage(f"download {target.name}", size) as advance, atomic_path(target) as scratch:
            downloader = pooch.HTTPDownloader(_Progress(advance, size), chunk_size=1 << 16, timeout=TIMEOUT)
            downloader(url, str(scratch), None)
            if pooch.file_hash(str(scratch)) != sha256:
                raise InputError(f"The download of {target.name} is corrupt (wrong checksum). Try again. Or: {cure}")
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", "error")
        raise InputError(f"Could not download {target.name} (HTTP {status}). {cure}") from error
    except requests.RequestException as error:
        raise InputError(f"Could not download {target.name} (offline, or the connection broke). {cure}") from error


def _unwritable(root: Path, name: str, error: OSError) -> InputError:
    return InputError(
        f"The data root {root} lacks {name} and cannot be written to ({error.strerror}). "
        f"Put the file there, or set PERMSVAR_DATA to a writable folder. {NO_DATA_NEEDED}"
    )


def fetch(root: Path, names: Sequence[str], observer: Observer) -> None:
    """Download those of the published files that the root lacks. A file that is there is used as it is."""
    for name in names:
        if not (root / name).is_file():
            try:
                _download(name, root / name, f"save it as {root / name}", observer)
            except OSError as error:
                raise _unwritable(root, name, error) from error


def fetch_members(root: Path, archive: str, members: Sequence[str], observer: Observer) -> None:
    """Unpack the members that are missing beside a published zip file, downloading it first if need be."""
    path = root / archive
    missing = [member for member in members if not (path.parent / member).is_file()]
    if not missing:
        return
    try:
        if not path.is_file():
            _download(archive, path, f"save it as {path}, or unpack it to give {path.parent / missing[0]}", observer)
        with zipfile.ZipFile(path) as bundle, observer.stage(f"unpack {path.name}", len(missing)) as advance:
            for member in missing:
                target = path.parent / member
                target.parent.mkdir(exist_ok=True)
                with bundle.open(member) as packed, atomic_path(target) as scratch, scratch.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked, 1 << 20)
                advance(1)
    except (zipfile.BadZipFile, zlib.error, KeyError) as error:
        raise InputError(f"{path} is corrupt or lacks {missing[0]}. Delete it, and it is downloaded again.") from error
    except OSError as error:
        raise _unwritable(root, f"{Path(archive).parent}/{missing[0]}", error) from error
