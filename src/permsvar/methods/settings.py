"""Everything that decides what a fit computes."""

from typing import Any

from pydantic import Field, field_validator, model_validator

from permsvar.baselines import BASELINES
from permsvar.core.classes import ClassOptions
from permsvar.core.options import retired
from permsvar.methods.options import RefinedOptions
from permsvar.models.options import NonlinearOptions, PaperOptions, SmoothOptions, TrainingOptions
from permsvar.preprocessing.options import NuisanceOptions, ProblemSettings

METHODS = ("refined", "smooth", "paper", "nonlinear", *BASELINES)


class ModelOptions(ClassOptions, NuisanceOptions, RefinedOptions, PaperOptions, NonlinearOptions, TrainingOptions):
    """The `model.*` keys."""

    method: str = Field("refined", description="refined, smooth, paper, nonlinear or the name of a baseline")
    non_negative: bool = Field(False, description="a variable can only raise another, as a river does downstream")
    size_prior: bool = retired(
        False, "all variables are flows in one unit: rank pairs higher the larger the effect's mean"
    )

    @model_validator(mode="before")
    @classmethod
    def _follow_the_method(cls, values: Any) -> Any:
        """A module's class decides the method, and the method the default number of restarts."""
        if not isinstance(values, dict):
            return values
        if isinstance(values.get("class_path"), str):
            from permsvar.models.named import module_class

            values = values | {"method": module_class(values["class_path"]).method}
        return {"restarts": SmoothOptions().restarts} | values if values.get("method") == "smooth" else values

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"choose one of {', '.join(METHODS)}")
        return method


class FitSettings(ProblemSettings):
    """The settings of `fit_graph`."""

    model: ModelOptions = ModelOptions()
