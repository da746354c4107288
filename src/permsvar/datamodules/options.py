"""The settings of a DataModule. Importing them does not import torch."""

from typing import Self

from pydantic import Field, model_validator

from permsvar.core.classes import ClassOptions
from permsvar.datasets.options import SourceOptions
from permsvar.preprocessing.options import MaxLag, ProblemSettings
from permsvar.problem.knowledge import Knowledge
from permsvar.series.transform import ScaleOptions

__all__ = ["DataOptions", "SourceOptions"]


class DataOptions(ClassOptions, ScaleOptions, SourceOptions):
    """The `data.*` keys: where the series comes from, the scale that it is fitted on, and the lag."""

    max_lag: MaxLag = Field(3, description="the longest delay, in rows; auto chooses it from the data")
    validation: float = Field(0.0, ge=0, le=0.9, description="the last share of the time, held out from training")

    @model_validator(mode="after")
    def _never_simulate_by_mistake(self) -> Self:
        if self.name == "synthetic" and self.subset:
            raise ValueError("data.subset is set, but data.name is synthetic; set data.name to the benchmark's name")
        return self

    def problem_settings(self, seed: int, knowledge: Knowledge) -> ProblemSettings:
        """Return the part that decides the problem. It does not name the truth."""
        scale = ScaleOptions(**{name: getattr(self, name) for name in ScaleOptions.model_fields})
        return ProblemSettings(max_lag=self.max_lag, seed=seed, scale=scale, knowledge=knowledge)
