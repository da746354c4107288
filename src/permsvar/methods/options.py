"""Settings of the refined method."""

from pydantic import Field, NonNegativeInt

from permsvar.links.options import SelectionOptions


class RefinedOptions(SelectionOptions):
    """The `model.*` keys of `method: refined`."""

    restarts: NonNegativeInt = Field(
        16, description="restarts of the order search; for smooth, orders trained side by side (8)"
    )
    polish_steps: NonNegativeInt = Field(0, description="gradient steps that go on from the search's result")
