"""Settings of the links' prior, and of what follows the fit."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat

from permsvar.core.classes import optional
from permsvar.core.limits import MOST_RESAMPLES
from permsvar.core.options import Options

#: Restarts of the order search, unless `refined` is given another number.
SEARCH_RESTARTS = 16


class LinkOptions(Options):
    """The `model.*` keys that `refined` and `smooth` share."""

    sparsity: PositiveFloat = Field(1.0, description="above 1 keeps fewer edges, below 1 more")
    prior: Annotated[Literal["scorer", "none"], BeforeValidator(lambda word: "none" if word is None else word)] = Field(
        "scorer",
        description="scorer gives each link a cost by its probability; none fits the likelihood and penalty alone",
        repr=False,  # checkpoints hold a digest of the other keys' repr
    )
    scorer: str | None = optional("a pair scorer of your own, as `permsvar train --config scorer` writes")
    resamples: NonNegativeInt = Field(
        50, le=MOST_RESAMPLES, description="resamples of time blocks behind each stability; 0 skips them"
    )
