"""Calling other projects' readers: the optional ones may be absent, and each fails in its own ways."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from permsvar.core.errors import InputError
from permsvar.core.words import first_line


def library(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"Reading {kind} needs {module}. Install it with pip install 'permsvar[formats]'.") from None


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read this {kind} file ({first_line(error)}). Save it again, or as CSV.") from error
