"""Command-line flags made from the config's fields, so that the two cannot drift apart."""

import argparse
import csv
import json
from collections.abc import Iterator
from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import yaml
from pydantic_core import to_jsonable_python

from permsvar.config.arguments import is_argument
from permsvar.config.config import KEYS, parse_value
from permsvar.config.yamlfile import parse_yaml
from permsvar.core.options import RETIRED
from permsvar.core.trainer_options import PASSED


def _members(annotation: Any) -> Iterator[Any]:
    """Yield the types that a union admits."""
    if get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _members(member)
    elif get_origin(annotation) is Annotated:
        yield from _members(get_args(annotation)[0])
    else:
        yield annotation


def _depth(annotation: Any) -> int:
    """Return 0 for a single value, 1 for a list and 2 for a list of lists."""
    members = _members(annotation)
    return max(1 + _depth(get_args(m)[0]) if get_origin(m) in (list, tuple) else 0 for m in members)


def _is_switch(annotation: Any) -> bool:
    """Say whether a flag may stand alone: it is true or false, or else takes the names for which it is true."""
    return annotation is bool or (next(_members(annotation)) is bool and _depth(annotation) == 1)


def choices_of(key: str) -> list[str]:
    """Return the fixed words that a key takes."""
    members = _members(KEYS[key].annotation)
    return [str(word) for member in members if get_origin(member) is Literal for word in get_args(member)]


def default_of(key: str) -> str:
    """Return a key's default as a user would write it."""
    value = to_jsonable_python(KEYS[key].get_default(call_default_factory=True))
    return value if isinstance(value, str) else json.dumps(value)


def add_flag(group: Any, key: str, *names: str, default: str | None = None, hidden: bool = False) -> None:
    """Add the flag that sets a key. A switch may stand alone, and the flag of a list may be repeated."""
    field, default = KEYS[key], default or default_of(key)
    parts = [(field.description or "").rstrip(".")]
    if not all(word in parts[0] for word in choices_of(key) if word != "auto"):
        parts.append(" | ".join(choices_of(key)))
    parts.append("" if default in ("null", "[]", "{}") else f"default: {default}")
    switch = {"nargs": "?", "const": "true"} if _is_switch(field.annotation) else {}
    is_list = key not in ("data.path", "data.where") and _depth(field.annotation) > 0
    group.add_argument(
        *names,
        dest=key,
        action="append",
        metavar="true|false" if field.annotation is bool else "A,B" if is_list else "VALUE",
        help=argparse.SUPPRESS if hidden else "; ".join(filter(None, parts)).replace("%", "%%"),
        **switch,
    )


def is_offered(key: str) -> bool:
    """Say whether `--help` and the manual list a key. The others are Lightning's own, or retired."""
    return KEYS[key].description != PASSED and KEYS[key].json_schema_extra != RETIRED


def add_dotted_flags(parser: argparse.ArgumentParser, hidden: bool = False) -> None:
    """Add a flag like `--data.max_lag` for each key that has none by that name."""
    groups: dict[str, Any] = {"": parser}
    for key in KEYS:
        section = "" if hidden else key.rpartition(".")[0]
        if key != "version" and f"--{key}" not in parser._option_string_actions:
            if section not in groups:
                groups[section] = parser.add_argument_group(section)
            add_flag(groups[section], key, f"--{key}", hidden=hidden or not is_offered(key))


def split_list(text: str) -> list[Any]:
    """Return the items of `a,b`, `"a,1",b` or `[a, b]`."""
    if text.startswith("["):
        with suppress(yaml.YAMLError):
            if isinstance(items := parse_yaml(text), list):
                return items
    return next(csv.reader([text], skipinitialspace=True))


def _value(key: str, texts: list[str]) -> Any:
    if is_argument(key):
        return parse_value(key, texts[-1])
    depth = _depth(KEYS[key].annotation)
    if key == "data.where" or (key == "data.path" and len(texts) > 1):
        return texts
    if key == "trainer.callbacks":  # the flag may be repeated
        parts = (parse_value(key, text) for text in texts)
        return [item for part in parts for item in (part if isinstance(part, list) else [part])]
    if depth == 0 or key in ("data.path", "trainer.devices"):  # one value, or a list in brackets
        return parse_value(key, texts[-1])
    values: list[Any] = []
    for items in map(split_list, texts):
        values += [items] if depth == 2 and items and not isinstance(items[0], list) else items
    return values


def overrides_of(args: argparse.Namespace) -> dict[str, Any]:
    """Return the values that the flags set, by dotted key."""
    given = {key: texts for key, texts in vars(args).items() if texts is not None}
    return {key: _value(key, texts) for key, texts in given.items() if key in KEYS or is_argument(key)}
