"""Everything that decides what a fit computes."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, field_validator

from permsvar.baselines import BASELINES
from permsvar.core.options import Options
from permsvar.models.options import NonlinearOptions, PaperOptions
from permsvar.problem.knowledge import Knowledge
from permsvar.search.options import RefinedOptions
from permsvar.series.transform import ScaleOptions

METHODS = ("refined", "paper", "nonlinear", *BASELINES)

MaxLag = Annotated[int, Field(ge=0)] | Literal["auto"]


class ModelOptions(RefinedOptions, PaperOptions, NonlinearOptions):
    """The `model.*` keys."""

    method: str = Field("refined", description="refined, paper, nonlinear or the name of a baseline")
    non_negative: bool = Field(False, description="a variable can only raise another, as a river does downstream")
    size_prior: bool = Field(
        False, description="all variables are flows in one unit: rank pairs higher the larger the effect's mean"
    )

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"choose one of {', '.join(METHODS)}")
        return method


class FitSettings(Options):
    """The settings of `fit_graph`."""

    max_lag: MaxLag = "auto"
    seed: NonNegativeInt = 0
    scale: ScaleOptions = ScaleOptions()
    model: ModelOptions = ModelOptions()
    knowledge: Knowledge = Knowledge()
