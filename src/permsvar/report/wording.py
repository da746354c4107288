"""How numbers, names and flags are spelt in the report, the picture and the terminal."""

import csv
import io
import shlex
from collections import defaultdict
from collections.abc import Sequence

#: A longer name is shortened where it labels a drawing.
LONGEST_LABEL = 32


def number(value: float) -> str:
    """Return three significant digits, with a real minus sign."""
    return (f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:.3g}").replace("-", "−")


def signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def percent(share: float) -> int:
    """Return whole per cent, with a half rounded up."""
    return int(100 * share + 0.5)


def short_labels(names: Sequence[str]) -> list[str]:
    """Shorten the long names, so that different ones stay different."""
    labels = [name if len(name) <= LONGEST_LABEL else f"{name[:15]}…{name[-16:]}" for name in names]
    for group in _alike(labels):
        start = _shared_start([names[i] for i in group])
        end = _shared_start([names[i][::-1] for i in group])
        for i in group:
            name = names[i]
            differing = name[max(start - 6, 0) : len(name) - max(end - 4, 0)]
            labels[i] = min(name, f"{name[:8]}…{differing}…{name[-8:]}", key=len)
    for group in _alike(labels):
        for i in group:
            labels[i] = names[i]
    return labels


def _shared_start(texts: list[str]) -> int:
    """Return the number of letters with which all the texts start alike."""
    differing = (place for place, letters in enumerate(zip(*texts, strict=False)) if len(set(letters)) > 1)
    return next(differing, min(map(len, texts)))


def _alike(labels: list[str]) -> list[list[int]]:
    """Return the positions of each label that comes more than once."""
    positions = defaultdict(list)
    for i, label in enumerate(labels):
        positions[label].append(i)
    return [group for group in positions.values() if len(group) > 1]


def flag(name: str, *items: object) -> str:
    """Spell a flag of `permsvar discover` so that it can be pasted into a shell, whatever names it holds."""
    texts = [str(item) for item in items]
    # The command line reads a leading bracket as a list, and drops leading spaces, unless they are quoted.
    needs_quotes = any(text.startswith(("[", " ", "-")) for text in texts)
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL if needs_quotes else csv.QUOTE_MINIMAL, lineterminator="").writerow(texts)
    return f"--{name} {shlex.quote(line.getvalue())}" if items else f"--{name}"
