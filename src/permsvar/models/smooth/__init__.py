"""The model of `method: smooth`."""

from permsvar.models.smooth.module import SmoothSVARModule

__all__ = ["SmoothSVARModule"]
