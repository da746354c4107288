"""Settings of the refined method."""

from pydantic import Field, NonNegativeInt

from permsvar.core.limits import MOST_RESTARTS
from permsvar.core.options import retired
from permsvar.links.options import SEARCH_RESTARTS, LinkOptions


class RefinedOptions(LinkOptions):
    """The `model.*` keys of `method: refined`."""

    restarts: NonNegativeInt = Field(
        SEARCH_RESTARTS,
        le=MOST_RESTARTS,
        description="restarts of the order search; for smooth, orders trained side by side (8)",
    )
    polish_steps: NonNegativeInt = retired(0, "gradient steps that go on from the search's result")
