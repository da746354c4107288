"""The base of every group of settings. Each package declares its own; `config/` joins them."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from permsvar.core.errors import InputError

M = TypeVar("M", bound=BaseModel)
RETIRED: dict[str, Any] = {"deprecated": True}


def retired(default: Any, description: str) -> Any:
    """Return the field of a key that still works, but that neither the manual nor `--help` offers."""
    return Field(default, description=description, json_schema_extra=RETIRED)


class Options(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=())


def fields_of(model: type[BaseModel], prefix: str = "") -> dict[str, FieldInfo]:
    """Return the fields of a model and of its sections, by dotted key."""
    found: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Options):
            found |= fields_of(field.annotation, f"{prefix}{name}.")
        else:
            found[prefix + name] = field
    return found


def unknown_key(key: str, known: Mapping[str, Any]) -> InputError:
    """Return the error for a key that does not exist, with the likeliest one that does."""
    leaf = key.rpartition(".")[2]
    close = [other for other in known if other.rpartition(".")[2] == leaf]
    close = close or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.7)
    cure = f"Did you mean {close[0]!r}?" if close else "`permsvar train --help` lists the keys."
    return InputError(f"Unknown key {key!r}. {cure}")


def validate(model: type[M], values: Mapping[str, Any]) -> M:
    """Return the model with these values, or raise the first fault as one line."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = error.errors()
    known = fields_of(model)

    def key_of(fault: Any) -> str:
        parts = [str(part) for part in fault["loc"]]
        return parts[0] if parts and parts[0] in known else ".".join(parts[:2])

    first, key = faults[0], key_of(faults[0])
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        raise cause
    if first["type"] == "extra_forbidden" and key not in known:
        raise unknown_key(key, known)
    if first["type"] == "value_error":
        reason = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"Bad value {first['input']!r:.80} for {key}: {reason}." if key in known else f"{reason}.")
    if first["type"] == "missing" and len(first["loc"]) == 1:
        raise InputError(f"The key {key!r} is missing. Add it.")
    # A union fails once for each of its members.
    wanted = dict.fromkeys(fault["msg"].split(", unable")[0] for fault in faults if key_of(fault) == key)
    reason = " or ".join(wanted).replace(" or Input should be", " or").replace("Input should", "it should")
    raise InputError(f"Bad value {first['input']!r:.80} for {key}: {reason[0].lower()}{reason[1:]}.")
