"""Find what drives what in a multivariate time series."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from permsvar import _moved

if TYPE_CHECKING:
    from permsvar.core.errors import InputError
    from permsvar.estimator import PermSVAR
    from permsvar.experiments.api import tracking_uri, train
    from permsvar.incidents.api import explain
    from permsvar.incidents.explanation import Explanation
    from permsvar.incidents.model import NormalModel
    from permsvar.inquiries import backtest, check_graph, compare
    from permsvar.result import CausalGraph

__version__ = "0.3.0"
__all__ = [
    "CausalGraph",
    "Explanation",
    "InputError",
    "NormalModel",
    "PermSVAR",
    "backtest",
    "check_graph",
    "compare",
    "explain",
    "tracking_uri",
    "train",
]

_HOMES = {
    "CausalGraph": "result",
    "Explanation": "incidents.explanation",
    "InputError": "core.errors",
    "NormalModel": "incidents.model",
    "PermSVAR": "estimator",
    "backtest": "inquiries",
    "check_graph": "inquiries",
    "compare": "inquiries",
    "explain": "incidents.api",
    "tracking_uri": "experiments.api",
    "train": "experiments.api",
}

_moved.install()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `permsvar --help` loads nothing heavy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'permsvar' has no attribute {name!r}")
    return getattr(import_module(f"permsvar.{_HOMES[name]}"), name)
