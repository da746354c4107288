"""Settings of the Lightning Trainer. Importing them does not import torch."""

from pydantic import Field, PositiveInt

from permsvar.core.options import Options


class TrainerOptions(Options):
    """The `trainer.*` keys."""

    accelerator: str = Field("cpu", description="cpu, gpu, auto or another Lightning accelerator")
    devices: PositiveInt | str | list[int] = Field(1, description="devices on each node: a count, a list or auto")
    num_nodes: PositiveInt = Field(1, description="machines that share the run")
    strategy: str = Field("auto", description="auto or ddp; several devices always use DDP")
    precision: str = Field("32-true", description="32-true, 64-true, bf16-mixed or 16-mixed")
    max_steps: PositiveInt | None = Field(None, description="the most training steps; null leaves it to the method")
