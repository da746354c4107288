"""What the user knows of the graph, by name, and its translation to `Constraints`."""

import difflib
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeInt, field_validator

from permsvar.core.errors import InputError
from permsvar.core.options import Options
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

    @field_validator("signs", mode="before")
    @classmethod
    def _from_mapping(cls, signs: Any) -> Any:
        if isinstance(signs, Mapping) and all(isinstance(edge, tuple) for edge in signs):
            return [(*edge, sign) for edge, sign in signs.items()]
        return signs

    @field_validator("exogenous", mode="before")
    @classmethod
    def _from_one_name(cls, names: Any) -> Any:
        return [names] if isinstance(names, str | int) else names

    @property
    def longest_lag(self) -> int:
        """The longest lag at which an edge is required."""
        return max((edge[2] for edge in self.require if len(edge) == 3), default=0)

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
        for edge in self.require:
            ends = {name.strip() for name in edge[:2]}.intersection(coding.names)
            if len(ends) == 2 and len({coding.group[coding.columns_of(name)[0]] for name in ends}) == 1:
                raise InputError(
                    f"{_describe(edge)} is required, but both are parts of one whole, between which there is no link: "
                    "remove the edge, or exclude another of the parts"
                )
        return self.constraints(coding.names, lags, non_negative).by_column(coding)

    def constraints(self, names: Sequence[str], lags: np.ndarray, non_negative: bool = False) -> Constraints:
        """Return the constraints on a model of `names` at `lags`, or raise on a contradiction or an unknown name."""
        index = _Index(names, lags)
        result = Constraints.free(len(names), len(lags) - 1)
        others = ~np.eye(len(names), dtype=bool)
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
        for edge in self.require:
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
        reason = "forbidden by forbid, tiers or exogenous" if edge[0] != edge[1] else "forbidden or impossible"
        raise InputError(f"{_describe(edge)} is both required and {reason}: drop one of the two")
    if allowed.sum() == 1:
        constraints.required[cells] |= allowed
    else:
        constraints.required_pairs[cells[1:]] = True


def _refuse_cycle(required: np.ndarray, names: Sequence[str]) -> None:
    try:
        TopologicalSorter(
            {name: [names[c] for c in np.flatnonzero(required[e])] for e, name in enumerate(names)}
        ).prepare()
    except CycleError as error:
        cycle = " -> ".join(map(repr, error.args[1]))
        raise InputError(f"the edges required at lag 0 form a cycle, {cycle}: give one of them a lag") from None
