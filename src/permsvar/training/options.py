"""Settings of the Lightning Trainer. Importing them does not import torch."""

from pydantic import PositiveInt

from permsvar.options import Options


class TrainerOptions(Options):
    """The `trainer.*` keys."""

    accelerator: str = "cpu"
    devices: PositiveInt | str | list[int] = 1
    num_nodes: PositiveInt = 1
    strategy: str = "auto"
    precision: str = "32-true"
    #: None leaves the number of steps to the method.
    max_steps: PositiveInt | None = None
