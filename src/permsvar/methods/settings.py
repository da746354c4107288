"""Everything that decides what a fit computes."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from permsvar.baselines import BASELINES
from permsvar.core.classes import ClassOptions, find_class
from permsvar.core.errors import InputError
from permsvar.core.options import retired
from permsvar.methods import plugins
from permsvar.methods.options import RefinedOptions
from permsvar.models.options import NonlinearOptions, PaperOptions, SmoothOptions, TrainingOptions
from permsvar.preprocessing.options import NuisanceOptions, ProblemSettings

METHODS = ("refined", "smooth", "paper", "nonlinear", *BASELINES)


def method_of_class(path: str) -> str:
    """Return the method that `model.class_path` decides: the one that a module implements, or the class itself."""
    kind = find_class(path, ["permsvar.models"])
    if plugins.is_method_class(kind):
        return path
    from permsvar.models.named import module_class

    return module_class(path).method


class ModelOptions(ClassOptions, NuisanceOptions, RefinedOptions, PaperOptions, NonlinearOptions, TrainingOptions):
    """The `model.*` keys."""

    method: str = Field(
        "refined", description="refined, smooth, paper, nonlinear, the name of a baseline, or package.module.function"
    )
    non_negative: bool = Field(False, description="a variable can only raise another, as a river does downstream")
    size_prior: bool = retired(
        False, "all variables are flows in one unit: rank pairs higher the larger the effect's mean"
    )

    @model_validator(mode="before")
    @classmethod
    def _follow_the_method(cls, values: Any) -> Any:
        """A class decides the method, and the method the default number of restarts."""
        if not isinstance(values, dict):
            return values
        if isinstance(values.get("class_path"), str):
            values = values | {"method": method_of_class(values["class_path"])}
        return {"restarts": SmoothOptions().restarts} | values if values.get("method") == "smooth" else values

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method in METHODS:
            return method
        if not plugins.is_plugin_name(method):
            raise ValueError(f"choose one of {plugins.choices(METHODS)}")
        plugins.find_plugin(method)  # so that a wrong name stops the run before the data is read
        return method

    def takes_arguments(self) -> bool:
        return super().takes_arguments() or self.method not in METHODS


class FitSettings(ProblemSettings):
    """The settings of `fit_graph`."""

    model: ModelOptions = ModelOptions()

    @model_validator(mode="after")
    def _dense_has_no_method(self) -> Self:
        if self.knowledge.dense and self.model.method != "refined":
            raise InputError(f"A dense fit is by least squares, so it cannot use method {self.model.method}: drop one.")
        return self
