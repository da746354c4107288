"""Simulated discharge on a river network.

Each station is a linear reservoir, q_t = a q_(t-1) + (1 - a) (upstream q_(t - delay) + rain_t). Headwaters drain
slowly, which puts roots near one. Rain is bursty, and neighbours share their wet spells and some of their storms.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np

from permsvar.series.series import Series
from permsvar.simulation.svar import Simulation

BURN_IN = 1000
STEP_SECONDS = 900.0
#: Stations to one weather region.
REGION_SIZE = 25

Edges = Sequence[tuple[int, int]]


def random_network(n_stations: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Return the (upstream, downstream) edges of a random tree in which at most two rivers meet."""
    stations = rng.permutation(n_stations).tolist()
    inlets, edges = [stations[0]], []
    for station in stations[1:]:
        edges.append((station, inlets.pop(rng.integers(len(inlets)))))
        inlets += [station] * (1 + int(rng.random() < 0.6))
    return edges


def _upstream_first(n_stations: int, edges: Edges) -> tuple[list[int], dict[int, list[int]]]:
    """Return the stations in the order of the flow, and each one's direct upstream stations."""
    upstream: dict[int, list[int]] = {station: [] for station in range(n_stations)}
    for cause, effect in edges:
        upstream[effect].append(cause)
    return list(TopologicalSorter(upstream).static_order()), upstream


def place_stations(n_stations: int, edges: Edges, rng: np.random.Generator) -> np.ndarray:
    """Return (latitude, longitude) for each station, such that rivers fan out upstream from their mouths."""
    order, upstream = _upstream_first(n_stations, edges)
    extent = 0.08 * n_stations**0.5
    place = rng.uniform(-extent, extent, (n_stations, 2))
    heading = rng.normal(np.pi, 0.3, n_stations)
    for station in reversed(order):
        inflows = upstream[station]
        for index, inflow in enumerate(inflows):
            heading[inflow] = heading[station] + 1.1 * (index - (len(inflows) - 1) / 2) + rng.normal(0, 0.15)
            direction = np.array([np.cos(heading[inflow]), np.sin(heading[inflow])])
            place[inflow] = place[station] + rng.uniform(0.08, 0.14) * direction
    return place * [1.0, 1.6] + [51.0, 12.5]


def _weather(places: np.ndarray, n_rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each station's region, and each region's wetness and storms, both of shape (regions, rows)."""
    from scipy.signal import lfilter

    centres = places[rng.choice(len(places), -(-len(places) // REGION_SIZE), replace=False)]
    region = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
    memory = 0.99
    spells = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.standard_normal((len(centres) + 1, n_rows)))
    wetness = np.exp(0.45 * (spells[0] + spells[1:]))  # row 0 is the weather of the whole map
    return region, wetness, rng.standard_exponential(wetness.shape) ** 3


def _cut_gaps(flows: np.ndarray, share: float, rng: np.random.Generator) -> None:
    """Take `share` of the stations out of service for 1-20% of the time, and give them some one-row dropouts."""
    n_stations, n_rows = flows.shape
    for station in rng.choice(n_stations, round(share * n_stations), replace=False):
        length = int(n_rows * 0.01 * 20 ** rng.random())
        start = rng.integers(n_rows - length)
        flows[station, start : start + length] = np.nan
        flows[station, rng.integers(n_rows, size=n_rows // 1000)] = np.nan


def simulate_rivers(
    n_stations: int = 12,
    n_rows: int = 3000,
    max_delay: int = 3,
    seed: int = 0,
    edges: Edges | None = None,
    gaps: float = 0.0,
) -> Simulation:
    """Simulate a river network of linear reservoirs, under bursty rain that neighbouring stations partly share.

    Parameters
    ----------
    n_stations : int, default=12
        The number of gauges.
    n_rows : int, default=3000
        The number of rows.
    max_delay : int, default=3
        The longest travel time between neighbouring gauges, in rows. The shortest is 0.
    seed : int, default=0
        The seed of the network and of the rain.
    edges : list of (int, int), optional
        The (upstream, downstream) pairs, which must form no cycle. By default they are those of a random tree.
    gaps : float, default=0
        The share of the stations that get a long gap.

    Returns
    -------
    Simulation
        The `series`, the `weights` indexed (lag, effect, cause), and the true (cause, effect) pairs as `truth`.

    Examples
    --------
    >>> sorted(simulate_rivers(n_stations=3, n_rows=100, edges=[(0, 2), (1, 2)]).truth)
    [('gauge_1', 'gauge_3'), ('gauge_2', 'gauge_3')]
    """
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    edges = random_network(n_stations, rng) if edges is None else edges
    order, upstream = _upstream_first(n_stations, edges)
    outlets = np.bincount([cause for cause, _ in edges], minlength=n_stations)
    places = place_stations(n_stations, edges, rng)
    length = n_rows + BURN_IN
    region, wetness, storms = _weather(places, length, rng)
    weights = np.zeros((max(max_delay, 1) + 1, n_stations, n_stations))
    flows = np.empty((n_stations, length))
    for station in order:
        showers = rng.standard_exponential(length)
        inflow = wetness[region[station]] * (showers * showers * showers + 0.15 * storms[region[station]])
        # A gauge further down gets most of its water from the river, and little from its own banks.
        inflow *= rng.lognormal(0, 0.3) * (0.012 if upstream[station] else 0.5)
        retention = rng.uniform(0.3, 0.7) if upstream[station] else rng.uniform(0.97, 0.995)
        weights[1, station, station] = retention
        for cause in upstream[station]:
            delay = rng.integers(max_delay + 1)
            inflow[delay:] += flows[cause, : length - delay] / outlets[cause]
            weights[delay, station, cause] = (1 - retention) / outlets[cause]
        flows[station] = lfilter([1 - retention], [1, -retention], inflow)
    settled = flows[:, BURN_IN:]
    _cut_gaps(settled, gaps, rng)
    names = tuple(f"gauge_{station + 1:0{len(str(n_stations))}}" for station in range(n_stations))
    coordinates = {name: (lat, lon) for name, (lat, lon) in zip(names, places.round(5).tolist(), strict=True)}
    series = Series(np.ascontiguousarray(settled.T), names, step_seconds=STEP_SECONDS, coordinates=coordinates)
    return Simulation(series, weights)
