"""A method of the user's own, named by its dotted path or by an entry point. It goes from a Problem to an Estimate."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from permsvar.core.classes import construct, find_attribute, instantiate
from permsvar.core.errors import InputError
from permsvar.core.words import first_line, listing

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

    from permsvar.graph.estimate import Estimate
    from permsvar.problem import Problem

GROUP = "permsvar.methods"


def _entry_points() -> "EntryPoints":
    """Read the metadata of every installed package. That is slow, so no built-in method may lead here."""
    from importlib.metadata import entry_points

    return entry_points(group=GROUP)


def is_plugin_name(name: str) -> bool:
    """Say whether a name has the form of a dotted path, or is that of an entry point. Nothing is imported."""
    parts = name.split(".")
    is_path = len(parts) > 1 and all(part.isidentifier() for part in parts)
    return is_path or name in _entry_points().names


def choices(built_in: Sequence[str]) -> str:
    """Say what may name a method, for the message about a name that does not."""
    installed = sorted(_entry_points().names - set(built_in))
    return f"{', '.join([*built_in, *installed])}, or a function of your own as package.module.function"


def is_method_class(kind: type) -> bool:
    """Say whether instances can be called on a Problem. A LightningModule is called on tensors instead."""
    is_callable = any("__call__" in vars(base) for base in kind.__mro__)
    # By name, as importing Lightning takes seconds.
    is_lightning = any(base.__name__ == "LightningModule" for base in kind.__mro__)
    return is_callable and not is_lightning


def _load(name: str) -> Any:
    entries = {entry.value: entry for entry in _entry_points().select(name=name)}
    if not entries:
        return find_attribute(name)
    if len(entries) > 1:
        raise InputError(f"The method {name} is installed as {listing(sorted(entries))}. Name one by its dotted path.")
    (entry,) = entries.values()
    try:
        return entry.load()
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load the method {name} from {entry.value} ({first_line(error)}). Correct or reinstall its package."
        ) from error


def find_plugin(name: str) -> Callable[..., Any]:
    """Import the function or the class that `name` stands for."""
    found = _load(name)
    if found is None:
        raise InputError(f"There is no method {name}. Give a function or a class, as package.module.function.")
    is_method = is_method_class(found) if isinstance(found, type) else callable(found)
    if not is_method:
        raise InputError(
            f"{name} is no method. Name a function from a Problem to an Estimate, or a class whose __call__ is one. "
            "A LightningModule goes in model.class_path."
        )
    return found


def _make_method(name: str, init_args: Mapping[str, Any]) -> Callable[["Problem"], Any]:
    """Give the arguments to a class's constructor, or to a function as keywords."""
    found = find_plugin(name)
    if isinstance(found, type):
        function = construct(found, init_args)
        keywords = {}
    else:
        function = found
        keywords = {key: instantiate(value) for key, value in init_args.items()}
    try:
        inspect.signature(function).bind("problem", **keywords)
    except ValueError:  # compiled code may have no signature
        pass
    except TypeError as error:
        raise InputError(
            f"Cannot call {name} with a Problem ({first_line(error)}). Correct its parameters, or model.init_args."
        ) from None
    return partial(function, **keywords)


def fit_plugin(name: str, init_args: Mapping[str, Any] | None, problem: "Problem") -> "Estimate":
    """Run the method, and check what it returns. An error within it keeps its traceback, which its author needs."""
    from permsvar.methods.contract import check_estimate

    method = _make_method(name, init_args or {})
    estimate = method(problem)
    check_estimate(name, estimate, problem)
    return estimate
