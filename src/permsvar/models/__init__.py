"""The LightningModules and their parts. They import torch on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from permsvar.models.paper.module import SVARModule
    from permsvar.models.smooth.module import SmoothSVARModule

__all__ = ["SVARModule", "SmoothSVARModule"]

_HOMES = {"SVARModule": "paper.module", "SmoothSVARModule": "smooth.module"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
