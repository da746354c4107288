"""Settings that decide what problem a series poses."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat

from permsvar.core.options import Options
from permsvar.problem.knowledge import Knowledge
from permsvar.series.transform import ScaleOptions

MaxLag = Annotated[int, Field(ge=0)] | Literal["auto"]
#: An unmeasured driver acts within this many steps.
DRIVER_LAGS = 2


def _as_list(value: Any) -> Any:
    """Take one value for a list of one, a list of one word for that word, and true and false for auto and none."""
    if isinstance(value, list | tuple) and len(value) == 1 and value[0] in ("auto", "none", "true", "false"):
        value = value[0]
    word = {"true": "auto", "false": "none"}.get(str(value).lower(), value)
    return word if word in ("auto", "none") or isinstance(word, list | tuple) else [word]


def _as_word(value: Any) -> Any:
    return ("none", "auto")[value] if isinstance(value, bool) else value


Auto = Literal["auto", "none"]
Listed = Annotated[Auto | tuple[PositiveFloat | str, ...], BeforeValidator(_as_list)]


def _key(description: str) -> Any:
    return Field("auto", description=description, repr=False)  # checkpoints hold a digest of the other keys' repr


class NuisanceOptions(Options):
    """The `model.*` keys that say what is set apart from the graph. `auto` finds it from the data."""

    shared: bool = Field(
        True, description="find what the series merely share; false makes every auto a none", repr=False
    )
    cycles: Listed = _key("periods, in rows or as durations such as 24h; or auto or none")
    trend: Annotated[Auto | Literal["linear"], BeforeValidator(_as_word)] = _key("a slow change of level")
    shifts: Listed = _key("the rows, counted from 1, or dates at which a new level starts; or auto or none")
    levels: Annotated[Auto | Literal["each"], BeforeValidator(_as_word)] = _key("each recording's own level")
    outliers: Annotated[Auto | PositiveFloat, BeforeValidator(_as_word)] = _key(
        "leave out lone values that jump by this many times a column's usual large step; or auto or none"
    )
    volatility: Annotated[Auto, BeforeValidator(_as_word)] = _key(
        "let wild spells that the series share count for less"
    )
    drivers: Annotated[Auto | Annotated[int, Field(ge=0, le=8)], BeforeValidator(_as_word)] = _key(
        "the number of unmeasured drivers to estimate; or auto or none"
    )

    def setting(self, name: str) -> Any:
        value = getattr(self, name)
        return "none" if value == "auto" and not self.shared else value


class ProblemSettings(Options):
    """The settings of `preprocess`."""

    max_lag: MaxLag = "auto"
    seed: NonNegativeInt = 0
    scale: ScaleOptions = ScaleOptions()
    knowledge: Knowledge = Knowledge()
