"""What every inquiry starts from: how to read the data and how to fit it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.options import unknown_key, validate
from permsvar.core.runtime import Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.fitting import estimate_of, problem_of
from permsvar.graph.estimate import Estimate
from permsvar.methods.settings import FitSettings
from permsvar.problem import Problem
from permsvar.reading.options import ReadOptions
from permsvar.reading.reader import read_series
from permsvar.reading.selection import Selector, split_where
from permsvar.series.series import Series

#: The methods whose graphs are sparse, linear and acyclic within a step, as the tests of links assume.
TESTABLE = ("refined", "smooth")


@dataclass(frozen=True, eq=False)
class Setup:
    """The settings of an inquiry's fits."""

    settings: FitSettings
    reading: ReadOptions
    selectors: Sequence[Selector] = ()
    runtime: Runtime = field(default_factory=Runtime)

    @classmethod
    def of(cls, options: Mapping[str, Any], source: Any) -> "Setup":
        """Sort keywords into the parameters of `PermSVAR` and the options of its `fit`."""
        from permsvar.estimator import PermSVAR

        parameters = inspect.signature(PermSVAR).parameters
        known = {**parameters, **ReadOptions.model_fields}
        if unknown := [name for name in options if name not in known]:
            raise unknown_key(unknown[0], known)
        model = PermSVAR(**{name: value for name, value in options.items() if name in parameters})
        conditions, selectors = split_where(options.get("where"), source)
        reading = {name: value for name, value in options.items() if name in ReadOptions.model_fields}
        trainer = validate(TrainerOptions, {"accelerator": model.accelerator, "max_steps": model.max_steps})
        runtime = Runtime(model._observer(), trainer=trainer)
        return cls(model._settings(), validate(ReadOptions, reading | {"where": conditions}), selectors, runtime)

    def read(self, source: Any, *selectors: Selector) -> Series:
        return read_series(source, self.reading, self.runtime.observer, [*self.selectors, *selectors])

    def problem(self, series: Series) -> Problem:
        """Preprocess a series whose links are to be tested."""
        if self.settings.model.method not in TESTABLE:
            raise InputError(f"Links are tested with method refined or smooth, not {self.settings.model.method}.")
        return problem_of(series, self.settings, self.runtime)

    def estimate(self, problem: Problem) -> Estimate:
        """Fit a problem, without the bootstrap that no test reads."""
        model = self.settings.model.model_copy(update={"resamples": 0})
        return estimate_of(problem, self.settings.model_copy(update={"model": model}))


def notes_of(problem: Problem) -> list[str]:
    """Return what was dropped, filled or removed on the way to a problem."""
    notes = [*problem.series.notes, *problem.notes, *problem.gaps.notes]
    if problem.n_factors:
        notes.append("Something unmeasured seems to move many variables. It was estimated, and the tests allow for it.")
    return list(dict.fromkeys(notes))


def describe_link(problem: Problem, cause: int, effect: int) -> dict[str, Any]:
    """Return the cells that say what a weight between two columns relates."""
    variables = problem.variables
    cells: dict[str, Any] = {
        "scale": problem.scale.edge_labels(np.array([cause]), np.array([effect]), len(variables.owner))[0]
    }
    if variables.levels:
        cells |= {"cause_level": variables.column_levels[cause], "effect_level": variables.column_levels[effect]}
    return cells
