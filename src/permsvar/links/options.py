"""Settings of the selection."""

from pydantic import Field, NonNegativeInt, PositiveFloat

from permsvar.core.classes import optional
from permsvar.core.options import Options


class SelectionOptions(Options):
    """The `model.*` keys that `refined` and `smooth` share."""

    sparsity: PositiveFloat = Field(1.0, description="above 1 keeps fewer edges, below 1 more")
    scorer: str | None = optional("a pair scorer of your own, as `permsvar train --config scorer` writes")
    resamples: NonNegativeInt = Field(50, description="resamples of time blocks behind each stability; 0 skips them")
