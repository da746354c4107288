"""Settings of the gradient-trained methods. Importing them does not import torch."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from permsvar.core.classes import optional
from permsvar.core.limits import MOST_RESTARTS
from permsvar.core.options import Options, retired
from permsvar.links.options import LinkOptions
from permsvar.preprocessing.options import NuisanceOptions


class PaperOptions(Options):
    """The `model.*` keys of `method: paper`. The defaults are those of the authors' program."""

    standardize: bool = Field(True, description="scale each column to variance 1; false only centres it")
    squared_error: Literal["mean", "sum"] = Field("mean", description="how the variables' errors are combined")
    l1_on: Literal["unmasked", "masked"] = Field("unmasked", description="penalise B0 before or after the mask")
    temperature_start: PositiveFloat = Field(5.0, description="the Sinkhorn temperature at the first step")
    temperature_end: PositiveFloat = Field(0.1, description="the Sinkhorn temperature at the last step")
    gumbel_noise: NonNegativeFloat = Field(1.0, description="the scale of the noise on the logits; 0 turns it off")
    sinkhorn_iterations: PositiveInt = Field(20, description="row and column normalisations in a step")
    start: Literal["random", "zero"] = Field("random", description="the starting logits and weights")
    patience: PositiveInt | None = Field(
        200, description="steps with no new lowest loss before stopping; null runs every step and keeps the last state"
    )
    hard_order: Literal["assignment", "argmax"] = Field("assignment", description="how the logits become an order")
    summary: Literal["absolute", "signed"] = Field(
        "absolute", description="the maximum over lags that scores a pair; signed drops negative weights"
    )
    threshold: NonNegativeFloat = Field(0.01, description="a trained weight above this is an edge")
    learning_rate: PositiveFloat = Field(0.002, description="Adam's step size for the linear model")
    lambda_0: NonNegativeFloat = Field(0.001, description="the penalty on same-step weights")
    lambda_lag: NonNegativeFloat = Field(0.001, description="the penalty on lagged weights")
    penalty: Literal["l1", "lag", "group"] = Field(
        "l1", description="L1, L1 that grows with the lag, or a group norm over each pair's lags"
    )
    lag_growth: NonNegativeFloat = Field(1.0, description="with penalty lag, a weight pays its lag to this power")
    loss: Literal["squared", "student_t"] = Field("squared", description="student_t suits bursty data, and needs rows")
    degrees_of_freedom: PositiveFloat = Field(4.0, description="of loss student_t; fewer means heavier tails")


class TrainingOptions(Options):
    """The `model.*` keys that `smooth` alone reads. They have no repr, as checkpoints hold a digest of the others'."""

    likelihood: Literal["gaussian", "laplace"] = Field(
        "gaussian", description="the noise that smooth assumes; laplace trains on windows", repr=False
    )
    weight_learning_rate: PositiveFloat = Field(0.05, description="Adam's first step size for B0 and Bτ", repr=False)
    order_learning_rate: PositiveFloat = Field(0.07, description="the same for the order's logits", repr=False)
    order_temperature_start: PositiveFloat = Field(1.0, description="Sinkhorn's at the first step", repr=False)
    order_temperature_end: PositiveFloat = Field(0.2, description="Sinkhorn's at the last step", repr=False)
    order_cost: NonNegativeFloat = Field(
        0.4, description="what an edge against the soft order ends up paying, as a share of its penalty", repr=False
    )


class SmoothOptions(NuisanceOptions, LinkOptions, TrainingOptions):
    """The `model.*` keys of `method: smooth`."""

    restarts: NonNegativeInt = Field(8, le=MOST_RESTARTS, description="orders trained side by side; 0 counts as 1")


class ScorerOptions(Options):
    """The `scorer.*` keys."""

    train: bool = Field(False, description="train the pair scorer, in place of fitting a graph")
    systems: int = Field(20_000, ge=20, description="simulated systems to learn from; a twentieth is held out")
    epochs: PositiveInt = Field(5, description="passes over them")
    networks: PositiveInt = Field(6, description="networks whose log-odds are averaged")
    width: PositiveInt = Field(48, description="numbers that a network holds for each pair")
    blocks: PositiveInt = Field(3, description="rounds in which a pair hears of the others")
    learning_rate: PositiveFloat = Field(0.005, description="Muon's largest step size")
    start_from: str | None = optional("a scorer.npz of the same size, whose networks training goes on from")
    favour: str | None = optional("a mechanism of the simulator that makes every second system, such as regulators")


class NonlinearOptions(Options):
    """The `model.*` keys of `method: nonlinear`, which also obeys `sparsity`."""

    hidden_units: PositiveInt = Field(16, description="the width of each variable's network")
    batch_size: PositiveInt = Field(128, description="windows in a minibatch of the networks")
    network_learning_rate: PositiveFloat = Field(0.01, description="Adam's step size for the networks")
    max_parents: PositiveInt = Field(16, description="the most (cause, lag) inputs that the search gives a variable")
    order_from: Literal["search", "sinkhorn"] = retired("search", "what orders the nonlinear model")
