"""What the user knows of the graph, by name, and its translation to `Constraints`."""

import difflib
import os
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeInt, field_validator

from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.core.words import listing
from permsvar.problem.constraints import Constraints
from permsvar.series.coding import Coding

SIGNS = {"+": "+", "positive": "+", "1": "+", "+1": "+", "-": "-", "negative": "-", "-1": "-"}

Name = Annotated[str, BeforeValidator(lambda name: str(name) if isinstance(name, int | np.integer) else name)]
Sign = Annotated[Literal["+", "-"], BeforeValidator(lambda sign: SIGNS.get(str(sign), sign))]
Edge = tuple[Name, Name] | tuple[Name, Name, NonNegativeInt]
SignedEdge = tuple[Name, Name, Sign] | tuple[Name, Name, NonNegativeInt, Sign]


class Knowledge(Options):
    """The `knowledge.*` keys. An edge is (cause, effect) or (cause, effect, lag)."""

    forbid: tuple[Edge, ...] = Field((), description="edges that do not exist: cause, effect and optionally a lag")
    require: tuple[Edge, ...] = Field((), description="edges that exist: cause, effect and optionally a lag")
    tiers: tuple[tuple[Name, ...], ...] = Field((), description="groups of variables; none drives an earlier group")
    exogenous: tuple[Name, ...] = Field((), description="variables that no other variable drives")
    signs: tuple[SignedEdge, ...] = Field((), description="cause, effect, optionally a lag, and + or -")
    edges: tuple[Edge, ...] | str | None = Field(
        None, repr=False, description="these links and no others: cause, effect and optionally a lag; or a file of them"
    )
    order: tuple[Name, ...] = Field((), repr=False, description="variables, none driving an earlier one within a step")
    dense: bool = Field(
        False, repr=False, description="select nothing: fit every weight, as the classical recursive SVAR does"
    )

    @field_validator("edges", mode="before")
    @classmethod
    def _from_table_or_path(cls, edges: Any) -> Any:
        if isinstance(edges, os.PathLike):
            return os.fspath(edges)
        if hasattr(edges, "is_directed") and edges.is_directed():  # a graph of NetworkX
            return list(edges.edges())
        if {"cause", "effect"} <= set(getattr(edges, "columns", ())):
            return edges[[name for name in ("cause", "effect", "lag") if name in edges]].to_numpy(object).tolist()
        if isinstance(edges, list) and len(edges) == 1 and isinstance(edges[0], list) and len(edges[0]) == 1:
            return edges[0][0]  # as a flag gives a file
        return edges

    @field_validator("signs", mode="before")
    @classmethod
    def _from_mapping(cls, signs: Any) -> Any:
        if isinstance(signs, Mapping) and all(isinstance(edge, tuple) for edge in signs):
            return [(*edge, sign) for edge, sign in signs.items()]
        return signs

    @field_validator("exogenous", "order", mode="before")
    @classmethod
    def _from_one_name(cls, names: Any) -> Any:
        return [names] if isinstance(names, str | int) else names

    @property
    def links(self) -> tuple[Edge, ...] | None:
        """The only links that there are, if those are known. A file of them must have been read by now."""
        assert not isinstance(self.edges, str)
        return self.edges

    @property
    def required(self) -> tuple[Edge, ...]:
        return (*self.require, *(self.links or ()))

    @property
    def longest_lag(self) -> int:
        """The longest lag at which an edge is required."""
        return max((edge[2] for edge in self.required if len(edge) == 3), default=0)

    @property
    def signed_names(self) -> frozenset[str]:
        """The variables at either end of an edge whose sign is given."""
        return frozenset(name.strip() for edge in self.signs for name in edge[:2])

    def column_constraints(self, coding: Coding, lags: np.ndarray, non_negative: bool = False) -> Constraints:
        """Return the constraints on the columns that code the variables."""
        if unordered := sorted(self.signed_names & coding.levels.keys()):
            raise InputError(
                f"{unordered[0]!r} is a category in words, whose levels have no order, so its edges have no sign: "
                "remove it from signs, or code its levels as numbers in their order"
            )
        for edge in self.required:
            ends = {name.strip() for name in edge[:2]}.intersection(coding.names)
            if len(ends) == 2 and len({coding.group[coding.columns_of(name)[0]] for name in ends}) == 1:
                raise InputError(
                    f"{_describe(edge)} is required, but both are parts of one whole, between which there is no link: "
                    "remove the edge, or exclude another of the parts"
                )
        constraints = self.constraints(coding.names, lags, non_negative).by_column(coding)
        return _all_required(constraints, coding) if self.dense else constraints

    def full_order(self, names: Sequence[str]) -> np.ndarray:
        """Return the variables' positions in the order of a dense fit, which by default is that of the columns."""
        index = _Index(names, np.arange(1))
        listed = [index[name] for name in self.order or names]
        if absent := [name for position, name in enumerate(names) if position not in listed]:
            raise InputError(f"A dense fit needs every variable in order, which lacks {listing(absent, 8)}: add them")
        return np.array(listed)

    def constraints(self, names: Sequence[str], lags: np.ndarray, non_negative: bool = False) -> Constraints:
        """Return the constraints on a model of `names` at `lags`, or raise on a contradiction or an unknown name."""
        index = _Index(names, lags)
        result = Constraints.free(len(names), len(lags) - 1)
        others = ~np.eye(len(names), dtype=bool)
        if self.links is not None:
            is_listed = np.broadcast_to(~others, result.allowed.shape).copy()  # a variable's own past is no link
            for edge in self.links:
                is_listed[index.cells(edge)] = True
            result.allowed[~is_listed] = False
        ordered = self.full_order(names).tolist() if self.dense else [index[name] for name in self.order]
        for place, variable in enumerate(ordered):
            if variable in ordered[:place]:
                raise InputError(f"{names[variable]!r} is twice in order: keep it once")
            result.allowed[0, ordered[:place], variable] = False
        for edge in self.forbid:
            result.allowed[index.cells(edge)] = False
        for name in self.exogenous:
            result.allowed[:, index[name]] &= ~others[index[name]]
        tier = self._tier_numbers(index)
        result.allowed[:, tier[:, None] < tier] = False
        if non_negative:
            result.sign[:, others] = 1
        for *signed, sign in self.signs:
            cells = index.cells(signed)
            value = 1 if sign == "+" else -1
            if (result.sign[cells] == -value).any():
                raise InputError(f"{_describe(signed)} is given both signs (non_negative counts as +): drop one")
            result.sign[cells] = value
        for edge in self.required:
            _require(result, edge, index.cells(edge))
        _refuse_cycle(result.required[0], names)
        return result

    def _tier_numbers(self, index: "_Index") -> np.ndarray:
        """Return each variable's tier; NaN, which compares false, for one in none."""
        tier = np.full(len(index.names), np.nan)
        for number, group in enumerate(self.tiers):
            for name in group:
                if tier[index[name]] < number:
                    raise InputError(f"{name!r} is in two tiers: keep it in one")
                tier[index[name]] = number
        return tier


class _Index:
    """Positions by name, with a helpful error."""

    def __init__(self, names: Sequence[str], lags: np.ndarray) -> None:
        self.lags = lags
        self.names = {name: position for position, name in enumerate(names)}

    def __getitem__(self, name: str) -> int:
        if name.strip() not in self.names:
            close = difflib.get_close_matches(name, self.names, n=3) or list(self.names)[:8]
            raise InputError(
                f"the knowledge names {name!r}, which is not among the variables (constant, text and repeated "
                f"columns are dropped): correct or remove it; the variables include {', '.join(map(repr, close))}"
            )
        return self.names[name.strip()]

    def cells(self, edge: Sequence[Any]) -> tuple[slice, int, int]:
        """Return the (lags, effect, cause) index of an edge. A lag beyond the model's selects nothing."""
        lags = slice(*np.searchsorted(self.lags, [edge[2], edge[2] + 1])) if len(edge) == 3 else slice(None)
        return lags, self[edge[1]], self[edge[0]]


def _describe(edge: Sequence[Any]) -> str:
    return f"{edge[0]!r} -> {edge[1]!r}" + (f" at lag {edge[2]}" if len(edge) == 3 else "")


def _require(constraints: Constraints, edge: Edge, cells: tuple[slice, int, int]) -> None:
    allowed = constraints.allowed[cells]
    if not len(allowed):
        raise InputError(f"{_describe(edge)} is required, but max_lag is {len(constraints.allowed) - 1}: raise max_lag")
    if not allowed.any():
        reason = (
            "forbidden by forbid, tiers, exogenous, edges or order" if edge[0] != edge[1] else "forbidden or impossible"
        )
        raise InputError(f"{_describe(edge)} is both required and {reason}: drop one of the two")
    if allowed.sum() == 1:
        constraints.required[cells] |= allowed
    else:
        constraints.required_pairs[cells[1:]] = True


def _all_required(constraints: Constraints, coding: Coding) -> Constraints:
    """Require every edge that is allowed, but those out of the last part of a whole, which the others determine."""
    allowed = constraints.allowed.copy()
    for whole in coding.wholes:
        allowed[..., coding.columns_of(whole[-1])] = False
    return Constraints(allowed, allowed, np.zeros_like(constraints.required_pairs), constraints.sign)


def _refuse_cycle(required: np.ndarray, names: Sequence[str]) -> None:
    try:
        TopologicalSorter(
            {name: [names[c] for c in np.flatnonzero(required[e])] for e, name in enumerate(names)}
        ).prepare()
    except CycleError as error:
        cycle = " -> ".join(map(repr, error.args[1]))
        raise InputError(f"the edges required at lag 0 form a cycle, {cycle}: give one of them a lag") from None
