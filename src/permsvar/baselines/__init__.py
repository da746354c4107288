"""The paper's 12 comparison methods. Each is a function from a Problem to an Estimate, imported on first use."""

import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from permsvar.core.errors import InputError

if TYPE_CHECKING:
    from permsvar.graph.estimate import Estimate
    from permsvar.problem import Problem


class _Entry(NamedTuple):
    #: The module of this package that defines `fit_<name>`.
    module: str
    #: The optional packages that it imports.
    needs: tuple[str, ...] = ()
    #: Whether it obeys forbidden edges. No baseline obeys required edges or signs.
    forbids: bool = False


REGISTRY = {
    "var": _Entry("granger", ("statsmodels",), forbids=True),
    "mvgc": _Entry("granger", ("statsmodels",), forbids=True),
    "clstm": _Entry("neural_granger"),
    "cmlp": _Entry("neural_granger"),
    "crnn": _Entry("neural_granger"),
    "tcdf": _Entry("tcdf"),
    "pcmci_plus": _Entry("pcmci", ("tigramite",), forbids=True),
    "tsfci": _Entry("tsfci"),
    "pcgce": _Entry("pcgce"),
    "dynotears": _Entry("dynotears", forbids=True),
    "varlingam": _Entry("varlingam", ("lingam", "statsmodels")),
    "timino": _Entry("timino"),
}
BASELINES = tuple(REGISTRY)
#: The smallest extra that brings each optional package.
EXTRAS = {"statsmodels": "granger", "tigramite": "pcmci", "lingam": "baselines"}


def _install_command(package: str) -> str:
    command = f'pip install ".[{EXTRAS[package]}]"'
    if package == "lingam" and sys.version_info >= (3, 13):  # where the SciPy that it asks for has no wheel
        return f"{command} && pip install --no-deps lingam pygam"
    return command


def baseline_module(name: str) -> str:
    """Return the name of a baseline's module, having checked that its libraries are installed."""
    if name not in REGISTRY:
        raise InputError(f"There is no baseline {name!r}. Choose from {', '.join(BASELINES)}.")
    for package in REGISTRY[name].needs:
        if find_spec(package) is None:
            raise InputError(f"{name} needs {package}. In a clone of permsvar, run: {_install_command(package)}")
    return f"{__name__}.{REGISTRY[name].module}"


def fit_baseline(name: str, problem: "Problem") -> "Estimate":
    """Fit one of `BASELINES`, quietly and with the problem's seed. Weights are left to a least-squares refit."""
    from permsvar.baselines.common import check_problem, quiet

    fit = getattr(import_module(baseline_module(name)), f"fit_{name}")
    check_problem(name, problem, REGISTRY[name].forbids)
    with quiet(name) as notes:
        estimate = fit(problem)
    return replace(estimate, notes=(*estimate.notes, *notes))
