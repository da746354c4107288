"""`explain`: from normal data and an incident, or one table that holds both, to a ranking of root causes."""

import os
from typing import Any

from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.core.words import counted
from permsvar.incidents.archive import archive_kind
from permsvar.incidents.baseline import FEWEST_ROWS, check_length
from permsvar.incidents.explanation import Case, Explanation
from permsvar.incidents.inputs import aligned, column_name, group_names, joined, split
from permsvar.incidents.model import KIND, NormalModel
from permsvar.incidents.onset import earlier_onset, find_onset
from permsvar.incidents.times import row_at, times_follow
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.table import find_name
from permsvar.reading.uncleaned import Record, read_record
from permsvar.result import CausalGraph


def _saved_model(normal: Any) -> NormalModel | None:
    kind = archive_kind(normal) if isinstance(normal, str | os.PathLike) else None
    if kind == KIND:
        return NormalModel.load(normal)
    if kind is not None or isinstance(normal, CausalGraph):
        raise InputError("A graph does not hold the normal data. Give that data first, and the graph as the edges.")
    return normal if isinstance(normal, NormalModel) else None


def _moved_back(record: Record, given: int, notes: list[str]) -> int:
    onset = earlier_onset(record.values, given)
    if onset < given:
        notes.append(f"The incident had begun {counted(given - onset, 'row')} before the given onset; started there.")
    return onset


def _from_one_table(source: Any, at: Any, options: ReadOptions, notes: list[str]) -> tuple[Record, Record]:
    record = read_record(source, options, "The data")
    if at is not None:
        return split(record, _moved_back(record, row_at(record, at), notes))
    if len(record) <= FEWEST_ROWS:
        raise InputError(
            f"The data has {counted(len(record), 'row')}. Give {FEWEST_ROWS} normal rows, then the incident."
        )
    notes.append("No onset was given; took the row from which the data is least like what came before.")
    return split(record, find_onset(record.values))


def _from_two_tables(first: Any, second: Any, options: ReadOptions, notes: list[str]) -> tuple[Record, Record]:
    normal = read_record(first, options, "The normal data")
    check_length(normal)
    incident = aligned(read_record(second, options, "The incident", normal), normal)
    if times_follow(normal, incident) is False:
        return normal, incident
    both = joined(normal, incident)
    onset = _moved_back(both, len(normal), notes)
    return split(both, onset) if onset < len(normal) else (normal, incident)


def explain(
    normal: Any,
    incident: Any = None,
    symptom: Any = None,
    groups: Any = None,
    edges: Any = None,
    *,
    at: Any = None,
    **read_options: Any,
) -> Explanation:
    """Rank the variables by the probability that an incident began there.

    For each variable, the Bayes factors of a spike, a shift, more noise, a changed mechanism, a stuck value and a
    constant that moves are summed over onsets and durations. Each is calibrated on held-out normal windows, and
    judged both alone and given the variable's causes. The same input gives the same answer.

    Parameters
    ----------
    normal : DataFrame, array of shape (rows, variables), path or NormalModel
        At least 10 rows in which nothing was wrong, or a fit of them. With no `incident`, the table holds both.
    incident : DataFrame, array or path, optional
        The rows from the onset on. One is enough, and blanks are allowed.
    symptom : str, optional
        The variable in which the trouble was noticed.
    groups : dict or path, optional
        ``{variable: component}``, to rank components. A variable that is left out stands for itself.
    edges : list of (cause, effect), DataFrame, CausalGraph or path, optional
        The known links, or a graph that was fitted before. By default a graph is fitted to the normal rows.
    at : time or int, optional
        The onset within a single table: a time, or with no times a row from 0. By default it is found.
    **read_options
        How to read the tables, such as ``time_column`` or ``exclude``.

    Returns
    -------
    Explanation

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from permsvar import explain
    >>> frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=["pump", "flow", "fan"])
    >>> frame.loc[280:, "pump"] += 8
    >>> frame["flow"] += 3 * frame["pump"].shift(fill_value=0)
    >>> result = explain(frame, symptom="flow")
    >>> result.onset, result.ranking["path"][0]
    (280, 'pump → flow')
    """
    notes: list[str] = []
    model = _saved_model(normal)
    if model is not None:
        if incident is None or edges is not None:
            raise InputError(
                "A saved fit needs an incident, and has its edges already. Give the incident, and no edges."
            )
        options = validate(ReadOptions, model._options.model_dump() | read_options)
        before = model._baseline.tail
        after = aligned(read_record(incident, options, "The incident", before), before)
        after = after if at is None else after.rows(row_at(after, at))
    else:
        options = validate(ReadOptions, read_options)
        if incident is None:
            before, after = _from_one_table(normal, at, options, notes)
        elif at is None:
            before, after = _from_two_tables(normal, incident, options, notes)
        else:
            before = read_record(normal, options, "The normal data")
            after = aligned(read_record(incident, options, "The incident", before), before)
            after = after.rows(row_at(after, at))

    names = before.names
    if symptom is not None:
        symptom = names.index(find_name(column_name(symptom, names), list(names), "symptom"))
    components = group_names(groups, names, notes)
    model = model or NormalModel._of(before, edges, options)
    n_normal = model._baseline.n_rows
    n_searched = len(after) + n_normal * (incident is None and at is None)
    return Explanation(model, Case(after, components, symptom, incident is None, n_searched, tuple(notes)))
