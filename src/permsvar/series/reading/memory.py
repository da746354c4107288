"""Refusing a table that cannot fit, before it is allocated."""

from permsvar.errors import InputError
from permsvar.limits import available_bytes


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
