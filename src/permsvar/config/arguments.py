"""Keys such as `model.init_args.width`, which set one argument of a named class and leave its others."""

from collections.abc import Mapping
from typing import Any

from permsvar.core.errors import InputError

HOLDERS = ("data.init_args", "model.init_args")


def is_argument(key: str) -> bool:
    """Say whether a dotted key lies within the `init_args` of the data or the model."""
    parts = key.split(".")
    return len(parts) > 2 and all(parts) and ".".join(parts[:2]) in HOLDERS


def overlay(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Merge settings by dotted key. A later layer's value replaces an earlier one's, and all keys within that."""
    merged: dict[str, Any] = {}
    for layer in layers:
        replaced = tuple(f"{key}." for key in layer)
        merged = {key: value for key, value in merged.items() if not key.startswith(replaced)}
        merged.update(layer)
    return merged


def fold_arguments(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Move each key of one argument into its `init_args`. The mappings that were given stay as they are."""
    folded = {key: value for key, value in flat.items() if not is_argument(key)}
    for key in sorted(filter(is_argument, flat)):  # a key sorts before those within it
        section, holder, *names = key.split(".")
        within = folded
        for name in [f"{section}.{holder}", *names[:-1]]:
            inner = within.get(name)
            if not isinstance(inner, Mapping | None):
                raise InputError(f"Cannot set {key}, as {name} is {inner!r:.60}, which has no keys. Set {name} itself.")
            within[name] = dict(inner or {})
            within = within[name]
        within[names[-1]] = flat[key]
    return folded


def value_at(flat: Mapping[str, Any], key: str) -> Any:
    """Return the value of a dotted key, also of one within `init_args`, or None if it is not set."""
    if key in flat or not is_argument(key):
        return flat.get(key)
    outer, _, name = key.rpartition(".")
    within = value_at(flat, outer)
    return within.get(name) if isinstance(within, Mapping) else None
