"""Classes that a config names by `class_path` and `init_args`, as LightningCLI's configs do."""

import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Self

from pydantic import Field, model_validator

from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.core.words import first_line


def optional(description: str) -> Any:
    """Return the field of a key that is left out of stored settings unless it is set."""
    return Field(None, description=description, exclude_if=lambda value: value is None, repr=False)


class ClassOptions(Options):
    """The keys of a section that may name its Lightning class."""

    class_path: str | None = optional("a class of your own, as package.module.Class")
    init_args: dict[str, Any] | None = optional("the arguments of class_path")

    def takes_arguments(self) -> bool:
        """Say whether the section names something that `init_args` can go to."""
        return bool(self.class_path)

    @model_validator(mode="after")
    def _arguments_need_a_class(self) -> Self:
        if self.init_args and not self.takes_arguments():
            raise ValueError("init_args is set without a class_path; name the class, or set the keys directly")
        return self


def find_attribute(path: str) -> Any:
    """Import what a dotted path names, also from the working directory. Return None if its module lacks it."""
    module, _, name = path.rpartition(".")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(import_module(module), name, None)
    except Exception as error:  # the user's module may raise anything
        raise InputError(f"Cannot import {path} ({first_line(error)}). Correct the name, or install it.") from error


def find_class(path: str, homes: Sequence[str] = ()) -> Any:
    """Import a class by its dotted path, or by its bare name in one of `homes`."""
    paths = [path] if "." in path else [f"{home}.{path}" for home in homes]
    for candidate in map(find_attribute, paths):
        if isinstance(candidate, type):
            return candidate
    raise InputError(f"There is no class {path}. Give class_path as package.module.Class.")


def construct(kind: Any, arguments: Mapping[str, Any]) -> Any:
    """Call a class with arguments that may name classes themselves."""
    built = {name: instantiate(value) for name, value in arguments.items()}
    try:
        return kind(**built)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot make a {kind.__name__} ({first_line(error)}). Correct its init_args.") from error


def instantiate(value: Any, homes: Sequence[str] = ()) -> Any:
    """Return `value` with each {class_path, init_args} in it, or in its list, made into an object."""
    if isinstance(value, list):
        return [instantiate(item, homes) for item in value]
    if not isinstance(value, Mapping) or "class_path" not in value:
        return value
    arguments = value.get("init_args") or {}
    if value.keys() - {"class_path", "init_args"} or not isinstance(arguments, Mapping):
        raise InputError(f"Give the arguments of {value['class_path']} as init_args: {{name: value}}.")
    return construct(find_class(str(value["class_path"]), homes), arguments)
