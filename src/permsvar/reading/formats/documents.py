"""JSON and JSON Lines. The table is whatever holds most of the document, be it rows, columns or labelled series."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import check_columns, require_memory
from permsvar.reading.formats.encoding import detect_encoding, open_text
from permsvar.reading.formats.frames import from_frame
from permsvar.reading.formats.workbook import DOMINANCE
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.profile import kind_of
from permsvar.reading.tables.table import Table, default_names

MOST_LEVELS = 64
#: A record that holds a list with this many values or more is a series with its labels.
SERIES_VALUES = 20
_POINTS = re.compile(r"(data_?)?(points?|values?)|data|observations|readings|samples", re.IGNORECASE)
_NAME_LISTS = ("columns", "column_names", "names", "fields", "header", "headers")


def is_json(path: Path) -> bool:
    """Whether a text starts as JSON does, and not as a table under "[Header]" or "[s],[V]"."""
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    return bool(re.match(rb'(?:\s|(?://|```).*\n)*+(\{\s*["}]|\[\s*([\[{"\]]|-?\d[\d.eE+-]*\s*,))', head))


def _values(text: str) -> Iterator[Any]:
    """Yield each value of the text: one for JSON, and one a line for JSON Lines."""
    marks = np.frombuffer(re.sub(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[^"\[\]{}]+', "", text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1)).max(initial=0) > MOST_LEVELS:
        raise InputError(f"The JSON nests more than {MOST_LEVELS} levels deep. Save the table as a list of records.")
    decoder, content, place = json.JSONDecoder(), re.compile(r"[^\s,]"), 0
    try:
        while start := content.search(text, place):
            value, place = decoder.raw_decode(text, start.start())
            yield value
    except ValueError as error:
        raise InputError(f"This is no valid JSON ({error}). Mend that place, or export it again.") from error


def _size(node: Any) -> int:
    """Estimate the values in a node."""
    if isinstance(node, list):
        return sum(map(_size, node)) if len(node) < 10 else len(node) * max(_size(node[0]), _size(node[-1]))
    return sum(map(_size, node.values())) if isinstance(node, dict) else 1


def _is_flat(values: Any) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _leaves(node: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the lists and the plain values under a node, passing through objects and lists of one object."""
    for key, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        yield from _leaves(inner, (*path, key)) if isinstance(inner, dict) else [((*path, key), value)]


def _is_time(value: Any) -> bool:
    return kind_of(value) == "time" if isinstance(value, str) else isinstance(value, int | float) and 1e9 < value < 3e12


def _has_points(node: Any, listed: bool = False) -> bool:
    """Whether a node holds a list of points in time, however short."""
    if isinstance(node, list):
        return any(_has_points(item, True) for item in node[:3])
    if isinstance(node, dict):
        return any(_has_points(value, listed) for value in node.values())
    return listed and _is_time(node)


def _are_series(items: list[dict[str, Any]]) -> bool:
    """Tell labelled series, which may be nearly empty, from records, which have a time of their own if any."""
    leaves = [(path, value) for item in items[:1000] for path, value in _leaves(item)]
    if any(isinstance(value, list) and _size(value) >= SERIES_VALUES for _, value in _leaves(items[0])):
        return True
    times = {value for item in items[:1000] for value in item.values() if _is_time(value)}
    empty = any(value == [] and _POINTS.fullmatch(path[-1]) for path, value in leaves)
    return 2 * len(times) <= min(len(items), 1000) and (empty or any(map(_has_points, items[:1000])))


def _lists(node: Any, timed: bool = False) -> Any:
    """Return a series without its details: only the branches that lead to lists, or if `timed` to lists of points."""
    if isinstance(node, list) and len(node) == 1 and isinstance(node[0], dict):
        return (
            node
            if any(map(_is_time, node[0].values())) and timed and not _has_points(node[0])
            else _lists(node[0], timed)
        )
    if isinstance(node, dict):
        return {key: inner for key, value in node.items() if (inner := _lists(value, timed))}
    is_detail = timed and _size(node) < SERIES_VALUES and not _has_points(node)
    return node if isinstance(node, list) and (_is_flat(node) or not is_detail) else None


def _by_short_name(leaves: dict[tuple[str, ...], Any]) -> dict[str, Any]:
    unique = len({path[-1] for path in leaves}) == len(leaves)
    return {path[-1] if unique else ".".join(path): value for path, value in leaves.items()}


def _of_list(items: list[Any]) -> pd.DataFrame:
    if _is_flat(items):
        return pd.DataFrame({"value": pd.Series(items, dtype=object)})
    items = [item for item in items if isinstance(item, list | dict)]
    if all(isinstance(item, list) for item in items) and _is_flat(items[0]):
        named = all(isinstance(cell, str) and kind_of(cell) in ("word", "quantity") for cell in items[0])
        frame = pd.DataFrame(items[named:])
        return frame.set_axis(items[0] if named else default_names(frame.shape[1]), axis=1)
    if not all(isinstance(item, dict) for item in items):
        return _frame(max(items, key=_size))
    if not _are_series(items):
        width = len({path for item in items[:: len(items) // 100_000 + 1] for path, _ in _leaves(item)})
        check_columns(width, "With one for each key, the table")
        require_memory(24 * width * len(items), "Reading the file")
        return pd.json_normalize(items)
    parts = []
    timed = any(map(_has_points, items))
    for item in items:
        labels = _by_short_name({path: value for path, value in _leaves(item) if isinstance(value, str)})
        part = _frame(_lists(item, timed))
        part = part.rename(columns={"x0": "time"}) if len(part) and _is_time(part.iloc[0, 0]) else part
        parts.append(part.assign(**{name: label for name, label in labels.items() if name not in part}))
    return pd.concat(parts, ignore_index=True)


def _of_object(node: dict[str, Any]) -> pd.DataFrame:
    sizes = {key: _size(value) for key, value in node.items()}
    if any(_has_points(value) or (isinstance(value, list) and not _is_flat(value[:1])) for value in node.values()):
        # A document's details may outweigh a short series.
        sizes = {key: size for key, size in sizes.items() if size > 10 * SERIES_VALUES or _lists(node[key])} or sizes
    largest = max(sizes, key=sizes.__getitem__)
    names: list[Any] = next(
        (node[key] for key in _NAME_LISTS if key != largest and isinstance(node.get(key), list)), []
    )
    if names and (frame := _frame(node[largest])).shape[1] == len(names):
        if list(frame) == default_names(len(names)):
            frame.columns = [name.get("name", "") if isinstance(name, dict) else name for name in names]
        return frame.set_axis(node["index"]) if len(node.get("index", ())) == len(frame) else frame
    lists = {path: value for path, value in _leaves(node) if isinstance(value, list) and _is_flat(value)}
    longest = max(map(len, lists.values()), default=0)
    columns = {path: value for path, value in lists.items() if len(value) == longest}
    if 2 * longest * len(columns) > sum(sizes.values()):
        return pd.DataFrame(_by_short_name(columns))
    large = {key: node[key] for key, size in sizes.items() if DOMINANCE * size > sizes[largest]}
    if _is_flat(large.values()):
        return pd.Series(node, name="value").to_frame()
    if len(large) == 1:
        return _frame(node[largest])
    if all(isinstance(value, dict) and _is_flat(value.values()) for value in large.values()):
        frame = pd.DataFrame({key: value for key, value in node.items() if isinstance(value, dict)})
        return frame.T if len(frame) < frame.shape[1] else frame
    return pd.concat([_frame(value).assign(series=key) for key, value in large.items()], ignore_index=True)


def _frame(node: Any) -> pd.DataFrame:
    if not node or not isinstance(node, list | dict):
        return pd.DataFrame()
    return _of_list(node) if isinstance(node, list) else _of_object(node)


def read_json(path: Path, options: ReadOptions) -> Table:
    require_memory(20 * path.stat().st_size, "Reading the file")
    notes: list[str] = []
    with open_text(path, detect_encoding(path, options.encoding, notes)) as file:
        values = list(_values(re.sub(r"(?m)^[ \t]*(//|```).*", "", file.read())))
    try:
        table = from_frame(_frame(values if len(values) > 1 else values[0]), options)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError("Found no table in the JSON. Save it as a list of records, or of equal columns.") from error
    table.notes[:0] = notes
    return table
