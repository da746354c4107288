"""The result of `explain`."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.incidents.alarm import is_unusual
from permsvar.incidents.attribution import Attribution
from permsvar.incidents.baseline import Baseline
from permsvar.incidents.evidence import Evidence, weigh
from permsvar.incidents.model import NormalModel
from permsvar.incidents.posterior import best_paths, root_probabilities
from permsvar.incidents.times import time_of
from permsvar.reading.uncleaned import Record

#: A path is shown if the product of its links' probabilities is at least this.
LIKELY_PATH = 0.1


@dataclass(frozen=True, eq=False)
class Case:
    """An incident with the columns of the normal data, and what the user said of it."""

    incident: Record
    groups: list[str]
    symptom: int | None
    #: Whether one table held the normal rows and the incident.
    same_table: bool
    #: How many rows were looked at for a fault, which is more than the incident's if the onset had to be found.
    n_searched: int
    notes: tuple[str, ...]


def _variable_table(baseline: Baseline, case: Case, evidence: Evidence) -> pd.DataFrame:
    """Return the evidence of each variable, in the order of the columns."""
    values = case.incident.values
    columns = np.arange(values.shape[1])
    peak = values[np.nan_to_num(np.abs(values - baseline.mean), nan=-1).argmax(axis=0), columns]
    attribution = Attribution(baseline, case.incident, evidence)
    moved = np.isfinite(evidence.first_moved)
    table = pd.DataFrame(
        {
            "name": case.groups,
            "probability": root_probabilities(evidence.factor, baseline.links, case.symptom),
            "variable": baseline.names,
            "fault": [attribution.fault(index) for index in columns],
            "normal": baseline.mean,
            "peak": peak,
            "deviation": (peak - baseline.mean) / baseline.scale,
            "explained": [attribution.explained(index) if moved[index] else np.nan for index in columns],
            "first_moved": evidence.first_moved,
            "time": [time_of(case.incident, int(row)) if row >= 0 else None for row in evidence.first_moved],
        }
    )
    if case.symptom is not None:
        paths = best_paths(baseline.links, case.symptom)
        likely = {start: path for start, (probability, path) in paths.items() if probability >= LIKELY_PATH}
        table["path"] = [" → ".join(baseline.names[step] for step in likely.get(index, ())) for index in columns]
        table["share"] = attribution.shares(case.symptom)
    return table


class Explanation:
    """Where an incident probably began. `explain` returns one.

    Attributes
    ----------
    unusual : bool
        False if the incident looks like normal data. The ranking then says little.
    ranking : DataFrame
        A row for each variable, or each group, likeliest first. `name` and `probability` come first, and the
        probabilities sum to 1. The rest is the evidence of `variable`, the likeliest of its group: `fault`, `normal`,
        `peak`, `deviation`, `explained`, `first_moved` and `time`, and with a symptom `path` and `share`.
    variables : DataFrame
        The same with a row for each variable, whatever the groups.
    onset : Timestamp, float or int
        The time of the incident's first row. With no times, the number of rows before it.
    symptom : str or None
    notes : tuple of str
        One sentence for each thing that was dropped, guessed or changed.
    model : NormalModel
        The fit of the normal data, to save or to use again.

    Examples
    --------
    >>> from permsvar import explain
    >>> from permsvar.simulation.faults import simulate_fault
    >>> case = simulate_fault("stuck", n_vars=5)
    >>> result = explain(case.normal, case.incident, edges=case.edges)
    >>> result.unusual, result.ranking["fault"][0]
    (True, 'stuck')
    """

    def __init__(self, model: NormalModel, case: Case) -> None:
        baseline = model._baseline
        self.model = model
        self._case = case
        self._evidence = weigh(baseline, case.incident, case.same_table)
        self.unusual = is_unusual(self._evidence.peak, model._trials, case.n_searched / baseline.n_rows, case.symptom)
        self.symptom = None if case.symptom is None else baseline.names[case.symptom]
        self.onset: Any = baseline.n_rows if case.incident.times is None else time_of(case.incident, 0)
        table = _variable_table(baseline, case, self._evidence)
        self.variables = table.sort_values(["probability", "variable"], ascending=[False, True], ignore_index=True)

        notes = [*baseline.tail.notes, *baseline.links.notes, *case.incident.notes, *case.notes]
        if blank := table["variable"][table["peak"].isna() | table["normal"].isna()].tolist():
            notes.append(f"Cannot judge what has no value in the normal data or in the incident: {listing(blank)}.")
        if not self._evidence.follows:
            notes.append("The incident does not continue the normal rows, so slow variables may have drifted between.")
        self.notes = tuple(dict.fromkeys(notes))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        groups = self.variables.groupby("name", sort=False)
        table = groups.head(1).copy()
        for column in table.columns.intersection(["probability", "share"]):
            table[column] = groups[column].sum(min_count=1).to_numpy()
        table["probability"] = table["probability"].clip(upper=1)
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    def to_html(self) -> str:
        """Return the page for whoever is on call, which needs no other file.

        Returns
        -------
        str
        """
        from permsvar.incidents.page import render_page

        return render_page(self)

    def __repr__(self) -> str:
        from permsvar.incidents.wording import summary

        return summary(self)

    def _repr_html_(self) -> str:
        page = html.escape(self.to_html())
        return (
            f'<iframe title="Incident" sandbox srcdoc="{page}" style="width: 100%; height: 760px; border: 0"></iframe>'
        )
