"""Refusing a job that cannot work, before it allocates anything."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from permsvar.core.errors import InputError

MIN_WINDOWS = 10
#: Far beyond any use, so that a slip of the keyboard is refused before it fills the memory.
MOST_STEPS, MOST_RESAMPLES, MOST_RESTARTS = 1_000_000, 100_000, 10_000
MOST_COLUMNS = 50_000
#: Matrices the size of the moments that a fit holds at its peak.
MOMENT_COPIES = 4
#: Bytes for each possible edge that a screen holds at its peak.
MASK_COPIES = 4
CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _memory_groups() -> Iterator[Path]:
    """Yield this process's control groups, of either version, and all above them. SLURM limits the job's group."""
    lines = ["0::/"]
    with suppress(OSError):
        lines = MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (CGROUPS / controllers / part for part in (group, *group.parents))


def _held_bytes(group: Path) -> int:
    """Return what the group's processes hold, without the file cache, which gives way."""
    with suppress(OSError, ValueError, KeyError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return int(counts.get("anon") or counts["total_rss"])
    return psutil.Process().memory_info().rss


def available_bytes() -> int:
    """Return the memory that is free, within the limits of the container, the job and `ulimit -v`."""
    free = psutil.virtual_memory().available
    if psutil.LINUX:
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
    for group in _memory_groups():
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such file, or "max"
                free = min(free, int((group / name).read_text()) - _held_bytes(group))
    return max(free, 0)


def require_memory(
    needed: float,
    what: str,
    cure: str = "Save it as Parquet or .npy, which are streamed, or keep fewer rows or columns.",
) -> None:
    """Raise unless `needed` bytes are free."""
    available = available_bytes()
    if needed > available:
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory; {available / 1e9:.3g} GB is free. {cure}"
        )


def check_columns(count: int, what: str, cure: str = "Save the columns that you need in a file of their own.") -> None:
    """Refuse a table that is wider than any fit can be."""
    if count > MOST_COLUMNS:
        raise InputError(f"{what} has more than {MOST_COLUMNS:,} columns, which is the limit. {cure}")


def check_memory(n_vars: int, max_lag: int, is_screened: bool = False) -> None:
    """Refuse a model whose moment matrices would not fit, or if it is screened, the masks of its possible edges."""
    if is_screened:
        needed = MASK_COPIES * (max_lag + 1) * n_vars**2
        require_memory(needed, f"Screening {n_vars:,} variables at lag {max_lag}", "Reduce max_lag or the variables.")
        return
    needed, free = MOMENT_COPIES * 8 * ((max_lag + 1) * n_vars) ** 2, available_bytes()
    if needed > free:
        raise InputError(
            f"{n_vars:,} variables at lag {max_lag} need about {needed / 1e9:,.1f} GB of memory and "
            f"{free / 1e9:.1f} GB is free: reduce max_lag or the variables until (max_lag + 1) × variables is under "
            f"{int((free / (8 * MOMENT_COPIES)) ** 0.5):,}"
        )


def check_windows(n_windows: int, n_rows: int, max_lag: int) -> None:
    """Refuse a lag that leaves too few windows to fit anything."""
    needed = max(MIN_WINDOWS, max_lag + 2)
    if n_rows < MIN_WINDOWS:  # and no lag would help
        raise InputError(f"too few rows: there are {n_rows} times, and any fit needs {MIN_WINDOWS} or more")
    if n_windows < needed:
        raise InputError(
            f"too few rows for max_lag {max_lag}: {n_rows:,} rows give {n_windows} windows that cross no gap or break, "
            f"and at least {needed} are needed; lower max_lag or supply more rows"
        )
