"""Import paths of earlier releases, which their docs showed or their pickles hold."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each former module, and the one that holds its names now.
MOVED = {
    "permsvar.errors": "permsvar.core.errors",
    "permsvar.graph.graph": "permsvar.result",
    "permsvar.models.linear": "permsvar.models.paper.module",
    "permsvar.models.losses": "permsvar.models.paper.losses",
    "permsvar.models.penalties": "permsvar.models.paper.penalties",
    "permsvar.models.svar": "permsvar.models.paper.svar",
    "permsvar.series.background": "permsvar.series.deterministic",
    "permsvar.series.simulate_nonlinear": "permsvar.simulation.nonlinear",
}
#: Former names in those modules, and what each is called now.
RENAMED = {"permsvar.series.background": {"Background": "DeterministicTerms", "Swell": "ModulatedSeasonality"}}


class _Forwarder:
    """Imports a former module as a re-export of its successor."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})
        vars(module).update({former: names[name] for former, name in RENAMED.get(module.__name__, {}).items()})


def install() -> None:
    sys.meta_path.append(_Forwarder())
