"""Settings of the refined method."""

from pydantic import Field, NonNegativeInt, PositiveFloat

from permsvar.options import Options


class RefinedOptions(Options):
    """The `model.*` keys of `method: refined`."""

    sparsity: PositiveFloat = Field(1.0, description="above 1 keeps fewer edges, below 1 more")
    resamples: NonNegativeInt = Field(50, description="resamples of time blocks behind each stability; 0 skips them")
    restarts: NonNegativeInt = Field(16, description="perturbed restarts of the order search")
    polish_steps: NonNegativeInt = Field(0, description="gradient steps that go on from the search's result")
