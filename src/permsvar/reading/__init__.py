"""From files and frames as people have them to a clean `Series`.

The readers are imported on first use, so that `options` alone does not import pandas or Arrow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from permsvar.reading.reader import read_series
    from permsvar.reading.truth import Truth, read_truth

__all__ = ["Truth", "read_series", "read_truth"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'reader' if name == 'read_series' else 'truth'}"), name)
