"""How often `explain` ranks a true root first, on the labelled incidents under PERMSVAR_DATA and on simulated faults.

Usage: python benchmarks/incidents.py labelled|onset|simulated|plant|quiet|speed ...
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from itertools import count, islice, product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from real_sets import print_row
from water_plant import ATTACKS, simulate_attack

from permsvar import NormalModel, explain
from permsvar.datasets.downloads import data_root
from permsvar.incidents import evidence
from permsvar.incidents.posterior import root_probabilities
from permsvar.simulation.faults import FAULTS, simulate_fault

SETS = ("petshop", "sockshop", "lathe", "tennessee", "skab")
#: The constants that were chosen with these sets in view and matter most, and the values that a search tries.
GRID = {"DRIFT": (0.0, 0.05), "TRUST": (1.0, 30.0, 1000.0), "CONSTANT_Z": (15.0, 45.0, 135.0)}
SIMULATED_CASES = 40


@dataclass(frozen=True)
class Labelled:
    normal: Path
    incident: Path
    symptom: str | None
    groups: dict
    roots: list


def cases_of(name):
    folder = data_root() / "incidents" / name
    groups = dict(pd.read_csv(folder / "groups.csv").to_numpy()) if (folder / "groups.csv").exists() else {}
    table = pd.read_csv(folder / "cases.csv", keep_default_na=False)
    return [
        Labelled(folder / row.normal, folder / row.incident, row.symptom or None, groups, row.roots.split(";"))
        for row in table.itertuples()
    ]


def values_of(path):
    return pd.read_csv(path).drop(columns="time", errors="ignore")


def mean_shift(normal, incident):
    """The shift of the mean in standard deviations. A constant that moves counts as 30, the longer the more."""
    shift = (incident.mean() - normal.mean()).abs() / normal.std()
    moved = ((incident - normal.median()).abs() > 0).mean()
    return shift.where(normal.nunique() > 1, (30 + moved) * (moved > 0))


def baro(normal, incident):
    """BARO's score: the largest rise over the median, in interquartile ranges (if 0, in standard deviations)."""
    spread = normal.quantile(0.75) - normal.quantile(0.25)
    rise = (incident.max() - normal.median()) / spread.where(spread > 0, normal.std())
    return rise[normal.nunique() > 1]


def first_innovations(normal, incident):
    """The largest innovation of a ridge VAR(1) in the first 10 rows, in standard deviations."""
    values = ((pd.concat([normal, incident[:10]]) - normal.mean()) / normal.std().replace(0, 1)).to_numpy()
    past = values[: len(normal) - 1]
    weights = np.linalg.solve(past.T @ past + np.eye(past.shape[1]), past.T @ values[1 : len(normal)])
    errors = values[1:] - values[:-1] @ weights
    return pd.Series(np.abs(errors[len(past) :]).max(axis=0) / (errors[: len(past)].std(axis=0) + 1e-3), normal.columns)


def hits(names, roots):
    """Return whether a root is first, and whether one is among the first three."""
    return [bool(set(names[:top]) & set(roots)) for top in (1, 3)]


def pair(found):
    return "{:.2f} / {:.2f}".format(*np.mean(found, axis=0))


def simple_hits(normal, incident, groups, roots, symptom=None, scores=(baro, mean_shift)):
    """Return the hits of each simple score. The symptom is no candidate, and ties are averaged over random orders."""
    found = []
    for score in scores:
        values = score(normal, incident).drop([symptom], errors="ignore").dropna()
        orders = (values.sample(frac=1, random_state=seed).sort_values(kind="stable").index[::-1] for seed in range(20))
        names = (list(dict.fromkeys(groups.get(name, name) for name in order)) for order in orders)
        found.append(np.mean([hits(each, roots) for each in names], axis=0))
    return found


@cache
def results_of(name):
    """Return each case with its explanation. Cases that share their normal data share its fit."""
    cases = cases_of(name)
    shared = cases[0].normal in [case.normal for case in cases[1:]]
    fit = cache(NormalModel.fit) if shared else Path
    return [(case, explain(fit(case.normal), case.incident, case.symptom, case.groups)) for case in cases]


def labelled():
    print_row("Top-1 / top-3", "Cases", "`explain`", "BARO", "Mean shift", "Called unusual", header=True)
    means, firsts = [], []
    for name in SETS:
        found = []
        for case, result in results_of(name):
            ours = hits(result.ranking["name"], case.roots)
            frames = (values_of(case.normal), values_of(case.incident))
            found.append([ours, *simple_hits(*frames, case.groups, case.roots, case.symptom)])
            firsts.append((name, result.ranking["probability"][0], ours[0]))
        means.append(np.mean(found, axis=0))
        unusual = np.mean([result.unusual for _, result in results_of(name)])
        print_row(name, str(len(found)), *map(pair, np.swapaxes(found, 0, 1)), f"{unusual:.2f}")
    print_row("Mean", "", *map(pair, np.swapaxes(means, 0, 1)), "")
    table = pd.DataFrame(firsts, columns=["set", "probability", "right"])
    bands = pd.cut(table["probability"], [0, 0.5, 0.8, 1.01], right=False)
    print(table.groupby(bands)["right"].agg(["size", "sum"]))
    print(table[table["probability"] >= 0.8].groupby("set")["right"].agg(["size", "sum"]))
    for name in ("petshop", "lathe"):
        edges = data_root() / "incidents" / name / "edges.csv"
        fit = cache(lambda path, edges=edges: NormalModel.fit(path, edges))
        found = [hits(explain(fit(c.normal), c.incident, c.symptom).ranking["name"], c.roots) for c in cases_of(name)]
        print(f"{name} with the known graph: {pair(found)}")
    left_out()


def _top_1_again(case, result):
    """Weigh the case again, under whatever constants are set."""
    baseline = result.model._baseline
    factor = evidence.weigh(baseline, result._case.incident).factor
    probability = root_probabilities(factor, baseline.links, result._case.symptom)
    return pd.Series(probability).groupby(np.array(result._case.groups)).sum().idxmax() in case.roots


def left_out():
    """Choose the constants on four sets, and score the fifth. Settings within 0.02 of the best count alike."""
    rows = {}
    for setting in product(*GRID.values()):
        with ExitStack() as stack:
            for key, value in zip(GRID, setting, strict=True):
                stack.enter_context(patch.object(evidence, key, value))
            rows[setting] = {name: np.mean([_top_1_again(*each) for each in results_of(name)]) for name in SETS}
    table = pd.DataFrame(rows).T
    scores = {}
    for name in SETS:
        others = table.drop(columns=name).mean(axis=1)
        scores[name] = table[name][others >= others.max() - 0.02].mean()
    print("Top-1 with each system left out:", *(f"{name} {score:.2f}," for name, score in scores.items()), end=" ")
    print(f"mean {np.mean(list(scores.values())):.2f}")


def onset():
    """Sock Shop's two recordings as one table. Without its times, nothing marks where they meet."""
    found = {}
    for case in cases_of("sockshop"):
        both = pd.concat([values_of(case.normal), values_of(case.incident)], ignore_index=True)
        late = len(values_of(case.normal)) + 60
        ours = hits(explain(both[:late], both[late:], groups=case.groups).ranking["name"], case.roots)
        found.setdefault("60 rows late", []).append(
            [ours, *simple_hits(both[:late], both[late:], case.groups, case.roots)]
        )
        found.setdefault("Not given", []).append([hits(explain(both, groups=case.groups).ranking["name"], case.roots)])
    print_row("Sock Shop's onset", "`explain`", "BARO", "Mean shift", header=True)
    for title, rows in found.items():
        print_row(title, *map(pair, np.swapaxes(rows, 0, 1)))


def simulated():
    """Simulated faults in which an effect moves more than the root. The graph is fitted."""
    print_row("Simulated fault", "`explain`", "BARO", "Mean shift", "Called unusual", "Kind named", header=True)
    for fault in FAULTS:
        cases = (simulate_fault(fault, seed=seed) for seed in count(1000))
        found, flags = [], []
        for case in islice((case for case in cases if case.effect_moves_more), SIMULATED_CASES):
            frames = [pd.DataFrame(rows, columns=case.names) for rows in (case.normal, case.incident)]
            result = explain(*frames)
            found.append([hits(result.ranking["name"], [case.root]), *simple_hits(*frames, {}, [case.root])])
            flags.append([result.unusual, result.ranking.set_index("name")["fault"][case.root] == fault])
        top_1 = np.mean(found, axis=0)[:, 0]
        print_row(fault, *(f"{share:.2f}" for share in (*top_1, *np.mean(flags, axis=0))))


def plant():
    """Attacks on a simulated water plant. A seed gives the same normal rows for each, so they share a fit."""
    print_row("Simulated attack", "`explain`", "BARO", "Mean shift", "First innovations", header=True)
    models = {}
    for attack in ATTACKS:
        found = []
        for seed in range(1000, 1020):
            normal, incident, root = simulate_attack(attack, seed)
            result = explain(models.get(seed, normal), incident)
            models[seed] = result.model
            simple = simple_hits(normal, incident, {}, [root], scores=(baro, mean_shift, first_innovations))
            found.append([hits(result.ranking["name"], [root]), *simple])
        print_row(attack, *map(pair, np.swapaxes(found, 0, 1)))


def quiet():
    """The last fifth of each normal file, or each of the last four tenths of a shared one, against the rows before."""
    print_row("Normal windows", "Windows", "Called unusual", header=True)
    for name in SETS:
        symptoms = {case.normal: case.symptom for case in cases_of(name)}
        spans = [(8, 10)] if len(symptoms) > 2 else [(tenth, tenth + 1) for tenth in range(6, 10)]
        alarms = []
        for (path, symptom), span in product(symptoms.items(), spans):
            frame = pd.read_csv(path)
            start, stop = (len(frame) * tenth // 10 for tenth in span)
            alarms.append(explain(frame[:start], frame[start:stop], symptom if symptom in frame else None).unusual)
        print_row(name, str(len(alarms)), str(sum(alarms)))
    alarms = []
    for seed in range(1000, 1000 + SIMULATED_CASES):
        case = simulate_fault(None, n_incident=200, seed=seed)
        model = NormalModel.fit(case.normal)
        alarms.append([explain(model, rows).unusual for rows in (case.incident[:60], case.incident[-60:])])
    for title, flags in zip(("simulated", "simulated, after an unmarked gap"), np.transpose(alarms), strict=True):
        print_row(title, str(len(flags)), str(flags.sum()))


def speed():
    case = simulate_fault("shift", n_vars=300, n_incident=300)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "normal.npz")
        start = time.perf_counter()
        NormalModel.fit(case.normal, case.edges).save(path)
        fitted = time.perf_counter()
        print(f"300 columns. Fitting 1,000 rows with known edges: {fitted - start:.2f} s")
        for n_rows in (3, 60, 300):
            start = time.perf_counter()
            explain(path, case.incident[:n_rows], symptom=case.edges[-1][1])
            print(f"Loading the fit and explaining {n_rows} rows: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["labelled"]:
        {each.__name__: each for each in (labelled, onset, simulated, plant, quiet, speed)}[part]()
