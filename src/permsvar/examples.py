"""A small simulated river, for the examples in the manual and the docstrings."""

from functools import cache

import numpy as np
import pandas as pd

from permsvar.estimator import PermSVAR
from permsvar.result import CausalGraph
from permsvar.stats.svar import run_svar


def river_frame() -> pd.DataFrame:
    """Simulate 2,000 hours of a river. Each equation has a constant and standard normal noise besides.

        rain[t]  = 0.5 rain[t−1]
        flow[t]  = 0.6 flow[t−1]  + 0.8 rain[t−1]
        level[t] = 0.5 level[t−1] + 0.5 flow[t−2] + 0.5 rain[t−1]

    Returns
    -------
    pandas.DataFrame
        The columns rain, flow and level, indexed by time.

    Examples
    --------
    >>> river_frame().shape
    (2000, 3)
    """
    weights = np.zeros((3, 3, 3))  # (lag, effect, cause)
    weights[1] = [[0.5, 0.0, 0.0], [0.8, 0.6, 0.0], [0.5, 0.0, 0.5]]
    weights[2, 2, 1] = 0.5
    values = run_svar(weights, np.random.default_rng(0).standard_normal((2000, 3))) + np.array([5.0, 20.0, 100.0])
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=2000, freq="h"), ["rain", "flow", "level"])


@cache
def river_graph() -> CausalGraph:
    """Fit `river_frame` with the defaults, once.

    Returns
    -------
    CausalGraph

    Examples
    --------
    >>> river_graph().names
    ('rain', 'flow', 'level')
    """
    return PermSVAR().fit(river_frame()).graph_
