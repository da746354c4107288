"""A model in other tools' conventions."""

import os
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.graph.frames import describe_levels, edge_frame
from permsvar.graph.model import Model
from permsvar.graph.storage import writing

if TYPE_CHECKING:
    import networkx

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def to_networkx(model: Model) -> "networkx.MultiDiGraph":
    import networkx

    graph = networkx.MultiDiGraph(method=model.method, max_lag=model.max_lag, scale=model.scale.label)
    for name in model.view.names:
        graph.add_node(name, **dict(zip(("latitude", "longitude"), model.coordinates.get(name, ()), strict=False)))
    for row in edge_frame(model).drop(columns="scale").to_dict("records"):
        cause, effect = row.pop("cause"), row.pop("effect")
        attributes = {name: value for name, value in row.items() if pd.notna(value)}
        levels = [attributes[name] for name in ("cause_level", "effect_level") if name in attributes]
        graph.add_edge(cause, effect, key=(row["lag"], *levels) if levels else row["lag"], **attributes)
    return graph


def write_graphml(model: Model, path: str | os.PathLike[str]) -> None:
    import networkx

    if bad := [name for name in (*model.view.names, *model.names) if _NOT_XML.search(name)]:
        raise InputError(f"GraphML cannot hold the control character in the name {bad[0]!r}; rename that column.")
    keyed = to_networkx(model)
    # GraphML wants an id that no other edge has, which the lag is not.
    graph = networkx.create_empty_copy(keyed)
    graph.add_edges_from((u, v, f"e{i}", data) for i, (u, v, data) in enumerate(keyed.edges(data=True)))
    with writing(path) as scratch, scratch.open("wb") as file:
        networkx.write_graphml(graph, file, named_key_ids=True)


def _quote(text: str) -> str:
    """Quote text for DOT, whose labels would expand backslash escapes and HTML entities."""
    for old, new in (("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\n", "\\n")):
        text = text.replace(old, new)
    return f'"{text}"'


def _label(row: Any) -> str:
    levels = describe_levels(row.cause, row.effect, row.cause_level, row.effect_level)
    return f"lag {row.lag}: {row.weight:.3g}" + (f" ({levels})" if levels else "")


def to_dot(model: Model) -> str:
    lines = ["digraph permsvar {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    lines += [f"  {_quote(name)} [label={_quote(name)}];" for name in model.view.names]
    edges = edge_frame(model)
    for (cause, effect), rows in edges[edges["cause"] != edges["effect"]].groupby(["cause", "effect"], sort=False):
        label = "\n".join(_label(row) for row in rows.sort_values("lag", kind="stable").itertuples())
        style = ", style=dashed, dir=none" if rows["undecided"].all() else ""
        lines.append(f"  {_quote(cause)} -> {_quote(effect)} [label={_quote(label)}{style}];")
    return "\n".join([*lines, "}", ""])


def to_lingam(model: Model) -> np.ndarray:
    """Return the (lag, effect, cause) weights. Of those of a category's levels, a cell has the largest in size."""
    view = model.view
    cells = (view.edges.lag, view.edges.effect, view.edges.cause)
    highest, lowest = np.zeros((2, model.max_lag + 1, view.n_vars, view.n_vars))
    np.maximum.at(highest, cells, view.edges.weight)
    np.minimum.at(lowest, cells, view.edges.weight)
    return np.where(highest >= -lowest, highest, lowest)


def to_tigramite(model: Model) -> dict[str, np.ndarray]:
    edges = model.view.edges
    values = to_lingam(model).transpose(2, 1, 0).copy()
    marks = np.full(values.shape, "", "<U3")
    marks[edges.cause, edges.effect, edges.lag] = "-->"
    # Tigramite writes a same-step link at both ends, with one value.
    forward, weights = marks[..., 0] != "", values[..., 0]
    unsure = forward & forward.T
    open_ = edges.take(model.undecided[model.view.rows] & (edges.lag == 0))
    unsure[open_.cause, open_.effect] = True
    marks[forward.T, 0] = "<--"
    marks[unsure | unsure.T, 0] = "o-o"
    values[..., 0] = (weights + weights.T) / np.where(forward & forward.T, 2, 1)
    return {"graph": marks, "val_matrix": values}
