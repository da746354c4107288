"""Wording for notes and messages."""

import shlex
from collections.abc import Container, Iterable

#: Names that one sentence lists before it counts the rest.
LISTED = 20


def listing(names: Iterable[object], limit: int = LISTED) -> str:
    """Return "a, b and c", or "a, b and 4 more". Line breaks and control codes are spelt out."""
    items = [text if text.isprintable() else repr(text)[1:-1] for text in map(str, names)]
    parts = [*items[:limit], f"{len(items) - limit:,} more"] if len(items) > limit else items
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def counted(count: int, noun: str) -> str:
    """Return '1 row' or '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object, limit: int = 50) -> str:
    """Quote a cell or a line, on one line and at most `limit` characters long."""
    text = " ".join(str(text).split())
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def first_line(error: BaseException) -> str:
    """Return as much of a library's error as fits a one-line message."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:160].rstrip(".")


def hint(key: str, value: object) -> str:
    """Spell a reading option for the command line, a config and Python."""
    text = str(value)
    shown = f"'{text}'" if set(text) & set(",%") and "'" not in text else shlex.quote(text)
    link = "=" if text.startswith("-") else " "  # or the value would pass for a flag
    return f"--{key.replace('_', '-')}{link}{shown} (data.{key} in a config, {key} in Python)"


def duration(steps: float, step_seconds: float | None) -> str:
    """Return "45 minutes" where the length of a step is known, and "3 steps" where it is not."""
    if not step_seconds:
        return counted(round(steps), "step")
    seconds = steps * step_seconds
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= size and (seconds % size == 0 or seconds >= 3 * size):
            return f"{seconds / size:.3g} {unit}{'' if seconds == size else 's'}"
    return f"{seconds:.3g} second{'' if seconds == 1 else 's'}"


def unused_name(name: str, taken: Container[str]) -> str:
    """Add primes to a name until it is free."""
    while name in taken:
        name += "'"
    return name
