"""Settings of the gradient-trained methods. Importing them does not import torch."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from permsvar.options import Options


class PaperOptions(Options):
    """The `model.*` keys of `method: paper`. The defaults are those of the authors' program."""

    #: False centres the columns but leaves their units.
    standardize: bool = True
    #: Over the variables. Rows are always averaged.
    squared_error: Literal["mean", "sum"] = "mean"
    #: Whether λ0 weighs B0 before or after the triangular mask.
    l1_on: Literal["unmasked", "masked"] = "unmasked"
    temperature_start: PositiveFloat = 5.0
    temperature_end: PositiveFloat = 0.1
    gumbel_noise: NonNegativeFloat = 1.0
    sinkhorn_iterations: PositiveInt = 20
    start: Literal["random", "zero"] = "random"
    #: Steps with no new lowest loss before training stops. None runs every step and keeps the last state.
    patience: PositiveInt | None = 200
    hard_order: Literal["assignment", "argmax"] = "assignment"
    #: "signed" takes the plain maximum over lags, and so drops negative weights.
    summary: Literal["absolute", "signed"] = "absolute"
    threshold: NonNegativeFloat = 0.01
    learning_rate: PositiveFloat = 0.002
    lambda_0: NonNegativeFloat = 0.001
    lambda_lag: NonNegativeFloat = 0.001
    penalty: Literal["l1", "lag", "group"] = "l1"
    #: With `penalty: lag`, lag τ pays lambda_lag * τ ** lag_growth.
    lag_growth: NonNegativeFloat = 1.0
    loss: Literal["squared", "student_t"] = "squared"
    degrees_of_freedom: PositiveFloat = 4.0


class NonlinearOptions(Options):
    """The `model.*` keys of `method: nonlinear`."""

    hidden_units: PositiveInt = 16
    batch_size: PositiveInt = 128
    network_learning_rate: PositiveFloat = 0.01
    #: The most (cause, lag) inputs that the search gives one variable, beside those that are required.
    max_parents: PositiveInt = 16
    #: Above 1 gives fewer edges, and below 1 more.
    nonlinear_sparsity: PositiveFloat = 1.0
    order_from: Literal["search", "sinkhorn"] = "search"
