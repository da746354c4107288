"""From each variable's Bayes factor to the probability that the fault began there."""

import networkx as nx
import numpy as np

from permsvar.incidents.evidence import MOVED
from permsvar.incidents.links import Links

#: The probability that a disturbed cause disturbs its effect in a way that the equation misses.
SPILL = 0.9
#: A cause i counts as half disturbed beside its effect j when √B_i is that of a clear move plus this share of √B_j.
HALF_DISTURBED = 0.1
#: The prior of a variable with no path to the symptom, against 1 with a certain path: for fitted and for known links.
NO_PATH = 0.3
NO_KNOWN_PATH = 0.001
#: The prior of the symptom itself.
ITSELF = 0.1


def best_paths(links: Links, symptom: int) -> dict[int, tuple[float, list[int]]]:
    """Return the likeliest path from each variable that has one to the symptom, after its probability."""
    graph = nx.DiGraph()
    graph.add_node(symptom)
    effects, causes = np.nonzero(links.probability > 0.01)
    costs = -np.log(links.probability[effects, causes].clip(max=1)) + 1e-9  # of equal paths, the shorter
    graph.add_weighted_edges_from(zip(effects.tolist(), causes.tolist(), costs.tolist(), strict=True))
    lengths, paths = nx.single_source_dijkstra(graph, symptom)
    return {start: (float(np.exp(-lengths[start])), path[::-1]) for start, path in paths.items()}


def root_probabilities(factor: np.ndarray, links: Links, symptom: int | None) -> np.ndarray:
    """Return P(root = j) ∝ prior_j · B_j · Π_i (1 − SPILL · p_ij · d_ij), given that there is one root.

    p_ij is the probability of the link i → j, and d_ij says how far i is disturbed beside j. So the product is the
    probability that no cause passed the fault on.
    """
    size = np.sqrt(factor)
    disturbed = size / (size + HALF_DISTURBED * size[:, None] + MOVED**2)
    weight = np.log(factor) + np.log1p(-SPILL * links.probability * disturbed).sum(axis=1)
    if symptom is not None:
        no_path = NO_KNOWN_PATH if links.known else NO_PATH
        prior = np.full(len(factor), no_path)
        for start, (probability, _) in best_paths(links, symptom).items():
            prior[start] += (1 - no_path) * probability
        prior[symptom] = ITSELF
        weight += np.log(prior)
    odds = np.exp(weight - weight.max())
    return odds / odds.sum()
