"""How often 95% intervals hold the truth in simulated systems, beside statsmodels' dense VAR.

Usage: python benchmarks/answers.py [SEEDS]

Half of each system's links are weak, with weights of 1 to 4 standard errors, so that many are not selected. Responses
are those of the steps 1 to 8 between different variables, and from step 0 where there are same-step links. The dense
VAR is given the true lag. It has no same-step links, so it is left out of the responses where the truth may have them.
"""

import logging
import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

from permsvar import PermSVAR
from permsvar.stats.svar import run_svar

HORIZON, MAX_LAG, Z95 = 8, 2, 1.959964
#: Variables, rows, links for each variable, and whether links may be within the step.
SETTINGS = {
    "3 variables, 200 rows": (3, 200, 1.0, False),
    "6 variables, 300 rows": (6, 300, 1.0, False),
    "6 variables, 2,000 rows": (6, 2000, 1.0, False),
    "6 variables, 300 rows, twice the links": (6, 300, 2.0, False),
    "6 variables, 500 rows, same-step links": (6, 500, 1.0, True),
    "20 variables, 500 rows": (20, 500, 1.0, False),
}


def responses_of(weights, steps=HORIZON + 1):
    """Return the true (cause, effect, step) responses."""
    d = weights.shape[1]
    return np.array([run_svar(weights, np.outer(np.eye(1, steps), impulse)).T for impulse in np.eye(d)])


def simulate(rng, d, n, links, same_step):
    """Return stable (lag, effect, cause) weights, and n + HORIZON rows."""
    while True:
        weights = np.zeros((MAX_LAG + 1, d, d))
        weights[1] = np.diag(rng.uniform(0.2, 0.7, d))
        order = rng.permutation(d)
        pairs = rng.permutation(np.argwhere(~np.eye(d, dtype=bool)))[: round(links * d)]
        for number, (effect, cause) in enumerate(pairs):
            lag = rng.integers(0 if same_step and order[cause] < order[effect] else 1, MAX_LAG + 1)
            size = rng.uniform(0.3, 0.6) if number % 2 else rng.uniform(1, 4) / np.sqrt(n)
            weights[lag, effect, cause] = rng.choice([-1, 1]) * size
        if np.abs(responses_of(weights, 60)[..., -5:]).max() < 0.02:
            return weights, run_svar(weights, rng.standard_normal((n + HORIZON + 100, d)))[100:]


def holds(truth, low, high):
    return (low - 1e-12 <= truth) & (truth <= high + 1e-12)


def measure(weights, values, graph, same_step):
    """Yield names and arrays, whose means over all systems are the figures."""
    d = len(graph.names)
    past, future = values[:-HORIZON], values[-HORIZON:]
    dense = VAR(past).fit(MAX_LAG)
    truth = responses_of(weights)
    table = graph.impulse_response(horizon=HORIZON)
    value, low, high = (table[column].to_numpy().reshape(truth.shape) for column in ("response", "ci_low", "ci_high"))
    asked = np.repeat(~np.eye(d, dtype=bool)[..., None], HORIZON + 1, axis=2)
    asked[..., 0] &= weights[0].any()
    is_real = asked & (np.abs(truth) > 1e-12)
    covered = holds(truth, low, high)
    yield "all responses", covered[asked]
    yield "not zero", covered[is_real]
    yield "unselected", covered[is_real & (value == 0)]
    yield "width", (high - low)[asked]
    if not same_step:
        irf = dense.irf(HORIZON)
        theirs, reach = irf.irfs.T, Z95 * irf.stderr().T
        yield "dense: not zero", holds(truth, theirs - reach, theirs + reach)[is_real]
        yield "dense: width", 2 * reach[asked]

    totals = graph.total_effects()
    true_totals = np.linalg.inv(np.eye(d) - weights.sum(axis=0)).T[~np.eye(d, dtype=bool)]
    yield "total effects", holds(true_totals, totals["ci_low"], totals["ci_high"])[np.abs(true_totals) > 1e-12]
    ahead = graph.forecast(HORIZON)
    yield "forecasts", holds(future.ravel(), ahead["ci_low"], ahead["ci_high"])

    # What if the first variable were held at 3? The other variables' true change follows from the weights.
    scenario = graph.what_if({graph.names[0]: 3.0}, HORIZON)
    change = (_expected(weights, past, 3.0) - _expected(weights, past, None)).ravel()
    is_moved = (np.abs(change) > 1e-12) & (scenario["variable"] != graph.names[0])
    yield "what-if changes", holds(change, scenario["change_low"], scenario["change_high"])[is_moved]


def _expected(weights, past, held):
    weights = weights.copy()
    inputs = np.zeros(past.shape[1])
    if held is not None:
        weights[:, 0] = 0
        inputs[0] = held
    rows = list(past[-MAX_LAG:])
    for _ in range(HORIZON):
        lagged = sum(weights[lag] @ rows[-lag] for lag in range(1, MAX_LAG + 1))
        rows.append(np.linalg.solve(np.eye(len(inputs)) - weights[0], inputs + lagged))
    return np.array(rows[MAX_LAG:])


def run(setting, seeds):
    """Return each figure's mean over the seeds' systems."""
    found = defaultdict(list)
    for seed in seeds:
        weights, values = simulate(np.random.default_rng(seed), *setting)
        graph = PermSVAR(MAX_LAG).fit(values[:-HORIZON]).graph_
        for name, array in measure(weights, values, graph, same_step=setting[-1]):
            found[name].extend(array)
    return {name: np.mean(array) for name, array in found.items()}


if __name__ == "__main__":
    logging.getLogger("permsvar.answers").setLevel(logging.ERROR)
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    rows = {name: run(setting, range(count * 6 // setting[0])) for name, setting in SETTINGS.items()}
    print(pd.DataFrame(rows).T.round(3).to_string())
