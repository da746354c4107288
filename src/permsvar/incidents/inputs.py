"""The user's incident, groups and symptom, in the terms of the normal data's columns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import listing
from permsvar.reading.reader import blaming
from permsvar.reading.tables.table import tidy_name
from permsvar.reading.truth import _readings
from permsvar.reading.uncleaned import Record


def column_name(name: object, names: Sequence[str]) -> str:
    """Return a name as the reader spells it. The columns of an array are x0, x1, …, and may be given as 0, 1, …"""
    text = tidy_name(name)
    return f"x{text}" if text not in names and text.isdecimal() and f"x{text}" in names else text


def aligned(incident: Record, normal: Record) -> Record:
    """Return the incident with the normal data's columns, in their order."""
    absent = {name.casefold(): name for name in normal.names if name not in incident.names}
    names = tuple(name if name in normal.names else absent.pop(name.casefold(), name) for name in incident.names)
    incident = replace(incident, names=names)
    if not set(incident.names) & set(normal.names):
        raise InputError(
            f"The normal data has the variables {listing(normal.names, 5)}, but the incident has "
            f"{listing(incident.names, 5)}. Give both the same column names."
        )
    frame = pd.DataFrame(incident.values, columns=pd.Index(incident.names)).reindex(columns=normal.names)
    if frame.isna().all(axis=None):
        raise InputError("The incident has no value for any variable of the normal data.")
    notes = [note for note in incident.notes if note not in normal.notes]
    if extra := [name for name in incident.names if name not in normal.names]:
        notes.append(f"Left out columns that the normal data lacks: {listing(extra)}.")
    return replace(incident, values=frame.to_numpy(float), names=normal.names, notes=tuple(notes))


def joined(normal: Record, incident: Record) -> Record:
    """Return the normal rows and then those of the aligned incident."""
    times = None if normal.times is None or incident.times is None else np.append(normal.times, incident.times)
    return replace(
        normal,
        values=np.concatenate([normal.values, incident.values]),
        breaks=(*normal.breaks, *(len(normal) + row for row in incident.breaks)),
        times=times,
        labels=normal.labels | incident.labels,
        notes=normal.notes + incident.notes,
    )


def split(record: Record, onset: int) -> tuple[Record, Record]:
    """Return the rows before the onset and the rest. Words are coded again, so that new ones come last."""
    values = record.values.copy()
    seen: dict[str, tuple[str, ...]] = {}
    every: dict[str, tuple[str, ...]] = {}
    for name, words in record.labels.items():
        codes = values[:, record.names.index(name)]
        counts = np.sum(codes[:onset, None] == np.arange(len(words)), axis=0)
        order = np.argsort(-counts, kind="stable")
        observed = np.isfinite(codes)
        codes[observed] = np.argsort(order)[codes[observed].astype(int)]
        every[name] = tuple(words[code] for code in order)
        seen[name] = every[name][: np.count_nonzero(counts)]
    record = replace(record, values=values)
    return replace(record.rows(0, onset), labels=seen), replace(record.rows(onset), labels=every, notes=())


def _read_groups(path: str | os.PathLike[str], names: Sequence[str]) -> dict[str, str]:
    """Read lines of a variable and its group, with or without a header."""
    with blaming(os.fspath(path)):
        readings = _readings(Path(path).expanduser(), None, [])
    tables = [{tidy_name(row[key]): row[1 - key] for row in rows if row[1:]} for key in (0, 1) for rows in readings]
    table = max(tables, key=lambda table: len(table.keys() & names))
    if not table.keys() & names:
        raise InputError(f"{path}: No line names a variable. Give lines of 'variable,group' for {listing(names, 5)}.")
    header = next(iter(table), None)
    return {name: group for name, group in table.items() if name in names or name != header}


def group_names(groups: Any, names: Sequence[str], notes: list[str]) -> list[str]:
    """Return the group of each variable. One that is in no group stands for itself."""
    if groups is None:
        return list(names)
    if isinstance(groups, str | os.PathLike):
        groups = _read_groups(groups, names)
    elif isinstance(groups, pd.DataFrame) and groups.shape[1] == 2:
        groups = dict(groups.itertuples(index=False))
    if not isinstance(groups, Mapping | pd.Series) or not all(pd.api.types.is_scalar(g) for _, g in groups.items()):
        raise InputError("groups must map each variable to one group, as in {'db_cpu': 'db', 'db_memory': 'db'}.")
    groups = {column_name(name, names): tidy_name(group) for name, group in groups.items() if pd.notna(group)}
    if groups and not groups.keys() & names:
        raise InputError(f"The groups name {listing(groups, 5)}, but the variables are {listing(names, 5)}.")
    if unknown := [name for name in groups if name not in names]:
        notes.append(f"The groups name what is no variable: {listing(unknown)}.")
    return [groups.get(name) or name for name in names]
