"""Settings that decide what problem a series poses."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt

from permsvar.core.options import Options
from permsvar.problem.knowledge import Knowledge
from permsvar.series.transform import ScaleOptions

MaxLag = Annotated[int, Field(ge=0)] | Literal["auto"]


class ProblemSettings(Options):
    """The settings of `pose`."""

    max_lag: MaxLag = "auto"
    seed: NonNegativeInt = 0
    scale: ScaleOptions = ScaleOptions()
    knowledge: Knowledge = Knowledge()
