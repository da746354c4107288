"""Error rates of `check_graph`, `compare` and `backtest`. Usage: python benchmarks/inquiries.py [PART] [SEEDS]

The parts are check, compare, placebo, backtest and petshop. The last needs PERMSVAR_DATA, and the rest are simulated.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from permsvar import backtest, check_graph, compare
from permsvar.simulation.svar import BURN_IN, draw_noise, random_weights
from permsvar.simulation.systems import draw_system
from permsvar.stats.svar import run_svar

NOISES = ("gaussian", "laplace", "student_t", "skewed")


def as_frame(values):
    return pd.DataFrame(values, columns=[f"x{index}" for index in range(values.shape[1])])


def simulate(weights, n_rows, rng, noise="gaussian", scales=1.0):
    shocks = draw_noise(noise, (n_rows + BURN_IN, weights.shape[1]), rng)
    return as_frame(run_svar(weights, shocks * scales)[BURN_IN:])


def linked_system(rng, n_vars=8):
    """Return stable (lag, effect, cause) weights with at least one link, and the (effect, cause) links."""
    while True:
        weights = random_weights(n_vars, 2, 0.5 / n_vars, rng)
        if (truth := weights.any(axis=0) & ~np.eye(n_vars, dtype=bool)).any():
            return weights, truth


def beliefs(truth, rng):
    """Return a user's graph, with the kind of each link: four in five of the true ones, and false ones of 3 kinds."""
    is_false = ~truth & ~np.eye(len(truth), dtype=bool)
    two_steps = (truth.astype(int) @ truth + truth.astype(int) @ truth.T) > 0
    kept = truth & (rng.random(truth.shape) < 0.8)
    kinds = {
        "reversed": is_false & truth.T,
        "indirect": is_false & two_steps & ~truth.T,
        "unrelated": is_false & ~two_steps & ~truth.T,
    }
    claims = dict.fromkeys(map(tuple, np.argwhere(kept)), "true")
    for kind, pairs in kinds.items():
        for effect, cause in rng.permutation(np.argwhere(pairs))[: max(truth.sum() // 5, 1)]:
            claims[effect, cause] = kind
            if kind == "reversed":  # in place of the true link
                claims.pop((cause, effect), None)
    return {(f"x{cause}", f"x{effect}"): kind for (effect, cause), kind in claims.items()}


def check_trial(seed, n_rows=1000, realistic=False):
    """Return the table of `check_graph`, with each link's kind. A true link that the user left out is "omitted"."""
    rng = np.random.default_rng([seed, 1])
    if realistic:
        series, truth, _ = draw_system(10**7 + seed)  # far from the seeds that the scorer learns from
        frame = as_frame(series.read())
    else:
        weights, truth = linked_system(rng)
        frame = simulate(weights, n_rows, rng, NOISES[seed % 4], rng.uniform(0.5, 2, len(truth)))
    claims = beliefs(truth, rng)
    omitted = {(f"x{cause}", f"x{effect}"): "omitted" for effect, cause in np.argwhere(truth)}
    kinds = pd.DataFrame(
        [(*pair, kind) for pair, kind in (omitted | claims).items()], columns=["cause", "effect", "kind"]
    )
    table = check_graph(frame, list(claims), time_column="none", keep="all").merge(kinds, how="outer")
    return table.fillna({"kind": "absent", "verdict": "not listed"})


def check(seeds):
    for title, options, count in (
        ("SVARs, 2,000 rows", {"n_rows": 2000}, seeds),
        ("SVARs, 300 rows", {"n_rows": 300}, seeds),
        ("Systems with the faults of real ones", {"realistic": True}, seeds // 2),
    ):
        table = pd.concat(check_trial(seed, **options) for seed in range(count))
        is_supported = table["verdict"] == "supported"
        true = is_supported[table["kind"] == "true"].mean()
        false = is_supported[table["kind"].isin(["reversed", "indirect", "unrelated"])].mean()
        print(f"\n{title} ({count}): supports {true:.1%} of true links and {false:.1%} of false ones")
        print(pd.crosstab(table["kind"], table["verdict"]), flush=True)


def compare_trial(seed, change, n_rows=1000):
    """Return whether the changed link is flagged, and whether any other is. Each period has `n_rows` rows."""
    rng = np.random.default_rng([seed, 2])
    weights, truth = linked_system(rng, 6)
    effect, cause = rng.permutation(np.argwhere(truth))[0]
    later = weights.copy()
    later[:, effect, cause] *= {"halved": 0.5, "reversed": -1}.get(change, 1)
    scales = np.ones((2, n_rows + BURN_IN, len(truth)))
    if change == "levels and noise":
        scales[1] = rng.uniform(0.5, 2, len(truth))
    if change == "wild spells":
        scales *= np.exp(0.6 * rng.normal(size=(2, scales.shape[1] // 20, 1))).repeat(20, axis=1)
    noise = NOISES[seed % 4]
    before = simulate(weights, n_rows, rng, noise, scales[0])
    after = simulate(later, n_rows, rng, noise, scales[1]) + (change == "levels and noise") * rng.normal(
        0, 3, len(truth)
    )
    flagged = compare(before, after).query("changed")
    ends = {f"x{cause}", f"x{effect}"} if change in ("halved", "reversed") else set()
    is_changed_link = flagged["cause"].isin(ends) & flagged["effect"].isin(ends)
    return is_changed_link.any(), (~is_changed_link).any()


def placebo_trial(seed):
    """Return whether any link is flagged between random blocks of one system with the faults of real ones."""
    frame = as_frame(draw_system(10**7 + seed).series.read())
    halves = np.random.default_rng([seed, 4]).permutation(20) % 2
    frame["half"] = halves[np.arange(len(frame)) * 20 // len(frame)]
    if len(frame) < 100:
        return np.nan
    return compare(frame, by="half", time_column="none", recording_column="none", keep="all")["changed"].any()


def placebo(seeds):
    flags = pd.Series([placebo_trial(seed) for seed in range(2 * seeds)], dtype=float).dropna()
    print(f"Random halves of {len(flags)} systems with the faults of real ones: flagged {flags.mean():.1%}")


def compare_rates(seeds):
    for change, n_rows, count in (
        ("nothing", 1000, 3 * seeds),
        ("nothing", 100, 3 * seeds),
        ("levels and noise", 1000, seeds),
        ("wild spells", 1000, seeds),
        ("halved", 1000, seeds),
        ("halved", 2000, seeds),
        ("reversed", 1000, seeds // 2),
    ):
        found, others = np.mean([compare_trial(seed, change, n_rows) for seed in range(count)], axis=0)
        print(f"{change:<17} 2 × {n_rows:<5} ({count}): found {found:.1%}, flagged others {others:.1%}", flush=True)


def backtests(seeds):
    summaries = []
    for seed in range(max(seeds // 8, 1)):
        rng = np.random.default_rng([seed, 3])
        summaries.append(backtest(simulate(linked_system(rng)[0], 500, rng, NOISES[seed % 4]), 5, origins=20).summary)
    table = pd.concat(summaries)
    for rival in ("last_value", "dense"):
        print(f"RMSE over that of {rival}: {(table['rmse'] / table[f'rmse_{rival}']).mean():.3f}")
    print(f"Coverage {table['coverage'].mean():.1%}; of the dense VAR {table['coverage_dense'].mean():.1%}")


def petshop(_):
    """Check the call graph, its reverse, and graphs with its services shuffled."""
    folder = Path(os.environ["PERMSVAR_DATA"], "incidents", "petshop")
    edges = pd.read_csv(folder / "edges.csv")
    names = pd.unique(edges.to_numpy().ravel())
    graphs = {"call graph": [edges], "reversed": [edges.set_axis(["effect", "cause"], axis=1)]}
    shuffles = (dict(zip(names, np.random.default_rng(seed).permutation(names), strict=True)) for seed in range(3))
    graphs["shuffled"] = [edges.map(shuffle.get) for shuffle in shuffles]
    for title, each in graphs.items():
        table = pd.concat(check_graph(folder / "normal-latency.csv.gz", graph) for graph in each)
        counts = (table["verdict"].value_counts() / len(each)).round(1).to_dict()
        supported = table[table["verdict"] == "supported"]
        print(f"{title}: {counts}; untestable {table['p_value'].isna().sum() / len(each):.0f}", end="; ")
        print(f"supported but undecided {supported['undecided'].sum() / len(each):.0f}", flush=True)


if __name__ == "__main__":
    parts = {"check": check, "compare": compare_rates, "placebo": placebo, "backtest": backtests, "petshop": petshop}
    for name in sys.argv[1:2] or parts:
        parts[name](int(sys.argv[2]) if sys.argv[2:] else 40)
