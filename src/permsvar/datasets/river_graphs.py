"""CausalRivers' pickled graphs, read without running anything that a pickle asks for."""

import io
import math
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from permsvar.core.errors import InputError


@dataclass(frozen=True)
class Network:
    """Stations by id, (upstream, downstream) edges, and (latitude, longitude) where known."""

    stations: tuple[str, ...]
    edges: frozenset[tuple[str, str]]
    coordinates: dict[str, tuple[float, float]]


class _Inert:
    """Stands in for a class that the pickle names. It keeps its state and does nothing."""

    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Graph(_Inert):
    pass


def _scalar(dtype: _Inert, data: Any) -> Any:
    """Rebuild a NumPy number, as a station's id or attribute may be. Any other NumPy scalar becomes None."""
    import numpy as np

    code = dtype.arguments[0]
    return np.frombuffer(data, dtype.state[1] + code).item() if code[0] in "biuf" else None


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("networkx.classes.digraph", "DiGraph"):
            return _Graph
        # A graph that has been used holds its cached views.
        if module in ("networkx.classes.reportviews", "networkx.classes.coreviews") and name.endswith("View"):
            return _Inert
        if (module, name) == ("numpy", "dtype"):
            return _Inert
        if module in ("numpy.core.multiarray", "numpy._core.multiarray") and name == "scalar":
            return _scalar
        raise pickle.UnpicklingError(f"it asks for {module}.{name}, which no river graph needs")


def _place(attributes: dict[str, Any]) -> tuple[float, float] | None:
    try:
        latitude, longitude = map(float, attributes["p"])
    except (KeyError, TypeError, ValueError):
        return None
    return (latitude, longitude) if math.isfinite(latitude + longitude) else None


def _network(graph: Any) -> Network:
    if not isinstance(graph, _Graph):
        raise pickle.UnpicklingError("it holds no networkx.DiGraph")
    nodes, successors = graph.state["_node"], graph.state.get("_succ") or graph.state["_adj"]
    edges = frozenset((str(cause), str(effect)) for cause, effects in successors.items() for effect in effects)
    places = {str(node): place for node, attributes in nodes.items() if (place := _place(attributes))}
    return Network(tuple(map(str, nodes)), edges, places)


def read_networks(path: str | os.PathLike[str]) -> list[Network]:
    """Read a pickled `networkx.DiGraph`, or a list of them such as CausalRivers' lists of subgraphs."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        loaded = _Unpickler(io.BytesIO(content)).load()
        return [_network(graph) for graph in (loaded if isinstance(loaded, list | tuple) else [loaded])]
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise InputError(f"{path} is not a river graph ({error}). Replace it with the published file.") from error
