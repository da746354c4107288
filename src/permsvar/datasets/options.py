"""Which data set a run uses. Importing this does not import torch."""

import os
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from permsvar.reading.options import ReadOptions

#: The first of each is the default.
SUBSETS = {
    "causalriver": ("flood", "bavaria", "east_germany"),
    "it_monitoring": ("mom1", "mom2", "storm", "web1", "web2", "antivirus1", "antivirus2"),
}

PathText = Annotated[str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)]


class SourceOptions(ReadOptions):
    """The `data.*` keys that choose a data set. It also takes those of `ReadOptions`.

    Parameters
    ----------
    name : {"synthetic", "causalriver", "it_monitoring", "swat", "table", "labelled"}, default="synthetic"
        The kind of data.
    subset : str, optional
        Which set of "causalriver", "it_monitoring" or "labelled".
    path : str, Path or list of them, optional
        The files of a table, or SWaT's file.
    truth : str or Path, optional
        A file of true (cause, effect) pairs, for scoring only.
    root : str or Path, optional
        The data root. By default it is `PERMSVAR_DATA`, or else a per-user cache folder.
    system, noise : str, optional
        What "synthetic" simulates, as in `SyntheticDataModule`.
    n_vars, n_rows, true_lag : int, optional
        The simulation's size and longest delay.
    density : float, default=0.02
        The share of pairs with an edge at each lag of a simulated SVAR.
    seed : int, optional
        The simulation's seed. By default it is the run's.

    Examples
    --------
    >>> SourceOptions(name="table", path="plant.csv", exclude="id").exclude
    ('id',)
    """

    name: Literal["synthetic", "causalriver", "it_monitoring", "swat", "table", "labelled"] = Field(
        default="synthetic", description="The kind of data."
    )
    subset: str | None = Field(default=None, description="Which set of causalriver, it_monitoring or labelled.")
    path: PathText | list[PathText] | None = Field(
        default=None, description="The file or files of a table, or SWaT's file."
    )
    truth: PathText | None = Field(default=None, description="A file of true (cause, effect) pairs, for scoring only.")
    root: PathText | None = Field(
        default=None, description="The data root. Default: PERMSVAR_DATA, else a per-user folder."
    )
    system: Literal["rivers", "svar", "nonlinear"] = Field(
        default="rivers", description="What synthetic data simulates."
    )
    n_vars: int = Field(default=12, ge=2, description="Simulated variables.")
    n_rows: int = Field(default=3000, ge=2, description="Simulated rows.")
    true_lag: NonNegativeInt = Field(default=3, description="The longest lag in the simulation.")
    density: float = Field(
        default=0.02, ge=0, le=1, description="For svar: the share of pairs with an edge at each lag."
    )
    noise: Literal["gaussian", "laplace", "student_t", "uniform", "mixture", "skewed"] = Field(
        default="gaussian", description="For svar and nonlinear: the distribution of the noise."
    )
    seed: NonNegativeInt | None = Field(default=None, description="The simulation's seed. Default: the run's.")

    @model_validator(mode="after")
    def _check_subset(self) -> Self:
        known = SUBSETS.get(self.name)
        if known and self.subset not in (None, *known):
            raise ValueError(f"{self.name} has no subset {self.subset!r}; set data.subset to one of {', '.join(known)}")
        return self
