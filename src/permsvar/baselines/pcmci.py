"""PCMCI+ (Runge 2020), through tigramite."""

from typing import Any

import numpy as np
from scipy.special import stdtr
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

from permsvar.baselines.common import ALPHA, TOO_LARGE, acyclic_estimate, standardised_runs
from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.series.windows import lagged_view


class MomentParCorr(ParCorr):
    """tigramite's partial correlation test, read off one correlation matrix instead of two regressions a test."""

    def __init__(self, runs: list[np.ndarray], max_lag: int) -> None:
        super().__init__()
        self.d = runs[0].shape[1]
        require_memory(2 * 8 * sum(rows.size for rows in runs) * (2 * max_lag + 1), *TOO_LARGE)
        flat = np.concatenate([lagged_view(rows, 2 * max_lag) for rows in runs]).reshape(-1, (2 * max_lag + 1) * self.d)
        flat -= flat.mean(axis=0)
        flat /= np.maximum(np.linalg.norm(flat, axis=0), 1e-12)
        self.n, self.correlation = len(flat), flat.T @ flat + 1e-12 * np.eye(flat.shape[1])

    def run_test(self, X: list, Y: list, Z: list, tau_max: int, alpha_or_thres: float) -> tuple[float, float, bool]:
        nodes = [variable - lag * self.d for variable, lag in dict.fromkeys([*X, *Y, *Z])]  # its lags are negative
        freedom = self.n - len(nodes)
        if freedom < 1:
            return 0.0, 1.0, False
        precision = np.linalg.inv(self.correlation[np.ix_(nodes, nodes)])
        value = float(np.clip(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]), -1 + 1e-15, 1 - 1e-15))
        p_value = 2 * stdtr(freedom, -abs(value) * np.sqrt(freedom / (1 - value**2)))
        return value, p_value, p_value <= alpha_or_thres


def _make_test(name: str, runs: list[np.ndarray], problem: Problem) -> Any:
    if name == "parcorr":
        return MomentParCorr(runs, problem.max_lag)
    if name == "cmiknn":
        from tigramite.independence_tests.cmiknn import CMIknn

        return CMIknn(seed=problem.seed, workers=1)
    raise InputError(f"There is no test {name!r}. Give 'parcorr', 'cmiknn' or one of tigramite's test objects.")


def _assumptions(allowed: np.ndarray) -> dict[int, dict[tuple[int, int], str]]:
    """Spell out the allowed edges as tigramite does: {effect: {(cause, -lag): link}}."""
    links: dict[int, dict[tuple[int, int], str]] = {effect: {} for effect in range(allowed.shape[1])}
    for lag, effect, cause in np.argwhere(allowed).tolist():
        one_way = lag > 0 or not allowed[0, cause, effect]
        links[effect][cause, -lag] = "-?>" if one_way else "o?o"
        if one_way and lag == 0:
            links[cause][effect, 0] = "<?-"
    return links


def fit_pcmci_plus(problem: Problem, test: Any = "parcorr") -> Estimate:
    """`test` is "parcorr" (linear), "cmiknn" (nonlinear), or a tigramite independence test."""
    # tigramite conditions on the parents of a lagged cause, so its windows are twice as long as ours.
    runs = [rows for rows in standardised_runs(problem) if len(rows) > 2 * problem.max_lag]
    if sum(len(rows) - 2 * problem.max_lag for rows in runs) < 4:
        raise InputError(f"pcmci_plus needs recordings of over {2 * problem.max_lag + 3} rows. Lower the lag.")
    allowed = problem.constraints.allowed
    search = PCMCI(
        DataFrame(dict(enumerate(runs)), analysis_mode="multiple"),
        _make_test(test, runs, problem) if isinstance(test, str) else test,
    )
    result = search.run_pcmciplus(link_assumptions=_assumptions(allowed), tau_max=problem.max_lag, pc_alpha=ALPHA)
    links = result["graph"].T  # tigramite's arrays are (cause, effect, lag)
    strength = np.nan_to_num(np.abs(result["val_matrix"].T)) * (links != "<--") * allowed
    notes = []
    if len(runs) < len(problem.runs):
        notes.append(f"pcmci_plus left out {len(problem.runs) - len(runs)} stretches shorter than twice the lag.")
    claimed = np.isin(links, ["-->", "o-o", "x-x"]) & allowed
    return acyclic_estimate(problem, claimed, strength, *notes)
