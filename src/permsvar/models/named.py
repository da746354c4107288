"""The module that a run trains: the method's own, or the one that `model.class_path` names."""

import inspect
from typing import Any, TypeVar

from permsvar.core.classes import ClassOptions, construct, find_class
from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.models.fitted import GraphModule

G = TypeVar("G", bound=GraphModule)


def module_class(path: str) -> type[GraphModule]:
    kind = find_class(path, ["permsvar.models"])
    if not issubclass(kind, GraphModule):
        raise InputError(
            f"model.class_path {path} must extend SmoothSVARModule or SVARModule, or be a plain class whose __call__ "
            "goes from a Problem to an Estimate."
        )
    return kind


def make_module(default: type[G], options: Options, seed: int) -> G:
    """Build the module. It gets the run's `options` and `seed` if it takes them, with its `init_args` laid over."""
    named = options if isinstance(options, ClassOptions) else ClassOptions()
    kind = module_class(named.class_path) if named.class_path else default
    parameters = inspect.signature(kind).parameters.values()
    given = dict(named.init_args or {})
    keys = {name: value for name, value in options if name in kind.options_class.model_fields}
    run: dict[str, Any] = {"options": keys | (given.pop("options", None) or {}), "seed": seed}
    taken = {
        name: value for name, value in run.items() if any(p.name == name or p.kind is p.VAR_KEYWORD for p in parameters)
    }
    return construct(kind, taken | given)
