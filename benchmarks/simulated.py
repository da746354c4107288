"""Accuracy of `refined` and `smooth` on simulated SVARs, and their false links among independent series.

Usage: python benchmarks/simulated.py planted|likelihoods|independent
"""

import sys
from typing import get_args

import numpy as np
from real_sets import print_row
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.simulation.svar import Noise, simulate_svar

SEEDS = range(700, 705)
INDEPENDENT = {
    "white": lambda rng, shape: rng.normal(size=shape),
    "AR(1), 0.9": lambda rng, shape: lfilter([1], [1, -0.9], rng.normal(size=shape), axis=0),
    "Student t, 2 degrees": lambda rng, shape: rng.standard_t(2, shape),
    "random walks": lambda rng, shape: rng.normal(size=shape).cumsum(axis=0),
    "ARMA(1, 1), 0.8 and 0.95": lambda rng, shape: lfilter([1, 0.95], [1, -0.8], rng.normal(size=shape), axis=0),
    "counters": lambda rng, shape: rng.lognormal(0, 1.5, shape).cumsum(axis=0),
    "stairs": lambda rng, shape: ((rng.random(shape) < 0.03) * rng.lognormal(size=shape) + 0.01).cumsum(axis=0),
    "counts, times one cycle": lambda rng, shape: rng.poisson(
        np.exp(lfilter([0.3], [1, -0.9], rng.normal(size=shape), axis=0) + np.sin(np.arange(shape[0]) / 4)[:, None])
    ),
}


def scores(method, simulation, **options):
    """Return the F1, the share of true same-step edges in order, and the coverage of the 95% intervals."""
    true, names = simulation.weights, simulation.series.names
    graph = (
        PermSVAR(max(len(true) - 1, 3), method=method, options={"resamples": 0, **options})
        .fit(simulation.series.values)
        .graph_
    )
    edges, position = graph.edges, np.array([graph.order.index(name) for name in names])
    lag, effect, cause = edges.lag, edges.effect.str[1:].astype(int), edges.cause.str[1:].astype(int)
    weights = np.where(lag < len(true), true[np.minimum(lag, len(true) - 1), effect, cause], 0.0)
    found = set(graph.summary.query("selected")[["cause", "effect"]].itertuples(index=False, name=None))
    effects, causes = np.nonzero(true[0])
    return (
        2 * len(found & simulation.truth) / (len(found) + len(simulation.truth)),
        (position[causes] < position[effects]).mean(),
        ((edges.ci_low <= weights) & (weights <= edges.ci_high)).mean(),
    )


def planted():
    print_row(
        "System", "`refined` F1", "Coverage", "`smooth` F1", "Coverage", "With `prior: none`", "In order", header=True
    )
    systems = [{"noise": noise} for noise in get_args(Noise)]
    systems += [{"density": 0.05}, {"density": 0.08}, {"max_lag": 10}, {"max_lag": 10, "density": 0.08}]
    systems += [{"max_lag": 0, "density": 0.05, "noise": noise} for noise in ("gaussian", "laplace")]
    for system in [*systems, {"n_vars": 100, "n_rows": 5000, "density": 0.006}]:
        simulations = [simulate_svar(seed=seed, **system) for seed in SEEDS]
        refined, smooth = (np.mean([scores(m, one) for one in simulations], axis=0) for m in ("refined", "smooth"))
        alone = np.mean([scores("smooth", one, prior="none") for one in simulations], axis=0)
        print_row(system, refined[0], refined[2], smooth[0], smooth[2], *alone[:2])


def likelihoods():
    """`smooth` on Laplace noise with no delayed effects, where only the noise's shape directs some edges."""
    print_row("`likelihood`", "F1", "With `prior: none`", header=True)
    simulations = [simulate_svar(seed=seed, max_lag=0, density=0.05, noise="laplace") for seed in SEEDS]
    for likelihood in ("gaussian", "laplace"):
        f1 = [
            [scores("smooth", one, likelihood=likelihood, prior=p)[0] for one in simulations]
            for p in ("scorer", "none")
        ]
        print_row(likelihood, *np.mean(f1, axis=1))


def independent():
    print_row("20 independent series", "200 rows", "2,000 rows", header=True)
    for name, draw in INDEPENDENT.items():
        fits = [[PermSVAR(3).fit(draw(np.random.default_rng(seed), (n, 20))) for seed in SEEDS] for n in (200, 2000)]
        print_row(name, *np.mean([[fit.graph_.summary.selected.sum() for fit in row] for row in fits], axis=1))


if __name__ == "__main__":
    for part in sys.argv[1:] or sys.exit(__doc__):
        {"planted": planted, "likelihoods": likelihoods, "independent": independent}[part]()
