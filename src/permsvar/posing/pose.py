"""The one way from a series to the problem that a method is given."""

from permsvar.core.errors import InputError
from permsvar.core.limits import check_memory, check_windows
from permsvar.core.runtime import Runtime
from permsvar.posing.options import ProblemSettings
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.series.transform import rescale


def pose(series: Series, settings: ProblemSettings, runtime: Runtime, non_negative: bool = False) -> Problem:
    """Change the scale, settle the lag, and check that the fit can work."""
    if series.n_vars < 2:
        raise InputError(f"a graph needs at least two variables, and there is only {series.names[0]!r}: add columns")
    scaled, scale, original = runtime.cached(("scale", series, settings.scale), lambda: rescale(series, settings.scale))
    if isinstance(settings.max_lag, int):
        max_lag = settings.max_lag
    else:
        from permsvar.posing.lag import choose_lag

        max_lag = max(choose_lag(scaled, runtime), settings.knowledge.longest_lag)
    check_windows(sum(max(stop - start - max_lag, 0) for start, stop in scaled.recordings), scaled.n_rows, max_lag)
    check_memory(scaled.n_vars, max_lag)
    constraints = settings.knowledge.constraints(scaled.names, max_lag, non_negative)
    notes = (f"Chose max_lag {max_lag} from the data.",) if settings.max_lag == "auto" else ()
    problem = Problem(scaled, max_lag, constraints, settings.seed, runtime, scale, original, notes)
    check_windows(problem.n_windows, scaled.n_rows, max_lag)
    return problem
