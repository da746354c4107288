"""Which variable may drive which, from the ordinary fit or from the user."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, listing
from permsvar.incidents.archive import archive_kind
from permsvar.incidents.inputs import column_name
from permsvar.reading.options import ReadOptions
from permsvar.reading.truth import read_truth
from permsvar.reading.uncleaned import Record
from permsvar.result import CausalGraph

#: The lags at which a link that the user gave may act.
GIVEN_LAGS = (0, 1, 2, 3)
#: The probability of a selected link, for a method that gives none.
UNRATED = 0.5


@dataclass(frozen=True, eq=False)
class Links:
    #: (effect, cause): the probability of each link.
    probability: np.ndarray
    #: (terms, 3): the effect, cause and lag of each regressor other than a variable's own past.
    terms: np.ndarray
    #: Whether these are the user's, so that a missing link is known to be absent.
    known: bool = False
    notes: tuple[str, ...] = ()


def no_links(n_vars: int, *notes: str) -> Links:
    return Links(np.zeros((n_vars, n_vars)), np.empty((0, 3), np.int64), notes=notes)


def fit_links(normal: Record) -> Links:
    """Return the links of the default fit, or none where that fit is impossible."""
    from permsvar.fitting import fit_graph
    from permsvar.methods.settings import FitSettings
    from permsvar.reading.reader import read_series

    # Numbered columns, so that no name is taken for a time or an id a second time.
    columns = pd.Index([f"x{index}" for index in range(len(normal.names))])
    frame = pd.DataFrame(normal.values, columns=columns)
    frame["recording"] = np.searchsorted(normal.breaks, np.arange(len(normal)), side="right")
    recording = "recording" if normal.breaks else "none"
    options = ReadOptions(time_column="none", recording_column=recording, layout="wide", keep=("all",))
    try:
        graph = fit_graph(read_series(frame, options), FitSettings())
    except InputError:
        note = "The normal data is too short or too still for a graph, so each variable is judged by its own past."
        return no_links(len(columns), note)
    return graph_links(graph, list(columns))


def graph_links(graph: CausalGraph, names: Sequence[str]) -> Links:
    """Return a fitted graph's links among `names`."""
    places = pd.Index(names)
    if not places.isin(graph.names).any():
        raise InputError(f"The graph is of {listing(graph.names, 5)}, but the data has {listing(names, 5)}.")

    def among_names(table: pd.DataFrame) -> pd.DataFrame:
        table = table.assign(effect=places.get_indexer(table["effect"]), cause=places.get_indexer(table["cause"]))
        return table[(table["effect"] >= 0) & (table["cause"] >= 0) & (table["effect"] != table["cause"])]

    pairs = among_names(graph.summary)
    probability = np.zeros((len(names), len(names)))
    probability[pairs["effect"], pairs["cause"]] = pairs["probability"].fillna(UNRATED * pairs["selected"])
    terms = among_names(graph.edges)[["effect", "cause", "lag"]].dropna().drop_duplicates()
    return Links(probability, terms.to_numpy(np.int64))


def _pairs_of(edges: Any, names: Sequence[str]) -> list[tuple[str, str]]:
    if isinstance(edges, nx.DiGraph):
        edges = edges.edges()
    if isinstance(edges, pd.DataFrame):
        if not {"cause", "effect"} <= set(edges.columns):
            raise InputError(f"A table of edges needs the columns cause and effect, but has {listing(edges.columns)}.")
        edges = zip(edges["cause"], edges["effect"], strict=True)
    pairs = list(edges) if isinstance(edges, Iterable) else [edges]
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"Each of the edges must be a (cause, effect) pair, but one is {pair!r:.60}.")
    return [(column_name(cause, names), column_name(effect, names)) for cause, effect in pairs]


def given_links(edges: object, names: Sequence[str]) -> Links:
    """Return the user's (cause, effect) pairs as certain links, and every other pair as none."""
    places = {name: place for place, name in enumerate(names)}
    pairs = _pairs_of(edges, names)
    stray = [pair for pair in pairs if not set(pair) <= places.keys()]
    unknown = listing(dict.fromkeys(name for pair in stray for name in pair if name not in places), 8)
    if stray and len(stray) == len(pairs):
        raise InputError(f"No edge joins two variables: they name {unknown}. The variables are {listing(names, 8)}.")

    probability = np.zeros((len(names), len(names)))
    for cause, effect in set(pairs) - set(stray):
        probability[places[effect], places[cause]] = float(cause != effect)
    # Within a step, the two ends of a feedback would each explain the other.
    terms = [
        (effect, cause, lag)
        for lag in GIVEN_LAGS
        for effect, cause in np.argwhere(probability)
        if lag or not probability[cause, effect]
    ]
    notes = (f"Left out {counted(len(stray), 'edge')} naming no variable: {unknown}.",) if stray else ()
    return Links(probability, np.array(terms, np.int64).reshape(-1, 3), True, notes)


def _listed_links(path: str | os.PathLike[str], names: Sequence[str]) -> Links:
    listed = read_truth(path, names, subject="graph")
    return replace(given_links(listed.pairs, names), notes=listed.notes)


def links_of(edges: object, normal: Record) -> Links:
    """Return the links that `edges` stands for: pairs, a graph, a file of either, or None to fit them."""
    if edges is None:
        return fit_links(normal)
    if isinstance(edges, str | os.PathLike):
        if archive_kind(edges) is None:
            return _listed_links(edges, normal.names)
        edges = CausalGraph.load(edges)
    if isinstance(edges, CausalGraph):
        return graph_links(edges, normal.names)
    return given_links(edges, normal.names)
