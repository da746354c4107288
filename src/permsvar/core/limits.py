"""Refusing a job that cannot work, before it allocates anything."""

from pathlib import Path

import psutil

from permsvar.core.errors import InputError

MIN_WINDOWS = 10
#: Matrices the size of the moments that a fit holds at its peak.
MOMENT_COPIES = 4


def available_bytes() -> int:
    """Return the memory that is free, within the container's limit if there is one."""
    free = psutil.virtual_memory().available
    try:
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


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


def check_memory(n_vars: int, max_lag: int) -> None:
    """Refuse a model whose moment matrices would not fit."""
    needed, free = MOMENT_COPIES * 8 * ((max_lag + 1) * n_vars) ** 2, available_bytes()
    if needed > free:
        raise InputError(
            f"{n_vars:,} variables at lag {max_lag} need about {needed / 1e9:,.1f} GB of memory and "
            f"{free / 1e9:.1f} GB is free: reduce max_lag or the variables until (max_lag + 1) × variables is under "
            f"{int((max(free, 0) / (8 * MOMENT_COPIES)) ** 0.5):,}"
        )


def check_windows(n_windows: int, n_rows: int, max_lag: int) -> None:
    """Refuse a lag that leaves too few windows to fit anything."""
    needed = max(MIN_WINDOWS, max_lag + 2)
    if n_windows < needed:
        raise InputError(
            f"too few rows for max_lag {max_lag}: {n_rows:,} rows give {n_windows} windows that cross no gap or break, "
            f"and at least {needed} are needed; lower max_lag or supply more rows"
        )
