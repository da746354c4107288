"""Small pieces of sentences."""

from collections.abc import Sequence


def listing(items: Sequence[str], limit: int = 3) -> str:
    """Return "a, b and c", or "a, b, c and 4 more"."""
    parts = [*items[:limit], f"{len(items) - limit:,} more"] if len(items) > limit else list(items)
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def counted(count: int, noun: str) -> str:
    """Return "1 edge" or "1,200 edges"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(steps: int, step_seconds: float | None) -> str:
    """Return "45 minutes" where the length of a step is known, and "3 steps" where it is not."""
    if not step_seconds:
        return counted(steps, "step")
    seconds = steps * step_seconds
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= size and (seconds % size == 0 or seconds >= 3 * size):
            return f"{seconds / size:.3g} {unit}{'' if seconds == size else 's'}"
    return f"{seconds:.3g} second{'' if seconds == 1 else 's'}"
